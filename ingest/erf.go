package ingest

import (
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
func (h erfHeader) timeNS() int64 {
	stamp := binary.LittleEndian.Uint64(h)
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
	ports [4]port
}

func openERF(s *source) (parser, error) { return &erfParser{source: s}, nil }

func (r *erfParser) next(p *trace.Packet) error {
	for {
		header, err := r.startRecord(erfHeaderBytes)
		if err != nil {
			return err
		}
		h := erfHeader(header)
		if !h.sound() {
			return damage("it is not an ERF record")
		}
		size := h.recordBytes()
		if h.kind().notPacket {
			if err := r.in.skip(size); err != nil {
				return err
			}
			continue
		}
		p.TimeNS, p.Length = h.timeNS(), h.wireBytes()
		if h, err = r.in.peek(size); err != nil {
			return err
		}
		seenOn := r.decodeERF(h, p)
		if err := r.setInterface(&r.ports[seenOn.Number], seenOn, p); err != nil {
			return err
		}
		return r.in.skip(size)
	}
}

// decodeERF decodes a record's packet, and returns the port that saw it.
func (s *source) decodeERF(h erfHeader, p *trace.Packet) trace.Interface {
	const more, extensionBytes, ethernetPadBytes = 0x80, 8, 2
	kind, at := h.kind(), erfHeaderBytes
	for extended := h[8]&more != 0; extended && at < len(h); at += extensionBytes {
		extended = h[at]&more != 0
	}
	if kind.link == decode.Ethernet {
		at += ethernetPadBytes
		p.Flow.FCSBytes = 4 // the cards count it
	}
	if kind.countsLosses {
		s.drops += uint64(be.Uint16(h[12:]))
	}
	if h.wireBytes() > 0 {
		p.Length = h.wireBytes()
	}
	if kind.link != 0 {
		s.decoder.Packet(kind.link, h[min(at, len(h)):min(at+decode.HeadBytes, len(h))], p)
	} else {
		s.noteUndecoded("ERF type", h.number())
	}
	return trace.Interface{Number: uint32(h[9] & 3), OneWay: true}
}
