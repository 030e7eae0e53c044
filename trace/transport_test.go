package trace

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// datagrams returns n of one flow to a port, each with the first byte that it is given.
func datagrams(n int, port uint16, head func(i int) Datagram) []Packet {
	return segments(n, func(i int, p *Packet) {
		p.Flow.Protocol, p.Flow.SrcPort, p.Flags, p.Datagram = UDP, port, 0, head(i)
	})
}

func startingWith(first uint8) Datagram {
	if first&0x80 != 0 {
		return Datagram{OtherDatagram, first}
	}
	return Datagram{ShortHeader, first}
}

func TestQUICIsToldFromOtherUDP(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(fixed, mask uint8) func(int) Datagram {
		return func(int) Datagram { return startingWith(fixed | uint8(rng.Uint32())&mask) }
	}
	all := func(kind DatagramKind) func(int) Datagram { return func(int) Datagram { return Datagram{Kind: kind} } }
	acknowledged := func(port uint16, ackBytes uint32) []Packet {
		packets := datagrams(30, port, all(UncapturedDatagram))
		reverse(&packets[9])
		packets[9].Length, packets[9].PayloadBytes = ackBytes+42, ackBytes
		return packets
	}
	for name, c := range map[string]struct {
		packets []Packet
		want    Transport
	}{
		"no handshake, any port": {datagrams(30, 8443, random(0x40, 0x3f)), OverQUIC},
		"a greased fixed bit":    {datagrams(300, 8443, random(0, 0x7f)), OverQUIC},
		"a handshake alone":      {datagrams(2, 8443, all(QUICHandshake)), OverQUIC},
		"headers only, on 443":   {acknowledged(443, 33), OverQUIC},
		"a VPN there":            {acknowledged(443, 93), OverUDP},
		"headers only, on 5004":  {acknowledged(5004, 33), OverUDP},
		"RTP":                    {datagrams(300, 5004, random(0x80, 0x10)), OverUDP},
		"DNS":                    {datagrams(300, 53, random(0, 0xff)), OverUDP},
		"DTLS 1.3 on 443":        {datagrams(300, 443, random(0x2c, 0x03)), OverUDP},
		"TURN":                   {datagrams(300, 3478, random(0x40, 0)), OverUDP},
		"SIP":                    {datagrams(40, 5060, func(i int) Datagram { return startingWith("ISAB"[i%4]) }), OverUDP},
		"too few to tell":        {datagrams(4, 8443, random(0x40, 0x3f)), OverUDP},
		"WireGuard on 443":       {datagrams(30, 443, all(WireGuardDatagram)), OverWireGuard},
		"ESP through NAT":        {datagrams(30, 4500, random(0x11, 0)), OverESP},
		"TCP":                    {segments(3, nil), OverTCP},
	} {
		if got := build(c.packets).Transports(); got[0] != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAClassIsSelectedWithItsAnswers(t *testing.T) {
	packets := datagrams(300, 443, func(int) Datagram { return Datagram{ShortHeader, 0x41} })
	for i := range packets {
		switch p := &packets[i]; i % 3 {
		case 0:
			p.TOS = 46<<2 | 1
		case 1:
			p.TOS, p.Flow.DstPort = 10<<2, 9
		default:
			reverse(p)
		}
	}
	voice := Selection{DSCPs: []int{must(ParseDSCP("EF"))}}
	for _, p := range []Prepared{
		prepare(packets, Options{Select: voice}),
		must(Prepare(t.Context(), buildWith(Builder{Select: &voice}, packets), Options{})),
	} {
		queue, answers := p.Queues[0].Trace, p.Answers(0)
		if !slices.Equal(queue.TOS(), slices.Repeat([]TOS{46<<2 | 1}, 100)) || len(answers) != 1 || answers[0].Len() != 100 {
			t.Errorf("got classes %v and answers %v", queue.TOS(), answers)
		}
	}
}

func TestClassesByName(t *testing.T) {
	for name, want := range map[string]int{"ef": 46, "AF11": 10, "af43": 38, "cs6": 48, "default": 0, "63": 63, "64": -1, "af51": -1, "": -1} {
		if got, err := ParseDSCP(name); err == nil && got != want || err != nil && want >= 0 {
			t.Errorf("%q: got %d (%v), want %d", name, got, err, want)
		}
	}
}

func TestLosslessTrafficIsNamed(t *testing.T) {
	roce := segments(50, func(_ int, p *Packet) { p.Flow.Protocol, p.Flow.DstPort = UDP, 4791 })
	wantWords(t, wantWarnings(t, prepare(roce, Options{}), "lossless"), "100% of the packets are RoCE")
	pause := func(opcode uint32) []Packet {
		return append(segments(50, nil), Packet{TimeNS: 50e6, Length: 60, Seq: opcode, Flow: Flow{Link: Ethernet, EtherType: 0x8808}})
	}
	wantWords(t, wantWarnings(t, prepare(pause(0x0101), Options{}), "lossless"), "1 PFC frame")
	wantWarnings(t, prepare(pause(1), Options{}))
}
