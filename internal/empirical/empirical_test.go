package empirical

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
)

func sampled(m model.Model, packets int, seed uint64, load float64, size port.Size) Queue {
	timesNS, lengths := Sample(m, packets, seed)
	return Queue{Run: port.Run{TimesNS: timesNS, Lengths: lengths}, RateBPS: m.RateBPS() / load, Size: size}
}

// firstOverflow replays two laps from one packet on.
func firstOverflow(q Queue, start int) int {
	var laps port.Run
	for i := start; i < 3*q.packets(); i++ {
		timeNS, bytes := q.loop().packet(i)
		laps.TimesNS, laps.Lengths = append(laps.TimesNS, timeNS), append(laps.Lengths, uint32(bytes))
	}
	if offset := (&port.Link{RateBPS: q.RateBPS}).FirstOverflow(laps, q.Size); offset >= 0 {
		return start + offset
	}
	return -1
}

func TestOnePassAgreesWithAReplayFromEachStart(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		// Round numbers make many ties.
		q := Queue{RateBPS: 8e9, Size: port.Size{Unit: port.Packets, N: 1 + rng.Int64N(8)}}
		if rng.IntN(2) == 0 {
			q.Size = port.Size{Unit: port.Bytes, N: 10 * (1 + rng.Int64N(20))}
		}
		nowNS, spread := int64(1e18), 2+rng.Int64N(8)
		for range 2 + rng.IntN(60) {
			nowNS += 10 * rng.Int64N(spread)
			q.TimesNS, q.Lengths = append(q.TimesNS, nowNS), append(q.Lengths, 10*rng.Uint32N(5))
		}
		o, sumNS, beforeNS := q.Overflows(), 0.0, 0.0
		for start := range q.packets() {
			want := firstOverflow(q, start)
			sumNS += (o.timeNS(start) - beforeNS) * (o.timeNS(max(want, 0)) - (o.timeNS(start)+beforeNS)/2)
			if beforeNS = o.timeNS(start); want >= q.packets() {
				want = -1
			}
			if got := o.Next(start); got != want {
				t.Fatalf("%+v: from %d, got %d, want %d", q, start, got, want)
			}
		}
		if o.Next(0) >= 0 {
			Near(t, "mean", o.MeanS().Value, sumNS/beforeNS/1e9, 1e-9)
		}
	}
}

func holds(e Estimate, truth float64) int {
	if e.Low <= truth && truth <= e.High {
		return 1
	}
	return 0
}

func TestIntervalsHoldTheTruth(t *testing.T) {
	const traces, packets = 100, 20_000
	poisson := model.Model{Arrivals: model.Poisson(1000)}
	poisson.Arrivals.Events[0].Bytes = 1000
	// Its busy phase lasts for hundreds of busy periods, which are far from independent.
	slow := papermodels.Process([][]float64{{0, 2}, {2, 0}}, model.Event{D: [][]float64{{1500, 0}, {0, 500}}, Bytes: 1000})
	for name, c := range map[string]struct {
		traffic model.Model
		load    float64
		size    port.Size
		// widest bounds the median ratio of the ends of the mean time's interval.
		widest float64
	}{
		"a few overflows":    {papermodels.AGH(), 0.8, port.Size{Unit: port.Packets, N: 110}, 12},
		"many":               {papermodels.AGH(), 0.8, port.Size{Unit: port.Packets, N: 20}, 1.7},
		"bytes":              {Bursty(), 0.5, port.Size{Unit: port.Bytes, N: 150_000}, 25},
		"overload":           {poisson, 1.2, port.Size{Unit: port.Packets, N: 30}, 2},
		"clustered episodes": {slow, 0.5, port.Size{Unit: port.Packets, N: 5}, 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			solved, ctx := Must(queue.New(queue.System{Traffic: c.traffic, Load: c.load, SimulatedPackets: 1 << 22, Rough: true})), t.Context()
			loss := Must(solved.Loss(ctx, c.size.Unit, c.size.N)).Value
			meanS := Must(solved.TimeToOverflow(ctx, c.size.Unit, c.size.N, queue.Start{})).Value
			then := Must(solved.Transient(ctx, c.size.Unit, c.size.N, queue.Start{}, meanS))[0]
			held, widths := map[string]int{}, []float64{}
			bootstrapHeld := 0
			for seed := range uint64(traces) {
				q := sampled(c.traffic, packets, seed, c.load, c.size)
				o := q.Overflows()
				held["loss"] += holds(Loss(port.Port{RateBPS: q.RateBPS, Size: q.Size}, q.Run), loss)
				held["mean time"] += holds(o.MeanS(), meanS)
				held["law"] += holds(o.Within(meanS), then.OverflowProbability.Value)
				held["drops"] += holds(Must(q.DropsPerS(ctx, false, []Window{{0, meanS}}))[0], then.ExpectedLosses.Value/meanS)
				bootstrapHeld += holds(o.BootstrapS(1), meanS)
				widths = append(widths, o.MeanS().High/o.MeanS().Low)
			}
			slices.Sort(widths)
			overflows := packets / c.traffic.Arrivals.RatePPS() / meanS
			t.Logf("%.0f overflows; held %v, and the bootstrap %d; %.1f times wide", overflows, held, bootstrapHeld, widths[traces/2])
			for figure, count := range held {
				if count < 89 { // 3 standard errors below 95
					t.Errorf("the interval of the %s held in %d of %d", figure, count, traces)
				}
			}
			if widths[traces/2] > c.widest {
				t.Errorf("the mean time's interval is %g times wide", widths[traces/2])
			}
		})
	}
}

func TestDropsFromEmptyAreThoseOfEveryStart(t *testing.T) {
	const stepNS, ages, starts = 1_000_000, 4, 20_000
	q := sampled(Bursty(), 5000, 1, 0.6, port.Size{Unit: port.Bytes, N: 20_000})
	l, want, windows := q.loop(), make([]float64, ages), make([]Window, ages)
	for start, first := 0, 0; start < starts; start++ {
		startNS, fifo := float64(l.periodNS)*float64(start)/starts, port.NewFIFO(q.RateBPS, q.Size)
		for l.timeNS(first) < startNS {
			first++
		}
		for i := first; l.timeNS(i)-startNS < ages*stepNS; i++ {
			_, bytes := l.packet(i)
			if _, admitted := fifo.Offer(l.timeNS(i)-startNS, bytes); !admitted {
				want[int(l.timeNS(i)-startNS)/stepNS] += 1e9 / stepNS / float64(starts)
			}
		}
	}
	for age := range windows {
		windows[age] = Window{float64(age) * stepNS / 1e9, float64(age+1) * stepNS / 1e9}
	}
	for age, got := range Must(q.DropsPerS(t.Context(), false, windows)) {
		Near(t, "drops a second", got.Value, want[age], 0.03)
	}
}

func TestDropsFromAFullBuffer(t *testing.T) {
	for _, size := range []port.Size{{Unit: port.Packets, N: 15}, {Unit: port.Bytes, N: 9000}} {
		solved := Must(queue.New(queue.System{Traffic: papermodels.AGH(), Load: 0.8, SimulatedPackets: 1 << 22, Rough: true}))
		want := Must(solved.Transient(t.Context(), size.Unit, size.N, queue.Start{Full: true}, 0.004, 0.01))
		got := Must(sampled(papermodels.AGH(), 200_000, 1, 0.8, size).DropsPerS(t.Context(), true, []Window{{0, 0.004}, {0.004, 0.01}}))
		Near(t, "the first drops", got[0].Value*0.004, want[0].ExpectedLosses.Value, 0.04)
		Near(t, "the next", got[1].Value*0.006, want[1].ExpectedLosses.Value-want[0].ExpectedLosses.Value, 0.04)
	}
}

func TestATraceWithoutAnOverflowGivesOneBound(t *testing.T) {
	q := sampled(Bursty(), 1000, 1, 0.01, port.Size{Unit: port.Packets, N: 500})
	mean, loss := q.Overflows().MeanS(), Loss(port.Port{RateBPS: q.RateBPS, Size: q.Size}, q.Run)
	Near(t, "the least mean time", mean.Low, float64(q.loopNS())/1e9/-math.Log(tail), 1e-9)
	if !math.IsNaN(mean.Value) || !math.IsInf(mean.High, 1) || loss != (Estimate{High: math.Inf(1)}) {
		t.Errorf("got %+v and %+v", mean, loss)
	}
}

func TestOneLongOverflowIsOneEvent(t *testing.T) {
	var run port.Run
	for i := range int64(1000) {
		run.TimesNS, run.Lengths = append(run.TimesNS, 500*i+10_000*max(i-800, 0)), append(run.Lengths, 1000)
	}
	if got := Loss(port.Port{RateBPS: 8e9, Size: port.Size{Unit: port.Packets, N: 9}}, run); got.Low > got.Value/30 || got.Value < 0.3 {
		t.Errorf("got %+v", got)
	}
}

func TestSkippingPeriodsChangesNothing(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for seed := range uint64(200) {
		size, load := port.Size{Unit: port.Packets, N: 1 + rng.Int64N(40)}, 0.1+1.1*rng.Float64()
		if seed%2 == 0 {
			size = port.Size{Unit: port.Bytes, N: 500 + rng.Int64N(40_000)}
		}
		whole := sampled(Bursty(), 50+rng.IntN(2000), seed, load, size)
		cut := whole
		cut.Periods = (&port.Link{RateBPS: cut.RateBPS}).Periods(cut.Run, 1+rng.IntN(20))
		if !slices.Equal(cut.Overflows().steps, whole.Overflows().steps) {
			t.Fatalf("seed %d: the overflows differ", seed)
		}
		bytes := 0.0
		for _, length := range cut.Lengths {
			bytes += float64(length)
		}
		overloaded := 8e9*bytes >= cut.RateBPS*float64(cut.TimesNS[cut.packets()-1]-cut.TimesNS[0])
		if got, want := cut.Loss(overloaded), Loss(port.Port{RateBPS: cut.RateBPS, Size: size}, cut.Run); got != want {
			t.Fatalf("seed %d: a loss of %+v, want %+v", seed, got, want)
		}
	}
}
