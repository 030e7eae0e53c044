package regime

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bufferfit/bufferfit/cluster"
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
		a, _ := b.arrivals()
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
			fitted := Must(Fit(ctx, timesNS, lengths, Must(cluster.Fit(lengths, 3)), Focus{}, 1))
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
