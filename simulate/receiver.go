package simulate

import "github.com/bufferfit/bufferfit/internal/ring"

// A receiver acknowledges as Linux does: each segment at the start, after a
// silence and around a hole, and otherwise every second one (RFC 5681, 4.2).
// QUIC's hurry only around a hole (RFC 9000, 13.2).
type receiver struct {
	// expected is the first segment that it lacks, and highest the one after the last that it has.
	expected, highest uint32
	quickAcks         int
	// marked says that the latest segment was.
	marked bool
	lastNS int64
	// acks are on their way back, in order. If delaying is set, the last has not left yet.
	acks     ring.Ring[ack]
	delaying bool
	// delayedUntilNS is when that one leaves, and latestNS the earliest that the next may arrive.
	delayedUntilNS, latestNS int64
}

// An ack tells of all segments before expected, and of the one that caused it.
type ack struct {
	arrivalNS         int64
	expected, segment uint32
	ofProbe           bool
	// marked counts the segments since the ACK before it that bore ECN's mark.
	marked uint16
}

const (
	quickAcks          = 16
	quickAcksAfterMark = 2
	ackDelayNS         = 40e6
	quicACKDelayNS     = 25e6
	mostJitterNS       = 200e3
	jitterPerTrip      = 16
)

// receive takes a packet as it leaves the port. What the receiver does depends
// on nothing else, so it can be settled ahead of that time.
func (c *connection) receive(t tag, marked bool, nowNS int64) {
	r, number := &c.receiver, t.segment()
	inOrder := number == r.expected && r.highest == r.expected
	if number >= r.expected {
		s := c.segments.At(number)
		s.received = true
		c.network.random.turnTo(s.row, atReceiver)
		r.highest = max(r.highest, number+1)
	}
	for r.expected < r.highest && c.segments.At(r.expected).received {
		r.expected++
	}
	if nowNS-r.lastNS > leastTimeoutNS+c.sender.RoundTripNS {
		r.quickAcks = quickAcks
	}
	r.lastNS = nowNS
	// After a mark the window may be a single segment, so Linux hurries its ACKs (tcp_ecn_check_ce, tcp_ecn_accept_cwr).
	if marked && !r.marked {
		r.quickAcks = max(r.quickAcks, quickAcksAfterMark)
	} else if number == c.cwr {
		r.quickAcks = max(r.quickAcks, 1)
	}

	// Jitter keeps senders from locking into step with the port. It must not reorder.
	roundTripNS := c.sender.RoundTripNS
	jitterNS := c.network.random.below(min(roundTripNS/jitterPerTrip, mostJitterNS))
	r.latestNS = max(nowNS+roundTripNS+jitterNS, r.latestNS)
	arrivalNS := r.latestNS
	switch {
	case r.delaying && nowNS < r.delayedUntilNS && r.acks.Len() > 0: // this one takes the place of the delayed one
		r.delaying = false
	case r.quickAcks > 0 && !c.sender.OverQUIC || !inOrder || marked != r.marked:
		r.delaying, r.quickAcks = false, max(r.quickAcks-1, 0)
		r.acks.Push().marked = 0
	default:
		delayNS := int64(ackDelayNS)
		if c.sender.OverQUIC {
			delayNS = quicACKDelayNS
		}
		r.delaying, r.delayedUntilNS = true, nowNS+delayNS
		arrivalNS += delayNS
		r.acks.Push().marked = 0
	}
	a := r.acks.Back()
	a.arrivalNS, a.expected, a.segment, a.ofProbe = arrivalNS, r.expected, number, t.isProbe()
	if r.marked = marked; marked {
		a.marked++
	}
	c.deliver(r.expected, nowNS)
}

// acknowledgeBy puts the acknowledgements that would come later into a request that reaches the sender at the given time.
func (r *receiver) acknowledgeBy(arrivalNS int64) {
	last := *r.acks.Back()
	for r.acks.Len() > 0 && r.acks.Back().arrivalNS >= arrivalNS {
		if r.acks.End--; r.acks.Len() > 0 && r.acks.Back().arrivalNS >= arrivalNS {
			last.marked += r.acks.Back().marked
		}
	}
	if last.arrivalNS >= arrivalNS {
		last.arrivalNS = arrivalNS
		*r.acks.Push() = last
	}
	r.delaying = false
}
