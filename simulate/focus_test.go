package simulate

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// office is a long capture that is mostly calm. Each connection answers small requests, and some then a few large ones.
// Calls are replayed beside them.
func office(seed uint64) *Traffic {
	const spanNS = 600_000 * ms
	random := rand.New(rand.NewPCG(seed, 0))
	var d draft
	for startNS := int64(0); startNS < spanNS; startNS += random.Int64N(400 * ms) {
		sizes := make([]int, 40)
		for i := range sizes {
			sizes[i] = 1 + random.IntN(2)
		}
		if random.IntN(40) == 0 {
			sizes[5], sizes[20], sizes[35] = 60, 100, 100+random.IntN(600)
		}
		s := d.add(flows.Reno, 10*ms+random.Int64N(30*ms), startNS, sizes...)
		s.KeepsWindow = true
		for i := range s.Messages[1:] {
			s.Messages[1+i].OffsetS = 0.2 * random.Float32()
		}
		for range 30 {
			d.replay(startNS, 200)
		}
	}
	return d.traffic()
}

func TestAFocusedRunIsLikeAWholeOne(t *testing.T) {
	traffic := office(1)
	for _, p := range []port.Port{fifo(20e6, 60), fifo(20e6, 200), {RateBPS: 40e6, Size: port.Size{Unit: port.Bytes, N: 150_000}}} {
		if must(traffic.baseline(t.Context(), p.RateBPS, 1)).focusOn(p) == nil {
			t.Fatalf("a run at %v has no focus", p)
		}
		whole, focused := must(traffic.Run(t.Context(), p, 1)), must(traffic.Try(t.Context(), p, 1))
		near(t, "the packets", focused.Offered, whole.Offered, 0.003)
		near(t, "the loss", focused.LossRatio, whole.LossRatio, 0.1) // as two seeds differ
		near(t, "the episodes", focused.Episodes, whole.Episodes, 0.1)
		near(t, "the mean wait", focused.WaitS.Mean, whole.WaitS.Mean, 0.05)
		near(t, "the median wait", focused.WaitS.P50, whole.WaitS.P50, 0.05)
		near(t, "the light flows' packets", focused.LightPackets, whole.LightPackets, 0.01)
		near(t, "the mean transfer", focused.TransferS.Mean, whole.TransferS.Mean, 0.02)
		near(t, "the p99 transfer", focused.TransferS.P99, whole.TransferS.P99, 0.1)
		near(t, "the throughput", focused.ThroughputBPS, whole.ThroughputBPS, 0.15)
		near(t, "the utilisation", focused.Utilisation, whole.Utilisation, 0.01)
		for i, part := range whole.Parts {
			near(t, "a part's packets", focused.Parts[i].Offered, part.Offered, 0.01)
		}
		near(t, "the estimate from a slower link", must(traffic.EstimateLoss(t.Context(), p, 1, p.RateBPS/2)), 1.25*whole.LossRatio, 0.1)
	}
}

// With nothing dropped, each busy period must come back as it was: that takes the senders' times and windows from before it.
func TestAFocusWithoutDropsRepeatsTheBaseline(t *testing.T) {
	traffic, unlimited := office(2), port.Port{RateBPS: 20e6}
	b := must(traffic.baseline(t.Context(), unlimited.RateBPS, 1))
	f := &focus{b, depthOf(float64(b.result.peak[port.Bytes]) / 3), 1}
	simulated := 0
	got := must(traffic.run(t.Context(), unlimited, 1, silent(t.Context()), func(n *network) {
		f.attach(n)
		n.arrive = func(int64, uint32) { simulated++ }
	}))
	if float64(simulated) > got.Offered/5 {
		t.Errorf("%d of %g packets were simulated", simulated, got.Offered)
	}
	near(t, "the packets", got.Offered, b.result.Offered, 0.001)
	near(t, "the peak", float64(got.peak[port.Bytes]), float64(b.result.peak[port.Bytes]), 0.02)
	near(t, "the mean wait", got.WaitS.Mean, b.result.WaitS.Mean, 0.02)
	near(t, "the mean transfer", got.TransferS.Mean, b.result.TransferS.Mean, 0.005)
}

// Its earlier messages have told a sender the path's RTT, so HyStart sees the queue that stands when its large one comes.
func TestASenderRemembersWhatAFocusLeavesOut(t *testing.T) {
	var d draft
	s := d.add(flows.Cubic, 20*ms, 0, 1, 1, 1, 2000)
	s.Messages[3].OffsetS = 5.5
	s = d.add(flows.Reno, 20*ms, 1000*ms, 20, 3000)
	s.Messages[1].OffsetS, s.ReceiveWindow = 4, 400
	for i := range int64(100) {
		d.replay((2000+i)*ms, 100)
	}
	traffic, unlimited := d.traffic(), port.Port{RateBPS: 20e6}
	b := must(traffic.baseline(t.Context(), unlimited.RateBPS, 1))
	f := &focus{b, depthOf(500_000), 1}
	got := must(traffic.run(t.Context(), unlimited, 1, silent(t.Context()), f.attach))
	near(t, "the peak", float64(got.peak[port.Bytes]), float64(b.result.peak[port.Bytes]), 0.02)
	near(t, "the mean transfer", got.TransferS.Mean, b.result.TransferS.Mean, 0.02)
}

// A sender whose window is small leaves the queue empty between its flights, and those are one busy period all the same.
func TestABusyPeriodLastsWhileASenderWaitsForACKs(t *testing.T) {
	var d draft
	d.add(flows.Reno, 100*ms, 0, 1000)
	d.add(flows.Reno, 100*ms, 10_000*ms, 1)
	b := must(d.traffic().baseline(t.Context(), 100e6, 1))
	if first, most := b.depths[0], slices.Max(b.depths); first != most || b.depths[1000] != 0 || most == 0 {
		t.Errorf("the first segment has depth %d, the deepest %d, and a later sender's %d", first, most, b.depths[1000])
	}
}

func TestATrialDoesNotDependOnThoseBeforeIt(t *testing.T) {
	ports := []port.Port{fifo(20e6, 100), fifo(20e6, 100_000), fifo(30e6, 100), fifo(20e6, 2)}
	first, second := office(3), office(3)
	for _, p := range slices.Backward(ports) {
		must(second.Run(t.Context(), p, 1))
		must(second.EstimateLoss(t.Context(), p, 1, 20e6))
	}
	for _, p := range ports {
		if a, b := must(first.Try(t.Context(), p, 1)), must(second.Try(t.Context(), p, 1)); a.Result != b.Result {
			t.Errorf("%v gives %+v, and after other runs %+v", p, a.Result, b.Result)
		}
	}
}

func TestADelayKeepsThreeDigits(t *testing.T) {
	for ns := int64(1000); ns < 4000e9; ns += ns / 7 {
		near(t, "the delay", delayOf(ns).ns(), float64(ns), 5e-4)
	}
	if none, longest := delayOf(-5).ns(), delayOf(1e18).ns(); none != 0 || longest < 4000e9 {
		t.Errorf("delays run from %g to %g ns", none, longest)
	}
}

func TestDepthsAreHalfDoublings(t *testing.T) {
	sizes := []float64{0, 4095, 4096, 6143, 6144, 8192, 1 << 20}
	want := []depth{0, 0, 1, 1, 2, 3, 17}
	if slices.CompareFunc(sizes, want, func(bytes float64, d depth) int { return cmp.Compare(depthOf(bytes), d) }) != 0 {
		t.Errorf("the depths of %v are not %v", sizes, want)
	}
}
