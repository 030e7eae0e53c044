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
	if len(data) < 18 {
		return false
	}
	linkBytes, vlan, kind := 14, uint16(0), layers.EthernetType(be.Uint16(data[12:]))
	if kind == layers.EthernetTypeDot1Q {
		linkBytes, vlan, kind = 18, be.Uint16(data[14:])&0xfff, layers.EthernetType(be.Uint16(data[16:]))
	}
	ip := data[linkBytes:]
	if kind != layers.EthernetTypeIPv4 || len(ip) < ipBytes || ip[0] != 0x45 || be.Uint16(ip[6:])&fragmentBits != 0 {
		return false
	}
	total, id, protocol := int(be.Uint16(ip[2:])), be.Uint16(ip[4:]), ip[9]
	if total < ipBytes || total > int(p.Length)-linkBytes || isTrain(total, int(p.Length)-linkBytes) {
		return false
	}
	body, headerBytes := ip[ipBytes:min(total, len(ip))], udpBytes
	switch {
	case protocol == trace.TCP && len(body) >= tcpBytes && body[13]&trace.SYN == 0:
		headerBytes = max(4*int(body[12]>>4), tcpBytes)
		p.Seq, p.Flags, p.Window = be.Uint32(body[4:]), body[13], be.Uint16(body[14:])
		header := body[:min(headerBytes, len(body))]
		readEchoes(header, p)
		if id == 0 {
			id = tcpID(header)
		}
	case protocol == trace.UDP && len(body) >= udpBytes && !isTunnelPort(be.Uint16(body[2:])):
	case layers.IPProtocol(protocol) == layers.IPProtocolESP || layers.IPProtocol(protocol) == layers.IPProtocolICMPv4:
		headerBytes, p.Seq = 0, digest(body, 0)
	default:
		return false
	}
	p.ID, p.TOS, p.PayloadBytes = id, trace.TOS(ip[1]), uint32(max(total-ipBytes-headerBytes, 0))
	f := &p.Flow
	f.Link, f.LinkBytes, f.VLAN, f.Protocol = trace.Ethernet, uint16(linkBytes), vlan, protocol
	f.PriorityTagged = linkBytes > 14 && vlan == 0
	f.DstMAC, f.SrcMAC = trace.MAC(data), trace.MAC(data[6:])
	setIPv4(&f.Src, ip[12:])
	setIPv4(&f.Dst, ip[16:])
	if headerBytes > 0 {
		f.SrcPort, f.DstPort = be.Uint16(body), be.Uint16(body[2:])
	}
	if protocol == trace.UDP {
		p.Seq, p.Datagram = udpDigest(body, f), datagramOf(body[udpBytes:], total-ipBytes-udpBytes)
	}
	return true
}
