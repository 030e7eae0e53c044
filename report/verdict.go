package report

import (
	"cmp"
	"fmt"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
)

// verdict puts the decision in words: a headline, and what explains it if it is more than a size.
func verdict(r *advise.Result) (headline, because string) {
	switch {
	case r.Action == advise.CaptureAgain:
		return "Capture again: this capture cannot show what the buffer needs", ""
	case r.RateAssumed:
		return "The buffer depends on the link's rate, and none was given",
			fmt.Sprintf("Here is the buffer for a loss of %s at a range of rates. Run again with --rate for the lines to paste.",
				target(r.LossTarget))
	case r.Layout != nil:
		return layoutVerdict(r)
	case r.Shaped != nil:
		return shapingVerdict(r, *r.Shaped)
	case r.Action == advise.Upgrade:
		return capacityVerdict(r, r.Capacity)
	case r.Action == advise.Keep:
		return keepVerdict(r)
	}
	return resizeVerdict(r)
}

func keepVerdict(r *advise.Result) (headline, because string) {
	today := r.Discipline.Traits()
	switch {
	case r.Current == nil:
		return "Keep the buffer as it is: the link never queues more than a few packets", ""
	case r.Current.Standing == advise.NearTarget:
		return fmt.Sprintf("Keep today's %s: its loss is within the simulation's error of the target", today.Name),
			fmt.Sprintf("A FIFO that surely meets the target takes %s, and would delay packets far longer.", advisedSize(r))
	case today.Signals && r.Reactive == nil:
		return fmt.Sprintf("Keep today's %s: its limit is enough", today.Name),
			"Its early drops cannot be predicted, since this traffic cannot be simulated as reacting to them."
	case keepsALargerSize(r):
		return fmt.Sprintf("Keep today's %s: %s would do", today.SizeName, advisedSize(r)), ""
	}
	return fmt.Sprintf("Keep today's %s: it meets the loss and delay targets", today.Name), ""
}

// keepsALargerSize reports that the port which is kept is the advised one, with more room.
func keepsALargerSize(r *advise.Result) bool {
	c := r.Current
	return c != nil && r.Discipline.Traits().TailDrop && (c.Packets >= r.Recommendation.Packets || c.Bytes >= r.Recommendation.Bytes)
}

func resizeVerdict(r *advise.Result) (headline, because string) {
	today, c := r.Discipline.Traits(), r.Current
	headline = fmt.Sprintf("Set the %s to %s", today.SizeName, advisedSize(r))
	if c == nil {
		return headline, ""
	}
	if !today.TailDrop {
		headline = fmt.Sprintf("Replace today's %s by a FIFO of %s", today.Name, advisedSize(r))
	}
	for _, other := range r.OtherQueues {
		if other.Recommendation.Packets == r.Recommendation.Packets && c.Packets > 0 || other.Recommendation.Bytes == r.Recommendation.Bytes {
			return headline, fmt.Sprintf("The other direction needs this size: %s.", other.Name)
		}
	}
	switch {
	case !c.Undersized:
		headline += ": today's can delay packets for too long"
	case c.Standing == advise.LacksMargin:
		because = "Today's buffer meets the target on this capture, but has too little margin for another like it."
	case c.Standing == advise.MissesTarget && keepsALargerSize(r):
		because = "Today's buffer is larger and loses more, since TCP overshoots a deep buffer further."
	}
	return headline, because
}

// capacityVerdict leads with the best that today's rate can do, and then says what it would take to meet the target.
func capacityVerdict(r *advise.Result, c *advise.Capacity) (headline, because string) {
	today, rate, delay := r.Discipline.Traits(), units.Rate(c.RateBPS), units.Seconds(c.MaxDelayS)
	best := bestPort(r)
	switch {
	case best == nil && c.Overloaded && today.Queues:
		return "No buffer can help: raise the link's rate to " + rate,
			fmt.Sprintf("More arrives than the link can send, so a larger buffer only makes packets wait longer. "+
				"At %s, a buffer of %s just meets the target.", rate, delay)
	case best == nil:
		return fmt.Sprintf("No %s meets the target within %s: raise the link's rate to %s", today.SizeName, delay, rate), ""
	case best.Name == advise.TodaysPort:
		headline = "Keep today's " + today.Name
	case best.Name == advise.ManagedPort:
		headline = "Use " + best.Discipline.Traits().Name
	default:
		headline = fmt.Sprintf("Set the %s to %s", today.SizeName, sizeFor(r, c.WithinDelay))
	}
	headline += fmt.Sprintf(": the best that %s can do", units.Rate(r.RateBPS))
	because = fmt.Sprintf("No burst of up to %s meets the loss target. That takes a rate of %s", delay, rate)
	if today.Queues {
		headline += " within " + delay
		because = "For a FIFO to meet the loss target, raise the rate to " + rate
	}
	if c.Faster != nil {
		because += " (" + gain(*best, *c.Faster) + ")"
	}
	if c.OrDelayS > 0 {
		because += fmt.Sprintf(", or allow a delay of %s (--max-delay)", units.Seconds(c.OrDelayS))
	}
	return headline, because + "."
}

// shapingVerdict is for a queue that sits at the provider.
func shapingVerdict(r *advise.Result, shaped advise.PortTrial) (headline, because string) {
	headline = fmt.Sprintf("Shape to %s with %s, so that the queue forms on your side",
		units.Rate(shaped.RateBPS), shaped.Discipline.Traits().Name)
	return headline, fmt.Sprintf("That costs %s of the throughput while the link is full. The provider's own queue would need %s.",
		units.Share(1-shaped.RateBPS/r.RateBPS), advisedSize(r))
}

// gain says what a faster link adds.
func gain(best, faster advise.PortTrial) string {
	text := fmt.Sprintf("loss %s instead of %s", loss(faster.LossRatio), loss(best.LossRatio))
	if best.TransferS != nil && faster.TransferS != nil {
		text += fmt.Sprintf(", transfers %s instead of %s", transfer(faster.Outcome), transfer(best.Outcome))
	}
	return text
}

// bestPort is what to run where the advised FIFO cannot be had: before a provider's queue, or until there is more capacity.
// It is nil otherwise.
func bestPort(r *advise.Result) *advise.PortTrial {
	if r.Action != advise.Upgrade || r.Shaped != nil {
		return r.Shaped
	}
	return cmp.Or(r.Capacity.Best, r.Capacity.Managed) // an older report has only the latter
}
