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
	// Understated counts the packets whose IP header claims more than their recorded length.
	Understated int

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

// Packet fills p, whose Length must be set, from the captured bytes. It
// stops at the first header that is cut, damaged or unknown.
func (d *Decoder) Packet(link LinkType, data []byte, p *trace.Packet) {
	if link != Ethernet || !plain(data, p) {
		d.layered(link, data, p)
	}
}

func (d *Decoder) layered(link LinkType, data []byte, p *trace.Packet) {
	f := &p.Flow
	kind, rest := notIP, []byte(nil)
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
		kind, rest = nflog(data, p)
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
	kind, rest = d.skipShims(kind, rest, f)
	if kind != layers.EthernetTypeIPv4 && kind != layers.EthernetTypeIPv6 {
		return
	}
	before := len(data) - len(rest)
	f.LinkBytes = uint16(max(before-int(f.CaptureBytes), 0))
	d.ip(rest, int(p.Length)-before, p)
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

// skipShims passes the tags, labels and PPPoE that stand between a link header and IP.
func (d *Decoder) skipShims(kind layers.EthernetType, data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	const oldQinQ = 0x9100
	for {
		switch kind {
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, oldQinQ:
			if d.tag.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
				return notIP, nil
			}
			if f.VLAN == 0 {
				f.VLAN = d.tag.VLANIdentifier
			}
			kind, data = d.tag.Type, d.tag.Payload
		case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
			kind, data = mpls(data)
		case layers.EthernetTypePPPoESession:
			kind, data = ppp(after(data, 6))
		default:
			return kind, data
		}
	}
}

// mpls passes one label. Nothing says what follows the last, so its first nibble decides.
func mpls(data []byte) (layers.EthernetType, []byte) {
	const pseudowireBytes = 4 + 14 // a control word and an Ethernet header
	if len(data) < 5 {
		return notIP, nil
	}
	switch rest := data[4:]; {
	case data[2]&1 == 0:
		return layers.EthernetTypeMPLSUnicast, rest
	case rest[0]>>4 == 0 && len(rest) >= pseudowireBytes:
		return layers.EthernetType(be.Uint16(rest[pseudowireBytes-2:])), rest[pseudowireBytes:]
	default:
		return byVersion(rest), rest
	}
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
