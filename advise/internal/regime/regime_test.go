package regime

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/lattice"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/replay"
)

func TestAnyBlueprintKeepsTheMeans(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	mix := []float64{0.5, 0.2, 0.3}
	for range 50 {
		b := blueprint{summary: &summary{1234, 600, []float64{60, 600, 1500}}, calm: regime{stages: 1, beats: 1 + rng.IntN(3), mix: mix}}
		for range rng.IntN(4) {
			knobs := [knobCount]float64{rng.NormFloat64(), 0.5 + 3*rng.Float64(), 9 * rng.Float64(), rng.NormFloat64()}
			b = b.with(regime{stages: 1 + rng.IntN(4), beats: 1 + rng.IntN(3), mix: mix, knobs: knobs})
		}
		a := b.arrivals(b.stays())
		m := model.Model{Arrivals: a}
		if err := m.Validate(); err != nil {
			t.Fatal(err)
		}
		Near(t, "rate", a.RatePPS(), 1234, 1e-9)
		Near(t, "mean length", m.LengthMoment(1), 600, 1e-9)
	}
}

func TestQueuesLikeItsTrace(t *testing.T) {
	for name, gapS := range map[string]func(i int, rng *rand.Rand) float64{
		"paced": func(_ int, rng *rand.Rand) float64 { return 0.8 + 0.4*rng.Float64() },
		"two scales": func(i int, rng *rand.Rand) float64 {
			switch {
			case i%400 < 25:
				return rng.ExpFloat64() / 20
			case i > 10_000 && i < 16_000:
				return rng.ExpFloat64() / 2.5
			}
			return rng.ExpFloat64()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, rng := t.Context(), rand.New(rand.NewPCG(2, 2))
			timesNS, lengths := make([]int64, 30_000), make([]uint32, 30_000)
			for i := range timesNS {
				timesNS[i], lengths[i] = timesNS[max(i-1, 0)]+int64(1e6*gapS(i, rng)), 1000+500*uint32(i%2)
			}
			fitted := Must(Fit(ctx, timesNS, lengths, Must(cluster.Fit(lengths, 3)), 0, 1))
			m, off := model.Model{Arrivals: fitted.Arrivals}, 0.0
			for _, load := range []float64{0.35, 0.6} { // not those that it was tuned at
				q, r := Must(queue.New(queue.System{Traffic: m, Load: load})), Must(replay.New(timesNS, lengths, m.RateBPS()/load))
				for _, target := range []float64{2e-2, 2e-3} {
					off += math.Abs(math.Log(Must(q.Needed(ctx, queue.Bytes, target)).Value/float64(r.Estimate(ctx, replay.Bytes, target)))) / 4
				}
			}
			if math.Exp(off) > 1.35 || m.Arrivals.Phases() > mostPhases {
				t.Errorf("%d phases are off by %.2f", m.Arrivals.Phases(), math.Exp(off))
			}
		})
	}
}

func TestTheWalkIsNearTheLattice(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	f := &fitter{summary: &summary{1234, 750, []float64{60, 600, 1500}}}
	mix := []float64{0.25, 0.45, 0.3}
	for range 10 {
		b := blueprint{summary: f.summary, calm: regime{stages: 1, beats: 1, mix: mix}}
		for range 2 {
			b = b.with(regime{stages: 1 + rng.IntN(3), beats: 1, mix: mix, knobs: [knobCount]float64{odds: rng.NormFloat64() - 1, speed: 2 + 3*rng.Float64(), packets: 4 + 4*rng.Float64()}})
		}
		want := lattice.New(b.arrivals(b.stays()), f.rateBPS(0.4)/8, 4).Needs(0, 1e12, 1e-2, 1e-4)
		c := curve{{load: 0.4, target: 1e-2, unit: replay.Bytes, size: want[0]}, {load: 0.4, target: 1e-4, unit: replay.Bytes, size: want[1]}}
		for k, got := range f.quickNeeds(c, b, b.stays()) {
			Near(t, "need", got, want[k], 0.15)
		}
	}
}

// Rare trains at 300 times the mean rate, inside a slow swell, are all that a fast link queues.
func TestHoldsAtLightLoads(t *testing.T) {
	ctx, rng := t.Context(), rand.New(rand.NewPCG(5, 5))
	timesNS, lengths := make([]int64, 30_000), slices.Repeat([]uint32{1500}, 30_000)
	for i, train := 1, 0; i < len(timesNS); i++ {
		gapS := rng.ExpFloat64()
		if i > 10_000 && i < 20_000 {
			gapS /= 4
		}
		if train--; train > 0 {
			gapS = 1.0 / 500
		} else if rng.IntN(400) == 0 {
			train = 20 + rng.IntN(100)
		}
		timesNS[i] = timesNS[i-1] + int64(1e6*gapS)
	}
	fitted := Must(Fit(ctx, timesNS, lengths, Must(cluster.Fit(lengths, 3)), 0, 1))
	m := model.Model{Arrivals: fitted.Arrivals}
	for _, load := range []float64{0.008, 0.025, 0.09, 0.6} {
		r := Must(replay.New(timesNS, lengths, m.RateBPS()/load))
		need := lattice.New(m.Arrivals, m.RateBPS()/load/8, 2).Needs(0, 1e12, 4e-3)[0]
		if miss := math.Abs(math.Log(need / float64(r.Estimate(ctx, replay.Bytes, 4e-3)))); miss > math.Log(1.5) {
			t.Errorf("at load %g it is off by %.2f", load, math.Exp(miss))
		}
	}
	if r := fitted.Range; r.LightestLoad > 1.0/300 || r.LightestLoad < 1e-3 || r.TypicalMiss < 1 || r.WorstMiss < r.TypicalMiss || r.WorstMiss > 4 {
		t.Errorf("the range is %+v", r)
	}
}

// An incast's answers are all of one size, so a tenth of the loss takes hardly more buffer.
func TestFollowsBurstsOfOneSize(t *testing.T) {
	ctx, rng := t.Context(), rand.New(rand.NewPCG(6, 6))
	timesNS, lengths := make([]int64, 20_000), slices.Repeat([]uint32{1500}, 20_000)
	for i := 1; i < len(timesNS); i++ {
		timesNS[i] = timesNS[i-1] + 1200
		if i%200 >= 160 {
			timesNS[i] += int64(1e6 * rng.ExpFloat64())
		}
	}
	m := model.Model{Arrivals: Must(Fit(ctx, timesNS, lengths, Must(cluster.Fit(lengths, 3)), 0, 1)).Arrivals}
	r := Must(replay.New(timesNS, lengths, m.RateBPS()/0.2))
	for _, target := range []float64{1e-2, 1e-4} {
		need := lattice.New(m.Arrivals, m.RateBPS()/0.2/8, 2).Needs(0, 1e12, target)[0]
		Near(t, "need", need, float64(r.Estimate(ctx, replay.Bytes, target)), 0.33)
	}
}
