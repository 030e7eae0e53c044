package ingest

import (
	"bytes"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

var overlays = map[string]func(f frame) []byte{
	"VXLAN":          vxlan,
	"Geneve":         func(f frame) []byte { return overUDP(6081, 0x01006558, 7<<8, 0, f.data) },
	"GRE":            func(f frame) []byte { return toCollector(greProtocol, 0x20000800, 5, f.data[14:]) },
	"IP in IP":       func(f frame) []byte { return toCollector(4, f.data[14:]) },
	"GTP":            func(f frame) []byte { return overUDP(2152, 0x30ff05dc, 9, f.data[14:]) },
	"GTP, numbered":  func(f frame) []byte { return overUDP(2152, 0x32ff05dc, 9, 0x00010085, f.data[14:]) },
	"GTP, as in 5G":  func(f frame) []byte { return overUDP(2152, 0x34ff05dc, 9, 0x85, 0x01000900, f.data[14:]) },
	"VXLAN, on 8888": func(f frame) []byte { return overUDP(8888, 8<<24, 7<<8, f.data) },
}

// marked is a wrapping whose outer header has AF41, and allows ECN.
func marked(wrap func(frame) []byte) func(frame) []byte {
	return func(f frame) []byte {
		data := wrap(f)
		data[15] = 34<<2 | 2
		return data
	}
}

func TestAnOverlayGivesItsInnerHeadersAtTheOuterLength(t *testing.T) {
	frames := burstyFrames(50, false)
	plain := packetsOf(mustRead(t, nanoPcap(frames)).Trace)
	for name, wrap := range overlays {
		c := mustRead(t, collected(frames, marked(wrap), false))
		want := slices.Clone(plain)
		for i := range want {
			p := &want[i]
			p.Length, p.TOS = uint32(len(wrap(frames[i]))), 34<<2|2
			p.Flow.Tunnel, p.Flow.SrcMAC, p.Flow.DstMAC = 1, trace.MAC{}, trace.MAC{}
		}
		wantPackets(t, c, want)
		if got := c.Trace.OuterFlows()[0].Dst.String(); got != "203.0.113.2" {
			t.Errorf("%s: the outer flow goes to %s", name, got)
		}
	}
}

func TestAnOverlayIsSelectedByItsOuterHeader(t *testing.T) {
	data := collected(burstyFrames(50, false), vxlan, false)
	for words, want := range map[string]int{"udp port 4789 and dst 203.0.113.2": 50, "tcp or dst 198.51.100.7": 0} {
		filter := must(trace.ParseFilter(words))
		got := must(read(data, Options{Select: trace.Selection{Filter: filter}})).Trace.Len()
		if matches := mustRead(t, data).Trace.Matching(filter); got != want || matches[0] != (want > 0) {
			t.Errorf("%s: kept %d packets, want %d; the flow matches: %v", words, got, want, matches)
		}
	}
}

func TestATunnelWhoseInnerHeaderIsCutStaysUDP(t *testing.T) {
	frames := burstyFrames(50, false)
	for i, f := range frames {
		frames[i] = wholeFrame(f.TimeNS, vxlan(f))
		frames[i].data = frames[i].data[:96]
	}
	if f := mustRead(t, nanoPcap(frames)).Trace.Flows(); len(f) != 1 || f[0].Protocol != trace.UDP || f[0].Tunnel != 0 {
		t.Errorf("got %+v", f)
	}
}

func TestATrainUnderOneSegmentsHeadersIsSplit(t *testing.T) {
	f := burstyFrames(1, false)[0]
	for _, segment := range [][]byte{f.data, vxlan(f)} {
		for _, count := range []int{2, 20} {
			c := mustRead(t, nanoPcap([]frame{wholeFrame(f.TimeNS, pack(be, segment, make([]byte, (count-1)*300)))}))
			var arrow bytes.Buffer
			check(c.WriteArrow(t.Context(), &arrow))
			for _, c := range []Capture{c, mustRead(t, arrow.Bytes())} {
				queue := must(trace.Prepare(t.Context(), c.Trace, trace.Options{})).Queues[0].Trace
				want := slices.Repeat([]uint32{uint32(len(segment) + 24)}, count)
				if last := queue.Packet(queue.Len() - 1); !slices.Equal(queue.Lengths(), want) || int(last.Seq) != (count-1)*300 {
					t.Errorf("got lengths %v, and at last %+v", queue.Lengths(), last)
				}
			}
		}
	}
}

// format3Sample has what format 3 added: a marked tunnel, and QUIC.
func format3Sample() []byte {
	f := burstyFrames(1, false)[0]
	return nanoPcap([]frame{wholeFrame(f.TimeNS, marked(vxlan)(f)), wholeFrame(f.TimeNS+1, overUDP(443, uint8(0xc3), 1, make([]byte, 1195)))})
}

func TestFormat3KeepsClassesTunnelsAndQUIC(t *testing.T) {
	want := mustRead(t, format3Sample())
	var written bytes.Buffer
	check(want.WriteArrow(t.Context(), &written))
	src := netip.MustParseAddr("203.0.113.1")
	tunnel := trace.Tunnel{Src: src.As16(), Dst: src.Next().As16(), Protocol: trace.UDP, DstPort: 4789}
	for _, file := range [][]byte{written.Bytes(), must(os.ReadFile("testdata/format3.arrow"))} {
		got := mustRead(t, file)
		wantPackets(t, got, packetsOf(want.Trace))
		if !slices.Equal(got.Trace.Tunnels(), []trace.Tunnel{tunnel}) || got.Trace.Packet(1).Datagram.Kind != trace.QUICInitial {
			t.Errorf("got tunnels %v and %+v", got.Trace.Tunnels(), got.Trace.Packet(1))
		}
	}
	var csv bytes.Buffer
	check(want.WriteCSV(t.Context(), &csv))
	if p := mustRead(t, csv.Bytes()).Trace.Packet(0); p.TOS.DSCP() != 34 || p.Flow.DstPort != 4789 {
		t.Errorf("the CSV gives %+v", p)
	}
}

func FuzzTunnels(f *testing.F) {
	for _, wrap := range overlays {
		f.Add(collected(burstyFrames(2, false), wrap, false), false)
	}
	f.Add(format3Sample(), false)
	fuzzFormats(f)
}
