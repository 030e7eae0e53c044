package flows

import (
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// A study follows one stream after another, packet by packet. It works out
// when each acknowledgement reached the sender from the round trip and today's
// port, so it needs only the direction of the data.
type study struct {
	*reading
	server *source

	// The rest is of the current stream.
	stream *stream
	sender Sender
	// previous is the latest segment, and segments their count so far.
	previous passage
	segments int
	// peak is the segment with the most in flight of about the last round trip.
	peak passage
	// acksNS has, from oldest on, when the packets in flight will be acknowledged.
	acksNS []int64
	oldest int

	writer  writer
	round   round
	episode episode
	plateau plateau
}

// A passage is a packet of data as it passes the capture point.
type passage struct {
	row           uint32
	timeNS, ackNS int64
	// flight counts the packets in flight, this one included.
	flight int
	// idleNS is the time since all before it was acknowledged, and negative if that is yet to come.
	idleNS int64
	// ack is the number that it acknowledges of the peer's data.
	ack          uint32
	full, pushed bool
}

// usualInitialWindow is that of RFC 6928.
const usualInitialWindow = 10

func (t *study) follow(s *stream) Sender {
	c := s.chain
	*t = study{reading: t.reading, server: t.server, stream: s, acksNS: t.acksNS[:0], writer: t.writer.emptied()}
	began := s.connection.ends[s.end].opened || s.connection.ends[1-s.end].opened
	t.sender = Sender{
		RoundTripNS:   c.roundTripNS,
		FullBytes:     c.fullBytes,
		InitialWindow: usualInitialWindow,
		Underway:      !began && t.TimesNS[c.first]-t.TimesNS[0] < c.roundTripNS,
	}
	if c.fullBytes < leastMSS {
		t.sender.FullBytes = uint32(max(s.MSS, ethernetMSS, int(s.largest)+1) + s.HeaderBytes)
	}
	for row, resent := range t.rows(c) {
		p := t.pass(row)
		t.sender.Bytes += int64(t.Lengths[row])
		if resent {
			t.seeRepair(&p)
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

func (t *study) pass(row uint32) passage {
	packet := t.queue.Packet(t.firstRow + int(row))
	p := passage{
		row: row, timeNS: packet.TimeNS, ackNS: packet.TimeNS + t.stays.ns(row) + t.sender.RoundTripNS,
		ack: packet.Ack, full: packet.Length >= t.sender.FullBytes, pushed: packet.Flags&trace.PSH != 0,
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
	return p
}
