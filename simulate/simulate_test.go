package simulate

import (
	"context"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const recording = "testdata/three-controls.pcap.zst"

var recordedPort = fifo(20e6, 32)

func recorded(t *testing.T, setting flows.Setting, v view) *Traffic {
	t.Helper()
	queue, answers := read(t, recording, v)
	return must(New(t.Context(), setting, queue, answers...))
}

func fromServer(p *trace.Packet) bool { return p.Flow.SrcPort == 5001 }
func notSYN(p *trace.Packet) bool     { return p.Flags&trace.SYN == 0 }

func bareOneWay(p *trace.Packet) bool {
	p.Timestamps = trace.Timestamps{}
	return fromServer(p) && notSYN(p)
}

// offloaded joins the segments that come back to back, as GRO does.
func offloaded(all []trace.Packet) (joined []trace.Packet) {
	for i, p := range all {
		if i > 0 {
			last := &joined[len(joined)-1]
			follows := last.Flow == p.Flow && last.Seq+last.PayloadBytes == p.Seq && p.TimeNS-all[i-1].TimeNS < 80e3
			if follows && last.Flags == trace.ACK && last.PayloadBytes > 0 && last.Length < 60_000 {
				last.PayloadBytes, last.Length, last.Flags = last.PayloadBytes+p.PayloadBytes, last.Length+p.PayloadBytes, p.Flags
				continue
			}
		}
		joined = append(joined, p)
	}
	return joined
}

// wrapped moves to IPv6, and has each server's sequence numbers wrap after 20 kB.
func wrapped(all []trace.Packet) []trace.Packet {
	shifts := map[uint16]uint32{}
	return each(func(p *trace.Packet) bool {
		p.Flow.Src[0], p.Flow.Dst[0] = 0x20, 0x20
		if !fromServer(p) {
			p.Ack -= shifts[p.Flow.SrcPort]
			return true
		}
		if !notSYN(p) {
			shifts[p.Flow.DstPort] = p.Seq + 20_000
		}
		p.Seq -= shifts[p.Flow.DstPort]
		return true
	})(all)
}

// littered adds a keep-alive after some messages, and now and then a stray segment from far outside the window.
func littered(all []trace.Packet) (more []trace.Packet) {
	for i, p := range all {
		more = append(more, p)
		switch {
		case !fromServer(&p) || p.PayloadBytes == 0:
			continue
		case i%300 == 0:
			p.Seq += 1 << 30
		case p.Flags&trace.PSH != 0 && i%5 == 0:
			p.Seq, p.Length, p.PayloadBytes, p.Flags = p.Seq+p.PayloadBytes-1, p.Length-p.PayloadBytes+1, 1, trace.ACK
		default:
			continue
		}
		p.TimeNS, p.ID = p.TimeNS+1, p.ID+1<<15
		more = append(more, p)
	}
	return more
}

func TestItPredictsTheKernel(t *testing.T) {
	for name, c := range map[string]struct {
		today port.Port
		view  view
	}{
		"all":                    {recordedPort, nil},
		"unknown buffer":         {port.Port{RateBPS: 20e6}, nil},
		"no handshakes":          {recordedPort, each(notSYN)},
		"one way":                {recordedPort, each(fromServer)},
		"one way, gaps alone":    {recordedPort, each(bareOneWay)},
		"offload":                {recordedPort, offloaded},
		"IPv6, wrapped":          {recordedPort, wrapped},
		"keep-alives and strays": {recordedPort, littered},
	} {
		traffic := recorded(t, flows.Setting{Today: c.today}, c.view)
		if check := must(traffic.Check(t.Context(), 20e6, 1)); !check.Holds || len(traffic.Warnings) > 0 {
			t.Errorf("%s: %+v %+v", name, check, traffic.Warnings)
		}
		near(t, name+": the round trip", traffic.Senders.RoundTripS.Mean, 0.0402, 0.05)
		if traffic.Senders.Count != 44 {
			t.Errorf("%s: %d senders", name, traffic.Senders.Count)
		}
		for packets, kernel := range map[int64]struct{ loss, transferS float64 }{16: {0.163, 0.367}, 96: {0.0824, 0.253}} {
			got := must(traffic.Runs(t.Context(), fifo(20e6, packets), 1, 20))
			near(t, name+": the loss", got.LossRatio, kernel.loss, 0.25)
			near(t, name+": the mean transfer", got.TransferS.Mean, kernel.transferS, 0.12)
		}
	}
}

func TestBBRAndRenoAreFound(t *testing.T) {
	queue, answers := read(t, recording, nil)
	d := must(New(t.Context(), flows.Setting{Today: recordedPort}, queue, answers...)).demand
	for _, s := range d.Senders {
		server := queue.Flows()[d.Flows[s.Messages[0].Row]].Src[15]
		// The Cubic servers have too few losses of their own, and go with the Reno ones.
		if want := controls[(server-10)%3]; s.Control != want && (want != flows.Cubic || s.Control == flows.BBR) {
			t.Fatalf("server %d runs %v, not %v", server, want, s.Control)
		}
	}
}

func TestCubicIsAssumedOnlyWithoutEvidence(t *testing.T) {
	queue, answers := read(t, sample, nil)
	for stated, want := range map[flows.Control]float64{0: 1, flows.Cubic: 0} {
		if got := must(New(t.Context(), flows.Setting{Control: stated}, queue, answers...)).Senders.Controls; got.Assumed != want {
			t.Errorf("with %v stated and no loss: %+v", stated, got)
		}
	}
	queue, answers = read(t, behindRecording, nil)
	if got := must(New(t.Context(), flows.Setting{}, queue, answers...)).Senders.Controls; got.Cubic == 0 || got.Assumed > 0 {
		t.Errorf("with losses: %+v", got)
	}
}

func TestTheCheckFailsForWrongSenders(t *testing.T) {
	traffic := recorded(t, flows.Setting{Today: recordedPort, Control: flows.Cubic}, nil)
	if check := must(traffic.Check(t.Context(), 20e6, 1)); check.Holds || !check.Warnings[0].Is(diag.SendersUnfaithful) {
		t.Errorf("Cubic passes for BBR: %+v", check)
	}
	// With no queue, only the bursts can tell.
	queue, answers := read(t, sample, nil)
	traffic = must(New(t.Context(), flows.Setting{}, queue, answers...))
	if check := must(traffic.Check(t.Context(), 50e6, 1)); !check.Holds {
		t.Errorf("got %+v", check)
	}
	for i := range traffic.demand.Senders {
		traffic.demand.Senders[i].ReceiveWindow = 8
	}
	if check := must(traffic.Check(t.Context(), 50e6, 1)); check.Holds {
		t.Errorf("senders with a tiny window pass: %+v", check)
	}
	// Held to the capture's pace, these repeat its bursts exactly.
	traffic = must(New(t.Context(), flows.Setting{}, queue, answers...))
	for i := range traffic.demand.Senders {
		s := &traffic.demand.Senders[i]
		s.RoundTripNS = ms / 5
		for k := range s.Messages {
			s.Messages[k].Answers, s.Messages[k].OffsetS = false, 0
		}
	}
	if check := must(traffic.Check(t.Context(), 50e6, 1)); check.Holds || !check.BurstBytes.within(1.05, 0) {
		t.Errorf("senders with a tiny RTT: %+v", check)
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		setting flows.Setting
		want    []diag.Code
	}{
		{flows.Setting{}, nil},
		{flows.Setting{Today: fifo(40e6, 64)}, nil},
		{flows.Setting{Today: fifo(21e6, 34), TodayKnown: true}, nil},
		{flows.Setting{Today: fifo(8e6, 32), TodayKnown: true}, []diag.Code{diag.SendersOtherPort}},
		{flows.Setting{Today: fifo(20e6, 4)}, []diag.Code{diag.SendersOtherPort}},
		{flows.Setting{Today: fifo(20e6, 1000)}, []diag.Code{diag.SendersOtherPort}},
		{flows.Setting{Today: fifo(1e9, 1000), TodayKnown: true}, []diag.Code{diag.SendersResent}},
	} {
		got := recorded(t, c.setting, nil).Warnings
		if !slices.EqualFunc(got, c.want, diag.Warning.Is) {
			t.Errorf("%+v: got %+v", c.setting, got)
		}
	}
	plain := must(trace.New([]int64{0, 1}, []uint32{100, 100}))
	if _, err := New(t.Context(), flows.Setting{}, plain); !errors.Is(err, ErrNoTCP) {
		t.Errorf("got %v", err)
	}
}

func TestRunsAreTheSameOnAnyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	one := must(recorded(t, flows.Setting{Today: recordedPort}, nil).Runs(t.Context(), recordedPort, 7, 6))
	runtime.GOMAXPROCS(4)
	traffic := recorded(t, flows.Setting{Today: recordedPort}, nil)
	if four := must(traffic.Runs(t.Context(), recordedPort, 7, 6)); !reflect.DeepEqual(one, four) {
		t.Errorf("got %+v and %+v", one, four)
	}
	traffic = recorded(t, flows.Setting{Today: recordedPort}, nil)
	var dropped []float64
	for seed := range uint64(6) {
		dropped = append(dropped, must(traffic.Run(t.Context(), recordedPort, 7+seed)).Dropped)
	}
	mean, deviation := stat.MeanStdDev(dropped, nil)
	near(t, "the mean", one.Dropped, mean, 1e-12)
	near(t, "the spread", one.Spread.Dropped, deviation, 1e-12)
	var sum Part
	for _, part := range one.Parts {
		sum = Part{sum.Offered + part.Offered, sum.Dropped + part.Dropped}
	}
	near(t, "the parts' drops", sum.Dropped, one.Dropped, 1e-12)
	near(t, "the parts' packets", sum.Offered, one.Offered, 1e-12)
}

func TestAWindowIsReadAlone(t *testing.T) {
	queue, answers := read(t, sample, nil)
	first, end := queue.Len()/4, queue.Len()/2
	traffic := must(New(t.Context(), flows.Setting{FromNS: queue.TimesNS()[first], ToNS: queue.TimesNS()[end]}, queue, answers...))
	near(t, "the packets offered", must(traffic.Run(t.Context(), fifo(1e9, 1e6), 1)).Offered, float64(end-first), 0.001)
	if check := must(traffic.Check(t.Context(), 50e6, 1)); !check.Holds {
		t.Errorf("got %+v", check)
	}
}

func TestARunEnds(t *testing.T) {
	traffic := recorded(t, flows.Setting{Today: recordedPort}, nil)
	for _, p := range []port.Port{fifo(100e3, 32), fifo(1, 1e9), {RateBPS: 1e9, Size: port.Size{Unit: port.Bytes, N: 1000}}} {
		if got := must(traffic.Runs(t.Context(), p, 1, 1)); !got.Unfinished || !got.Warnings[0].Is(diag.SendersUnfinished) {
			t.Errorf("%+v: got %+v", p, got)
		}
	}
	if need := must(traffic.Needed(t.Context(), Search{RateBPS: 100e3, Loss: 0.01})); need.Met {
		t.Errorf("an overloaded link needs %d", need.Size)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var long draft
	long.add(flows.Cubic, ms, 0, 300_000)
	arrivals := 0
	err := long.traffic().Arrivals(ctx, fifo(1e9, 100), 1, func(int64, uint32) {
		arrivals++
		cancel()
	})
	if !errors.Is(err, context.Canceled) || arrivals > 200_000 {
		t.Errorf("got %v after %d arrivals", err, arrivals)
	}
}

func TestPacketsAllocateNothing(t *testing.T) {
	allocations := func(segments int) float64 {
		var d draft
		for i, control := range controls {
			d.add(control, 20*ms, int64(i)*ms, segments)
		}
		return testing.AllocsPerRun(1, func() { must(d.traffic().Run(t.Context(), fifo(100e6, 50), 1)) })
	}
	if few, many := allocations(2000), allocations(50_000); many > few+10 {
		t.Errorf("%g allocations grow to %g", few, many)
	}
}

const fullBytes = 1500

func TestTheSearchFindsWhatAScanFinds(t *testing.T) {
	const target = 0.003
	queue, answers := read(t, sample, nil)
	traffic := must(New(t.Context(), flows.Setting{}, queue, answers...))
	scanned := int64(600)
	for must(traffic.Run(t.Context(), fifo(50e6, scanned), 1)).LossRatio <= target {
		scanned = scanned * 9 / 10
	}
	for _, s := range []Search{{}, {Unit: port.Bytes}} {
		s.RateBPS, s.Loss, s.Seed = 50e6, target, 1
		need := must(traffic.Needed(t.Context(), s))
		packets := float64(need.Size)
		if s.Unit == port.Bytes {
			packets /= fullBytes
		}
		near(t, "the need", packets, 1.05*float64(scanned), 0.2)
		if !need.Met || len(need.Points) > 11 || slices.Min(need.Parts[:]) >= need.Size || slices.Max(need.Parts[:]) <= need.Size {
			t.Errorf("%+v: %d in %d runs, with parts of %v", s, need.Size, len(need.Points), need.Parts)
		}
	}
	none := must(traffic.Needed(t.Context(), Search{RateBPS: 50e6, Seed: 1}))
	if got := must(traffic.Run(t.Context(), fifo(50e6, none.Size), 1)); got.Dropped > 0 || must(traffic.Run(t.Context(), fifo(50e6, none.Size*3/4), 1)).Dropped == 0 {
		t.Errorf("%d packets, for no loss, drop %g", none.Size, got.Dropped)
	}
}

func TestThePeakIsTheLeastSizeThatDropsNothing(t *testing.T) {
	for _, unit := range []port.Unit{port.Packets, port.Bytes} {
		traffic := recorded(t, flows.Setting{Today: recordedPort, Control: flows.Cubic}, nil)
		need := must(traffic.Needed(t.Context(), Search{RateBPS: 30e6, Unit: unit, SkipParts: true}))
		at := func(size int64) Result { // past the memo
			p := port.Port{RateBPS: 30e6, Size: port.Size{Unit: unit, N: size}}
			var runs []Summary
			for seed := range uint64(6) {
				runs = append(runs, must(traffic.run(t.Context(), p, seed, progress.Start(t.Context(), "", 0), nil)))
			}
			return summarize(runs).Result
		}
		if top := need.Points[len(need.Points)-1]; at(need.Size) != top.Result || top.Dropped > 0 || at(need.Size-1).Dropped == 0 {
			t.Errorf("%d in unit %d is not the least", need.Size, unit)
		}
	}
}

// Tail drop has a way of its own through the network, which must lead where the general one does.
func TestTailDropIsTheSameByEitherWay(t *testing.T) {
	traffic := recorded(t, flows.Setting{Today: recordedPort}, nil)
	tapped := recordedPort
	tapped.Discipline = &tap{}
	direct, general := must(traffic.Run(t.Context(), recordedPort, 1)), must(traffic.Run(t.Context(), tapped, 1))
	if general.peak = direct.peak; direct != general {
		t.Errorf("got %+v and %+v", direct, general)
	}
}

func TestAnAnswerDoesNotDependOnEarlierOnes(t *testing.T) {
	search := Search{RateBPS: 40e6, Loss: 0.01}
	fresh, used := recorded(t, flows.Setting{Today: recordedPort}, nil), recorded(t, flows.Setting{Today: recordedPort}, nil)
	must(used.Needed(t.Context(), Search{RateBPS: 40e6, Loss: 0.001}))
	want := must(fresh.Needed(t.Context(), search))
	if got := must(used.Needed(t.Context(), search)); !reflect.DeepEqual(got, want) {
		t.Errorf("got %d, want %d", got.Size, want.Size)
	}
	search.SkipParts = true
	if got := must(used.Needed(t.Context(), search)); got.Size != want.Size {
		t.Errorf("without the parts it is %d, and with them %d", got.Size, want.Size)
	}
	used.demand.Senders = nil // which a run would notice
	if got := must(used.Try(t.Context(), fifo(40e6, want.Points[0].Size), 0)); got.Result != want.Points[0].Result {
		t.Errorf("the run was made again")
	}
}

func TestAPolicersBurstIsTheLeastThatLasts(t *testing.T) {
	queue, answers := read(t, sample, nil)
	traffic := must(New(t.Context(), flows.Setting{}, queue, answers...))
	search := Search{RateBPS: 100e6, Unit: port.Bytes, Loss: 0.001, Discipline: port.Policer{}, Most: 50e6}
	need := must(traffic.Needed(t.Context(), search))
	if search.Most = need.Size / 2; !need.Met || must(traffic.Needed(t.Context(), search)).Met {
		t.Errorf("a burst of %d, met %t, is not the least", need.Size, need.Met)
	}
}
