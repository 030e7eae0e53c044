package queue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/internal/seed"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
)

// observed is what a plain simulation sees. It shares nothing with the solvers but the sampler.
type observed struct {
	loss, empty, meanPackets, meanDelayS, delay90S float64
}

func observe(m model.Model, load float64, unit Unit, size int64, packets int) (o observed) {
	source, bytesPerS := m.Sampler(99), m.RateBPS()/8/load
	var now, free, busy, present float64
	var leaving, waits []float64
	for range packets {
		gapS, bytes := source.Next()
		now += gapS
		for len(leaving) > 0 && leaving[0] <= now {
			leaving = leaving[1:]
		}
		wait := max(free-now, 0)
		if unit == Packets && int64(len(leaving)) >= size || unit == Bytes && wait*bytesPerS+bytes > float64(size)+1e-3 {
			o.loss++
			continue
		}
		free, busy, present = now+wait+bytes/bytesPerS, busy+bytes/bytesPerS, present+wait+bytes/bytesPerS
		leaving, waits, o.meanDelayS = append(leaving, free), append(waits, wait), o.meanDelayS+wait
	}
	admitted := float64(len(waits))
	waits = waits[:len(waits)/4]
	slices.Sort(waits)
	return observed{o.loss / (o.loss + admitted), 1 - busy/now, present / now, o.meanDelayS / admitted, waits[len(waits)*9/10]}
}

func TestAgainstSimulation(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	marks := []model.Event{{Bytes: 70}, {Bytes: 610}, {Bytes: 1514}}
	marked := func(kinds ...model.Event) model.Model { return model.Model{Arrivals: Arrivals(rng, 3, 1.5, kinds...)} }
	batches := []model.Event{{}, {Packets: 3}}
	for name, c := range map[string]struct {
		traffic model.Model
		load    float64
		unit    Unit
		size    int64
	}{
		"independent lengths":  {model.Model{Arrivals: Arrivals(rng, 2, 1, batches...), Lengths: Lengths(rng, 1, 100, 1500)}, 0.8, Packets, 12},
		"marked packets":       {marked(marks...), 0.7, Packets, 13},
		"marked, overloaded":   {marked(marks...), 1.4, Packets, 30},
		"bursts of long ones":  {Bursty(), 0.5, Packets, 50},
		"bytes":                {marked(marks...), 0.7, Bytes, 9100},
		"bytes for two":        {marked(marks...), 0.5, Bytes, 3028},
		"too few for the long": {marked(marks...), 0.9, Bytes, 1000},
		"bytes, overloaded":    {marked(marks...), 3, Bytes, 40_000},
		"bytes of batches":     {marked(model.Event{Bytes: 400, Packets: 5}, model.Event{Bytes: 1000}), 0.7, Bytes, 5300},
		"bytes by a chain":     {papermodels.AGH(), 0.8, Bytes, 20_000},
		"batches by a chain":   {model.Model{Arrivals: Arrivals(rng, 2, 1, batches...), Lengths: Lengths(rng, 2, 100, 1500)}, 0.8, Bytes, 7777},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			q := Must(New(System{Traffic: c.traffic, Load: c.load, SimulatedPackets: 1 << 21}))
			got, want := Must(q.Stationary(t.Context(), c.unit, c.size)), observe(c.traffic, c.load, c.unit, c.size, 2_000_000)
			Near(t, "loss", got.Loss.Value, want.loss, 0.05)
			Near(t, "time busy", 1-got.EmptyProbability, 1-want.empty, 0.015)
			Near(t, "mean queue", got.MeanPackets, want.meanPackets, 0.03)
			Near(t, "mean delay", got.MeanDelayS, want.meanDelayS, 0.03)
			Near(t, "delay quantile", Must(q.DelayQuantile(t.Context(), c.unit, c.size, 0.9)).Value, want.delay90S, 0.05)
			if c.load < 1 && c.size != 1000 && c.size != 3028 {
				Near(t, "need", Must(q.Needed(t.Context(), c.unit, got.Loss.Value*(1+1e-6))).Value, float64(c.size), 0.01)
			}
		})
	}
}

// With equal packets a bucket of b lengths is a buffer of b packets, which the sweep solves exactly.
func TestBytesAgainstTheSweep(t *testing.T) {
	rng, ctx := rand.New(rand.NewPCG(6, 6)), t.Context()
	for _, c := range []struct {
		decades, load float64
		packets       int64
	}{{1, 0.8, 1}, {1, 0.7, 6}, {9, 0.5, 40}, {2, 0.9, 5000}, {0, 0.01, 30}, {3, 10, 1_000_000}} {
		m := model.Model{Arrivals: Arrivals(rng, 3, c.decades, model.Event{Bytes: 1000})}
		q := Must(New(System{Traffic: m, Load: c.load}))
		got, want := Must(q.Loss(ctx, Bytes, 1000*c.packets)), Must(q.Loss(ctx, Packets, c.packets)).Value
		Near(t, fmt.Sprintf("%+v: loss", c), got.Value, want, 2*got.Error+1e-6)
		Near(t, fmt.Sprintf("%+v: its logarithm", c), math.Log(got.Value), math.Log(want), 0.003)
		// The first drop comes when one more would be present.
		seconds := Must(q.TimeToOverflow(ctx, Bytes, 1000*c.packets, Start{Phase: 2}))
		Near(t, fmt.Sprintf("%+v: time", c), seconds.Value, Must(q.TimeToOverflow(ctx, Packets, c.packets+1, Start{Phase: 2})).Value, 2*seconds.Error+1e-4)
	}
}

// Marks that do not depend on the phase are independent lengths, which the sweep solves exactly.
func TestMarksAgainstTheSweep(t *testing.T) {
	t.Parallel()
	plain, ctx := papermodels.Weak(), t.Context()
	plain.Lengths = &model.Lengths{Bytes: []float64{100, 1500}, Transition: [][]float64{{1}}, Emission: [][]float64{{0.6, 0.4}}}
	exact := Must(New(System{Traffic: plain, Load: 0.7}))
	marked := Must(New(System{Traffic: model.Model{Arrivals: Must(plain.Marked())}, Load: 0.7, SimulatedPackets: 1 << 22, Seed: seed.Option(0)}))
	within := func(what string, got Estimate, want Estimate, most float64) {
		t.Helper()
		if Near(t, what, got.Value, want.Value, 4*got.Error+0.01); got.Error > most {
			t.Errorf("%s has an error of %g", what, got.Error)
		}
	}
	for _, size := range []int64{1, 7, 20, 100} {
		within(fmt.Sprint("loss of ", size), Must(marked.Loss(ctx, Packets, size)), Must(exact.Loss(ctx, Packets, size)), 0.3)
	}
	Near(t, "need", Must(marked.Needed(ctx, Packets, 1e-50)).Value, Must(exact.Needed(ctx, Packets, 1e-50)).Value, 0.01)
	for _, size := range []int64{9, 60} {
		within(fmt.Sprint("time of ", size), Must(marked.TimeToOverflow(ctx, Packets, size, Start{})), Must(exact.TimeToOverflow(ctx, Packets, size, Start{})), 0.3)
	}
	start := Start{Packets: 3, Phase: 2}
	within("variance", Must(marked.OverflowVariance(ctx, Packets, 9, start)), Must(exact.OverflowVariance(ctx, Packets, 9, start)), 0.1)
	got, want := Must(marked.Transient(ctx, Packets, 9, start, 0.3))[0], Must(exact.Transient(ctx, Packets, 9, start, 0.3))[0]
	Near(t, "overflow probability", got.OverflowProbability.Value, want.OverflowProbability.Value, 0.02)
	Near(t, "its density", got.OverflowDensityPerS.Value, want.OverflowDensityPerS.Value, 0.1)
	Near(t, "losses", got.ExpectedLosses.Value, want.ExpectedLosses.Value, 0.03)
	Near(t, "loss intensity", got.LossIntensityPPS.Value, want.LossIntensityPPS.Value, 0.1)
	Near(t, "empty", got.Distribution[0], want.Distribution[0], 0.03)
}

// From a full buffer with fixed services the loss intensity is a sawtooth, on which a short Euler sum rings by 8%.
func TestLossIntensityBetweenJumps(t *testing.T) {
	t.Parallel()
	m := papermodels.Strong()
	m.Arrivals.Events[0].Bytes = 1000
	s := System{Traffic: m, Load: 0.75, SimulatedPackets: 1 << 24}
	got := Must(Must(New(s)).Transient(t.Context(), Packets, 10, Start{Packets: 10}, 0.05, 0.0498, 0.0502, (1-window)*0.05, (1+window)*0.05))
	want := Must(Must(newSimulation(s, Packets)).transient(t.Context(), 10, Start{Packets: 10}, []float64{0.05}))[0]
	slope := func(a, b Transient) float64 {
		return (b.ExpectedLosses.Value - a.ExpectedLosses.Value) / (b.TimeS - a.TimeS)
	}
	Near(t, "losses", got[0].ExpectedLosses.Value, want.ExpectedLosses.Value, 0.015)
	Near(t, "mean intensity over a jump", slope(got[3], got[4]), want.LossIntensityPPS.Value, 0.02)
	Near(t, "intensity", got[0].LossIntensityPPS.Value, slope(got[1], got[2]), 0.002)
}

func BenchmarkBytes(b *testing.B) {
	for b.Loop() {
		Must(Must(New(System{Traffic: papermodels.AGH(), Load: 0.8})).Needed(b.Context(), Bytes, 1e-6))
	}
}

func BenchmarkMarkedPackets(b *testing.B) {
	for b.Loop() {
		Must(Must(New(System{Traffic: Bursty(), Load: 0.5})).Needed(b.Context(), Packets, 1e-6))
	}
}

func TestRoughAnswersAreNearTheFineOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 9))
	traffic := model.Model{Arrivals: Arrivals(rng, 20, 1.5, model.Event{Bytes: 90}, model.Event{Bytes: 1500})}
	for _, unit := range []Unit{Packets, Bytes} {
		need := func(rough bool) float64 {
			q := Must(New(System{Traffic: traffic, Load: 0.7, SimulatedPackets: 1 << 19, MaxWork: 1e10, Rough: rough}))
			return Must(q.Needed(t.Context(), unit, 1e-4)).Value
		}
		Near(t, "rough need", need(true), need(false), 0.05)
	}
}

// A short sample has only the small bursts. The loss is flat from there up to the size of the large ones.
func TestAPacketCurveIsContinuedAcrossAPlateau(t *testing.T) {
	rates := func(share float64) [][]float64 {
		return [][]float64{{share, 0, 0}, {0, 20 * share, 0}, {0, 0, 20 * share}}
	}
	traffic := model.Model{Arrivals: Balanced(model.Arrivals{
		D0:     [][]float64{{0, 1e-2, 5e-5}, {2, 0, 0}, {0.02, 0, 0}},
		Events: []model.Event{{D: rates(0.7), Bytes: 60}, {D: rates(0.3), Bytes: 1500}},
	})}
	const size, load, packets = 800, 0.3, 1 << 23
	source, fifo := traffic.Sampler(1), port.NewFIFO(traffic.RateBPS()/load, port.Size{Unit: Packets, N: size})
	nowS, dropped := 0.0, 0.0
	for range packets {
		gapS, bytes := source.Next()
		nowS += gapS
		if _, admitted := fifo.Offer(1e9*nowS, bytes); !admitted {
			dropped++
		}
	}
	q := Must(New(System{Traffic: traffic, Load: load, SimulatedPackets: 1 << 16, Rough: true, Seed: seed.Option(0)}))
	Near(t, "loss", Must(q.Loss(t.Context(), Packets, size)).Value, dropped/packets, 0.4)
}
