package ingest

import (
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

// fragmented returns 40 datagrams to port 5201, each in fragments of 1,400 bytes numbered from 0 to 2, of which these are sent.
func fragmented(protocol uint8, v6 bool, order ...int) (frames []frame) {
	for id := range 40 {
		for _, i := range order {
			body, more := make([]byte, 1400), min(2-i, 1)
			if i == 0 {
				copy(body, pack(be, uint16(9), uint16(5201), id*4180, 1, uint16(0x5010)))
			}
			data := pack(be, make([]byte, 12), uint16(0x0800), ipv4(id, protocol, []byte{192, 0, 2, 1, 192, 0, 2, 2}, body))
			be.PutUint16(data[20:], uint16(more<<13|i*175))
			if v6 {
				hosts := slices.Concat([]byte{0x20, 15: 1}, []byte{0x20, 15: 2})
				data = pack(be, data[:12], uint16(0x86dd), 6<<28, 1408<<16|44<<8, hosts, protocol, uint8(0), uint16(i*1400|more), id, body)
			}
			frames = append(frames, wholeFrame(startNS+int64(len(frames))*1e8, data))
		}
	}
	return frames
}

func TestADatagramsFragmentsStayTogether(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}} {
		for _, v6 := range []bool{false, true} {
			frames := fragmented(trace.UDP, v6, order...)
			c := must(read(nanoPcap(frames), Options{Select: trace.Selection{Ports: []uint16{5201}}}))
			if c.Trace.Len() != 120 || !slices.IsSorted(c.Trace.TimesNS()) || len(c.Warnings) > 0 {
				t.Errorf("%v, IPv6 %v: kept %d fragments, with warnings %v", order, v6, c.Trace.Len(), c.Warnings)
			}
		}
	}
}

func TestTCPsFragmentsLeaveNoHoles(t *testing.T) {
	c := must(read(nanoPcap(fragmented(trace.TCP, false, 0, 1, 2)), Options{Select: trace.Selection{Ports: []uint16{5201}}}))
	next := uint32(0)
	for _, p := range packetsOf(c.Trace) {
		if p.Seq != next {
			t.Fatalf("got %+v, want the sequence number %d", p, next)
		}
		next += p.PayloadBytes
	}
	if next != 40*4180 {
		t.Errorf("the stream has %d bytes, want %d", next, 40*4180)
	}
}

func TestMissingFragmentsAreNamed(t *testing.T) {
	firsts := fragmented(trace.UDP, false, 0)
	wantWarning(t, mustRead(t, nanoPcap(firsts)), "missing_packets", "first fragments")
	wantWarning(t, mustRead(t, collected(firsts, vxlan, false)), "missing_packets", "first fragments")
	wantWarning(t, mustRead(t, nanoPcap(fragmented(trace.UDP, true, 0, 1))), "missing_packets", "first fragments")
	c := mustRead(t, nanoPcap(fragmented(trace.UDP, false, 1, 2)))
	if wantWarning(t, c, "capture_drops", "last fragments"); c.Trace.Len() != 80 {
		t.Errorf("kept %d fragments, want 80", c.Trace.Len())
	}
}
