package trace

import (
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/internal/wire"
)

func TestFraming(t *testing.T) {
	for _, c := range []struct {
		framing        string
		flow           Flow
		length, onWire uint32
		overheadBytes  int
	}{
		{"auto", Flow{Link: Ethernet}, 1514, 1538, 24},
		{"auto", Flow{Link: Ethernet}, 54, 84, 24},
		{"auto", Flow{Link: Ethernet, FCSBytes: 4}, 1518, 1538, 24},
		{"auto", Flow{Link: BareIP}, 1500, 1538, 24},
		{"auto", Flow{Link: BareIP}, 40, 84, 24},
		{"auto", Flow{Link: BareIP, CaptureBytes: 20}, 1520, 1538, 24},
		{"auto", Flow{Link: OtherLink, CaptureBytes: 18, LinkBytes: 32}, 1550, 1532, 0},
		{"auto", Flow{}, 54, 54, 0},
		{"ethernet", Flow{}, 1514, 1538, 24},
		{"ethernet", Flow{Link: OtherLink, LinkBytes: 4}, 1504, 1538, 24},
		{"none", Flow{Link: Ethernet}, 54, 54, 0},
		{"none", Flow{Link: BareIP, CaptureBytes: 16}, 56, 40, 0},
		{"8", Flow{Link: Ethernet}, 54, 62, 8},
	} {
		packet := Packet{Length: c.length, Flow: c.flow, PayloadBytes: choose[uint32](c.flow.Link == UnknownLink, 0, 9)}
		q := prepare([]Packet{packet}, Options{Framing: must(ParseFraming(c.framing))}).Queues[0]
		if got := q.Trace.Packet(0); got.Length != c.onWire || got.PayloadBytes != packet.PayloadBytes || q.Framing.OverheadBytes != c.overheadBytes {
			t.Errorf("%+v: got %+v with %+v", c, got, q.Framing)
		}
	}
}

// offloaded makes a packet of so many bytes of payload.
func offloaded(p *Packet, payloadBytes uint32) {
	p.Length, p.PayloadBytes = 66+payloadBytes, payloadBytes
}

func TestOffloadedPacketsAreSplit(t *testing.T) {
	packets := segments(3, nil)
	offloaded(&packets[1], 2*1448+4)
	packets[1].Flags |= FIN
	p := prepare(packets, Options{})
	type piece struct {
		timeNS               int64
		length, payload, seq uint32
		flags                uint8
	}
	var got []piece
	for _, p := range packetsOf(p.Queues[0].Trace) {
		got = append(got, piece{p.TimeNS, p.Length, p.PayloadBytes, p.Seq, p.Flags})
	}
	want := []piece{{0, 1538, 1448, 0, ACK}, {1e6, 1538, 1448, 1448, ACK}, {1e6, 1538, 1448, 2896, ACK}, {1e6, 94, 4, 4344, ACK | FIN}, {2e6, 1538, 1448, 2896, ACK}}
	if wantWarnings(t, p, "offload"); !slices.Equal(got, want) || changed(p, "offload") != 1 {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, err := Prepare(t.Context(), build(packets), Options{MaxPackets: 4}); err == nil {
		t.Error("the pieces passed the limit on packets")
	}
}

func TestBareLengthsAreSplitAsTCPOnEthernet(t *testing.T) {
	p := must(Prepare(t.Context(), must(New([]int64{0, 1}, []uint32{1518, 54 + 1460 + 700})), Options{}))
	if got, want := p.Queues[0].Trace.Lengths(), []uint32{1518, 1514, 754}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestJumboFramesAreToldFromOffload(t *testing.T) {
	for name, c := range map[string]struct {
		payloads     []uint32
		mtu, largest int
	}{
		"jumbo":                {[]uint32{8948, 3000, 8948}, 0, 9000},
		"jumbo with offload":   {[]uint32{8949, 7 * 8949, 8949}, 0, 9001},
		"offload near a jumbo": {[]uint32{7 * 1280, 7 * 1448}, 0, 1500},
		"an odd MTU":           {[]uint32{4100}, 0, 4152},
		"a round MTU":          {[]uint32{3948}, 0, 4000},
		"steady offload":       {[]uint32{2 * 1448}, 0, 1500},
		"even writes":          {[]uint32{4096}, 0, 1500},
		"a tunnel's room":      {[]uint32{1498}, 0, 1550},
		"told":                 {[]uint32{8948}, 4000, 4000},
	} {
		var sent uint32
		q := prepare(segments(60, func(i int, p *Packet) {
			offloaded(p, c.payloads[i%len(c.payloads)])
			p.Flags |= choose[uint8](name == "even writes", PSH, 0)
			sent += p.PayloadBytes
		}), Options{MTU: c.mtu}).Queues[0].Trace
		if got := int(slices.Max(q.Lengths())) - 38; got != c.largest || q.Bytes() != int64(sent)+90*int64(q.Len()) {
			t.Errorf("%s: the largest IP packet has %d bytes, want %d, and there are %d bytes in %d packets for a payload of %d", name, got, c.largest, q.Bytes(), q.Len(), sent)
		}
	}
}

// copied follows each packet with a copy that edit has had.
func copied(packets []Packet, edit func(*Packet)) (both []Packet) {
	for _, p := range packets {
		again := p
		again.TimeNS += 30_000
		edit(&again)
		both = append(both, p, again)
	}
	return both
}

func TestAMirrorsCopiesAreDropped(t *testing.T) {
	routed := copied(segments(200, nil), func(p *Packet) { p.Flow.SrcMAC, p.Flow.VLAN, p.Length = mac(9), 5, 1518 })
	p := prepare(routed, Options{})
	if wantWarnings(t, p, "duplicates"); !slices.Equal(p.Queues[0].Trace.TimesNS(), build(segments(200, nil)).TimesNS()) || changed(p, "duplicates") != 200 {
		t.Errorf("got %d packets, with changes %v", p.Queues[0].Trace.Len(), p.Changes)
	}
	if got := prepare(routed, Options{KeepDuplicates: true}).Queues[0].Trace.Len(); got != 400 {
		t.Errorf("%d packets are kept, want 400", got)
	}
}

func TestPacketsThatOnlyLookAlikeAreKept(t *testing.T) {
	for name, packets := range map[string][]Packet{
		"a generator":         segments(200, func(_ int, p *Packet) { p.ID, p.Seq = 1, 1 }),
		"no identity":         segments(4, func(_ int, p *Packet) { p.ID, p.Seq = 0, 0 }),
		"a few repeated ACKs": segments(200, func(i int, p *Packet) { p.ID, p.Seq = 0, uint32(1+max(i, 3)) }),
		"retransmissions":     copied(segments(200, nil), func(p *Packet) { p.ID += 1000 }),
		"late repeats":        copied(segments(200, nil), func(p *Packet) { p.TimeNS += 200e6 }),
		"in and out": copied(segments(200, func(_ int, p *Packet) { p.Flow.Direction = Inbound }),
			func(p *Packet) { p.Flow.Direction = Outbound }),
	} {
		if dropped := changed(prepare(packets, Options{}), "duplicates"); dropped > 0 {
			t.Errorf("%s: %d packets were dropped", name, dropped)
		}
	}
}

func TestManyCopiesAreDroppedIfAllPacketsHaveThem(t *testing.T) {
	eightfold := segments(1600, func(i int, p *Packet) { p.TimeNS, p.ID, p.Seq = int64(i)*5000, uint16(1+i/8), uint32(i/8*1448) })
	if got := prepare(eightfold, Options{}).Queues[0].Trace.Len(); got != 200 {
		t.Errorf("got %d packets, want 200", got)
	}
}

func TestCopiesBeforeAndAfterNAT(t *testing.T) {
	for name, c := range map[string]struct {
		edit    func(*Packet)
		dropped int
	}{
		"source NAT":      {func(p *Packet) { p.Flow.Src, p.Flow.SrcPort = host(9), 61000 }, 200},
		"destination NAT": {func(p *Packet) { p.Flow.Dst, p.Flow.SrcMAC, p.Flow.DstMAC = host(9), mac(8), mac(9) }, 200},
		"two senders":     {func(p *Packet) { p.Flow.Src, p.Flow.SrcMAC = host(9), mac(9) }, 0},
		"two pairs":       {func(p *Packet) { p.Flow.Src, p.Flow.Dst = host(8), host(9) }, 0},
	} {
		if got := changed(prepare(copied(segments(200, nil), c.edit), Options{OneQueue: true}), "duplicates"); got != c.dropped {
			t.Errorf("%s: %d packets were dropped, want %d", name, got, c.dropped)
		}
	}
}

func TestPauseFramesAreNoTraffic(t *testing.T) {
	p := prepare(segments(100, func(i int, p *Packet) {
		if p.Seq = uint32(i / 2 * 1448); i%2 == 1 {
			*p = Packet{TimeNS: p.TimeNS, Length: 60, Flow: Flow{Link: Ethernet, EtherType: wire.MACControl}}
		}
	}), Options{})
	if p.Queues[0].Trace.Len() != 50 || changed(p, "pause_frames") != 50 {
		t.Errorf("got %+v", p)
	}
}

func TestHolesThatAreNeverFilledShowMissingPackets(t *testing.T) {
	const wrapsAt = 1<<32 - 1_000_000
	for name, c := range map[string]struct {
		segment func(i int) int
		codes   []string
		words   string
	}{
		"whole":           {segment: func(i int) int { return i }},
		"sent again":      {segment: func(i int) int { return i/50*50 + (i+10)%50 }},
		"new connections": {segment: func(i int) int { return i + i/100*100_000 }},
		"one in 25 lost":  {func(i int) int { return i + i/24 }, []string{"capture_drops"}, "about 3.9"},
		"rate-limited":    {func(i int) int { return i + i/20*20 }, []string{"missing_packets"}, "about 49."},
		"sampled":         {func(i int) int { return 1000 * i }, []string{"missing_packets"}, "about 99.9"},
	} {
		t.Run(name, func(t *testing.T) {
			p := prepare(segments(5000, func(i int, p *Packet) { p.Seq = uint32(wrapsAt + 1448*c.segment(i)) }), Options{})
			wantWords(t, wantWarnings(t, p, c.codes...), c.words)
		})
	}
	sprayed := segments(5000, func(i int, p *Packet) { p.Flow.VLAN = uint16(i % 2) })
	wantWarnings(t, prepare(sprayed, Options{}))
}

// A firewall's sniffer sees a connection only until it is handed to the hardware, and again as it ends.
func TestAFINShowsThatTheMiddleIsMissing(t *testing.T) {
	p := prepare(segments(5000, func(i int, p *Packet) {
		p.Flow.DstPort, p.Seq = uint16(1000+i/5), uint32(1448*(i%5))
		if i%5 == 4 {
			p.Seq, p.PayloadBytes, p.Flags = 1448*40, 0, FIN|ACK
		}
	}), Options{})
	wantWarnings(t, p, "missing_packets")
}

func TestOffloadedDatagramsAreSplitAtTheSendersSize(t *testing.T) {
	payloads := []uint32{3 * 1252, 5 * 1252, 2*1252 + 300, 40 * 1252}
	packets := segments(len(payloads), func(i int, p *Packet) {
		p.Flow.Protocol, p.PayloadBytes, p.Length = UDP, payloads[i], payloads[i]+42
	})
	counts := map[uint32]int{}
	for _, length := range prepare(packets, Options{Framing: noFraming}).Queues[0].Trace.Lengths() {
		counts[length-42]++
	}
	if len(counts) != 2 || counts[1252] != 50 || counts[300] != 1 {
		t.Errorf("got payloads %v", counts)
	}
}

func TestIPsecThatIsSeenAgainDecryptedCountsOnce(t *testing.T) {
	// In one capture each ESP packet is followed by its content. In the other it only shares the link with a flow that is as long.
	for plainPerESP, want := range map[int]int{1: 300, 2: 900} {
		var packets []Packet
		for i, p := range segments(300*plainPerESP, func(_ int, p *Packet) { p.Length, p.PayloadBytes = 1400, 1334 }) {
			encrypted := p
			encrypted.TimeNS, encrypted.Length = p.TimeNS-20e3, p.Length+58
			encrypted.Flow.Protocol, encrypted.Flow.SrcPort, encrypted.Flow.DstPort = esp, 0, 0
			if i%plainPerESP == 0 {
				packets = append(packets, encrypted)
			}
			packets = append(packets, p)
		}
		if queue := prepare(packets, Options{}).Queues[0].Trace; queue.Len() != want || queue.Packet(0).Flow.Protocol != esp {
			t.Errorf("kept %d packets, want %d", queue.Len(), want)
		}
	}
}

func TestTrainsAreSplitAtTheirConnectionsOwnSize(t *testing.T) {
	for name, c := range map[string]struct {
		mss      uint16
		payloads []uint32
		want     uint32
	}{
		"short ones, by the MSS":      {536, []uint32{2 * 536, 536, 2 * 536}, 536},
		"pairs that look like an MTU": {980, slices.Repeat([]uint32{1960}, 40), 980},
		"no handshake":                {0, []uint32{3 * 1100, 5 * 1100, 8 * 1100}, 1100},
		"a path MTU below the MSS":    {1460, []uint32{3 * 1360, 5 * 1360, 2 * 1360}, 1360},
	} {
		seq := uint32(0)
		packets := segments(len(c.payloads)+1, func(i int, p *Packet) {
			if i == 0 {
				reverse(p)
				p.Flags, p.Handshake.MSS = SYN, c.mss
				return
			}
			p.Seq, p.PayloadBytes, p.Length = seq, c.payloads[i-1], c.payloads[i-1]+54
			seq += p.PayloadBytes
		})
		queue := prepare(packets, Options{Framing: noFraming}).Queues[0].Trace
		if lengths := queue.Lengths(); len(lengths) != int(seq/c.want) || slices.Max(lengths) != c.want+54 {
			t.Errorf("%s: got %v", name, lengths)
		}
	}
}

func TestAPacketInTwoFormsCountsOnce(t *testing.T) {
	elsewhere := func(p *Packet) { p.Flow.VLAN = 20 }
	for name, c := range map[string]struct {
		rewrite func(*Packet)
		want    int
	}{
		"in a tunnel":         {func(p *Packet) { p.Flow.Tunnel, p.Length = 1, p.Length+50 }, 500},
		"both ends rewritten": {func(p *Packet) { elsewhere(p); p.Flow.Src, p.Flow.Dst = host(7), host(8) }, 500},
		"numbers moved":       {func(p *Packet) { elsewhere(p); p.Seq += 123_456_789 }, 500},
		"another flow, alike": {func(p *Packet) { p.Flow.Src, p.Flow.Dst = host(7), host(8) }, 1000},
	} {
		var b Builder
		b.Tunnel(Tunnel{Src: host(1), Dst: host(2), Protocol: UDP})
		p := must(Prepare(t.Context(), buildWith(b, copied(segments(500, nil), c.rewrite)), Options{OneQueue: true}))
		if got := p.Queues[0].Trace.Len(); got != c.want {
			t.Errorf("%s: kept %d packets, want %d", name, got, c.want)
		}
	}
}

func TestACKsWithoutTheirDataAreNamed(t *testing.T) {
	acks := func(step uint32) []Packet {
		return segments(200, func(i int, p *Packet) { p.Length, p.PayloadBytes, p.Seq, p.Ack = 66, 0, 1, 1+uint32(i)*step })
	}
	wantWords(t, wantWarnings(t, prepare(acks(2896), Options{}), "acks_only"), "576 kB of data")
	wantWarnings(t, prepare(acks(10), Options{}))
}
