// Package decode reads the headers of one packet, from the link up to TCP.
//
// gopacket decodes the layers. Its DecodingLayerParser does not chain them,
// because it cannot pass MPLS or PPP and gives up on a header that the
// snaplen has cut, and such captures are the usual kind.
package decode

import (
	"encoding/binary"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// A LinkType is a LINKTYPE_ number of pcap and pcapng. gopacket's has only 8 bits.
type LinkType uint16

// The link types that Packet knows.
const (
	Null       LinkType = 0
	Ethernet   LinkType = 1
	PPP        LinkType = 9
	rawBSD     LinkType = 12
	rawOpenBSD LinkType = 14
	PPPInHDLC  LinkType = 50
	PPPoE      LinkType = 51
	RawIP      LinkType = 101
	CiscoHDLC  LinkType = 104
	WiFi       LinkType = 105
	Loop       LinkType = 108
	Cooked     LinkType = 113
	Radiotap   LinkType = 127
	RawIPv4    LinkType = 228
	RawIPv6    LinkType = 229
	NFLOG      LinkType = 239
	Cooked2    LinkType = 276
)

// HeadBytes is as much of a packet as a Decoder has use for.
const HeadBytes = 1024

// A Decoder holds the layers that it decodes into, and so allocates nothing.
type Decoder struct {
	// Searches says to look for a tunnel of any kind in UDP and GRE, which takes time.
	Searches bool

	extras Extras
	// latestName spares each packet the making of its interface's name.
	latestName string

	ethernet layers.Ethernet
	tag      layers.Dot1Q
	ip4      layers.IPv4
	ip6      layers.IPv6
	tcp      layers.TCP
	udp      layers.UDP
	// tcpHeader is room to mend a header that the snaplen has cut.
	tcpHeader [60]byte
}

var be = binary.BigEndian

// notIP is the EtherType of whatever is known not to be IP.
const notIP layers.EthernetType = 0

// Packet fills p, whose Length must be set, from the captured bytes. It stops
// at the first header that is cut, damaged or unknown.
// The extras are valid until the next call.
func (d *Decoder) Packet(link LinkType, data []byte, p *trace.Packet) *Extras {
	f := &p.Flow
	d.extras = Extras{}
	preambleBytes, link := d.preamble(link, data, f)
	kind, rest := d.linkHeader(link, after(data, preambleBytes), f)
	f.CaptureBytes += uint16(preambleBytes)
	kind, rest = d.skipShims(kind, rest, f)
	if !isIP(kind) && !isKnownBesideIP(kind) {
		kind, rest = searchShim(kind, rest, int(p.Length)-len(data)+len(rest))
	}
	if isIP(kind) {
		before := len(data) - len(rest)
		f.LinkBytes = uint16(max(before-int(f.CaptureBytes), 0))
		if d.ip(rest, int(p.Length)-before, p) {
			return &d.extras
		}
	}
	if kind == wire.MACControl && len(rest) >= 2 {
		p.Seq = uint32(be.Uint16(rest))
	}
	f.EtherType, d.extras.Undecoded = uint16(kind), !isChatter(kind, p.Length)
	return &d.extras
}

// isChatter knows a link's own frames, which are short. Long ones of such types are more likely of another link, read as this one.
func isChatter(kind layers.EthernetType, length uint32) bool {
	const longestChatter = 600
	return isKnownBesideIP(kind) && length <= longestChatter
}

func isIP(kind layers.EthernetType) bool {
	return kind == layers.EthernetTypeIPv4 || kind == layers.EthernetTypeIPv6
}

// linkHeader returns the type of what follows the link's header.
func (d *Decoder) linkHeader(link LinkType, data []byte, f *trace.Flow) (kind layers.EthernetType, rest []byte) {
	switch link {
	case Ethernet:
		f.Link = trace.Ethernet
		kind, rest = d.ethernetHeader(data, f)
	case RawIP, RawIPv4, RawIPv6, rawBSD, rawOpenBSD:
		f.Link = trace.BareIP
		kind, rest = byVersion(data), data
	case Null, Loop:
		// The family is in either byte order, and its numbers differ between systems.
		f.Link, f.CaptureBytes = trace.BareIP, 4
		kind, rest = byVersion(after(data, 4)), after(data, 4)
	case Cooked, Cooked2:
		kind, rest = d.cooked(link, data, f)
	case NFLOG:
		kind, rest = d.nflog(data, f)
	case PPP, PPPInHDLC, CiscoHDLC:
		f.Link = trace.OtherLink
		kind, rest = serial(data)
	case PPPoE:
		f.Link = trace.OtherLink
		kind, rest = layers.EthernetTypePPPoESession, data
	case Radiotap:
		kind, rest = radiotap(data, f)
	case WiFi:
		kind, rest = wifi(data, false, f)
	}
	return kind, rest
}

// after returns what follows n bytes, or nothing if there are fewer.
func after(data []byte, n int) []byte { return data[min(n, len(data)):] }

func (d *Decoder) ethernetHeader(data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	if d.ethernet.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return notIP, nil
	}
	f.SrcMAC, f.DstMAC = trace.MAC(d.ethernet.SrcMAC), trace.MAC(d.ethernet.DstMAC)
	if d.ethernet.EthernetType == layers.EthernetTypeLLC {
		return snap(data[14:])
	}
	return d.ethernet.EthernetType, data[14:]
}

// snap reads an LLC header that carries an EtherType.
func snap(data []byte) (layers.EthernetType, []byte) {
	if len(data) < 8 || string(data[:5]) != "\xaa\xaa\x03\x00\x00" {
		return notIP, nil
	}
	return layers.EthernetType(be.Uint16(data[6:])), data[8:]
}

func byVersion(data []byte) layers.EthernetType {
	switch {
	case len(data) > 0 && data[0]>>4 == 4:
		return layers.EthernetTypeIPv4
	case len(data) > 0 && data[0]>>4 == 6:
		return layers.EthernetTypeIPv6
	}
	return notIP
}

// serial reads Cisco HDLC or PPP, which share link types and differ in their first byte.
func serial(data []byte) (layers.EthernetType, []byte) {
	switch {
	case len(data) < 4:
		return notIP, nil
	case data[0] == 0x0f || data[0] == 0x8f:
		return layers.EthernetType(be.Uint16(data[2:])), data[4:]
	case data[0] == 0xff && data[1] == 0x03:
		return ppp(data[2:])
	}
	return ppp(data)
}

func ppp(data []byte) (layers.EthernetType, []byte) {
	if len(data) < 2 {
		return notIP, nil
	}
	protocol, rest := layers.PPPType(be.Uint16(data)), data[2:]
	if data[0]&1 != 0 { // the field is compressed to one byte
		protocol, rest = layers.PPPType(data[0]), data[1:]
	}
	switch protocol {
	case layers.PPPTypeIPv4, layers.PPPTypeIPv6:
		return byVersion(rest), rest
	case layers.PPPTypeMPLSUnicast, layers.PPPTypeMPLSMulticast:
		return layers.EthernetTypeMPLSUnicast, rest
	}
	return notIP, nil
}
