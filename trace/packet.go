package trace

import (
	"net"
	"net/netip"
	"strconv"
)

// A Packet is one row of a trace. What a capture does not show is zero.
type Packet struct {
	TimeNS int64
	// Length is the original length in bytes, however little was captured.
	Length uint32
	// PayloadBytes is what follows the TCP or UDP header, or else the IP header.
	PayloadBytes uint32
	// Seq is TCP's sequence number. Other protocols have a hash of their first bytes here, and flow control its opcode.
	Seq uint32
	// ID tells a packet from the next of its flow: the IPv4 identification or,
	// where there is none, a sum over the TCP header. A prepared trace has none.
	ID uint16
	// Window is TCP's, unscaled.
	Window uint16
	// Flags are TCP's: FIN, SYN and the others.
	Flags uint8
	// TOS is that of the outer IP header, which a port goes by.
	TOS TOS
	// Datagram is set for UDP.
	Datagram Datagram
	// SegmentBytes is set on an offloaded train whose IP header is that of one segment, to that segment's payload.
	SegmentBytes uint16
	// Handshake is set on a SYN, to what the flow's latest SYN offered.
	Handshake Handshake
	Flow      Flow
	// Ack is TCP's acknowledgement number, if Flags has ACK.
	Ack        uint32
	Timestamps Timestamps
}

// Timestamps holds the low halves of the two clocks in TCP's timestamp option,
// which is enough to match an echo with its value. Both are 0 without the option.
type Timestamps struct{ Value, Echo uint16 }

// The bits of Packet.Flags.
const (
	FIN = 1 << iota
	SYN
	RST
	PSH
	ACK
	_
	// A SYN with both ECE and CWR asks for ECN, and a SYN-ACK with ECE alone agrees (RFC 3168, 6.1.1).
	ECE
	CWR
)

// A TOS is IPv4's type of service, or IPv6's traffic class.
type TOS uint8

// DSCP returns the class, from 0 to 63.
func (t TOS) DSCP() uint8 { return uint8(t >> 2) }

// ECN returns 0 if a port may not mark the packet, 1 or 2 if it may, and 3 if one has.
func (t TOS) ECN() uint8 { return uint8(t & 3) }

// The values of Flow.Protocol that have ports and a header of known size.
const (
	TCP = 6
	UDP = 17
)

// A Handshake holds the options of a TCP SYN.
type Handshake struct {
	// MSS is in bytes, and 0 if the option was absent or cut off.
	MSS uint16
	// WindowShift is the window scale. It counts only if Scales is set.
	WindowShift uint8
	Scales      bool
}

// A Flow is all that the packets of one direction of one conversation have in
// common, as seen at one place.
type Flow struct {
	Src, Dst         Addr
	SrcMAC, DstMAC   MAC
	SrcPort, DstPort uint16
	// Interface indexes Trace.Interfaces.
	Interface uint16
	// VLAN is the outermost tag's number, and 0 without a tag.
	VLAN uint16
	// CaptureBytes is the part of a recorded length that is not the frame's:
	// a cooked, NFLOG or radiotap header, a mirror's wrapping or a tap's trailer.
	CaptureBytes uint16
	// LinkBytes is the size of the frame's headers before IP, tags and labels included.
	LinkBytes uint16
	// FCSBytes is the size of the check sequence, if recorded lengths include it.
	FCSBytes  uint8
	Protocol  uint8
	Link      Link
	Direction Direction
	// EtherType is that of a frame in which no IP packet was found, and otherwise 0.
	EtherType uint16
	// Tunnel counts in Trace.Tunnels from 1, for TCP or UDP in a tunnel of the link's own. The addresses,
	// protocol and ports are then the inner packet's, and all else is the outer one's.
	Tunnel uint16
	// InnerVLAN is the second tag's number, if there is one. PriorityTagged says that the first tag's is 0.
	InnerVLAN      uint16
	PriorityTagged bool
}

// An Addr is an IPv6 address, or an IPv4 address mapped into IPv6. The zero
// value is no address. Unlike netip.Addr it has no pointer for the collector to follow.
type Addr [16]byte

// IP returns the address, which is not valid if there is none.
func (a Addr) IP() netip.Addr {
	if a == (Addr{}) {
		return netip.Addr{}
	}
	return netip.AddrFrom16(a).Unmap()
}

// String is empty for no address.
func (a Addr) String() string {
	if a == (Addr{}) {
		return ""
	}
	return a.IP().String()
}

// A MAC is an Ethernet address. The zero value is no address.
type MAC [6]byte

// String is empty for no address.
func (m MAC) String() string {
	if m == (MAC{}) {
		return ""
	}
	return net.HardwareAddr(m[:]).String()
}

// A Link says what a recorded length measures.
type Link uint8

// The kinds of link.
const (
	UnknownLink Link = iota
	Ethernet
	// BareIP is a packet whose link header was not recorded.
	BareIP
	// OtherLink is PPP, HDLC or 802.11.
	OtherLink
)

// A Direction is the flag that some captures put on each packet.
type Direction uint8

// The directions, as the capturing interface saw them.
const (
	NoDirection Direction = iota
	Inbound
	Outbound
)

func (d Direction) String() string { return [...]string{"", "in", "out", ""}[d&3] }

// An Interface is a port on which packets were captured.
type Interface struct {
	Number uint32
	// Name is empty if the capture gives none. It may hold any text.
	Name string
	// OneWay says that the port sees one direction of a link, as in TSH and ERF.
	OneWay bool
}

// String returns the name, or else the number.
func (i Interface) String() string {
	if i.Name != "" {
		return i.Name
	}
	return strconv.FormatUint(uint64(i.Number), 10)
}

// MarshalText writes the address as String does.
func (m MAC) MarshalText() ([]byte, error) { return []byte(net.HardwareAddr(m[:]).String()), nil }

// UnmarshalText is ParseMAC.
func (m *MAC) UnmarshalText(text []byte) (err error) {
	*m, err = ParseMAC(string(text))
	return err
}

// MarshalText writes "in" or "out".
func (d Direction) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText is ParseDirection.
func (d *Direction) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDirection(string(text))
	return err
}
