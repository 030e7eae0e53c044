package regime

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// A regime is one way in which the traffic behaves for a while.
type regime struct {
	// A stay is an Erlang time of so many stages, and a gap one of so many beats.
	stages, beats int
	// mix holds the shares of the length classes before any tilt.
	mix []float64
	// knobs are what tuning turns, and prior where they were measured to be.
	knobs, prior [knobCount]float64
}

// The knobs of a burst. All but the tilt are logarithms.
const (
	// odds is its packets over those of the calm.
	odds = iota
	// speed is its bytes a second over the trace's mean.
	speed
	// packets is the mean number in one stay.
	packets
	// tilt shifts its mix toward long packets.
	tilt
	knobCount
)

// A blueprint is a calm regime, and bursts that interrupt it one at a time.
// The calm takes the packets and the time that the bursts leave over, so the
// mean rate and the mean length are the trace's however the knobs are turned.
type blueprint struct {
	*summary
	calm   regime
	bursts []regime
	// After the burst with this index the calm rests: nothing interrupts it.
	// Without that, a burst that carries much of a trace would pile up on itself.
	rested, restStages int
	// restOdds is the logarithm of the calm's time at rest over the rest of it.
	restOdds float64
}

// A summary is what every blueprint of a trace keeps.
type summary struct {
	ratePPS, meanBytes float64
	classBytes         []float64
}

func (b blueprint) clone() blueprint {
	b.bursts = slices.Clone(b.bursts)
	return b
}

func (b blueprint) phases() int {
	phases := b.calm.beats + b.restStages
	for _, r := range b.bursts {
		phases += r.stages * r.beats
	}
	return phases
}

// tilted returns a mix with each class weighed by the exponential of its length.
func (s *summary) tilted(mix []float64, by float64) []float64 {
	shares := make([]float64, len(mix))
	for c, share := range mix {
		shares[c] = share * math.Exp(by*(s.classBytes[c]/slices.Max(s.classBytes)-0.5))
	}
	return linalg.Normalize(shares)
}

// A stay is a regime worked out.
type stay struct {
	stages, beats               int
	mix                         []float64
	ratePPS, seconds, timeShare float64
}

// stays returns the calm, the bursts, and then the rest if there is one.
func (b blueprint) stays() []stay {
	regimes, shares := append([]regime{b.calm}, b.bursts...), []float64{1}
	for _, r := range b.bursts {
		shares = append(shares, math.Exp(r.knobs[odds]))
	}
	linalg.Normalize(shares)
	stays := make([]stay, len(regimes))
	// One more tilt, the same for all, restores the mean length. Newton's method finds it.
	for common, step, round := 0.0, 1.0, 0; math.Abs(step) > 1e-12 && round < 100; round++ {
		mean, slope := 0.0, linalg.Tiny
		for i, r := range regimes {
			stays[i] = stay{stages: r.stages, beats: r.beats, mix: b.tilted(r.mix, r.knobs[tilt]+common)}
			own := linalg.Dot(stays[i].mix, b.classBytes)
			mean += shares[i] * own
			for c, bytes := range b.classBytes {
				slope += shares[i] * stays[i].mix[c] * (bytes - own) * (bytes - own) / slices.Max(b.classBytes)
			}
		}
		if math.Abs(mean-b.meanBytes) < 1e-13*mean {
			break
		}
		step = min(max((b.meanBytes-mean)/slope, -1), 1)
		common += step
	}
	calm := &stays[0]
	calm.timeShare = 1
	for i, r := range b.bursts {
		s := &stays[i+1]
		s.ratePPS = math.Exp(r.knobs[speed]) * b.ratePPS * b.meanBytes / linalg.Dot(s.mix, b.classBytes)
		s.seconds, s.timeShare = math.Exp(r.knobs[packets])/s.ratePPS, shares[i+1]*b.ratePPS/s.ratePPS
		calm.timeShare -= s.timeShare
	}
	calm.ratePPS = shares[0] * b.ratePPS / calm.timeShare
	if b.restStages == 0 {
		return stays
	}
	rest, before := *calm, stays[1+b.rested]
	calm.timeShare /= 1 + math.Exp(b.restOdds)
	rest.stages, rest.beats, rest.timeShare = b.restStages, 1, rest.timeShare-calm.timeShare
	rest.seconds = rest.timeShare * before.seconds / before.timeShare
	return append(stays, rest)
}

// stages returns the rates between the stages of all stays, and the stay of each stage.
func (b blueprint) stages(stays []stay) (moves linalg.Real, ofStage []int) {
	firsts := make([]int, len(stays))
	for r, s := range stays {
		firsts[r] = len(ofStage)
		for range s.stages {
			ofStage = append(ofStage, r)
		}
	}
	moves = linalg.Zeros(len(ofStage), len(ofStage))
	for burst, s := range stays[1 : 1+len(b.bursts)] {
		moves.Row(0)[firsts[1+burst]] = s.timeShare / s.seconds / stays[0].timeShare
	}
	for i := 1; i < len(ofStage); i++ {
		r, next := ofStage[i], 0
		if i+1 < firsts[r]+stays[r].stages {
			next = i + 1
		} else if r == 1+b.rested && b.restStages > 0 {
			next = firsts[len(stays)-1]
		}
		moves.Row(i)[next] = float64(stays[r].stages) / stays[r].seconds
	}
	return moves, ofStage
}

// arrivals returns the marked MAP of the blueprint's stays, with a phase for each beat of each stage.
func (b blueprint) arrivals(stays []stay) model.Arrivals {
	moves, ofStage := b.stages(stays)
	firsts := []int{0}
	for stage, r := range ofStage {
		firsts = append(firsts, firsts[stage]+stays[r].beats)
	}
	n := firsts[len(ofStage)]
	a := model.Arrivals{D0: linalg.Zeros(n, n).ToRows()}
	for _, bytes := range b.classBytes {
		a.Events = append(a.Events, model.Event{D: linalg.Zeros(n, n).ToRows(), Bytes: bytes})
	}
	for stage, r := range ofStage {
		s := stays[r]
		beatRate := s.ratePPS * float64(s.beats)
		for beat := range s.beats {
			i := firsts[stage] + beat
			for next, rate := range moves.Row(stage) {
				if ofStage[next] == r {
					a.D0[i][firsts[next]+beat] += rate
					continue
				}
				// A regime is entered at any beat alike, which keeps its rate exact.
				for j := firsts[next]; j < firsts[next+1]; j++ {
					a.D0[i][j] += rate / float64(firsts[next+1]-firsts[next])
				}
			}
			a.D0[i][i] = -beatRate - linalg.Sum(a.D0[i])
			if beat+1 < s.beats {
				a.D0[i][i+1] = beatRate
				continue
			}
			for c, share := range s.mix {
				a.Events[c].D[i][firsts[stage]] = share * beatRate
			}
		}
	}
	return a
}

// feasible reports whether the bursts leave the calm some time.
func (b blueprint) feasible() bool {
	stays := b.stays()
	return stays[0].timeShare > 1e-4 && stays[0].ratePPS > 0
}
