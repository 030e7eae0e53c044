package decode

import (
	"bytes"
	"encoding/binary"
	"strings"

	"github.com/bufferfit/bufferfit/trace"
)

// This file reads the headers that a system puts before a packet of another link type.

// The link types of such headers.
const (
	OpenBSDEnc   LinkType = 109
	PFLog        LinkType = 117
	applePKTAP   LinkType = 149 // as macOS writes it
	JuniperEther LinkType = 178
	JuniperPPP   LinkType = 179
	JuniperHDLC  LinkType = 181
	PPI          LinkType = 192
	PKTAP        LinkType = 258

	unknownLink LinkType = 0xffff
)

// preamble returns the size of the header, 0 if the link type has none, and the link type of what follows.
func (d *Decoder) preamble(link LinkType, data []byte, f *trace.Flow) (size int, inner LinkType) {
	le := binary.LittleEndian
	switch link {
	case PKTAP, applePKTAP:
		const nameAt, flagsAt, leastBytes = 12, 36, 40
		if len(data) < leastBytes || le.Uint32(data) < leastBytes || le.Uint32(data) > HeadBytes {
			return 0, unknownLink
		}
		d.seenOn(data[nameAt:flagsAt])
		f.Direction = inOrOut(data[flagsAt] & 3)
		return int(le.Uint32(data)), LinkType(le.Uint32(data[8:]))
	case PFLog:
		const nameAt, nameBytes, directionAt = 4, 16, 60
		if len(data) <= directionAt || data[0] <= directionAt {
			return 0, unknownLink
		}
		d.seenOn(data[nameAt : nameAt+nameBytes])
		f.Direction = inOrOut(data[directionAt])
		return (int(data[0]) + 3) &^ 3, RawIP
	case OpenBSDEnc:
		return 12, RawIP
	case PPI:
		if len(data) < 8 {
			return 0, unknownLink
		}
		return int(le.Uint16(data[2:])), LinkType(le.Uint32(data[4:]))
	case JuniperEther:
		return juniper(Ethernet, data, f)
	case JuniperPPP, JuniperHDLC:
		return juniper(PPPInHDLC, data, f)
	}
	return 0, link
}

func inOrOut(number byte) trace.Direction {
	if trace.Direction(number) > trace.Outbound {
		return trace.NoDirection
	}
	return trace.Direction(number)
}

// seenOn notes an interface's name, which is padded with zeros.
func (d *Decoder) seenOn(name []byte) {
	name, _, _ = bytes.Cut(name, []byte{0})
	if string(name) != d.latestName {
		d.latestName = strings.ToValidUTF8(string(name), "?")
	}
	d.extras.Interface, d.extras.HasInterface = trace.Interface{Name: d.latestName}, true
}

func juniper(link LinkType, data []byte, f *trace.Flow) (size int, inner LinkType) {
	const inbound, noLinkHeader, hasExtensions = 0x01, 0x02, 0x80
	if len(data) < 6 || string(data[:3]) != "MGC" {
		return 0, unknownLink
	}
	flags, size := data[3], 4
	f.Direction = trace.Outbound
	if flags&inbound != 0 {
		f.Direction = trace.Inbound
	}
	if flags&hasExtensions != 0 {
		size += 2 + int(be.Uint16(data[4:]))
	}
	if flags&noLinkHeader != 0 {
		return size + 4, RawIP // after the number of a protocol
	}
	return size, link
}
