package advise

import (
	"cmp"
	"fmt"

	"github.com/bufferfit/bufferfit/internal/units"
)

// An Action is the one thing to do.
type Action string

// The actions.
const (
	// Keep says that today's buffer is enough, or that the link never queues.
	Keep Action = "keep"
	// Resize says to set the recommended buffer.
	Resize Action = "set_buffer"
	// Upgrade says that even the bare need would hold packets for too long.
	Upgrade Action = "add_capacity"
	// CaptureAgain says that the capture cannot answer, so that no size is to be used.
	CaptureAgain Action = "capture_again"
)

// A Decision is the advice that follows from some outlooks.
type Decision struct {
	Action Action
	Advice
	// Need is the largest of the outlooks'. Margin is the factor on it in bytes, and Confidence what that gives.
	Need               Size
	Margin, Confidence float64
	// Trimmed says that the delay took away some of the margin.
	Trimmed bool
	// Beyond says that no buffer meets the target within the delay, whether or not the capture is to be believed.
	Beyond bool
	// Undersized says that today's buffer is given, and below the advice.
	Undersized bool
}

// Decide advises one buffer for all the outlooks, which are of one link. The first leads.
func (o Options) Decide(outlooks ...Outlook) Decision {
	o = o.withDefaults()
	lead := outlooks[0]
	var d Decision
	for _, each := range outlooks {
		d.Need = d.Need.atLeast(each.Need)
		lead.Overloaded, lead.Blind, lead.Idle = lead.Overloaded || each.Overloaded, lead.Blind || each.Blind, lead.Idle && each.Idle
	}
	wanted := d.Need.times(o.Margin)
	if o.Margin == 0 {
		wanted = sizeAt(o.Confidence, outlooks)
	}
	mostBytes := o.mostBytes(lead.RateBPS)
	most := Size{Packets: max(int64(mostBytes/lead.PacketBytes), 1), Bytes: int64(mostBytes)}
	size := wanted
	d.Beyond = lead.Overloaded || d.Need.Bytes > most.Bytes
	if !d.Beyond {
		size = wanted.atMost(most)
	}
	d.Advice, d.Trimmed = adviceOf(size, lead.RateBPS), size != wanted
	d.Margin, d.Confidence = cmp.Or(o.Margin, lead.Factor(o.Confidence)), o.Confidence
	if d.Trimmed {
		d.Margin = min(d.Margin, float64(size.Bytes)/float64(d.Need.Bytes), max(float64(size.Packets)/float64(d.Need.Packets), 1))
	}
	if d.Trimmed || o.Margin > 0 {
		d.Confidence = lead.Confidence(d.Margin)
	}

	today := o.Buffer().At(lead.RateBPS)
	d.Undersized = today.N > 0 && today.N < size.in(today.Unit)
	switch {
	case lead.Blind:
		d.Action = CaptureAgain
	case d.Beyond:
		d.Action = Upgrade
	case d.Undersized:
		d.Action = Resize
	case lead.Idle || today.N > 0 && (today.N <= most.in(today.Unit) || o.Discipline.Kind.Signals()):
		d.Action = Keep
	default:
		d.Action = Resize
	}
	return d
}

// reason explains the margin in one sentence.
func (d Decision) reason(o Options) string {
	margin := units.Number(d.Margin) + " times the bare need"
	holds := fmt.Sprintf("enough for %.0f%% of captures like this one", 100*d.Confidence)
	switch {
	case d.Trimmed:
		return fmt.Sprintf("The margin is cut to %s, to keep the delay within %s; that is %s.", margin, units.Seconds(o.MaxDelayS), holds)
	case o.Margin > 0:
		return fmt.Sprintf("This is %s, as was asked; that is %s.", margin, holds)
	}
	return fmt.Sprintf("This is %s: by how much its parts vary, that is %s.", margin, holds)
}
