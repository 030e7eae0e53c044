package advise

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

const (
	stretches = 4
	// A target is tested by a capture that would lose fewestDrops packets in fewestEpisodes bursts.
	fewestDrops    = 10
	fewestEpisodes = 8
	fewestForTrust = 10_000
)

// steadiness is how the need varies within the capture.
type steadiness struct {
	Range
	episodes int
	// halves and withoutWorst are byte needs that test the replay's.
	halves       [2]int64
	withoutWorst int64
}

// measureSteadiness replays parts of the capture alone.
func (l *link) measureSteadiness(ctx context.Context) (s steadiness, err error) {
	timesNS, lengths := l.trace.TimesNS(), l.trace.Lengths()
	part := func(index, parts int) (Stretch, error) {
		first, end := index*len(timesNS)/parts, (index+1)*len(timesNS)/parts
		r, err := replay.New(timesNS[first:end], lengths[first:end], l.rateBPS)
		if err != nil {
			return Stretch{}, err
		}
		return Stretch{float64(timesNS[first]-timesNS[0]) / 1e9, float64(timesNS[end-1]-timesNS[0]) / 1e9, estimate(ctx, r, l.asked.LossTarget)}, nil
	}
	s.Range = Range{Low: l.need, High: l.need}
	for i := range stretches {
		stretch, err := part(i, stretches)
		if err != nil {
			return s, err
		}
		low := Size{min(s.Low.Packets, stretch.Replay.Packets), min(s.Low.Bytes, stretch.Replay.Bytes)}
		s.Range = Range{low, s.High.atLeast(stretch.Replay), append(s.Stretches, stretch)}
	}
	for i := range s.halves {
		half, err := part(i, 2)
		if s.halves[i] = half.Replay.Bytes; err != nil {
			return s, err
		}
	}
	tooSmall := l.need.Bytes - 1
	s.episodes, s.withoutWorst = l.Loss(port.Bytes, tooSmall).Episodes, l.need.Bytes
	if bursts := l.Bursts(port.Bytes, tooSmall); len(bursts) > 0 {
		s.withoutWorst = l.Without(bursts[0]).Estimate(ctx, port.Bytes, l.asked.LossTarget)
	}
	return s, ctx.Err()
}

func (l *link) tooRare(target float64) bool { return target*float64(l.Packets) < fewestDrops }
func (l *link) extrapolated() bool          { return l.tooRare(l.asked.LossTarget) }

// captureNeededS is how long a capture would test the target, or 0 if this one does.
func (l *link) captureNeededS() float64 {
	if !l.extrapolated() {
		return 0
	}
	return l.DurationS * fewestDrops / (l.asked.LossTarget * float64(l.Packets))
}

// factor returns by how much two byte needs differ, with less than a packet taken as one.
func (l *link) factor(a, b int64) float64 {
	a, b = max(a, l.LongestBytes), max(b, l.LongestBytes)
	return float64(max(a, b)) / float64(min(a, b))
}

type judgement struct {
	trust             Trust
	reasons, warnings []diag.Warning
}

// doubt records a reason against the answer. A grave one can make it wrong many times over.
func (j *judgement) doubt(grave bool, w diag.Warning) {
	if !slices.Contains(j.reasons, w) {
		j.reasons = append(j.reasons, w)
	}
	if grave || w.Gravity() >= diag.Grave {
		j.trust = Poor
	} else if j.trust == Good {
		j.trust = Weak
	}
}

// judge gives the trust with its reasons, and adds to the warnings that were found.
func (l *link) judge(s steadiness, modelled *Need, capacity *Capacity, found []diag.Warning) judgement {
	j := judgement{Good, []diag.Warning{}, append([]diag.Warning{}, found...)}
	if l.extrapolated() {
		w := diag.Extrapolated.Warn(fmt.Sprintf("a capture of %s would test the target", units.Seconds(l.captureNeededS())),
			"%s packets are too few to show a loss of %s, so the answer is extrapolated", units.Count(l.Packets), units.Share(l.asked.LossTarget))
		j.warnings = append(j.warnings, w)
		j.doubt(l.Packets < 2000, w)
	} else if l.Packets < fewestForTrust {
		j.doubt(false, diag.FewPackets.Warn("capture at least "+units.Count(fewestForTrust), "%s packets are too few to show how the traffic varies", units.Count(l.Packets)))
	}
	if l.load() >= 1 {
		w := diag.Overloaded.Warn("raise the rate to "+units.Rate(capacity.RateBPS),
			"the traffic averages %s on a link of %s, so the queue grows for as long as it lasts", units.Rate(l.MeanRateBPS), units.Rate(l.rateBPS))
		j.warnings = append(j.warnings, w)
		j.doubt(true, w)
	} else {
		l.judgeSteadiness(&j, s, modelled.size().Bytes)
	}
	for _, w := range found {
		if w.Gravity() > diag.Note {
			j.doubt(false, w)
		}
	}
	if l.rateAssumed() {
		j.warnings = append(j.warnings, diag.NoRate.Warn("give the link's --rate", "no link rate was given, so the answer is for a load of %g, beside a range of others", math.Round(100*l.load())/100))
	}
	return j
}

func (l *link) judgeSteadiness(j *judgement, s steadiness, modelled int64) {
	const longer = "capture for longer, at the busiest hour"
	if by := l.factor(l.need.Bytes, s.withoutWorst); by > 2 {
		j.doubt(by > 4, diag.OneBurst.Warn(longer, "one burst decides the answer: without it the replay needs %s, not %s", units.Bytes(s.withoutWorst), units.Bytes(l.need.Bytes)))
	} else if s.episodes < fewestEpisodes && !l.extrapolated() {
		j.doubt(false, diag.FewEpisodes.Warn(longer, "the answer rests on only %s", units.Plural(max(s.episodes, 1), "burst")))
	}
	if by := l.factor(s.halves[0], s.halves[1]); by > 2 {
		j.doubt(by > 4, diag.HalvesDisagree.Warn(longer, "the first half of the capture needs %s and the second %s", units.Bytes(s.halves[0]), units.Bytes(s.halves[1])))
	}
	// Past what the capture can show, the model is right to ask for more.
	if by := l.factor(modelled, l.need.Bytes); modelled > 0 && by > 1.75 && (!l.extrapolated() || modelled < l.need.Bytes) {
		j.doubt(by > 4, diag.ModelMissesReplay.Warn("go by the recommendation, which covers both", "the model needs %s and the replay %s", units.Bytes(modelled), units.Bytes(l.need.Bytes)))
	}
}
