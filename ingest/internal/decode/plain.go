package decode

import (
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// Plain is a short cut for nearly all packets: on Ethernet with at most one tag, whole IPv4
// packets without options and in no tunnel, and the link's chatter, whose Protocol is 0.
// It takes a fraction of the time of Decoder.Packet, and a fuzz test holds it to that result.
// For any other packet it changes nothing and returns false.
func Plain(data []byte, p *trace.Packet) bool {
	const ipBytes, fragmentBits = 20, 0x3fff
	if len(data) < 18+ipBytes {
		return false
	}
	linkBytes, vlan, kind := 14, uint16(0), layers.EthernetType(be.Uint16(data[12:]))
	if kind == layers.EthernetTypeDot1Q {
		linkBytes, vlan, kind = 18, be.Uint16(data[14:])&0xfff, layers.EthernetType(be.Uint16(data[16:]))
	}
	f := &p.Flow
	setLink := func() {
		f.Link, f.VLAN, f.PriorityTagged = trace.Ethernet, vlan, linkBytes > 14 && vlan == 0
		f.DstMAC = trace.MAC(data)
		f.SrcMAC = trace.MAC(data[6:])
	}
	if kind != layers.EthernetTypeIPv4 {
		mayBeSNAP := linkBytes == 14 && kind < leastEtherType
		if mayBeSNAP || kind == wire.MACControl || !isChatter(kind, p.Length) {
			return false
		}
		setLink()
		f.EtherType = uint16(kind)
		return true
	}
	ip, room := (*[ipBytes]byte)(data[linkBytes:]), int(p.Length)-linkBytes
	total, protocol := int(be.Uint16(ip[2:])), ip[9]
	if ip[0] != 0x45 || be.Uint16(ip[6:])&fragmentBits != 0 || total < ipBytes || total > room || isTrain(total, room) {
		return false
	}
	body := data[linkBytes+ipBytes : min(linkBytes+total, len(data))]
	switch layers.IPProtocol(protocol) {
	case layers.IPProtocolTCP:
		if len(body) < tcpBytes {
			return false
		}
	case layers.IPProtocolUDP:
		if len(body) < udpBytes || isTunnelPort(be.Uint16(body[2:])) {
			return false
		}
	case layers.IPProtocolESP, layers.IPProtocolICMPv4:
	default:
		return false
	}
	setLink()
	f.LinkBytes, f.Protocol = uint16(linkBytes), protocol
	setIPv4(&f.Src, ip[12:])
	setIPv4(&f.Dst, ip[16:])
	p.ID, p.TOS = be.Uint16(ip[4:]), trace.TOS(ip[1])
	switch size := total - ipBytes; protocol {
	case trace.TCP:
		headerBytes := max(4*int(body[12]>>4), tcpBytes)
		p.PayloadBytes = uint32(max(size-headerBytes, 0))
		f.SrcPort, f.DstPort = be.Uint16(body), be.Uint16(body[2:4])
		p.Seq, p.Flags, p.Window = be.Uint32(body[4:8]), body[13], be.Uint16(body[14:16])
		header := body[:min(headerBytes, len(body))]
		if p.ID == 0 {
			p.ID = tcpID(header)
		}
		readEchoes(header, p)
		if p.Flags&trace.SYN != 0 {
			p.Handshake = readOffer(header)
		}
	case trace.UDP:
		p.PayloadBytes = uint32(size - udpBytes)
		f.SrcPort, f.DstPort = be.Uint16(body), be.Uint16(body[2:4])
		p.Seq = udpDigest(body, f)
		p.Datagram = datagramOf(body[udpBytes:], size-udpBytes)
	default:
		p.PayloadBytes = uint32(size)
		p.Seq = digest(body, 0)
	}
	return true
}
