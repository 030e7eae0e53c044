package trace

import (
	"math"
	"math/bits"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// A Datagram is what the start of a UDP payload shows. Nothing is decrypted.
type Datagram struct {
	Kind DatagramKind
	// FirstByte has, in a short header of QUIC, the spin bit 0x20 and five bits that header protection makes random.
	FirstByte uint8
}

// A DatagramKind is the header that a UDP payload starts with.
type DatagramKind uint8

// The kinds of datagram. QUIC's long headers are known by their version (RFC 9000, 17.2).
const (
	UncapturedDatagram DatagramKind = iota
	OtherDatagram
	QUICInitial
	QUICZeroRTT
	QUICHandshake
	QUICRetry
	// ShortHeader may be QUIC's, which one packet cannot show: Trace.Transports judges by the whole flow.
	ShortHeader
	WireGuardDatagram
)

// A Transport is the protocol that decides how a flow responds to loss and delay.
type Transport uint8

// The transports. ESP and WireGuard hide that of their inner packets.
const (
	OverOther Transport = iota
	OverTCP
	OverQUIC
	OverUDP
	OverESP
	OverWireGuard
	OverRoCE
)

func (t Transport) String() string {
	return [...]string{"other protocols", "TCP", "QUIC", "other UDP", "ESP", "WireGuard", "RoCE", ""}[t&7]
}

const esp = 50

// transport is as much as the flow's own fields tell.
func (f *Flow) transport() Transport {
	const espPort, roceV1 = 4500, 0x8915
	switch {
	case f.Protocol == TCP:
		return OverTCP
	case f.Protocol == esp || f.Protocol == UDP && (f.SrcPort == espPort || f.DstPort == espPort):
		return OverESP
	case f.EtherType == roceV1 || f.Protocol == UDP && f.DstPort == wire.RoCEPort:
		return OverRoCE
	case f.Protocol == UDP:
		return OverUDP
	}
	return OverOther
}

// Transports runs parallel to Flows. It tells QUIC and WireGuard by this trace's packets, on any port and with no handshake.
func (t *Trace) Transports() []Transport {
	transports := make([]Transport, len(t.flows))
	var tallies []datagramTally
	for i := range t.flows {
		if transports[i] = t.flows[i].transport(); transports[i] == OverUDP && tallies == nil {
			tallies = newCounters[datagramTally](len(t.flows))
		}
	}
	if tallies == nil {
		return transports
	}
	for row, flow := range t.flowIndexes {
		if transports[flow] == OverUDP {
			tallies[flow].add(t.datagram(row), t.seqs[row], t.payloadBytes(row))
		}
	}
	for i, transport := range transports {
		if transport == OverUDP {
			transports[i] = tallies[i].transport()
		}
	}
	t.tellQUICByPort(transports, tallies)
	return transports
}

// tellQUICByPort is for captures without payloads. VPNs use QUIC's port too, but only QUIC's ACKs are tiny.
func (t *Trace) tellQUICByPort(transports []Transport, tallies []datagramTally) {
	const httpsPort, mostPerTiny = 443, 100
	var flows []int
	// balance is by connection, both ways together.
	balance := map[uint64]int{}
	for i := range tallies {
		if f, c := &t.flows[i], &tallies[i]; c.mostly(c.uncaptured) && (f.SrcPort == httpsPort || f.DstPort == httpsPort) {
			flows = append(flows, i)
			balance[f.wayThere()^f.wayBack()] += mostPerTiny*int(c.tiny) - int(c.all)
		}
	}
	for _, i := range flows {
		if f := &t.flows[i]; balance[f.wayThere()^f.wayBack()] > 0 {
			transports[i] = OverQUIC
		}
	}
}

// A datagramTally counts the datagrams of one flow by their kind.
type datagramTally struct {
	all, tiny, uncaptured, long, short, wireGuard int32
	// protectedValues has a bit for each value that the low five bits of a short header took.
	protectedValues uint32
	latestDigest    uint32
}

func (c *datagramTally) add(d Datagram, digest, payloadBytes uint32) {
	const tinyBytes = 55 // less than a tunnel can make of an ACK of TCP
	// The pieces of an offloaded packet have the first one's header.
	if digest == c.latestDigest && d.Kind != UncapturedDatagram && c.all > 0 {
		return
	}
	c.all++
	c.latestDigest = digest
	if payloadBytes <= tinyBytes {
		c.tiny++
	}
	switch d.Kind {
	case UncapturedDatagram:
		c.uncaptured++
	case QUICInitial, QUICZeroRTT, QUICHandshake, QUICRetry:
		c.long++
	case ShortHeader:
		c.short++
		c.protectedValues |= 1 << (d.FirstByte & 0x1f)
	case WireGuardDatagram:
		c.wireGuard++
	}
}

func (c *datagramTally) mostly(count int32) bool { return count > 0 && count >= c.all-c.all/10 }

// transport goes by the one thing that all of QUIC's short headers share: a clear top bit above five random ones.
// RTP sets that bit, DNS and ciphertext do so half the time, and DTLS, TURN and OpenVPN repeat a few values, as text does.
func (c *datagramTally) transport() Transport {
	const leastShort, values = 12, 32.0
	random := func() bool {
		expected := values * (1 - math.Pow(1-1/values, float64(c.short)))
		return float64(bits.OnesCount32(c.protectedValues)) >= 0.7*expected
	}
	switch {
	case c.mostly(c.long+c.short) && (c.long > 0 || c.short >= leastShort && random()):
		return OverQUIC
	case c.mostly(c.wireGuard):
		return OverWireGuard
	}
	return OverUDP
}
