package trace

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow/array"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func host(n int) Addr {
	return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}).As16()
}

func mac(n byte) MAC { return MAC{2, 5: n} }

// segments returns n full TCP packets of one flow on Ethernet, a millisecond apart, after edit has had each.
func segments(n int, edit func(i int, p *Packet)) []Packet {
	packets := make([]Packet, n)
	for i := range packets {
		packets[i] = Packet{
			TimeNS: int64(i) * 1e6, Length: 1514, PayloadBytes: 1448, Seq: uint32(1448 * i), ID: uint16(i + 1), Flags: ACK,
			Flow: Flow{Src: host(1), Dst: host(2), SrcMAC: mac(1), DstMAC: mac(2),
				SrcPort: 443, DstPort: 5000, Protocol: TCP, Link: Ethernet, LinkBytes: 14},
		}
		if edit != nil {
			edit(i, &packets[i])
		}
	}
	return packets
}

func build(packets []Packet, ports ...Interface) *Trace {
	return buildWith(Builder{}, packets, ports...)
}

func buildWith(b Builder, packets []Packet, ports ...Interface) *Trace {
	for _, port := range ports {
		must(b.Interface(port))
	}
	for i := range packets {
		b.Add(&packets[i])
	}
	return must(b.Finish())
}

func packetsOf(t *Trace) []Packet {
	packets := make([]Packet, t.Len())
	for i := range packets {
		packets[i] = t.Packet(i)
	}
	return packets
}

func prepare(packets []Packet, options Options, ports ...Interface) Prepared {
	return must(Prepare(context.Background(), build(packets, ports...), options))
}

// wantWarnings checks the codes, and returns all that the warnings say.
func wantWarnings(t *testing.T, p Prepared, want ...string) (text string) {
	t.Helper()
	var codes []string
	for _, w := range p.Warnings {
		codes, text = append(codes, w.Code), text+w.Message+"; "+w.Remedy+"\n"
	}
	if !slices.Equal(codes, want) {
		t.Errorf("got warnings %v, want %v\n%s", codes, want, text)
	}
	return text
}

func wantWords(t *testing.T, text, words string) {
	t.Helper()
	if !strings.Contains(text, words) {
		t.Errorf("%q lacks %q", text, words)
	}
}

func changed(p Prepared, code string) (packets int) {
	for _, change := range p.Changes {
		if change.Code == code {
			packets += change.Packets
		}
	}
	return packets
}

func TestABuilderGivesBackItsPacketsWhateverRoomItMade(t *testing.T) {
	packets := segments(5000, func(i int, p *Packet) { p.Flow.SrcPort = uint16(i % 1500) })
	for _, room := range []int{-1, 1, 3500, 100_000} {
		var b Builder
		for i := range packets {
			if i == 1500 {
				b.Grow(room)
			}
			b.Add(&packets[i])
		}
		if got := must(b.Finish()); !slices.Equal(packetsOf(got), packets) || len(got.Flows()) != 1500 {
			t.Errorf("room for %d: got %d packets in %d flows", room, got.Len(), len(got.Flows()))
		}
	}
}

func TestAFloodOfFlowsLosesAddressesAndNoPacket(t *testing.T) {
	const n = freeFlows + 50_000
	var b Builder
	p := segments(1, nil)[0]
	for i := range n {
		p.TimeNS, p.Flow.Src = int64(i)*1e4, host(i)
		b.Add(&p)
	}
	flood := must(b.Finish())
	if len(flood.Flows()) > freeFlows+n/packetsPerFlow+1 {
		t.Errorf("%d flows are kept", len(flood.Flows()))
	}
	if _, err := Prepare(t.Context(), flood.rows(0, n), Options{Select: Selection{Ports: []uint16{443}}}); err == nil {
		t.Error("packets without addresses were selected by them")
	}
	prepared := must(Prepare(t.Context(), flood, Options{}))
	if wantWarnings(t, prepared, "too_many_flows"); prepared.Queues[0].Trace.Len() != n {
		t.Errorf("got %d packets, want %d", prepared.Queues[0].Trace.Len(), n)
	}
}

func TestNewRefusesColumnsThatCannotBe(t *testing.T) {
	if _, err := New([]int64{1, 2}, []uint32{60}); err == nil {
		t.Error("took two times with one length")
	}
	if _, err := New([]int64{math.MinInt64, math.MaxInt64}, nil); err == nil {
		t.Error("took times whose difference overflows")
	}
}

func TestTheRecordSharesTheColumns(t *testing.T) {
	packets := build(segments(3, nil))
	if record := packets.Record(); &record.Column(0).(*array.Int64).Int64Values()[0] != &packets.TimesNS()[0] || record.NumCols() != 3 {
		t.Errorf("got a copy, or other columns: %v", record)
	}
}

func TestAsCapturedOnlySortsStably(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 0))
		packets := segments(2000, func(i int, p *Packet) {
			p.TimeNS, p.ID, p.Length = int64(i/2), 0, 1500+uint32(i)
			if rng.IntN(1<<seed) == 0 {
				p.TimeNS -= rng.Int64N(600)
			}
			if i%2 == 0 {
				reverse(p)
			}
		})
		got := prepare(packets, Options{AsCaptured: true})
		wasSorted := slices.IsSortedFunc(packets, byTime)
		slices.SortStableFunc(packets, byTime)
		if len(got.Queues) != 1 || !slices.Equal(packetsOf(got.Queues[0].Trace), packets) || wasSorted != (changed(got, "sorted") == 0) {
			t.Errorf("seed %d: the packets differ from a stable sort, with changes %v", seed, got.Changes)
		}
	}
}

func byTime(a, b Packet) int { return cmp.Compare(a.TimeNS, b.TimeNS) }

func TestPrepareStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Prepare(ctx, build(segments(9, nil)), Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestOptionsSurviveJSON(t *testing.T) {
	want := Options{Framing: must(ParseFraming("ethernet")), MTU: 9000, Select: Selection{
		Interfaces: []string{"wan"}, Direction: Inbound, Dst: []netip.Prefix{must(ParseNetwork("2001:db8::1"))}, SrcMACs: []MAC{mac(1), {}},
		Protocols: []int{TCP}, From: must(ParseMoment("90s")), To: must(ParseMoment("2024-03-01T09:10+01:00")),
	}}
	var got Options
	if err := json.Unmarshal(must(json.Marshal(want)), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v with error %v, want %+v", got, err, want)
	}
}

func TestSelection(t *testing.T) {
	packets := segments(10, func(i int, p *Packet) {
		switch f := &p.Flow; i {
		case 1:
			f.Interface = 1
		case 2:
			f.VLAN = 7
		case 3:
			f.Direction = Outbound
		case 4:
			reverse(p)
		case 5:
			f.Protocol, f.DstPort = UDP, 53
		case 6:
			f.Dst = netip.MustParseAddr("2001:db8::1").As16()
		}
	})
	networks := func(text string) []netip.Prefix { return []netip.Prefix{must(ParseNetwork(text))} }
	for _, c := range []struct {
		Selection
		want []int64
	}{
		{Selection{Interfaces: []string{"wan"}}, []int64{1}},
		{Selection{Interfaces: []string{"5"}}, []int64{1}},
		{Selection{VLANs: []uint16{7, 8}}, []int64{2}},
		{Selection{Direction: must(ParseDirection("out"))}, []int64{3}},
		{Selection{Src: networks("10.0.0.2")}, []int64{4}},
		{Selection{Dst: networks("10.0.0.1/31")}, []int64{4}},
		{Selection{Dst: networks("2001:db8::/32")}, []int64{6}},
		{Selection{SrcMACs: []MAC{must(ParseMAC("0200.0000.0002"))}}, []int64{4}},
		{Selection{DstMACs: []MAC{mac(1)}}, []int64{4}},
		{Selection{Protocols: []int{int(must(ParseProtocol("UDP")))}}, []int64{5}},
		{Selection{Ports: []uint16{53}}, []int64{5}},
		{Selection{From: must(ParseMoment("7ms")), To: must(ParseMoment("1970-01-01 00:00:00.009"))}, []int64{7, 8}},
		{Selection{VLANs: []uint16{0}, From: must(ParseMoment("-1s")), To: must(ParseMoment("0.003"))}, []int64{0, 1}},
		{Selection{To: must(ParseMoment("0"))}, nil},
		{Selection{VLANs: []uint16{7}, Ports: []uint16{53}}, nil},
	} {
		// It makes no difference whether packets are selected as they come, or afterwards.
		for _, b := range []Builder{{Select: &c.Selection}, {}} {
			options := Options{AsCaptured: true, Select: choose(b.Select == nil, c.Selection, Selection{})}
			p, err := Prepare(t.Context(), buildWith(b, packets, Interface{}, Interface{Number: 5, Name: "wan"}), options)
			if c.want == nil && errors.Is(err, ErrNothingSelected) {
				continue
			}
			if got := must(p, err).Queues[0].Trace.TimesNS(); !slices.EqualFunc(got, c.want, func(ns, ms int64) bool { return ns == ms*1e6 }) ||
				changed(p, "selection") != 10-len(got) {
				t.Errorf("%+v: got %v with %v, want milliseconds %v", c.Selection, got, p.Changes, c.want)
			}
		}
	}
}

// The dictionary hashes those words, and compares whole flows, as they lie in memory.
func TestAFlowStartsWithEightWordsWithNoPadding(t *testing.T) {
	packed := uintptr(0)
	for field := range reflect.TypeFor[Flow]().Fields() {
		if field.Offset != packed || field.Name == "InnerVLAN" && packed != 64 {
			t.Errorf("%s is at byte %d, after fields of %d bytes", field.Name, field.Offset, packed)
		}
		packed += field.Type.Size()
	}
}

func TestAddingAllAtOnceIsAddingEach(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	packets := segments(20_000, func(i int, p *Packet) {
		flow := rng.IntN(1500)
		p.Flow.SrcPort, p.Flow.PriorityTagged = uint16(flow/2), flow%2 == 0 // the hash leaves out the last field
		if i%7 == 0 {
			p.Flags, p.Handshake = SYN, Handshake{MSS: p.Flow.SrcPort}
		}
		switch rng.IntN(3000) {
		case 0:
			p.TOS = 4
		case 1:
			p.Ack = rng.Uint32()
		case 2:
			p.Timestamps.Echo = 9
		}
	})
	var b Builder
	for some := range slices.Chunk(packets, 999) {
		b.AddAll(some)
	}
	if got := must(b.Finish()); !slices.Equal(packetsOf(got), packets) || len(got.Flows()) != 1500 {
		t.Errorf("got %d packets in %d flows", got.Len(), len(got.Flows()))
	}
}
