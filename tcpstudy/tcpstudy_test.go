package tcpstudy

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// scene is traffic that meets the model's premises on a link of sceneBPS, until a test spoils it.
type scene struct {
	flows     int
	udpShare  float64
	oneWay    bool
	lossEvent float64
	// surge crowds the starts of the flows into four short spells.
	surge bool
}

const sceneBPS = 1000e6

// play returns slow starts of mean 20 packets up to a window of 32, at load 0.6.
func (c scene) play(t *testing.T) *trace.Trace {
	t.Helper()
	const length, mss, serviceNS = 1500, 1460, 1500 * 8 / sceneBPS * 1e9
	rng := rand.New(rand.NewPCG(1, 2))
	var packets []trace.Packet
	spanNS := float64(c.flows) * 20 * serviceNS / 0.6
	for i := range c.flows {
		out := trace.Flow{Src: trace.Addr{1}, Dst: trace.Addr{2}, SrcPort: 80, DstPort: uint16(i), Protocol: trace.TCP}
		back := trace.Flow{Src: out.Dst, Dst: out.Src, SrcPort: out.DstPort, DstPort: 80, Protocol: trace.TCP}
		if rng.Float64() < c.udpShare {
			out.Protocol = trace.UDP
		}
		startNS, tripNS := spanNS*rng.Float64(), 10e6+20e6*rng.Float64()
		if c.surge {
			startNS -= 0.9 * math.Mod(startNS, spanNS/4)
		}
		if !c.oneWay && out.Protocol == trace.TCP {
			packets = append(packets, trace.Packet{TimeNS: int64(startNS), Length: 1, Flags: trace.SYN, Window: 32 * mss, Handshake: trace.Handshake{MSS: mss}, Flow: back})
		}
		packets = append(packets, trace.Packet{TimeNS: int64(startNS), Length: 1, Flags: trace.SYN | trace.ACK, Flow: out})
		for sent, inRound, window, more := 0, 0, 1, true; more; sent++ {
			p := trace.Packet{TimeNS: int64(startNS+float64(inRound)*serviceNS) + 1, Length: length, PayloadBytes: mss, Seq: uint32(1 + sent*mss), Flow: out}
			if more = rng.Float64() > 1.0/20; !more {
				p.Flags = trace.FIN
			}
			if packets = append(packets, p); rng.Float64() < c.lossEvent {
				p.TimeNS += int64(tripNS / 2)
				packets = append(packets, p)
			}
			if inRound++; inRound == window {
				startNS, inRound, window = startNS+tripNS, 0, min(2*window, 32)
			}
		}
	}
	slices.SortStableFunc(packets, func(a, b trace.Packet) int { return cmp.Compare(a.TimeNS, b.TimeNS) })
	var builder trace.Builder
	for i := range packets {
		builder.Add(&packets[i])
	}
	played, err := builder.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return played
}

func studied(t testing.TB, queues []*trace.Trace, options Options) (*Result, []byte) {
	t.Helper()
	result, _, err := Run(t.Context(), queues[0], queues, options)
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(result)
	if err != nil {
		t.Fatal(err)
	}
	return result, text
}

func TestPredictsTheReplayOfItsOwnKindOfTraffic(t *testing.T) {
	queues := []*trace.Trace{scene{flows: 15_000}.play(t)}
	got, _ := studied(t, queues, Options{RateBPS: sceneBPS, QueueModel: SpreadErlangQueue})
	if !got.PremisesHold || len(got.Mixture) != 1 || math.Abs(got.PacketsPerFlow-20) > 0.5 || got.Windows[0].Segments != 32 || got.PacketBytes != 1500 {
		t.Fatalf("got %+v", got)
	}
	compared := 0
	for _, point := range got.DelayTail {
		if *point.Replay > 0.005 {
			if compared++; math.Abs(math.Log(point.Model / *point.Replay)) > math.Log(1.6) {
				t.Errorf("past %g s: model %g, replay %g", point.DelayS, point.Model, *point.Replay)
			}
		}
	}
	if compared < 20 {
		t.Errorf("only %d points were compared", compared)
	}
}

func TestMeasuresLossEventsBothWays(t *testing.T) {
	got, _ := studied(t, []*trace.Trace{scene{flows: 20_000, lossEvent: 0.002}.play(t)}, Options{Load: 0.5})
	for _, p := range []float64{got.Flows.LossEventByBursts, got.Flows.LossEventByCleanFlows} {
		if math.Abs(p/0.002-1) > 0.1 {
			t.Errorf("got %+v, want 0.002 from both", got.Flows)
		}
	}
}

func TestSaysWhichPremiseFails(t *testing.T) {
	for _, c := range []struct {
		want  string
		scene scene
		load  float64
	}{
		{"tcp_few_flows", scene{flows: 50}, 0.5},
		{"tcp_little", scene{flows: 3000, udpShare: 0.5}, 0.5},
		{"tcp_window_unknown", scene{flows: 3000, oneWay: true}, 0.5},
		{"tcp_disagrees", scene{flows: 10_000, surge: true}, 0.5},
		{"tcp_congested", scene{flows: 3000}, 0.95},
		{"tcp_congested", scene{flows: 3000}, 1.5},
	} {
		got, _ := studied(t, []*trace.Trace{c.scene.play(t)}, Options{Load: c.load})
		var codes []string
		for _, doubt := range got.Doubts {
			codes = append(codes, doubt.Code)
		}
		if got.PremisesHold || !slices.Contains(codes, c.want) || (got.Needed == nil) != (c.load > 1) {
			t.Errorf("%+v at load %g: doubts %v and need %v, want %s", c.scene, c.load, codes, got.Needed, c.want)
		}
	}
}

func TestAtALoadThatWasNotObserved(t *testing.T) {
	for _, surge := range []bool{false, true} {
		got, _ := studied(t, []*trace.Trace{scene{flows: 10_000, surge: surge}.play(t)}, Options{Load: 0.8, RateBPS: sceneBPS})
		if got.PremisesHold == surge || got.Load != 0.8 || got.DelayTail[0].Replay != nil {
			t.Errorf("surge %t: load %g, doubts %v, first delay %+v", surge, got.Load, got.Doubts, got.DelayTail[0])
		}
	}
}

func TestIsNilWithoutTCP(t *testing.T) {
	bare, err := trace.New([]int64{0, 1000}, []uint32{100, 100})
	if err != nil {
		t.Fatal(err)
	}
	for _, queue := range []*trace.Trace{bare, scene{flows: 10, udpShare: 1}.play(t)} {
		if got, _ := studied(t, []*trace.Trace{queue}, Options{Load: 0.5}); got != nil {
			t.Errorf("got %+v", got)
		}
	}
}

func TestRefusesBadOptions(t *testing.T) {
	law := model.Mixture{{Weight: 1, MeanPackets: 20}}
	for _, options := range []Options{
		{Load: 0.5},
		{Mixture: law, RateBPS: 1e6},
		{Mixture: law, Load: math.NaN()},
		{Mixture: law, Load: 0.5, DelayBoundS: 1},
		{Mixture: law, Load: 0.5, LossTarget: 1},
		{Mixture: law, Load: 0.5, QueueModel: "fluid"},
		{Mixture: law, Load: 0.5, WindowSegments: 1},
	} {
		if _, _, err := Run(t.Context(), nil, nil, options); err == nil {
			t.Errorf("%+v was taken", options)
		}
	}
}

func TestWaitsAreCountedExactly(t *testing.T) {
	// Of ten packets that come together, the k-th waits k-1 services.
	burst := port.Run{TimesNS: make([]int64, 10), Lengths: slices.Repeat([]uint32{125}, 10)}
	waits := replay(burst, 1000, 1)
	for step := range len(waits) {
		if got, want := waits.exceeds(step), max(9-math.Floor(waitAt(step)), 0)/10; got != want {
			t.Errorf("%g wait over %g services, want %g", got, waitAt(step), want)
		}
	}
}

func queuesOf(t testing.TB, path string) (queues []*trace.Trace) {
	t.Helper()
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		t.Skip("the real captures are absent")
	}
	capture, err := ingest.Read(t.Context(), []string{path}, ingest.Options{})
	var prepared trace.Prepared
	if err == nil {
		prepared, err = trace.Prepare(t.Context(), capture.Trace, trace.Options{})
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, queue := range prepared.Queues {
		queues = append(queues, queue.Trace)
	}
	return queues
}

const univ1, sample = "../../shared/captures/univ1-pt8.pcap.zst", "../samples/transfers.pcap.zst"

func TestFitFollowsUniv1(t *testing.T) {
	got, _ := studied(t, queuesOf(t, univ1), Options{Load: 0.6})
	if math.Abs(got.PacketsPerFlow/got.Flows.MeanPackets-1) > 1e-6 || got.Flows.TailFactor > 1.5 {
		t.Errorf("mean %g of %g, and a tail %g times off", got.PacketsPerFlow, got.Flows.MeanPackets, got.Flows.TailFactor)
	}
}

func TestIsTheSameOnAnyThreads(t *testing.T) {
	queues, options := queuesOf(t, sample), Options{RateBPS: 50e6, BufferPackets: 100}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	_, one := studied(t, queues, options)
	runtime.GOMAXPROCS(5)
	if _, five := studied(t, queues, options); string(one) != string(five) {
		t.Errorf("one thread:\n%s\nfive:\n%s", one, five)
	}
}

func BenchmarkRun(b *testing.B) {
	for _, c := range []struct {
		name, path string
		buffer     int
	}{{"sample", sample, 0}, {"sample+buffer", sample, 200}, {"univ1", univ1, 0}, {"univ1+buffer", univ1, 200}} {
		b.Run(c.name, func(b *testing.B) {
			queues := queuesOf(b, c.path)
			for b.Loop() {
				studied(b, queues, Options{Load: 0.6, BufferPackets: c.buffer})
			}
		})
	}
}
