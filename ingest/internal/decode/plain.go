package decode

import (
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/trace"
)

// Plain is a short cut for nearly all packets: whole IPv4 packets without options
// and in no tunnel, on Ethernet with at most one tag. It takes a fraction of the
// time of Decoder.Packet, and a fuzz test holds it to that result. For any other
// packet it changes nothing and returns false.
func Plain(data []byte, p *trace.Packet) bool {
	const ipBytes, tcpBytes, fragmentBits = 20, 20, 0x3fff
	if len(data) < 14+ipBytes {
		return false
	}
	linkBytes, vlan, kind := 14, uint16(0), layers.EthernetType(be.Uint16(data[12:]))
	if kind == layers.EthernetTypeDot1Q {
		linkBytes, vlan, kind = 18, be.Uint16(data[14:])&0xfff, layers.EthernetType(be.Uint16(data[16:]))
	}
	if kind != layers.EthernetTypeIPv4 || len(data) < linkBytes+ipBytes {
		return false
	}
	ip, room := (*[ipBytes]byte)(data[linkBytes:]), int(p.Length)-linkBytes
	total, protocol := int(be.Uint16(ip[2:])), ip[9]
	if ip[0] != 0x45 || be.Uint16(ip[6:])&fragmentBits != 0 || total < ipBytes || total > room || isTrain(total, room) {
		return false
	}
	body := data[linkBytes+ipBytes : min(linkBytes+total, len(data))]
	isTCP := protocol == trace.TCP && len(body) >= tcpBytes && body[13]&trace.SYN == 0
	isUDP := protocol == trace.UDP && len(body) >= udpBytes && !isTunnelPort(be.Uint16(body[2:]))
	if !isTCP && !isUDP && layers.IPProtocol(protocol) != layers.IPProtocolESP && layers.IPProtocol(protocol) != layers.IPProtocolICMPv4 {
		return false
	}

	f := &p.Flow
	f.Link, f.LinkBytes, f.VLAN, f.Protocol = trace.Ethernet, uint16(linkBytes), vlan, protocol
	f.PriorityTagged = linkBytes > 14 && vlan == 0
	f.DstMAC = trace.MAC(data)
	f.SrcMAC = trace.MAC(data[6:])
	setIPv4(&f.Src, ip[12:])
	setIPv4(&f.Dst, ip[16:])
	p.ID, p.TOS = be.Uint16(ip[4:]), trace.TOS(ip[1])
	switch size := total - ipBytes; {
	case isTCP:
		headerBytes := max(4*int(body[12]>>4), tcpBytes)
		p.PayloadBytes = uint32(max(size-headerBytes, 0))
		f.SrcPort, f.DstPort = be.Uint16(body), be.Uint16(body[2:4])
		p.Seq, p.Flags, p.Window = be.Uint32(body[4:8]), body[13], be.Uint16(body[14:16])
		header := body[:min(headerBytes, len(body))]
		if p.ID == 0 {
			p.ID = tcpID(header)
		}
		readEchoes(header, p)
	case isUDP:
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
