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
	// One more tilt, the same for all, restores the mean length.
	for low, high := -60.0, 60.0; high-low > 1e-12; {
		middle, mean := (low+high)/2, 0.0
		for i, r := range regimes {
			stays[i] = stay{stages: r.stages, beats: r.beats, mix: b.tilted(r.mix, r.knobs[tilt]+middle)}
			mean += shares[i] * linalg.Dot(stays[i].mix, b.classBytes)
		}
		if mean < b.meanBytes {
			low = middle
		} else {
			high = middle
		}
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

// arrivals returns the marked MAP, and the stay of each of its phases.
func (b blueprint) arrivals() (model.Arrivals, []stay) {
	stays, firsts := b.stays(), []int{0}
	for _, s := range stays {
		firsts = append(firsts, firsts[len(firsts)-1]+s.stages*s.beats)
	}
	n, byPhase := b.phases(), []stay{}
	d0, events := linalg.Zeros(n, n), make([]linalg.Real, len(b.classBytes))
	for c := range events {
		events[c] = linalg.Zeros(n, n)
	}
	// A regime is entered at any beat alike, which keeps its rate exact.
	enter := func(from, to int, rate float64) {
		for beat := range stays[to].beats {
			d0.Row(from)[firsts[to]+beat] += rate / float64(stays[to].beats)
		}
	}
	for r, s := range stays {
		for i := firsts[r]; i < firsts[r+1]; i++ {
			byPhase = append(byPhase, s)
			if beatRate := s.ratePPS * float64(s.beats); (i-firsts[r]+1)%s.beats != 0 {
				d0.Row(i)[i+1] = beatRate
			} else {
				for c, share := range s.mix {
					events[c].Row(i)[i+1-s.beats] = share * beatRate
				}
			}
			switch stageRate := float64(s.stages) / s.seconds; {
			case r == 0:
				for burst, other := range stays[1 : 1+len(b.bursts)] {
					enter(i, 1+burst, other.timeShare/other.seconds/s.timeShare)
				}
			case i+s.beats < firsts[r+1]:
				d0.Row(i)[i+s.beats] = stageRate
			case r == 1+b.rested && b.restStages > 0:
				enter(i, len(stays)-1, stageRate)
			default:
				enter(i, 0, stageRate)
			}
			d0.Row(i)[i] = -linalg.Sum(d0.Row(i))
			for _, d := range events {
				d0.Row(i)[i] -= linalg.Sum(d.Row(i))
			}
		}
	}
	a := model.Arrivals{D0: d0.ToRows()}
	for c, d := range events {
		a.Events = append(a.Events, model.Event{D: d.ToRows(), Bytes: b.classBytes[c]})
	}
	return a, byPhase
}

// feasible reports whether the bursts leave the calm some time.
func (b blueprint) feasible() bool {
	stays := b.stays()
	return stays[0].timeShare > 1e-4 && stays[0].ratePPS > 0
}
