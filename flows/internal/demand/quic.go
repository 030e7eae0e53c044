package demand

import (
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// A quicReader turns the sizes and times of QUIC's packets into flows. It decrypts nothing (RFC 9312).
type quicReader struct {
	*reading
	// ends runs parallel to the dictionary, and is nil if the queue has no QUIC.
	ends []*quicEnd
	// senders are the ends that have sent data through the queue.
	senders []*quicEnd
}

// A quicEnd is what one side of a connection sends.
type quicEnd struct {
	flow
	peer   *quicEnd
	timing quicTimer
	// sent counts all its packets, and acks those that are too small to be more than an ACK.
	sent, acks int
	// asked says that the peer has sent data since this end did.
	asked bool
	// ranOut says that its latest packet of data was not a full one.
	ranOut bool
	// owesTicket says that its next short packet is taken for the end of the handshake, such as a session ticket, which is no transfer.
	owesTicket bool
	// latestPayload is that of its latest packet of data, and fullPayload the size that it fills them to. That grows with the path MTU.
	latestPayload, fullPayload uint32
	headerBytes                uint32
}

const (
	// largestACKBytes allows for a connection ID of 20 bytes, the tag of 16, and a frame with some 25 ranges.
	largestACKBytes = 100
	// fullSlackBytes is what a sender may leave free because no further frame fits.
	fullSlackBytes = 8
)

// dictionaryOf asks each direction, since either may be the one that shows QUIC.
func dictionaryOf(queue *trace.Trace, others []*trace.Trace) dictionary {
	d := dictionary{entries: queue.Flows()}
	for _, t := range append([]*trace.Trace{queue}, others...) {
		if t.Len() == 0 {
			continue
		}
		for i, transport := range t.Transports() {
			if transport == trace.OverQUIC && d.isQUIC == nil {
				d.isQUIC = make([]bool, len(d.entries))
			}
			if transport == trace.OverQUIC {
				d.isQUIC[i] = true
			}
		}
	}
	return d
}

func newQUICReader(r *reading) *quicReader {
	if r.isQUIC == nil {
		return &quicReader{reading: r}
	}
	type way struct {
		path
		srcPort, dstPort uint16
	}
	ends := map[way]*quicEnd{}
	for i, f := range r.entries {
		if r.isQUIC[i] {
			own := entry(ends, way{path{f.Src, f.Dst}, f.SrcPort, f.DstPort})
			peer := entry(ends, way{path{f.Dst, f.Src}, f.DstPort, f.SrcPort})
			own.peer, peer.peer = peer, own
		}
	}
	reader := &quicReader{reading: r, ends: make([]*quicEnd, len(r.entries))}
	for i, f := range r.entries {
		// Later fragments, and the packets of a flood that lost their addresses, have no ports.
		if f.Protocol == trace.UDP && f.DstPort != 0 {
			reader.ends[i] = ends[way{path{f.Src, f.Dst}, f.SrcPort, f.DstPort}]
		}
	}
	return reader
}

// see takes a packet of one of its ends, with its row in the demand, which is negative if it is of another queue.
func (r *quicReader) see(p *trace.Packet, index uint32, row int32) {
	e := r.ends[index]
	kind := e.kindOf(p)
	r.time(e, kind, p, row)
	e.sent++
	switch kind {
	case quicHandshake:
		e.owesTicket = !e.opened || e.owesTicket && p.Datagram.Kind != trace.ShortHeader
		e.opened = true
	case quicACK:
		e.acks++
	case quicProbe:
		e.latestPayload = p.PayloadBytes // if more of that size follow, they are data
	case quicData:
		marks := e.seeData(p)
		if row < 0 {
			return
		}
		if e.packets == 0 {
			r.flows, r.senders = append(r.flows, &e.flow), append(r.senders, e)
		}
		r.link(&e.flow, uint32(row), marks)
	}
}

// A quicKind is what a packet is taken to hold. Only data reacts: as in TCP, handshakes and ACKs are replayed.
type quicKind uint8

const (
	quicData quicKind = iota
	quicACK
	quicHandshake
	// quicProbe tries a larger MTU, after the end of a message.
	quicProbe
)

func (e *quicEnd) kindOf(p *trace.Packet) quicKind {
	const burstNS = 1e6
	switch kind := p.Datagram.Kind; {
	case kind >= trace.QUICInitial && kind <= trace.QUICRetry:
		return quicHandshake
	case e.owesTicket && p.PayloadBytes > largestACKBytes && p.PayloadBytes < wire.LeastQUICBytes:
		return quicHandshake
	case e.ranOut && !e.asked && e.fullPayload > 0 && p.PayloadBytes > max(e.fullPayload, e.latestPayload)+fullSlackBytes:
		return quicProbe
	case p.PayloadBytes > largestACKBytes:
		return quicData
	case !e.ranOut && e.fullPayload > 0 && p.TimeNS-e.timing.dataNS < burstNS: // the last few bytes of a message
		return quicData
	}
	return quicACK
}

// seeData marks a packet as TCP's flags and ACK number would.
func (e *quicEnd) seeData(p *trace.Packet) (marks mark) {
	// A probe of the path MTU comes alone, so it takes two of a size to raise that of a full packet.
	if p.PayloadBytes == e.latestPayload && p.PayloadBytes >= wire.LeastQUICBytes {
		e.fullPayload = p.PayloadBytes
		if e.fullBytes == 0 || p.Length-fullSlackBytes < e.fullBytes {
			e.fullBytes = p.Length - fullSlackBytes
		}
	}
	if e.ranOut = p.PayloadBytes > e.fullPayload || p.PayloadBytes+fullSlackBytes < e.fullPayload; e.ranOut {
		marks |= pushedMark
	}
	if e.asked {
		marks |= promptedMark
	}
	e.latestPayload, e.headerBytes = p.PayloadBytes, p.Length-p.PayloadBytes
	e.asked, e.peer.asked, e.owesTicket = false, true, false
	return marks
}

// finish fills in what the whole of each connection shows.
func (r *quicReader) finish() {
	for _, e := range r.senders {
		e.candidates, e.overQUIC = quicCandidates, true
		if e.fullBytes == 0 {
			e.fullBytes = wire.LeastQUICBytes + e.headerBytes
		}
		e.payloadBytes = int(e.fullBytes - e.headerBytes)
		if e.hasACKClock() {
			e.timer, e.peerTimer = e.timing.settled(), e.peer.timing.settled()
			for _, wait := range e.timing.waits {
				if wait.ns >= e.timer.echo.ns { // a shorter one is the answer to an earlier packet
					r.addSample(wait)
				}
			}
		}
	}
}

// hasACKClock tells QUIC from media that only looks like it.
// Without the peer's packets, it takes a handshake or a spin bit to be timed at all.
func (e *quicEnd) hasACKClock() bool {
	const mostPerACK = 64 // stacks acknowledge every 2 to 10 packets, and a Wi-Fi link joins some ACKs
	return e.opened || e.peer.sent == 0 || mostPerACK*e.peer.acks >= e.packets
}
