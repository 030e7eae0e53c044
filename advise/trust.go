package advise

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

const (
	// The trust is good up to a Scale of steadyScale, and poor beyond shakyScale:
	// the need then typically moves by under 1.3 times, or by over 2.
	steadyScale, shakyScale = 0.3, 0.7
	// steadySpread is the most by which the parts may differ unremarked.
	steadySpread   = 0.2
	fewestForTrust = 2000
	// looseTarget is more likely a percentage that lacks its sign.
	looseTarget = 0.05
)

// captureNeededS is how long a capture would test the target, or 0 if this one does.
func (l *link) captureNeededS() float64 {
	if !l.tooRare() {
		return 0
	}
	return l.DurationS * fewestDrops / (l.target() * float64(l.Packets))
}

// warningsOf returns what there is to say of the question and its answer.
func (l *link) warningsOf(r *Result) (warnings []diag.Warning) {
	if r.Extrapolated {
		warnings = append(warnings, diag.Extrapolated.Warn(fmt.Sprintf("a capture of %s would test the target", units.Seconds(r.CaptureNeededS)),
			"%s packets are too few to show a loss of %s, so the answer is extrapolated", units.Count(l.Packets), units.Share(r.LossTarget)))
	}
	switch {
	case r.Capacity != nil && !l.asked.traits().Queues:
		warnings = append(warnings, diag.NoBurst.Warn(
			"shape the traffic before the policer, or raise its rate to "+units.Rate(r.Capacity.RateBPS),
			"no burst of up to %s meets the loss target", units.Bytes(l.deepest().Size.N)))
	case r.Capacity != nil && r.Capacity.Overloaded:
		warnings = append(warnings, diag.Overloaded.Warn("raise the rate to "+units.Rate(r.Capacity.RateBPS),
			"the traffic averages %s on a link of %s, so the queue grows for as long as it lasts", units.Rate(l.MeanRateBPS), units.Rate(l.rateBPS)))
	case r.Action == Resize && !r.RateAssumed && r.Recommendation.Packets < r.Outlook.Need.Packets:
		warnings = append(warnings, diag.PacketsMissTarget.Warn("set the limit in bytes",
			"no limit in packets keeps both the delay and the loss target: the advised one keeps the delay, and the target takes %s",
			units.Count(r.Outlook.Need.Packets)))
	}
	if r.LossTarget >= looseTarget {
		warnings = append(warnings, diag.LooseTarget.Warn(fmt.Sprintf("for %[1]s%%, write --loss %[1]s%%", units.Number(r.LossTarget)),
			"a loss of %s is %s of the packets, which is more than TCP bears well", units.Number(r.LossTarget), units.Share(r.LossTarget)))
	}
	if r.RateAssumed {
		warnings = append(warnings, diag.NoRate.Warn("give the link's --rate",
			"no link rate was given, so the answer is for a load of %g, beside a range of others", math.Round(100*r.Load)/100))
	}
	return warnings
}

// judge says how far the need is likely to move, and why. The gravest reason comes first.
func (l *link) judge(f finding, modelled Size, warnings []diag.Warning) (Trust, []diag.Warning) {
	reasons := append([]diag.Warning{}, l.doubtsOfParts(f)...)
	if l.Packets < fewestForTrust {
		reasons = append(reasons, diag.FewPackets.Warn("capture at least "+units.Count(10*fewestForTrust),
			"%s packets are too few to show how the traffic varies", units.Count(l.Packets)))
	}
	if l.tooRare() && modelled.Bytes > 0 && max(modelled.Bytes, l.LongestBytes) < f.replay.Bytes/2 {
		reasons = append(reasons, diag.ModelMissesReplay.Warn("capture for longer",
			"the model needs %s where the replay needs %s, so it cannot speak for rarer losses",
			units.Bytes(modelled.Bytes), units.Bytes(f.replay.Bytes)))
	}
	// An extrapolation that leaves the need about as it was is no doubt.
	addsLittle := modelled.Bytes > 0 && float64(modelled.Bytes) < math.Exp(steadyScale)*float64(max(f.replay.Bytes, l.LongestBytes))
	for _, w := range warnings {
		if w.Gravity() > diag.Note && !(w.Is(diag.Extrapolated) && addsLittle) {
			reasons = append(reasons, w)
		}
	}
	slices.SortStableFunc(reasons, func(a, b diag.Warning) int { return cmp.Compare(b.Gravity(), a.Gravity()) })
	switch {
	case len(reasons) == 0:
		return Good, reasons
	case f.Scale > shakyScale || reasons[0].Gravity() >= diag.Grave:
		return Poor, reasons
	}
	return Weak, reasons
}

func (l *link) doubtsOfParts(f finding) (doubts []diag.Warning) {
	const longer, fewEpisodes = "capture for longer, at the busiest hour", 8
	steady := steadyScale
	if l.reacts() { // all TCP has that part of the scale, so it tells nothing of this capture
		steady = math.Hypot(steady, missedExits(l.senders().Senders))
	}
	if f.Scale <= steady && f.episodes > 1 || f.Overloaded {
		return nil
	}
	const muchMore = 1.4
	if f.rivalNeed > muchMore {
		doubts = append(doubts, diag.SendersUncertain.Warn("give --control, or capture more of the port's drops",
			"other TCP stacks fit the capture too, and may need %s times the buffer or more", units.Number(f.rivalNeed)))
	}
	if f.Spread > steadySpread || f.episodes >= fewEpisodes {
		doubts = append(doubts, diag.PartsDisagree.Warn(longer,
			"the buffer needed varies by a factor of %s from one part of the capture to another", units.Number(math.Exp(f.Spread))))
	}
	switch {
	case f.episodes <= 1:
		doubts = append(doubts, diag.OneBurst.Warn(longer, "one burst decides the answer"))
	case f.episodes < fewEpisodes:
		doubts = append(doubts, diag.FewEpisodes.Warn(longer, "the answer rests on only %d bursts", f.episodes))
	}
	return doubts
}
