package demand

import (
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// A study follows one flow after another, packet by packet. It works out
// when each acknowledgement reached the sender from the round trip and today's
// port, so it needs only the direction of the data.
type study struct {
	*reading
	host *host

	// The rest is of the current flow.
	flow   *flow
	sender Sender
	// previous is the latest segment, and segments their count so far.
	previous transmission
	segments int
	// peak is the segment with the most in flight of about the last round trip.
	peak transmission
	// acksNS has, from oldest on, when the packets in flight will be acknowledged.
	acksNS []int64
	oldest int

	writer   writer
	round    round
	recovery recovery
	plateau  plateau
}

// A transmission is a packet of data as it passes the capture point.
type transmission struct {
	row           uint32
	timeNS, ackNS int64
	// flight counts the packets in flight, this one included.
	flight int
	// idleNS is the time since all before it was acknowledged, and negative if that is yet to come.
	idleNS                 int64
	full, pushed, prompted bool
}

func (t *study) follow(c *flow) Sender {
	*t = study{reading: t.reading, host: t.host, flow: c, acksNS: t.acksNS[:0], writer: t.writer.emptied()}
	t.sender = Sender{
		RoundTripNS:   c.rttNS,
		FullBytes:     c.fullBytes,
		InitialWindow: stack.InitialWindow,
		OverQUIC:      c.overQUIC,
		Underway:      !c.opened && t.TimesNS[c.first]-t.TimesNS[0] < c.rttNS,
	}
	var p transmission
	for row, retransmitted := range t.rows(c) {
		t.pass(row, &p)
		t.sender.Bytes += int64(t.Lengths[row])
		if retransmitted {
			t.seeRetransmission(&p)
			continue
		}
		t.seeReduction(&p)
		t.seeMessages(&p)
		t.seeRound(&p)
		t.seeFlight(&p)
		t.previous = p
		t.segments++
	}
	t.sender.Messages = slices.Clone(t.finishMessages())
	c.capped = t.isCapped()
	return t.sender
}

func (t *study) pass(row uint32, p *transmission) {
	timeNS, marks := t.TimesNS[row], t.marks[row]
	*p = transmission{
		row: row, timeNS: timeNS, ackNS: timeNS + t.sojourns.ns(row) + t.sender.RoundTripNS,
		full: t.Lengths[row] >= t.sender.FullBytes, pushed: marks&pushedMark != 0, prompted: marks&promptedMark != 0,
	}
	if len(t.acksNS) > 0 {
		p.idleNS = p.timeNS - t.acksNS[len(t.acksNS)-1]
	}
	for t.oldest < len(t.acksNS) && t.acksNS[t.oldest] <= p.timeNS {
		t.oldest++
	}
	if 2*t.oldest > len(t.acksNS) {
		t.acksNS, t.oldest = slices.Delete(t.acksNS, 0, t.oldest), 0
	}
	t.acksNS = append(t.acksNS, p.ackNS)
	p.flight = len(t.acksNS) - t.oldest
}
