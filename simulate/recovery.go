package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/ring"
	"github.com/bufferfit/bufferfit/port"
)

// A recovery finds and repairs losses, from selective acknowledgements, by RACK and tail loss probes (RFC 8985).
type recovery struct {
	// recoveredAt is the segment whose acknowledgement ends the phase.
	recoveredAt uint32
	// dropped has the segments that the port dropped and the sender has not yet missed, in order
	// of sending. The path does not reorder, so these are all that RACK would ever mark.
	dropped ring.Ring[uint32]
	// lost counts the segments that wait to be sent again, of which none is before firstLost.
	lost      int
	firstLost uint32
	// sacked counts those acknowledged beyond a hole.
	sacked int
	// newestOrder is the latest transmission known to have arrived, and newestRTTNS its round trip.
	newestOrder uint32
	newestRTTNS int64

	timer   timer
	timerNS int64
	backoff int
	// probeOrder is the transmission that probed, until something is acknowledged.
	probeOrder uint32
}

type phase uint8

const (
	open phase = iota
	fastRecovery
	afterTimeout
)

type timer uint8

const (
	timeoutTimer timer = iota
	probeTimer
	reorderTimer
)

func (c *connection) acknowledge(a *ack, nowNS int64) {
	e := &c.network.ackEvent
	*e = ackEvent{nowNS: nowNS, priorInFlight: c.inFlight, advanced: a.expected > c.segments.First, marked: int(a.marked)}
	for ; c.segments.First < a.expected; c.segments.Pop() {
		c.markAcked(c.segments.Front(), e)
		c.sacked--
	}
	c.oldest = c.segments.First
	if a.segment >= c.oldest {
		c.markAcked(c.segments.At(a.segment), e)
	}
	if e.acked == 0 {
		return
	}
	if a.ofProbe {
		c.newestOrder = max(c.newestOrder, c.probeOrder)
	} else {
		e.rttNS = max(nowNS-e.newest.sentNS, 1)
		c.newestOrder, c.newestRTTNS = max(c.newestOrder, e.newest.order), e.rttNS
		c.rtt.measure(max(nowNS-e.oldestSentNS, 1))
	}
	if e.advanced {
		c.backoff, c.probeOrder = 0, 0
		if c.phase != open && c.segments.First >= c.recoveredAt {
			c.endRecovery()
		}
		c.armTimer(nowNS)
	}
	if c.dropped.Len() > 0 {
		e.lost = c.detectLosses(nowNS)
	}
	c.network.random.turnTo(e.newest.row, atACK)
	c.controller.onAck(&c.congestion, e)
}

func (c *connection) markAcked(s *segment, e *ackEvent) {
	if s.acked {
		return
	}
	if s.lost {
		c.lost--
	} else {
		c.inFlight--
	}
	s.acked, s.lost = true, false
	c.sacked++
	c.delivered++
	if e.acked == 0 {
		e.oldestSentNS = s.sentNS
	}
	if e.acked == 0 || s.order > e.newest.order {
		e.newest = s
	}
	e.acked++
}

// detectLosses marks what was sent well before a segment that has arrived, and returns how many those are.
func (c *connection) detectLosses(nowNS int64) (marked int) {
	const duplicateThreshold = 3
	reorderNS := c.rtt.leastNS / 4
	if c.phase != open || c.sacked >= duplicateThreshold {
		reorderNS = 0
	}
	repaired := false
	for ; c.dropped.Len() > 0; c.dropped.Pop() {
		number := *c.dropped.Front()
		s := c.segments.At(number)
		if number < c.segments.First || s.acked { // by a probe, which is a loss all the same
			repaired = true
			continue
		}
		if s.order >= c.newestOrder {
			break
		}
		if dueNS := s.sentNS + c.newestRTTNS + reorderNS; dueNS > nowNS {
			c.timer, c.timerNS = reorderTimer, onTick(dueNS)
			break
		}
		c.markLost(number)
		marked++
	}
	if c.phase == open && (marked > 0 || repaired) {
		c.beginRecovery(fastRecovery)
		if c.segments.Len() == 0 {
			c.endRecovery()
		}
		c.armTimer(nowNS)
	}
	return marked
}

func (c *connection) markLost(number uint32) {
	if c.lost == 0 || number < c.firstLost {
		c.firstLost = number
	}
	c.segments.At(number).lost = true
	c.lost++
	c.losses++
	c.inFlight--
}

func (c *connection) retransmit(nowNS int64) {
	number := max(c.firstLost, c.segments.First)
	for !c.segments.At(number).lost {
		number++
	}
	s := c.segments.At(number)
	s.lost, s.retransmissions = false, min(s.retransmissions, math.MaxUint8-1)+1
	c.lost--
	c.firstLost = number + 1
	c.launch(s, nowNS)
	if number == c.segments.First && c.timer != reorderTimer {
		c.armTimer(nowNS)
	}
	c.send(s.row, segmentTag(c.number, number)|c.retransmissionTag(), onPathAgain+chance(c.transmissions))
}

// retransmissionTag takes ECN off a segment that is sent again, as all but DCTCP do (RFC 3168, 6.1.5).
func (c *connection) retransmissionTag() tag {
	if c.sender.Control == flows.DCTCP {
		return 0
	}
	return notECTTag
}

func (c *connection) beginRecovery(p phase) {
	if c.phase == open {
		c.controller.onLoss(&c.congestion)
	}
	c.phase, c.recoveredAt = p, c.segments.End
}

func (c *connection) endRecovery() {
	if c.phase == fastRecovery {
		c.controller.onRecovered(&c.congestion)
	}
	c.phase = open
}

// armTimer starts the timeout anew, or the probe that comes before it.
func (c *connection) armTimer(nowNS int64) {
	c.timer = timeoutTimer
	if c.segments.Len() == 0 {
		c.timerNS = port.Never
		return
	}
	waitNS := min(c.rtt.timeoutNS()<<c.backoff, mostTimeoutNS)
	if c.phase == open && c.sacked == 0 && c.probeOrder == 0 && c.backoff == 0 {
		const slackNS = 2e6
		probeNS := 2*c.rtt.smoothedNS + slackNS
		if c.segments.Len() == 1 {
			probeNS += leastTimeoutNS // its acknowledgement may be delayed
		}
		c.timer, waitNS = probeTimer, min(probeNS, waitNS)
	}
	c.timerNS = onTick(nowNS + waitNS)
}

// onTick returns when a timer goes off. Linux rounds it up to whole ticks, of some 4 ms, and waits for the next.
func onTick(dueNS int64) int64 {
	const tickNS = 1 << 22
	return dueNS&^(tickNS-1) + 2*tickNS
}

func (c *connection) expire(nowNS int64) {
	switch c.timer {
	case reorderTimer:
		c.armTimer(nowNS)
		e := &c.network.ackEvent
		*e = ackEvent{nowNS: nowNS, priorInFlight: c.inFlight}
		e.lost = c.detectLosses(nowNS)
		c.controller.onAck(&c.congestion, e)
		return
	case probeTimer:
		c.probeOrder = c.transmissions + 1
		if c.newDataNS() <= nowNS {
			c.sendNew(nowNS)
		} else {
			c.probe(c.segments.End - 1)
		}
	default:
		c.timeOut()
	}
	c.armTimer(nowNS)
}

// probe sends a copy of a segment that still counts as in flight.
func (c *connection) probe(number uint32) {
	c.transmissions++
	c.send(c.segments.At(number).row, segmentTag(c.number, number)|probeTag, onPathAgain+chance(c.transmissions))
}

func (c *connection) timeOut() {
	const mostBackoff = 10
	c.backoff = min(c.backoff+1, mostBackoff)
	if c.dropped.Len() == 0 && c.lost == 0 {
		// It came too soon. F-RTO (RFC 5682) finds that out at the cost of one copy.
		c.probe(c.segments.First)
		return
	}
	for ; c.dropped.Len() > 0; c.dropped.Pop() {
		if number := *c.dropped.Front(); number >= c.segments.First && !c.segments.At(number).acked {
			c.markLost(number)
		}
	}
	c.beginRecovery(afterTimeout)
	c.cwnd = c.inFlight + 1
	c.controller.onTimeout(&c.congestion)
}
