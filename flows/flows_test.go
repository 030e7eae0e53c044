package flows

import (
	"encoding/csv"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/trace"
)

// A script writes the packets between a server and a client, 10 ms apart.
type script struct {
	builder trace.Builder
	nowNS   int64
	port    uint16
	vlan    uint16
}

const (
	server, client = 1, 2
	syn, ack       = trace.SYN, trace.ACK
	fin, rst       = trace.FIN | trace.ACK, trace.RST
)

func (s *script) add(from byte, p trace.Packet) {
	s.nowNS += 10e6
	ports := map[byte]uint16{server: 80, client: 1000 + s.port}
	p.TimeNS, p.Length = s.nowNS, 54+p.PayloadBytes
	p.Flow = trace.Flow{
		Src: trace.Addr{15: from}, Dst: trace.Addr{15: 3 - from}, SrcPort: ports[from], DstPort: ports[3-from],
		Protocol: trace.TCP, VLAN: s.vlan,
	}
	s.builder.Add(&p)
}

func (s *script) send(flags uint8, seq, bytes uint32) {
	s.add(server, trace.Packet{Flags: flags, Seq: seq, PayloadBytes: bytes})
}

// segments sends the numbered segments of 1,000 bytes that follow a SYN at seq.
func (s *script) segments(seq uint32, numbers ...uint32) {
	for _, n := range numbers {
		s.send(ack, seq+1+1000*n, 1000)
	}
}

// transfer sends segments between a SYN at seq and a FIN after so many.
func (s *script) transfer(seq, size uint32, numbers ...uint32) {
	s.send(syn|ack, seq, 0)
	s.segments(seq, numbers...)
	s.send(fin, seq+1+1000*size, 0)
}

func (s *script) census(t *testing.T) Census {
	t.Helper()
	packets, err := s.builder.Finish()
	if err != nil {
		t.Fatal(err)
	}
	census, err := Find(t.Context(), packets)
	if err != nil {
		t.Fatal(err)
	}
	return census
}

func TestSizesAndLosses(t *testing.T) {
	for name, c := range map[string]struct {
		play        func(*script)
		connections int
		want        []Flow
	}{
		"sequence wrap": {func(s *script) { s.transfer(math.MaxUint32-1500, 3, 0, 1, 2) }, 1, []Flow{{Bytes: 3000}}},
		"lost after the capture": {
			func(s *script) { s.transfer(7, 4, 0, 1, 2, 3, 1) }, 1, []Flow{{Bytes: 4000, LossEvents: 1, SingleLosses: 1}},
		},
		"first lost before the capture": {
			func(s *script) { s.transfer(7, 3, 1, 2, 0) }, 1, []Flow{{Bytes: 3000, LossEvents: 1, SingleLosses: 1}},
		},
		"a window lost, then one": {
			func(s *script) { s.transfer(7, 6, 0, 1, 2, 3, 1, 2, 3, 4, 5, 4) }, 1, []Flow{{Bytes: 6000, LossEvents: 2, SingleLosses: 1}},
		},
		"retransmission lost": {
			func(s *script) { s.transfer(7, 2, 0, 1, 0, 0) }, 1, []Flow{{Bytes: 2000, LossEvents: 2, SingleLosses: 2}},
		},
		"reordered": {func(s *script) {
			s.segments(7, 0, 2)
			s.nowNS -= 9.9e6
			s.segments(7, 1)
		}, 1, []Flow{{Bytes: 3000, Cut: true}}},
		"missed by the capture": {func(s *script) { s.transfer(7, 5, 1, 2) }, 1, []Flow{{Bytes: 5000}}},
		"keep-alive and reset": {func(s *script) {
			s.send(syn|ack, 7, 0)
			s.send(ack, 7, 1)
			s.segments(7, 0)
			s.send(ack, 1007, 1)
			s.send(rst, 1008, 30)
		}, 1, []Flow{{Bytes: 1000}}},
		"keep-alives alone": {func(s *script) {
			s.send(syn|ack, 7, 0)
			s.send(ack, 7, 1)
		}, 1, nil},
		"data in the SYN": {func(s *script) {
			s.send(syn, 7, 300)
			s.send(fin, 308, 0)
		}, 1, []Flow{{Bytes: 300}}},
		"a stray SYN-ACK": {func(s *script) {
			s.add(client, trace.Packet{Flags: syn, Seq: 70})
			s.send(syn|ack, 7, 0)
			s.segments(7, 0)
			s.add(client, trace.Packet{Flags: ack, Seq: 71})
			s.send(syn|ack, 1<<30, 0)
			s.transfer(7, 3, 1, 2)
		}, 1, []Flow{{Bytes: 3000}}},
		"a stray SYN-ACK, one way": {func(s *script) {
			s.add(server, trace.Packet{Flags: syn | ack, Seq: 7, Ack: 71})
			s.segments(7, 0)
			s.add(server, trace.Packet{Flags: syn | ack, Seq: 1 << 30, Ack: 71})
			s.transfer(7, 3, 1, 2)
		}, 1, []Flow{{Bytes: 3000}}},
		"ports used again": {func(s *script) {
			for _, seq := range []uint32{7, 7, 500} {
				s.add(client, trace.Packet{Flags: syn, Seq: seq})
				s.add(client, trace.Packet{Flags: syn, Seq: seq})
				s.transfer(seq, 2, 0, 1)
				s.add(client, trace.Packet{Flags: fin, Seq: seq + 1})
			}
		}, 3, []Flow{{Bytes: 2000}, {Bytes: 2000}, {Bytes: 2000}}},
		"ports used again, one way": {func(s *script) {
			s.transfer(7, 1, 0)
			s.transfer(900, 2, 0, 1)
		}, 2, []Flow{{Bytes: 1000}, {Bytes: 2000}}},
		"ports used again, unseen": {func(s *script) {
			s.transfer(7, 1, 0)
			s.segments(1<<30, 0, 1)
		}, 1, []Flow{{Bytes: 1000}, {Bytes: 2000, Cut: true}}},
		"no start": {func(s *script) {
			s.segments(7, 5, 6)
			s.send(fin, 7008, 0)
		}, 1, []Flow{{Bytes: 2000, Cut: true}}},
		"no end, but long silent": {func(s *script) {
			for s.port = range 2 {
				s.nowNS += 100e9
				s.send(syn|ack, 7, 0)
				s.segments(7, 0)
			}
		}, 2, []Flow{{Bytes: 1000}, {Bytes: 1000, Cut: true}}},
		"twice over a trunk": {func(s *script) {
			for s.vlan = range 2 {
				s.segments(7, 0, 1)
			}
		}, 1, []Flow{{Bytes: 2000, Cut: true}, {Bytes: 2000, Cut: true}}},
	} {
		var s script
		c.play(&s)
		got := s.census(t)
		diff := cmp.Diff(c.want, got.Flows, cmpopts.EquateEmpty(), cmpopts.IgnoreFields(Flow{}, "Index", "MSS", "HeaderBytes", "Packets", "ACKs"))
		if diff != "" || got.Connections != c.connections {
			t.Errorf("%s: %d connections, want %d\n%s", name, got.Connections, c.connections, diff)
		}
	}
}

func TestFlowPastFourGigabytes(t *testing.T) {
	var s script
	s.send(syn|ack, 0, 0)
	const step, steps = 1 << 21, 5000
	for i := range uint32(steps) {
		s.send(ack, 1+i*step, 1000)
	}
	if got := s.census(t).Flows; len(got) != 1 || got[0].Bytes != (steps-1)*step+1000 {
		t.Errorf("got %+v", got)
	}
}

func TestWindowAndMSS(t *testing.T) {
	scaled, plain := trace.Handshake{MSS: 1460, Scales: true, WindowShift: 7}, trace.Handshake{MSS: 1200}
	for name, c := range map[string]struct {
		client, server trace.Handshake
		payload        uint32
		want           Flow
	}{
		"both scale":     {scaled, scaled, 1448, Flow{MSS: 1448, WindowBytes: 5000 << 7, WindowExact: true}},
		"one refuses":    {scaled, plain, 100, Flow{MSS: 1200, WindowBytes: 8000, WindowExact: true}},
		"offloaded":      {plain, scaled, 4800, Flow{MSS: 1200, WindowBytes: 8000, WindowExact: true}},
		"no options":     {payload: 536, want: Flow{MSS: 536, WindowBytes: 8000}},
		"nothing to see": {payload: 100, want: Flow{MSS: 1460, WindowBytes: 8000}},
	} {
		var s script
		s.add(client, trace.Packet{Flags: syn, Window: 8000, Handshake: c.client})
		s.add(server, trace.Packet{Flags: syn | ack, Handshake: c.server})
		s.send(ack, 1, c.payload)
		s.send(fin, 1+c.payload, c.payload)
		s.add(client, trace.Packet{Flags: ack, Seq: 1, Window: 5000})
		c.want.Index, c.want.Bytes, c.want.HeaderBytes, c.want.Packets, c.want.ACKs = 1, 2*int64(c.payload), 54, 2, 1
		if diff := cmp.Diff([]Flow{c.want}, s.census(t).Flows); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestNoiseGivesSoundFlows(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var s script
	for range 50_000 {
		s.port = uint16(rng.IntN(20))
		s.add(byte(1+rng.IntN(2)), trace.Packet{
			Flags: uint8(rng.Uint32() & rng.Uint32()), Seq: rng.Uint32() >> rng.IntN(32), PayloadBytes: uint32(rng.IntN(1 << rng.IntN(16))),
			Handshake: trace.Handshake{MSS: uint16(rng.IntN(1 << rng.IntN(16)))},
		})
	}
	for _, f := range s.census(t).Flows {
		if f.Bytes < 1 || f.MSS < 1 || f.Packets <= f.LossEvents || f.SingleLosses < 0 || f.SingleLosses > f.LossEvents {
			t.Fatalf("got %+v", f)
		}
	}
}

func readQueues(t testing.TB, path string) (queues []*trace.Trace) {
	t.Helper()
	capture, err := ingest.Read(t.Context(), []string{path}, ingest.Options{})
	if err != nil {
		t.Fatal(err)
	}
	prepared, err := trace.Prepare(t.Context(), capture.Trace, trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, queue := range prepared.Queues {
		queues = append(queues, queue.Trace)
	}
	return queues
}

const sample = "../samples/transfers.pcap.zst"

func TestSampleHasTheFlowsThatWereSent(t *testing.T) {
	list, err := os.Open("../samples/transfers-flows.csv")
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(list).ReadAll()
	if err := errors.Join(err, list.Close()); err != nil {
		t.Fatal(err)
	}
	queues := readQueues(t, sample)
	census, err := Find(t.Context(), queues[0], queues...)
	if err != nil {
		t.Fatal(err)
	}
	var got [][]string
	for _, f := range census.Flows {
		key := queues[0].Flows()[f.Index]
		got = append(got, []string{key.Src.String(), strconv.Itoa(int(key.SrcPort)), strconv.FormatInt(f.Bytes, 10)})
		if f.Cut || !f.WindowExact || f.Segments() != (f.Bytes+1447)/1448 {
			t.Errorf("%+v is not whole, in segments of 1,448 bytes and with a known window", f)
		}
	}
	if diff := cmp.Diff(rows[1:], got, cmpopts.SortSlices(func(a, b []string) bool { return a[1] < b[1] })); diff != "" || census.Connections != len(got) {
		t.Errorf("%d connections\n%s", census.Connections, diff)
	}
}

func TestRefusesQueuesOfTwoCaptures(t *testing.T) {
	if _, err := Find(t.Context(), readQueues(t, sample)[0], readQueues(t, sample)[1]); err == nil {
		t.Error("they were taken")
	}
}

func TestConnectionsAgreeWithTshark(t *testing.T) {
	for name, want := range map[string]float64{"univ1-pt8.pcap.zst": 11173, "waikato-atm-2000.pcap.gz": 2090} {
		path := "../../shared/captures/" + name
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			t.Skip("the real captures are absent")
		}
		queues := readQueues(t, path)
		if census, err := Find(t.Context(), queues[0], queues...); err != nil || math.Abs(float64(census.Connections)/want-1) > 0.001 {
			t.Errorf("%s: %d connections, %v; want %g", name, census.Connections, err, want)
		}
	}
}

func BenchmarkFind(b *testing.B) {
	queues := readQueues(b, sample)
	for b.Loop() {
		if _, err := Find(b.Context(), queues[0], queues...); err != nil {
			b.Fatal(err)
		}
	}
}

func TestKeepAlivesAreNoACKs(t *testing.T) {
	for _, probeBytes := range []uint32{0, 1} {
		var s script
		s.send(syn|ack, 7, 0)
		s.segments(7, 0, 1)
		s.add(client, trace.Packet{Flags: ack, Seq: 500})
		for range 8 { // from each end, and each with its reply
			s.add(client, trace.Packet{Flags: ack, Seq: 499, PayloadBytes: probeBytes})
			s.send(ack, 2008, 0)
			s.send(ack, 2007, probeBytes)
			s.add(client, trace.Packet{Flags: ack, Seq: 500})
		}
		if flows := s.census(t).Flows; flows[0].ACKs != 1 {
			t.Errorf("with keep-alives of %d bytes: %+v", probeBytes, flows)
		}
	}
}
