package advise

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// Counters are the port's own, over the capture. Packets are those offered to it, the dropped ones among them.
type Counters struct {
	Packets int64 `json:"packets"`
	Drops   int64 `json:"drops"`
	// SinceBoot says that they run from some earlier time, so that they are a hint and no test.
	SinceBoot bool `json:"since_boot,omitzero"`
}

// Counted sets the counters beside what the captured port is predicted to lose.
type Counted struct {
	Counters
	LossRatio float64 `json:"loss_ratio"`
	// PredictedLossRatio is nil if the port's size is neither given nor found.
	PredictedLossRatio *float64 `json:"predicted_loss_ratio"`
}

// The counters are read a little before and after a capture. One with a share of their packets outside these bounds is of other traffic.
const leastCaptured, mostCaptured = 0.5, 1.25

func (c Counters) check() error {
	if c.Drops < 0 || c.Drops > c.Packets {
		return diag.Errorf("%s are more than %s; give the packets that were offered, which are those sent and those dropped",
			diag.ForSetting("counted-drops", "the counted drops"), diag.ForSetting("counted-packets", "the counted packets"))
	}
	return nil
}

// lossOver is 0 unless the counters are a test, and of about so many packets.
func (c Counters) lossOver(packets int) float64 {
	if captured := float64(packets) / float64(c.Packets); c.SinceBoot || !(captured >= leastCaptured && captured <= mostCaptured) {
		return 0
	}
	return float64(c.Drops) / float64(c.Packets)
}

// checkCounters adds them to the result, with a warning if they disagree. They are of the direction with about as many packets.
func (all links) checkCounters(ctx context.Context, r *Result) error {
	c := all[0].asked.Counters
	if c.Packets == 0 {
		return nil
	}
	l := all[0]
	if !c.SinceBoot {
		l = slices.MinFunc(all, func(a, b *link) int { return cmp.Compare(a.timesApart(c), b.timesApart(c)) })
	}
	predicted, err := l.capturedLoss(ctx)
	r.Counted = &Counted{c, float64(c.Drops) / float64(c.Packets), predicted}
	if !c.SinceBoot {
		r.Warnings = append(r.Warnings, l.disagreement(*r.Counted, r.Warnings)...)
	}
	return err
}

func (l *link) timesApart(c Counters) float64 {
	return math.Abs(math.Log(float64(l.Packets) / float64(c.Packets)))
}

func (l *link) capturedLoss(ctx context.Context) (*float64, error) {
	p, traffic := l.asked.captured(), l.traffic()
	if p.RateBPS == 0 {
		p = l.asked.today(l.rateBPS)
	}
	switch {
	case (p.Size.N > 0 || p.Traits().Kind == port.KindLayout) && traffic.takes(p.Traits()):
		outcome, err := traffic.Try(ctx, p)
		return &outcome.LossRatio, err
	case l.reacts() && l.senders().check.LossRatio.Recorded > 0: // the port was inferred
		return new(l.senders().check.LossRatio.Simulated), nil
	}
	return nil, nil
}

// disagreement names the likeliest cause. Drops come in bursts, so a few more or less say nothing, and nor does a loss
// far below the target.
func (l *link) disagreement(c Counted, warnings []diag.Warning) []diag.Warning {
	const lossFactor, slackDrops, mostOfOneSpan = 2, 30, 0.8
	captured := float64(l.Packets) / float64(c.Packets)
	if l.senders().behind() {
		captured += c.LossRatio
	}
	slack := max(slackDrops/float64(min(c.Packets, int64(l.Packets))), l.target()/10)
	predicted := *cmp.Or(c.PredictedLossRatio, &c.LossRatio)
	more, fewer := c.LossRatio+slack > lossFactor*(predicted+slack), predicted+slack > lossFactor*(c.LossRatio+slack)
	warn := func(remedy, cause string) []diag.Warning {
		if !more && !fewer {
			return []diag.Warning{diag.CountersDisagree.Warn(remedy, "the port counted %s packets, and the capture has %s: %s",
				units.Count(c.Packets), units.Count(l.Packets), cause)}
		}
		return []diag.Warning{diag.CountersDisagree.Warn(remedy, "the port counted a loss of %s, and %s is predicted: %s",
			units.Share(c.LossRatio), units.Share(predicted), cause)}
	}
	warned := func(codes ...diag.Code) bool {
		return slices.ContainsFunc(warnings, func(w diag.Warning) bool { return slices.Contains(codes, diag.Code(w.Code)) })
	}
	switch {
	case captured > mostCaptured:
		return warn("select this port's packets alone, and read the counters just before and after the capture",
			"the capture has packets that the port never saw, or the counters cover less time")
	case captured < leastCaptured || captured < mostOfOneSpan && (more || fewer):
		return warn("capture all that the port sends, and read the counters just before and after that",
			"the capture lacks some of the port's traffic, or the counters cover more time")
	case !more && !fewer:
		return nil
	case more && warned(diag.AfterBottleneck):
		return warn("capture before the port", "the capture is from behind the port, and lacks what was dropped")
	case more && warned(diag.CaptureDrops, diag.MissingPackets):
		return warn("capture again, with a larger buffer (tcpdump -B) or on a tap", "the capture itself lost packets, most likely in the bursts")
	case more:
		return warn("check its limit and rate, and whether a policer, a shared pool or errors add to its drops",
			"the port likely has less buffer or a lower rate than was given")
	case l.reacts() && l.senders().check.LossRatio.Recorded > lossFactor*(c.LossRatio+slack):
		return warn("find the port that drops, such as the provider's, and size that one",
			"the capture's retransmissions were likely caused at another port")
	}
	return warn("check its limit and rate, and its shaper's burst",
		"the port likely has more buffer or a higher rate than was given, or the capture's times are bunched")
}
