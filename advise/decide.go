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
	// Keep says that today's port is enough, or that the link never queues.
	Keep Action = "keep"
	// Resize says to set the recommended buffer.
	Resize Action = "set_buffer"
	// Upgrade says that even the minimum would hold packets for too long.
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
	// Trimmed says that some of the margin was taken away, since more would pass the delay or lose more.
	Trimmed bool
	// Beyond says that no buffer meets the target within the delay, whether or not the capture is to be believed.
	Beyond bool
	// Today is how today's port stands, and Undersized says that it misses the target or lacks the margin.
	Today      Standing
	Undersized bool
	// Best, with Beyond, is the port that does best within the delay, if any was tried.
	Best *PortTrial
	// Better, without Beyond, is a managed queue that clearly beats the advised FIFO, if there is one.
	Better *PortTrial
	// Shaped is the shaper for a provider's queue that is not to be kept, if one was tried.
	Shaped *PortTrial
}

// Verdict is the part of the action that the first release had.
func (d Decision) Verdict() Verdict {
	if d.Beyond {
		return AddCapacity
	}
	return SetBuffer
}

// Decide advises one buffer for all the outlooks, which are of one link. The first leads. Nothing else sets an action.
func (o Options) Decide(outlooks ...Outlook) Decision {
	o = o.withDefaults()
	all := merge(outlooks)
	most := o.most(all)
	d := Decision{Need: all.Need, Beyond: all.Overloaded || all.Need.Bytes > most.Bytes}
	wanted := d.Need.times(o.Margin)
	if o.Margin == 0 {
		wanted = sizeAt(o.Confidence, outlooks)
	}
	size := wanted.atMost(most)
	d.Today = o.judgeToday(outlooks, size.atLeast(d.Need), all)
	if d.Beyond {
		size = wanted
	}
	d.Beyond = d.Beyond && d.Today != Enough && d.Today != NearTarget // or today's port shows that this rate will do
	if d.Beyond {
		d.Best = o.bestWithinDelay(all)
	} else {
		d.Better = o.clearlyBetter(all.Trials, d.Today)
	}
	d.Advice, d.Trimmed = adviceOf(size, all.RateBPS), size != wanted
	d.Margin, d.Confidence = cmp.Or(o.Margin, all.Factor(o.Confidence)), o.Confidence
	if d.Trimmed {
		d.Margin = min(d.Margin, float64(size.Bytes)/float64(d.Need.Bytes), max(float64(size.Packets)/float64(d.Need.Packets), 1))
	}
	if d.Trimmed || o.Margin > 0 {
		d.Confidence = all.Confidence(d.Margin)
	}

	d.Undersized = d.Today == MissesTarget || d.Today == LacksMargin
	switch {
	case all.Blind:
		d.Action = CaptureAgain
	case d.Beyond:
		d.Action = Upgrade
	case d.Undersized || !all.Idle && (d.Today == "" || d.Today == TooDeep):
		d.Action = Resize
	default:
		d.Action = Keep
	}
	if shaped := all.Trials.named(ShapedPort); len(shaped) > 0 && (d.Action == Resize || d.Action == Upgrade) {
		d.Shaped, d.Better = &shaped[0], nil
	}
	return d
}

// merge returns the first outlook, with the need and the state of all.
func merge(outlooks []Outlook) Outlook {
	all := outlooks[0]
	for _, each := range outlooks {
		all.Need = all.Need.atLeast(each.Need)
		all.Overloaded, all.Blind, all.Idle = all.Overloaded || each.Overloaded, all.Blind || each.Blind, all.Idle && each.Idle
	}
	return all
}

// reason explains the margin in one sentence.
func (d Decision) reason(o Options, lead Outlook) string {
	margin := units.Number(d.Margin) + " times the minimum"
	holds := fmt.Sprintf("enough for %.0f%% of captures like this one", 100*d.Confidence)
	switch {
	case d.Trimmed && lead.Most != Size{}:
		return fmt.Sprintf("The advice is held to %s, since TCP overshoots a larger buffer and loses more. That is %s.", margin, holds)
	case d.Trimmed:
		return fmt.Sprintf("The advice is held to %s, to keep the delay within %s. That is %s.", margin, units.Seconds(o.MaxDelayS), holds)
	case o.Margin > 0:
		return fmt.Sprintf("The advice is %s, as --margin asks. That is %s.", margin, holds)
	}
	return fmt.Sprintf("The advice is %s. Judged by how much the traffic varies within this capture, that is %s.", margin, holds)
}
