package decode

import "github.com/bufferfit/bufferfit/trace"

// datagramOf reads the captured start of a UDP payload, of which size bytes were sent.
func datagramOf(payload []byte, size int) trace.Datagram {
	const (
		headBytes  = 5
		longHeader = 0x80
		// The first byte, and what header protection samples: 4 bytes for a packet number and 16 after them (RFC 9001, 5.4.2).
		leastQUICBytes = 21
		// WireGuard starts with a type from 1 to 4, and three zeros.
		wireGuardTypes, leastWireGuardBytes = 4, 32
	)
	// Anonymizers blank a payload.
	if len(payload) < min(headBytes, size) || len(payload) >= 8 && be.Uint64(payload) == 0 {
		return trace.Datagram{}
	}
	if size < headBytes {
		return trace.Datagram{Kind: trace.OtherDatagram}
	}
	d := trace.Datagram{Kind: trace.OtherDatagram, FirstByte: payload[0]}
	switch {
	case d.FirstByte&longHeader != 0:
		d.Kind = longHeaderKind(d.FirstByte, be.Uint32(payload[1:]))
	case d.FirstByte-1 < wireGuardTypes && be.Uint32(payload)<<8 == 0 && size >= leastWireGuardBytes:
		d.Kind = trace.WireGuardDatagram
	case size >= leastQUICBytes:
		d.Kind = trace.ShortHeader
	}
	return d
}

func longHeaderKind(firstByte uint8, version uint32) trace.DatagramKind {
	const version1, version2, drafts, mvfst, google, googleTLS = 1, 0x6b3343cf, 0xff0000, 0xfaceb0, 'Q'<<8 | '0', 'T'<<8 | '0'
	packetType := firstByte >> 4 & 3
	switch {
	case version == version2: // RFC 9369 moves each type on by one
		packetType = (packetType + 3) & 3
	case version == version1, version>>8 == drafts, version>>8 == mvfst, version>>16 == google, version>>16 == googleTLS:
	default:
		return trace.OtherDatagram
	}
	return trace.QUICInitial + trace.DatagramKind(packetType)
}
