package decode

import (
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// A Tunnel is the wrapping of a packet that carries another.
type Tunnel struct {
	// Protocol is empty if the packet carries no other.
	Protocol string
	// MirrorsOnly says that the protocol has no other use than to carry copies to a collector.
	MirrorsOnly bool
	// Session tells apart the tunnels between two hosts.
	Session uint32
	// Number counts the sender's packets, if IsNumbered.
	Number     uint32
	IsNumbered bool

	// Inner is what was captured of the inner packet, and InnerBytes how much the outer one holds.
	Inner      []byte
	InnerBytes int
	Link       LinkType

	// These are what a mirror says of the inner packet.
	VLAN      uint16
	Direction trace.Direction
	Stamp     Stamp
}

const (
	linuxVXLANPort = 8472
	genevePort     = 6081
	gtpPort        = 2152
	tzspPort       = 37008
)

func isTunnelPort(port uint16) bool {
	return port == wire.VXLANPort || port == linuxVXLANPort || port == genevePort || port == gtpPort || port == tzspPort
}

// tunnelIn looks into the body of an IP packet, of which size bytes were sent.
func (d *Decoder) tunnelIn(f *trace.Flow, body []byte, size int) Tunnel {
	var t Tunnel
	switch layers.IPProtocol(f.Protocol) {
	case layers.IPProtocolGRE:
		t = gre(body)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		t = Tunnel{Protocol: "IP in IP", Link: RawIP, Inner: body}
	case layers.IPProtocolUDP:
		switch payload := after(body, udpBytes); f.DstPort {
		case wire.VXLANPort, linuxVXLANPort:
			t = vxlan(payload)
		case genevePort:
			t = geneve(payload)
		case gtpPort:
			t = gtp(payload)
		case tzspPort:
			t = tzsp(payload)
		}
	}
	if t.Protocol == "" && d.Searches {
		t = searchTunnel(f.Protocol, body, size)
	}
	if t.InnerBytes = size - (len(body) - len(t.Inner)); t.InnerBytes <= 0 {
		return Tunnel{}
	}
	return t
}

// carrying returns a tunnel whose header names its content by an EtherType.
func carrying(protocol string, session uint32, kind uint16, inner []byte) Tunnel {
	switch layers.EthernetType(kind) {
	case layers.EthernetTypeTransparentEthernetBridging:
		return Tunnel{Protocol: protocol, Session: session, Link: Ethernet, Inner: inner}
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		return Tunnel{Protocol: protocol, Session: session, Link: RawIP, Inner: inner}
	}
	return Tunnel{}
}

// gre follows RFC 2890.
func gre(data []byte) Tunnel {
	const hasChecksum, hasKey, hasSequence, erspan, erspan3 = 0x80, 0x20, 0x10, 0x88be, 0x22eb
	if len(data) < 4 {
		return Tunnel{}
	}
	flags, kind, rest := data[0], be.Uint16(data[2:]), data[4:]
	var key, number uint32
	for _, field := range [...]byte{hasChecksum, hasKey, hasSequence} {
		if flags&field == 0 {
			continue
		}
		if len(rest) < 4 {
			return Tunnel{}
		}
		switch field {
		case hasKey:
			key = be.Uint32(rest)
		case hasSequence:
			number = be.Uint32(rest)
		}
		rest = rest[4:]
	}
	switch {
	case kind == erspan && flags&hasSequence == 0: // type I has no header of its own
		return Tunnel{Protocol: "ERSPAN", MirrorsOnly: true, Link: Ethernet, Inner: rest}
	case kind == erspan || kind == erspan3:
		t := erspanHeader(rest)
		t.Number, t.IsNumbered = number, flags&hasSequence != 0
		return t
	}
	return carrying("GRE", key, kind, rest)
}

// erspanHeader reads types II and III, as in draft-foschiano-erspan.
func erspanHeader(data []byte) Tunnel {
	const typeIIBytes, typeIIIBytes, subheaderBytes, typeIII, ipFrame = 8, 12, 8, 2, 2
	if len(data) < typeIIIBytes {
		return Tunnel{}
	}
	t := Tunnel{
		Protocol: "ERSPAN", MirrorsOnly: true, Link: Ethernet, Inner: data[typeIIBytes:],
		VLAN: be.Uint16(data) & 0xfff, Session: uint32(be.Uint16(data[2:]) & 0x3ff),
	}
	if data[0]>>4 != typeIII {
		return t
	}
	flags, ticks := be.Uint16(data[10:]), int64(be.Uint32(data[4:]))
	t.Inner, t.Direction = data[typeIIIBytes:], trace.Inbound+trace.Direction(flags>>3&1)
	if flags&1 != 0 {
		if len(t.Inner) < subheaderBytes {
			return Tunnel{}
		}
		t.Inner = t.Inner[subheaderBytes:]
	}
	if flags>>10&0x1f == ipFrame {
		t.Link = RawIP
	}
	const source, in100Microseconds, in100Nanoseconds = "the ERSPAN header", 0, 1
	switch flags >> 1 & 3 {
	case in100Microseconds: // no better than a collector's clock
	case in100Nanoseconds:
		t.Stamp = Stamp{source, 100 * ticks, 100 << 32}
	default: // IEEE 1588's nanoseconds, or the platform's own
		t.Stamp = Stamp{source, ticks, 1e9}
	}
	return t
}

// vxlan follows RFC 7348.
func vxlan(data []byte) Tunnel {
	const headerBytes, hasNetwork = 8, 0x08
	if len(data) < headerBytes || data[0]&hasNetwork == 0 {
		return Tunnel{}
	}
	return Tunnel{Protocol: "VXLAN", Session: be.Uint32(data[4:]) >> 8, Link: Ethernet, Inner: data[headerBytes:]}
}

// geneve follows RFC 8926.
func geneve(data []byte) Tunnel {
	const fixedBytes = 8
	if len(data) < fixedBytes || data[0]>>6 != 0 || len(data) < fixedBytes+4*int(data[0]) {
		return Tunnel{}
	}
	t := carrying("Geneve", be.Uint32(data[4:])>>8, be.Uint16(data[2:]), data[fixedBytes+4*int(data[0]):])
	// A cloud's load balancer wraps a mirror's VXLAN once more.
	const ipBytes, plainIPv4 = 20, 0x45
	if ip := t.Inner; t.Link == RawIP && len(ip) >= ipBytes+udpBytes && ip[0] == plainIPv4 && ip[9] == trace.UDP &&
		be.Uint16(ip[ipBytes+2:]) == wire.VXLANPort {
		return vxlan(ip[ipBytes+udpBytes:])
	}
	return t
}

// gtp reads a user's packet in GTP-U, as in 3GPP TS 29.281.
func gtp(data []byte) Tunnel {
	const fixedBytes, optionalBytes, version1, userData, hasExtension, hasOptional = 8, 4, 0x3, 0xff, 0x04, 0x07
	if len(data) < fixedBytes+optionalBytes || data[0]>>4 != version1 || data[1] != userData {
		return Tunnel{}
	}
	size := fixedBytes
	if data[0]&hasOptional != 0 {
		size += optionalBytes
	}
	// Each header ends with the type of the next, which starts with its length in words.
	for data[0]&hasExtension != 0 && data[size-1] != 0 {
		if size == len(data) || data[size] == 0 || size+4*int(data[size]) > len(data) {
			return Tunnel{}
		}
		size += 4 * int(data[size])
	}
	return Tunnel{Protocol: "GTP", Link: RawIP, Inner: data[size:]}
}

// tzsp reads the TaZmen Sniffer Protocol, in which MikroTik routers stream their captures.
func tzsp(data []byte) Tunnel {
	const version, padding, end, ethernet, wifi = 1, 0, 1, 1, 18
	if len(data) < 4 || data[0] != version {
		return Tunnel{}
	}
	t := Tunnel{Protocol: "TZSP", MirrorsOnly: true}
	switch be.Uint16(data[2:]) {
	case ethernet:
		t.Link = Ethernet
	case wifi:
		t.Link = WiFi
	default:
		return Tunnel{}
	}
	for tags := data[4:]; len(tags) >= 2; {
		switch tags[0] {
		case end:
			t.Inner = tags[1:]
			return t
		case padding:
			tags = tags[1:]
		default:
			tags = after(tags, 2+int(tags[1]))
		}
	}
	return Tunnel{}
}
