package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/flows"
)

// A window is the congestion window, with the rules that Reno and Cubic share.
type window struct {
	cwnd, ssthresh int
	// restartWindow is the least that it decays to.
	restartWindow int
	// credit is growth that does not yet make a whole segment.
	credit float64

	// priorCwnd is the window before the recovery.
	priorCwnd, ackedInRecovery, sentInRecovery int

	// full says that the window held the sender back, and mostOut is the most that it had out, until usageEnd is acknowledged.
	full     bool
	mostOut  int
	usageEnd uint32
	// used is the most that it had out since validatedNS, when the window was last in full use.
	used        int
	validatedNS int64
}

const (
	unlimited          = math.MaxInt32
	usualInitialWindow = 10
)

func (w *window) inSlowStart() bool { return w.cwnd < w.ssthresh }

// inUse says whether the window may grow.
func (w *window) inUse() bool { return w.full || w.inSlowStart() && w.cwnd < 2*w.mostOut }

// slowStart grows the window up to the threshold, and returns the segments that are left over.
func (w *window) slowStart(acked int) int {
	growth := max(min(acked, w.ssthresh-w.cwnd), 0)
	w.cwnd += growth
	return acked - growth
}

func (w *window) grow(segments float64) {
	w.credit += segments
	whole := int(w.credit)
	w.cwnd += whole
	w.credit -= float64(whole)
}

func (c *connection) beginReduction() {
	c.priorCwnd, c.ackedInRecovery, c.sentInRecovery, c.credit = c.cwnd, 0, 0, 0
	c.control.onLoss(c)
}

func (c *connection) endReduction() {
	if c.followsLoss() {
		c.cwnd = c.ssthresh
	}
}

// followsLoss is false for BBR, which has its own rules for all that is here.
func (c *connection) followsLoss() bool { return c.sender.Control != flows.BBR }

// mayGrow says whether an acknowledgement may widen the window. In a fast
// recovery it narrows it instead, by proportional rate reduction (RFC 6937).
func (c *connection) mayGrow(news *ackNews) bool {
	if c.phase != fastRecovery {
		return news.advanced && c.inUse()
	}
	c.ackedInRecovery += news.acked
	var allowed int
	if c.inFlight > c.ssthresh {
		allowed = (c.ssthresh*c.ackedInRecovery+c.priorCwnd-1)/c.priorCwnd - c.sentInRecovery
	} else {
		allowed = max(c.ackedInRecovery-c.sentInRecovery, news.acked)
		if news.advanced && news.lost == 0 {
			allowed++
		}
		allowed = min(allowed, c.ssthresh-c.inFlight)
	}
	if c.sentInRecovery == 0 {
		allowed = max(allowed, 1)
	}
	c.cwnd = c.inFlight + max(allowed, 0)
	return false
}

// validateWindow notes how much of the window is used, and lets the rest decay (RFC 2861).
func (c *connection) validateWindow(nowNS int64) {
	full, out := c.inFlight >= c.cwnd, c.segments.Len()
	if c.segments.First >= c.usageEnd || full || !c.full && out > c.mostOut {
		c.full, c.mostOut, c.usageEnd = full, out, c.segments.End
	}
	if c.inUse() {
		c.used, c.validatedNS = 0, nowNS
		return
	}
	c.used = max(c.used, out, c.restartWindow)
	if nowNS-c.validatedNS < c.roundTrip.timeoutNS() || !c.decays() {
		return
	}
	if c.phase == open && c.used < c.cwnd {
		c.ssthresh = max(c.ssthresh, 3*c.cwnd/4)
		c.cwnd = (c.cwnd + c.used) / 2
	}
	c.used, c.validatedNS = 0, nowNS
}

func (c *connection) decays() bool { return c.followsLoss() && !c.sender.KeepsWindow }

// restartAfterIdle halves the window for each timeout that has passed, down to the initial one (RFC 2861).
func (c *connection) restartAfterIdle(nowNS int64) {
	idleNS, timeoutNS := nowNS-c.lastSendNS, c.roundTrip.timeoutNS()
	if idleNS <= timeoutNS || !c.decays() {
		return
	}
	c.ssthresh = max(c.ssthresh, 3*c.cwnd/4)
	c.cwnd = max(c.cwnd>>(idleNS/timeoutNS), min(c.cwnd, c.restartWindow))
	c.used, c.validatedNS = 0, nowNS
}
