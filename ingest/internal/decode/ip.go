package decode

import (
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// A datagram is what an IP header says of the rest of its packet.
type datagram struct {
	headerBytes int
	// totalBytes is 0 where the sender left it to the network card.
	totalBytes int
	// fragmentOffset is not 0 in the fragments that have no transport header.
	fragmentOffset uint16
	moreFragments  bool
}

// ip decodes an IP packet, for which the recorded length leaves room bytes.
// It returns false if the header is cut or damaged.
func (d *Decoder) ip(data []byte, room int, p *trace.Packet) bool {
	var g datagram
	switch byVersion(data) {
	case layers.EthernetTypeIPv4:
		g = d.ipv4(data, p)
	case layers.EthernetTypeIPv6:
		g = d.ipv6(data, p)
	}
	if g.headerBytes == 0 {
		return false
	}
	f, x := &p.Flow, &d.extras
	joinedBytes := 0
	switch {
	case g.totalBytes == 0:
		g.totalBytes = room
	case isTrain(g.totalBytes, room):
		joinedBytes, g.totalBytes = room-g.totalBytes, room
	case g.totalBytes > room:
		x.Sliced = true
		p.Length += uint32(g.totalBytes-room) + uint32(f.FCSBytes)
	default:
		x.TrailerBytes = max(room-g.totalBytes-int(f.FCSBytes), 0)
	}
	size := max(g.totalBytes-g.headerBytes, 0)
	body := after(data, g.headerBytes)
	body = body[:min(size, len(body))] // Ethernet pads short packets
	x.LaterFragment = g.fragmentOffset != 0
	x.FirstFragment = g.moreFragments && !x.LaterFragment
	x.LastFragment = x.LaterFragment && !g.moreFragments
	x.BodyStart = 8 * int(g.fragmentOffset)
	x.BodyEnd = x.BodyStart + size
	headerBytes := 0
	switch {
	case !x.LaterFragment && f.Protocol == trace.TCP:
		headerBytes = d.tcpSegment(body, p)
		x.HasTransport = len(body) >= tcpBytesToWindow
	case !x.LaterFragment && f.Protocol == trace.UDP:
		headerBytes = udpBytes
		d.udpDatagram(body, p)
		p.Datagram, x.HasTransport = datagramOf(after(body, udpBytes), size-udpBytes), len(body) >= udpBytes
		x.Report = reportIn(after(body, udpBytes), size-udpBytes)
	case !x.LaterFragment && layers.IPProtocol(f.Protocol) == layers.IPProtocolSCTP && len(body) >= 4:
		f.SrcPort, f.DstPort = be.Uint16(body), be.Uint16(body[2:])
		fallthrough
	default:
		p.Seq = digest(body, g.fragmentOffset)
	}
	if !x.LaterFragment {
		x.Tunnel = d.tunnelIn(f, body, size)
	}
	p.PayloadBytes = uint32(max(size-headerBytes, 0))
	segment := int(p.PayloadBytes) - joinedBytes
	if joinedBytes > 0 && segment > 0 && (segment >= leastTailedBytes || joinedBytes%segment == 0) {
		p.SegmentBytes = uint16(segment)
	}
	// A frame of another link may start like IP by chance, but then neither its length nor its protocol makes sense.
	x.Undecoded = (x.Sliced || joinedBytes > 0 || x.TrailerBytes > longestTrailer) && !isUsualProtocol(f.Protocol)
	return true
}

const (
	longestTrailer = 128
	// leastTailedBytes is the least segment that is believed of a train which is no multiple of it.
	leastTailedBytes = 500
)

// isTrain says whether a frame is several segments under the headers of the first, as Linux's GSO_PARTIAL makes it.
// A generator may pad a tiny packet to any ordinary frame.
func isTrain(totalBytes, room int) bool {
	return room > totalBytes+longestTrailer && (totalBytes > longestTrailer || room > wire.EthernetMTU)
}

func isUsualProtocol(number uint8) bool {
	switch layers.IPProtocol(number) {
	case layers.IPProtocolTCP, layers.IPProtocolUDP, layers.IPProtocolSCTP, layers.IPProtocolICMPv4, layers.IPProtocolICMPv6,
		layers.IPProtocolGRE, layers.IPProtocolESP, layers.IPProtocolAH, layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		return true
	}
	return false
}

func (d *Decoder) ipv4(data []byte, p *trace.Packet) datagram {
	if len(data) < 20 {
		return datagram{}
	}
	ip := &d.ip4
	// The fixed fields are set whatever the error, which is then about options or lengths.
	_ = ip.DecodeFromBytes(data[:20], gopacket.NilDecodeFeedback)
	if ip.IHL < 5 {
		return datagram{}
	}
	setIPv4(&p.Flow.Src, ip.SrcIP)
	setIPv4(&p.Flow.Dst, ip.DstIP)
	p.Flow.Protocol, p.ID, p.TOS = uint8(ip.Protocol), ip.Id, trace.TOS(ip.TOS)
	// ip.Length will not do: gopacket replaces a length of 0.
	return datagram{4 * int(ip.IHL), int(be.Uint16(data[2:])), ip.FragOffset, ip.Flags&layers.IPv4MoreFragments != 0}
}

// setIPv4 maps an address into one that is zero.
func setIPv4(a *trace.Addr, ip []byte) {
	*(*[2]byte)(a[10:]) = [2]byte{0xff, 0xff}
	*(*[4]byte)(a[12:]) = [4]byte(ip)
}

func (d *Decoder) ipv6(data []byte, p *trace.Packet) datagram {
	const fixedBytes = wire.IPv6HeaderBytes
	if len(data) < fixedBytes {
		return datagram{}
	}
	ip := &d.ip6
	_ = ip.DecodeFromBytes(data[:fixedBytes], gopacket.NilDecodeFeedback) // as for IPv4
	p.Flow.Src, p.Flow.Dst, p.TOS = trace.Addr(ip.SrcIP), trace.Addr(ip.DstIP), trace.TOS(ip.TrafficClass)
	g, next := datagram{headerBytes: fixedBytes}, ip.NextHeader
	if ip.Length > 0 {
		g.totalBytes = fixedBytes + int(ip.Length)
	}
	for g.fragmentOffset == 0 {
		header := after(data, g.headerBytes)
		size := extensionBytes(next, header)
		if size == 0 {
			break
		}
		if next == layers.IPProtocolIPv6Fragment {
			g.fragmentOffset, g.moreFragments, p.ID = be.Uint16(header[2:])>>3, header[3]&1 != 0, be.Uint16(header[6:])
		}
		g.headerBytes, next = g.headerBytes+size, layers.IPProtocol(header[0])
	}
	p.Flow.Protocol = uint8(next)
	return g
}

// extensionBytes returns the size of an IPv6 extension header, or 0 if it is none or is cut.
func extensionBytes(kind layers.IPProtocol, header []byte) int {
	if len(header) < 8 {
		return 0
	}
	switch kind {
	case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		return 8 + 8*int(header[1])
	case layers.IPProtocolIPv6Fragment:
		return 8
	case layers.IPProtocolAH:
		return 8 + 4*int(header[1])
	}
	return 0
}

const udpBytes, tcpBytesToWindow = 8, 16

func (d *Decoder) udpDatagram(data []byte, p *trace.Packet) {
	if len(data) >= udpBytes {
		_ = d.udp.DecodeFromBytes(data, gopacket.NilDecodeFeedback) // the ports precede a bad length
		p.Flow.SrcPort, p.Flow.DstPort = uint16(d.udp.SrcPort), uint16(d.udp.DstPort)
		p.Seq = udpDigest(data, &p.Flow)
	}
}

// udpDigest tells a datagram from others, and stays the same through NAT.
func udpDigest(data []byte, f *trace.Flow) uint32 {
	sum := uint64(be.Uint16(data[6:]))
	if sum != 0 {
		// NAT takes from the checksum what it adds to the addresses and ports, in ones' complement.
		sum += uint64(be.Uint32(f.Src[12:])) + uint64(be.Uint32(f.Dst[12:])) + uint64(be.Uint32(data))
	}
	return digest(data[udpBytes:], uint16(sum%0xffff)^be.Uint16(data[4:]))
}

const tcpBytes = 20

// tcpSegment returns the size of the header.
func (d *Decoder) tcpSegment(data []byte, p *trace.Packet) int {
	const offsetAt, flagsAt = 12, 13
	header := d.tcpHeader[:]
	clear(header[:tcpBytes])
	captured := copy(header, data)
	size := max(4*int(header[offsetAt]>>4), tcpBytes)
	// gopacket wants the whole header, so it gets one that claims no options.
	header[offsetAt] = tcpBytes / 4 << 4
	tcp := &d.tcp
	_ = tcp.DecodeFromBytes(header[:tcpBytes], gopacket.NilDecodeFeedback) // which leaves nothing to fail
	p.Flow.SrcPort, p.Flow.DstPort = uint16(tcp.SrcPort), uint16(tcp.DstPort)
	p.Seq, p.Flags, p.Window = tcp.Seq, header[flagsAt], tcp.Window
	header = header[:max(min(size, captured), tcpBytes)]
	if p.ID == 0 && !d.extras.FirstFragment {
		p.ID = tcpID(header)
	}
	readEchoes(header, p)
	if p.Flags&trace.SYN != 0 {
		p.Handshake = readOffer(header)
	}
	return size
}

// readOffer reads the options of a SYN, in the whole words that were captured. Those before a bad one stand.
func readOffer(header []byte) (offer trace.Handshake) {
	for options := header[tcpBytes : len(header)&^3]; len(options) >= 2; {
		kind, size := layers.TCPOptionKind(options[0]), int(options[1])
		switch {
		case kind == layers.TCPOptionKindNop:
			size = 1
		case kind == layers.TCPOptionKindEndList || size < 2 || size > len(options):
			return offer
		case kind == layers.TCPOptionKindMSS && size == 4:
			offer.MSS = be.Uint16(options[2:])
		case kind == layers.TCPOptionKindWindowScale && size == 3:
			offer.WindowShift, offer.Scales = min(options[2], 14), true // RFC 7323's limit
		}
		options = options[size:]
	}
	return offer
}

// readEchoes reads what a TCP header says of the other direction: its acknowledgement and its timestamps.
func readEchoes(header []byte, p *trace.Packet) {
	const timestampsBytes = 10
	if p.Flags&trace.ACK != 0 {
		p.Ack = be.Uint32(header[8:])
	}
	for options := header[20:]; len(options) >= timestampsBytes; {
		switch kind, size := layers.TCPOptionKind(options[0]), int(options[1]); {
		case kind == layers.TCPOptionKindNop:
			options = options[1:]
		case kind == layers.TCPOptionKindTimestamps && size == timestampsBytes:
			p.Timestamps = trace.Timestamps{Value: be.Uint16(options[4:]), Echo: be.Uint16(options[8:])}
			return
		case kind == layers.TCPOptionKindEndList || size < 2:
			return
		default:
			options = after(options, size)
		}
	}
}

// tcpID stands in for a missing IP identification. The acknowledgement,
// timestamps and SACK blocks are what differs within a flow.
func tcpID(header []byte) uint16 {
	id := be.Uint16(header[10:])
	for options := header[20:]; len(options) >= 2; options = options[2:] {
		id += be.Uint16(options)
	}
	return id
}

// digest hashes the start of a payload, where its checksum and counters are.
func digest(data []byte, seed uint16) uint32 {
	const odd = 0x9e3779b97f4a7c15
	hash := uint64(seed)
	for data = data[:min(len(data), 24)]; len(data) >= 8; data = data[8:] {
		hash = (hash ^ hash>>32 ^ be.Uint64(data)) * odd
	}
	for _, b := range data {
		hash = hash<<8 ^ hash>>56 ^ uint64(b)
	}
	return uint32(hash * odd >> 32)
}
