package ingest

import (
	"cmp"
	"encoding/binary"

	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/trace"
)

// An Endace ERF record starts with a time, a type, flags, its own length, a
// count of losses and the length on the wire.
const erfHeaderBytes = 16

// linkERF is the link type of ERF records inside pcap and pcapng.
const linkERF decode.LinkType = 197

// An erfType says how to read the records of one type.
type erfType struct {
	link decode.LinkType
	// countsLosses is false where the loss field holds a colour instead.
	countsLosses bool
	// notPacket is set for counters, metadata and padding.
	notPacket bool
}

const lastERFType = 48

// erfTypes has a zero link, which ERF never carries, for the types that are not decoded.
var erfTypes = [128]erfType{
	1:  {link: decode.PPPInHDLC, countsLosses: true},
	2:  {link: decode.Ethernet, countsLosses: true},
	3:  {countsLosses: true},
	4:  {countsLosses: true},
	10: {link: decode.PPPInHDLC},
	11: {link: decode.Ethernet},
	13: {notPacket: true},
	14: {notPacket: true},
	15: {link: decode.PPPInHDLC},
	16: {link: decode.Ethernet},
	19: {link: decode.PPPInHDLC},
	20: {link: decode.Ethernet},
	22: {link: decode.RawIPv4, countsLosses: true},
	23: {link: decode.RawIPv6, countsLosses: true},
	27: {notPacket: true},
	48: {notPacket: true},
}

// erfHeader is a record, of which at least the header is there.
type erfHeader []byte

func (h erfHeader) number() int       { return int(h[8] & 0x7f) }
func (h erfHeader) kind() erfType     { return erfTypes[h.number()] }
func (h erfHeader) recordBytes() int  { return int(be.Uint16(h[10:])) }
func (h erfHeader) wireBytes() uint32 { return uint32(be.Uint16(h[14:])) }

// timeNS reads seconds in fixed point, the one little-endian field.
func (h erfHeader) timeNS() int64 { return fixedPointNS(binary.LittleEndian.Uint64(h)) }

// fixedPointNS converts seconds that have 32 bits on each side of the point.
func fixedPointNS(stamp uint64) int64 {
	return int64(stamp>>32*1e9 + (stamp&0xffffffff*1e9+1<<31)>>32)
}

func (h erfHeader) sound() bool {
	return h.number() > 0 && h.number() <= lastERFType && h.recordBytes() >= erfHeaderBytes &&
		(h.kind().notPacket || h.wireBytes() > 0)
}

// isERF follows the first few records. The format has no magic number, so
// they must also be near in time and not hold much more than their packets.
func isERF(head []byte) bool {
	const enough, weekNS, slackBytes = 4, 7 * 86400e9, 2048
	packets, firstNS := 0, int64(0)
	for len(head) >= erfHeaderBytes && packets < enough {
		h := erfHeader(head)
		if !h.sound() {
			return false
		}
		if len(head) < h.recordBytes() {
			break
		}
		head = head[h.recordBytes():]
		if h.kind().notPacket {
			continue
		}
		if packets++; packets == 1 {
			firstNS = h.timeNS()
		}
		if apartNS := h.timeNS() - firstNS; max(apartNS, -apartNS) > weekNS || h.recordBytes() > int(h.wireBytes())+slackBytes {
			return false
		}
	}
	return packets > 0
}

type erfParser struct {
	*source
	port port
}

func openERF(s *source) (parser, error) { return &erfParser{source: s}, nil }

func (r *erfParser) next(p *trace.Packet) error {
	header, err := r.startRecord(erfHeaderBytes)
	if err != nil {
		return err
	}
	if !erfHeader(header).sound() {
		return damage("it is not an ERF record")
	}
	record, err := r.in.peek(erfHeader(header).recordBytes())
	if err != nil {
		return err
	}
	if err := r.decodeERF(record, &r.port, p); err != nil {
		return err
	}
	return r.in.skip(len(record))
}

// decodeERF decodes a record, which stands alone or within a record of another format.
func (s *source) decodeERF(h erfHeader, from *port, p *trace.Packet) error {
	const more, extensionBytes, ethernetPadBytes, flowID, hostID = 0x80, 8, 2, 16, 17
	kind, at := h.kind(), erfHeaderBytes
	if kind.notPacket {
		s.leftOut = true
		return nil
	}
	seenBy := card{lane: s.lane, port: from.Number}
	for extended := h[8]&more != 0; extended && at+extensionBytes <= len(h); at += extensionBytes {
		switch h[at] &^ more {
		case hostID:
			seenBy.source = be.Uint64(h[at:]) << 8
		case flowID:
			seenBy.source = cmp.Or(seenBy.source, uint64(h[at+1])<<56)
		}
		extended = h[at]&more != 0
	}
	if kind.link == decode.Ethernet {
		at += ethernetPadBytes
		p.Flow.FCSBytes = 4 // the cards count it
	}
	if kind.countsLosses {
		s.drops += uint64(be.Uint16(h[12:]))
	}
	p.Length = cmp.Or(h.wireBytes(), p.Length)
	if from.link != linkERF || !s.options.RecordTimes {
		p.TimeNS = cmp.Or(h.timeNS(), p.TimeNS)
	}
	if kind.link == 0 {
		s.noteUnknownLink("ERF type", h.number())
	} else if seenOn := s.see(kind.link, h[min(at, len(h)):], p); seenOn != nil {
		return s.setInterface(from, *seenOn, p)
	}
	const lowPortBits, highPortBit = 0x03, 0x40
	group := s.cards.number(seenBy)
	if seenBy.high = h[9]&highPortBit != 0; seenBy.high {
		group = s.cards.number(seenBy)
	}
	return s.setInterface(from, trace.Interface{Number: portsOfACard*group + uint32(h[9]&lowPortBits), OneWay: true}, p)
}

const portsOfACard = 4

// A card is what tells one capture card from another, as each counts its ports from 0.
type card struct {
	lane int
	// port is the pcapng interface that holds the records.
	port uint32
	// source is the source and the host that the records name.
	source uint64
	// high is for its ports 4 to 7, which are numbered as a further card's would be.
	high bool
}

// cards numbers the cards of a capture as they appear.
type cards map[card]uint32

func (c cards) number(of card) uint32 {
	number, known := c[of]
	if !known {
		number = uint32(len(c))
		c[of] = number
	}
	return number
}
