// Package wire has the sizes and numbers of protocols that several stages know.
package wire

// Sizes, in bytes.
const (
	EthernetHeaderBytes = 14
	FCSBytes            = 4
	EthernetMTU         = 1500
	IPv6HeaderBytes     = 40
	// PlainHeaderBytes is IPv4 and TCP without options, which is assumed where a capture shows only lengths.
	PlainHeaderBytes = 40
	// LeastQUICBytes is the UDP payload that every path of QUIC must carry (RFC 9000, 14).
	LeastQUICBytes = 1200
	// MaxPacketBytes is eight times the largest packet that BIG TCP makes.
	MaxPacketBytes = 4 << 20
)

// EtherTypes.
const (
	IPv4       = 0x0800
	IPv6       = 0x86dd
	ARP        = 0x0806
	MACControl = 0x8808
)

// UDP ports.
const (
	VXLANPort = 4789
	RoCEPort  = 4791
)
