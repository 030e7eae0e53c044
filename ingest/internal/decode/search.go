package decode

import (
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/trace"
)

// Makers have many more headers than are known here, and let a mirror go to
// any port. This file finds the packet behind such a header by its own looks.

// longestHeaderBytes is how far the search goes.
const longestHeaderBytes = 96

// findIP returns the offset of the first IP header in data, of which size bytes were sent.
// Any one sign will do, since slicing spoils the length and anonymizing the checksum.
func findIP(data []byte, size int) (at int, found bool) {
	const ipv4Bytes, ipv6Bytes = 20, 40
	for ; at <= min(len(data)-ipv4Bytes, longestHeaderBytes); at++ {
		var protocol uint8
		switch ip := data[at:]; {
		case ip[0] == 0x45:
			protocol, found = ip[9], int(be.Uint16(ip[2:])) == size-at || sumsToOnes(ip[:ipv4Bytes])
		case ip[0]>>4 == 6:
			protocol, found = ip[6], ipv6Bytes+int(be.Uint16(ip[4:])) == size-at
		}
		if found || (protocol == trace.TCP || protocol == trace.UDP) && isAnnounced(data, at) {
			return at, true
		}
	}
	return 0, false
}

// sumsToOnes is the test of RFC 1071's checksum.
func sumsToOnes(header []byte) bool {
	sum := 0
	for ; len(header) >= 2; header = header[2:] {
		sum += int(be.Uint16(header))
	}
	return sum%0xffff == 0
}

// isAnnounced says whether the IP header at an offset comes after its EtherType.
func isAnnounced(data []byte, at int) bool {
	return at >= 2 && layers.EthernetType(be.Uint16(data[at-2:])) == byVersion(data[at:])
}

// searchTunnel finds a frame, or a bare IP packet, in the body of a UDP or GRE packet.
func searchTunnel(protocol uint8, body []byte, size int) Tunnel {
	const addressesBytes, tagBytes = 12, 4
	t := Tunnel{Link: RawIP}
	switch layers.IPProtocol(protocol) {
	case layers.IPProtocolUDP:
		t.Protocol, body, size = "a tunnel over UDP", after(body, udpBytes), size-udpBytes
	case layers.IPProtocolGRE:
		t.Protocol = "GRE"
	default:
		return Tunnel{}
	}
	at, found := findIP(body, size)
	if !found {
		return Tunnel{}
	}
	if typeAt := at - 2; typeAt >= addressesBytes && isAnnounced(body, at) {
		for typeAt-tagBytes >= addressesBytes && isTag(layers.EthernetType(be.Uint16(body[typeAt-tagBytes:]))) {
			typeAt -= tagBytes
		}
		t.Link, at = Ethernet, typeAt-addressesBytes
	}
	t.Inner = body[at:]
	return t
}

func isTag(kind layers.EthernetType) bool {
	return kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ
}

// searchShim passes a header of an unknown type, if IP follows it as in an Ethernet frame.
func searchShim(kind layers.EthernetType, data []byte, size int) (layers.EthernetType, []byte) {
	if at, found := findIP(data, size); found && isAnnounced(data, at) {
		return byVersion(data[at:]), data[at:]
	}
	return kind, data
}
