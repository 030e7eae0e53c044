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
		if got := q.Trace.Packet(0); got.Length != c.onWire || got.PayloadBytes != packet.PayloadBytes ||
			q.Framing.OverheadBytes != c.overheadBytes {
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
	want := []piece{{0, 1538, 1448, 0, ACK}, {1e6, 1538, 1448, 1448, ACK},
		{1e6, 1538, 1448, 2896, ACK}, {1e6, 94, 4, 4344, ACK | FIN}, {2e6, 1538, 1448, 2896, ACK}}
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
			t.Errorf("%s: the largest IP packet has %d bytes, want %d, and there are %d bytes in %d packets for a payload of %d",
				name, got, c.largest, q.Bytes(), q.Len(), sent)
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
	if wantWarnings(t, p, "duplicates"); !slices.Equal(p.Queues[0].Trace.TimesNS(), build(segments(200, nil)).TimesNS()) ||
		changed(p, "duplicates") != 200 {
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
		"pairs with one ID":   segments(200, func(i int, p *Packet) { p.ID = uint16(1 + i/2) }),
		"a busy tunnel nearby": segments(900, func(i int, p *Packet) {
			if p.TimeNS /= 10; i%3 > 0 {
				p.Flow.Protocol, p.Length = esp, 1570
			}
		}),
		"late repeats": copied(segments(200, nil), func(p *Packet) { p.TimeNS += 200e6 }),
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
	pairsOf := func(bytes uint32) []uint32 { return slices.Repeat([]uint32{2 * bytes}, 40) }
	for name, c := range map[string]struct {
		mss, ownMSS, stated uint16
		pushed              bool
		payloads            []uint32
		want                uint32
	}{
		"short ones, by the MSS":      {mss: 536, payloads: []uint32{2 * 536, 536, 2 * 536}, want: 536},
		"tiny ones":                   {mss: 88, payloads: []uint32{2 * 88, 9 * 88}, want: 88},
		"by the sender's own MSS":     {ownMSS: 536, pushed: true, payloads: pairsOf(536), want: 536},
		"an own MSS that is no bound": {ownMSS: 536, payloads: []uint32{1460, 1460}, want: 1460},
		"by the IP header":            {stated: 700, payloads: pairsOf(700), want: 700},
		"pairs that look like an MTU": {payloads: pairsOf(980), want: 980},
		"no handshake":                {payloads: []uint32{3 * 1100, 5 * 1100, 8 * 1100}, want: 1100},
		"trains of a jumbo's size":    {payloads: []uint32{17 * 536, 3 * 536, 536, 17 * 536}, want: 536},
		"pushed":                      {pushed: true, payloads: []uint32{3 * 1200, 7 * 1200, 2 * 1200}, want: 1200},
		"a path MTU below the MSS":    {mss: 1460, payloads: []uint32{3 * 1360, 5 * 1360, 2 * 1360}, want: 1360},
		"jumbo frames, all in trains": {mss: 8960, payloads: []uint32{2 * 8960, 5 * 8960}, want: 8960},
		"a jumbo MSS of two segments": {mss: 2920, payloads: pairsOf(1460), want: 2920},
	} {
		seq := uint32(0)
		packets := segments(len(c.payloads)+2, func(i int, p *Packet) {
			if i < 2 {
				p.Flags, p.Length, p.PayloadBytes, p.Handshake.MSS = SYN, 54, 0, c.ownMSS
				if i == 0 {
					reverse(p)
					p.Handshake.MSS = c.mss
				}
				return
			}
			p.Seq, p.PayloadBytes, p.Length, p.SegmentBytes = seq, c.payloads[i-2], c.payloads[i-2]+54, c.stated
			p.Flags |= choose[uint8](c.pushed, PSH, 0)
			seq += p.PayloadBytes
		})
		queue := prepare(packets, Options{Framing: noFraming, OneQueue: true}).Queues[0].Trace
		if lengths := queue.Lengths()[2:]; !slices.Equal(lengths, slices.Repeat([]uint32{c.want + 54}, int(seq/c.want))) {
			t.Errorf("%s: got %v", name, lengths)
		}
	}
}

func TestAnApplicationsBlocksAreNoSegments(t *testing.T) {
	blocks := segments(30, func(i int, p *Packet) { offloaded(p, 1024*uint32(1+i%5)); p.Flags |= PSH })
	if got := slices.Max(prepare(blocks, Options{}).Queues[0].Trace.Lengths()); got != 1538 {
		t.Errorf("the longest frame has %d bytes, want 1538", got)
	}
}

func TestAPacketInTwoFormsCountsOnce(t *testing.T) {
	elsewhere := func(p *Packet) { p.Flow.VLAN = 20 }
	for name, c := range map[string]struct {
		rewrite func(*Packet)
		want    int
	}{
		"in a tunnel":             {func(p *Packet) { p.Flow.Tunnel, p.Length = 1, p.Length+50 }, 500},
		"both ends rewritten":     {func(p *Packet) { elsewhere(p); p.Flow.Src, p.Flow.Dst = host(7), host(8) }, 500},
		"numbers moved":           {func(p *Packet) { elsewhere(p); p.Seq += 123_456_789 }, 500},
		"both ends, in one place": {func(p *Packet) { p.Flow.Src, p.Flow.Dst = host(7), host(8) }, 500},
		"numbers, in one place":   {func(p *Packet) { p.Seq += 5000 }, 500},
		"everything but the ID":   {func(p *Packet) { p.Flow.Src, p.Flow.Dst, p.Seq = host(7), host(8), p.Seq+5000 }, 500},
		"an end and the ID":       {func(p *Packet) { p.Flow.Src, p.ID = host(7), p.ID+7000 }, 500},
		"numbers and the ID":      {func(p *Packet) { p.Seq, p.Ack, p.ID = p.Seq+5e8, p.Ack+7e8, p.ID+7000 }, 501}, // the first shows no progress
		"another flow, later":     {func(p *Packet) { p.Flow.Src, p.Flow.Dst, p.TimeNS = host(7), host(8), p.TimeNS+20e6 }, 1000},
	} {
		var b Builder
		b.Tunnel(Tunnel{Src: host(1), Dst: host(2), Protocol: UDP})
		p := must(Prepare(t.Context(),
			buildWith(b, copied(segments(500, func(_ int, p *Packet) { p.Ack = 1 }), c.rewrite)), Options{OneQueue: true}))
		if got := p.Queues[0].Trace.Len(); got != c.want {
			t.Errorf("%s: kept %d packets, want %d", name, got, c.want)
		}
	}
}

func TestAGeneratorsFlowsInStepAreKept(t *testing.T) {
	for _, flows := range []int{3, 4, 20} {
		packets := segments(100*flows, func(i int, p *Packet) {
			p.TimeNS, p.ID, p.Seq = int64(i)*1000, uint16(1+i/flows), uint32(1448*(i/flows))
			p.Flow.Src, p.Flow.Dst = host(10+i%flows), host(50+i%flows)
		})
		if dropped := changed(prepare(packets, Options{OneQueue: true}), "duplicates"); dropped > 0 {
			t.Errorf("%d packets of %d flows were dropped", dropped, flows)
		}
	}
}

func TestIPv6PacketsOfOneBurstAreToldApartThroughNAT(t *testing.T) {
	// With no identification, the packets of a burst differ only in their numbers. Their copies come after the whole burst.
	bursts := segments(400, func(i int, p *Packet) { p.TimeNS, p.ID = int64(i/8)*1e6+int64(i%8)*1000, uint16(1+i/8) })
	p := prepare(copied(bursts, func(p *Packet) { p.Flow.Src = host(9) }), Options{OneQueue: true})
	if wantWarnings(t, p, "duplicates"); p.Queues[0].Trace.Len() != 400 {
		t.Errorf("kept %d packets, want 400", p.Queues[0].Trace.Len())
	}
}

func TestAPacketBesideAnyWrappingCountsOnce(t *testing.T) {
	wireGuard := func(p *Packet) { p.Flow.Protocol, p.Datagram.Kind, p.Length = UDP, WireGuardDatagram, p.Length+60 }
	unknown := func(p *Packet) { p.Flow.Protocol, p.Length = UDP, p.Length+38 }
	for name, c := range map[string]struct {
		protocol uint8
		wrap     func(*Packet)
		want     int
	}{
		"UDP, then WireGuard":       {UDP, wireGuard, 300},
		"WireGuard, then TCP":       {TCP, func(p *Packet) { wireGuard(p); p.TimeNS -= 60e3 }, 300},
		"ESP in UDP":                {UDP, func(p *Packet) { p.Flow.DstPort, p.Length = 4500, p.Length+66 }, 300},
		"ESP in transport mode":     {TCP, func(p *Packet) { p.Flow.Protocol, p.Length = esp, p.Length+26 }, 300},
		"an unknown tunnel":         {TCP, unknown, 300},
		"two streams of UDP":        {UDP, unknown, 600},
		"a gateway's two VLANs":     {TCP, func(p *Packet) { unknown(p); p.Flow.VLAN = 9 }, 600},
		"too long to be a wrapping": {TCP, func(p *Packet) { wireGuard(p); p.Length += 200 }, 600},
	} {
		plain := segments(300, func(_ int, p *Packet) { p.Flow.Protocol, p.Length, p.PayloadBytes = c.protocol, 1066, 1000 })
		both := copied(plain, func(p *Packet) { p.Flow.Src, p.Seq, p.Flags = host(9), p.Seq*7+1, 0; c.wrap(p) })
		if got := prepare(both, Options{OneQueue: true}).Queues[0].Trace.Len(); got != c.want {
			t.Errorf("%s: kept %d packets, want %d", name, got, c.want)
		}
	}
}

func TestACKsOfConnectionsThatLackTheirDataAreNamed(t *testing.T) {
	capture := func(withData int) Prepared {
		var packets []Packet
		for i, data := range segments(1000, nil) {
			data.Flow.DstPort, data.Seq = uint16(5000+i%10), uint32(1+1448*(i/10))
			ack := data
			reverse(&ack)
			ack.TimeNS += 300e3
			ack.Length, ack.PayloadBytes, ack.Seq, ack.Ack = 66, 0, 1, data.Seq+1448
			if packets = append(packets, ack); i%10 < withData {
				packets = append(packets, data)
			}
		}
		return prepare(packets, Options{})
	}
	wantWords(t, wantWarnings(t, capture(6), "acks_only"), "573 kB of data")
	wantWarnings(t, capture(10))
}

func TestASYNBackForEachHostIsNoSecondDirection(t *testing.T) {
	wantWarnings(t, prepare(segments(400, func(i int, p *Packet) {
		if p.Flow.Src, p.Flow.Dst, p.Seq = host(10+i%8), host(50+i%8), uint32(1448*(i/8)); i < 8 {
			p.Flow.Src, p.Flow.Dst, p.Flags, p.PayloadBytes = p.Flow.Dst, p.Flow.Src, SYN, 0
		}
	}), Options{}))
}

func TestACKsWithoutTheirDataAreNamed(t *testing.T) {
	acks := func(step uint32) []Packet {
		return segments(200, func(i int, p *Packet) { p.Length, p.PayloadBytes, p.Seq, p.Ack = 66, 0, 1, 1+uint32(i)*step })
	}
	wantWords(t, wantWarnings(t, prepare(acks(2896), Options{}), "acks_only"), "576 kB of data")
	wantWarnings(t, prepare(acks(10), Options{}))
}
