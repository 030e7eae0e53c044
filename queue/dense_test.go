package queue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

// A plainChain is a queue with Erlang services, written out as one Markov chain.
type plainChain struct {
	states []plainState
	index  map[plainState]int
	rates  *mat.Dense
	losing []float64
}

// An empty queue has class and stage 0, and the state that will emit next.
type plainState struct{ level, phase, state, class, stage int }

// starting returns the states in which a service may begin.
func starting(l *model.Lengths, level, phase, state int) map[plainState]float64 {
	if level == 0 {
		return map[plainState]float64{{0, phase, state, 0, 0}: 1}
	}
	law := map[plainState]float64{}
	for class, share := range l.Emission[state] {
		law[plainState{level, phase, state, class, 0}] = share
	}
	return law
}

func newPlainChain(m model.Model, load float64, size, stages int) plainChain {
	c, l := plainChain{index: map[plainState]int{}}, m.Lengths
	for level := range size + 1 {
		for phase := range m.Arrivals.Phases() {
			for state := range l.Transition {
				for k := range max(min(level, 1)*len(l.Bytes)*stages, 1) {
					s := plainState{level, phase, state, k / stages, k % stages}
					c.index[s], c.states = len(c.states), append(c.states, s)
				}
			}
		}
	}
	c.rates, c.losing = mat.NewDense(len(c.states), len(c.states), nil), make([]float64, len(c.states))
	for i, s := range c.states {
		move := func(rate float64, law map[plainState]float64) {
			for to, share := range law {
				c.rates.Set(i, c.index[to], c.rates.At(i, c.index[to])+rate*share)
				c.rates.Set(i, i, c.rates.At(i, i)-rate*share)
			}
		}
		for phase := range m.Arrivals.Phases() {
			for _, e := range append([]model.Event{{D: m.Arrivals.D0, Packets: -1}}, m.Arrivals.Events...) {
				packets := e.BatchSize()
				if e.Packets < 0 {
					packets = 0
				}
				next, rate := s, max(e.D[s.phase][phase], 0)
				next.level, next.phase = min(s.level+packets, size), phase
				c.losing[i] += rate * float64(s.level+packets-next.level)
				if s.level == 0 {
					move(rate, starting(l, next.level, phase, s.state))
				} else {
					move(rate, map[plainState]float64{next: 1})
				}
			}
		}
		switch rate := float64(stages) * m.RateBPS() / load / 8 / l.Bytes[s.class]; {
		case s.level > 0 && s.stage+1 < stages:
			s.stage++
			move(rate, map[plainState]float64{s: 1})
		case s.level > 0:
			for state, share := range l.Transition[s.state] {
				move(rate*share, starting(l, s.level-1, s.phase, state))
			}
		}
	}
	return c
}

func solveLeft(a mat.Matrix, b []float64) []float64 {
	var x mat.VecDense
	if err := x.SolveVec(a.T(), mat.NewVecDense(len(b), b)); err != nil {
		panic(err)
	}
	return x.RawVector().Data
}

// steady replaces one balance equation with the sum of the probabilities.
func steady(rates *mat.Dense) []float64 {
	n, _ := rates.Dims()
	a, b := mat.DenseCopyOf(rates), make([]float64, n)
	a.SetCol(0, filled(n, 1.0))
	b[0] = 1
	return solveLeft(a, b)
}

func (c plainChain) byLevel(law []float64) []float64 {
	shares := make([]float64, c.states[len(c.states)-1].level+1)
	for i, s := range c.states {
		shares[s.level] += law[i]
	}
	return shares
}

func evolve(law []float64, rates mat.Matrix, seconds float64) []float64 {
	var scaled, e mat.Dense
	scaled.Scale(seconds, rates)
	e.Exp(&scaled)
	var later mat.VecDense
	later.MulVec(e.T(), mat.NewVecDense(len(law), law))
	return later.RawVector().Data
}

func TestAgainstAPlainChain(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			rng, ctx := rand.New(rand.NewPCG(seed, 1)), t.Context()
			kinds := []model.Event{{}, {Packets: 2 + rng.IntN(30)}}[:1+seed%2]
			m := model.Model{Arrivals: Arrivals(rng, 1+rng.IntN(2), 1.5, kinds...), Lengths: Lengths(rng, 1+rng.IntN(2), 100, 900)}
			if seed%3 == 0 { // a singular chain
				m.Lengths.Transition = [][]float64{{0.3, 0.7}, {0.3, 0.7}}
				m.Lengths.Emission = [][]float64{{1, 0}, {0.2, 0.8}}
			}
			load, size, stages := 0.3+1.2*rng.Float64(), []int{1, 2, 7, 21}[seed/3], 1+rng.IntN(2)
			start := Start{Packets: rng.IntN(size), Phase: 1}
			q := Must(New(System{Traffic: m, Load: load, Service: Must(Gamma(float64(stages)))}))
			c, ratePPS := newPlainChain(m, load, size, stages), m.Arrivals.RatePPS()

			long, law := Must(q.Stationary(ctx, Packets, int64(size))), steady(c.rates)
			Near(t, "loss", long.Loss.Value, linalg.Dot(law, c.losing)/ratePPS, 1e-8)
			for level, share := range c.byLevel(law) {
				Near(t, fmt.Sprint("share of level ", level), long.Distribution[level], share, 1e-7)
			}

			first, open := make([]float64, len(c.states)), 0
			for state, weight := range m.Lengths.Stationary() {
				for s, share := range starting(m.Lengths, start.Packets, 0, state) {
					first[c.index[s]] = weight * share
				}
			}
			for c.states[open].level < size {
				open++
			}
			before := c.rates.Slice(0, open, 0, open)
			dwell := solveLeft(before, first[:open])
			mean := -linalg.Sum(dwell)
			Near(t, "time to overflow", Must(q.TimeToOverflow(ctx, Packets, int64(size), start)).Value, mean, 1e-8)
			Near(t, "its variance", Must(q.OverflowVariance(ctx, Packets, int64(size), start)).Value, 2*linalg.Sum(solveLeft(before, dwell))-mean*mean, 1e-7)

			for _, at := range Must(q.Transient(ctx, Packets, int64(size), start, 30/ratePPS, 20/ratePPS)) {
				now, staying := evolve(first, c.rates, at.TimeS), evolve(first[:open], before, at.TimeS)
				Near(t, "overflow probability", at.OverflowProbability.Value, 1-linalg.Sum(staying), 1e-6)
				Near(t, "loss intensity", at.LossIntensityPPS.Value, linalg.Dot(now, c.losing), 1e-6)
				if density := -mat.Inner(mat.NewVecDense(open, staying), before, mat.NewVecDense(open, filled(open, 1.0))); math.Abs(at.OverflowDensityPerS.Value-density) > 1e-6/at.TimeS {
					t.Errorf("density %g, want %g", at.OverflowDensityPerS.Value, density)
				}
				for level, share := range c.byLevel(now) {
					if math.Abs(at.Distribution[level]-share) > 1e-7 {
						t.Errorf("level %d at %g s has %g, want %g", level, at.TimeS, at.Distribution[level], share)
					}
				}
			}
		})
	}
}

// denseLoss solves the chain at departures of MAP/SM/1/b, with counts by plain uniformization.
func denseLoss(m model.Model, load float64, size int) float64 {
	a, l := m.Arrivals, m.Lengths
	d0, d1, phases, clock := linalg.FromRows(a.D0), linalg.FromRows(a.Events[0].D), a.Phases(), 0.0
	for i := range phases {
		clock = max(clock, -a.D0[i][i])
	}
	n, stay := phases*len(l.Transition), linalg.Identity[float64](phases).AddScaled(1/clock, d0)
	counts := linalg.Zeros(n, n*(size+1))
	for class, bytes := range l.Bytes {
		emits := linalg.FromRows(l.Transition)
		for state, shares := range l.Emission {
			linalg.Scale(emits.Row(state), shares[class])
		}
		ticks, after := distuv.Poisson{Lambda: clock * 8 * bytes * load / m.RateBPS()}, []linalg.Real{linalg.Identity[float64](phases)}
		for tick := 0.0; tick < 2*ticks.Lambda+40; tick++ {
			next := []linalg.Real{linalg.Zeros(phases, phases)}
			for k, block := range after {
				counts.Columns(min(k, size)*n, n).AddScaled(ticks.Prob(tick), linalg.Kronecker(emits, block))
				next[k].MulAdd(block, stay)
				next = append(next, linalg.Mul(block, d1).Scale(1/clock))
			}
			after = next
		}
	}
	dwell := linalg.Zeros(phases, phases)
	if err := linalg.Dense(dwell).Inverse(linalg.Dense(d0.Scale(-1))); err != nil {
		panic(err)
	}
	each := linalg.Identity[float64](len(l.Transition))
	chain := linalg.Identity[float64](n * size).Scale(-1)
	for left := range size {
		from := counts
		if left == 0 {
			from = linalg.Mul(linalg.Kronecker(each, linalg.Mul(dwell, d1)), counts)
		}
		for k := range size + 1 {
			chain.View(left*n, min(max(left, 1)+k-1, size-1)*n, n, n).AddScaled(1, from.Columns(k*n, n))
		}
	}
	idle := linalg.Dot(steady(linalg.Dense(chain))[:n], linalg.Kronecker(each, dwell).RowSums())
	return 1 - 1/(load+idle*a.RatePPS())
}

func TestFixedServicesAgainstADenseSolve(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 12 {
		m := model.Model{Arrivals: Arrivals(rng, 1+rng.IntN(3), 1.5, model.Event{}), Lengths: Lengths(rng, 1+rng.IntN(3), 64, 500, 1500)}
		load, size := 0.8+0.5*rng.Float64(), 1+rng.IntN(40)
		got := Must(Must(New(System{Traffic: m, Load: load})).Loss(t.Context(), Packets, int64(size)))
		Near(t, fmt.Sprintf("loss of %d at %g", size, load), got.Value, denseLoss(m, load, size), 1e-6)
	}
}

func BenchmarkLoss(b *testing.B) {
	for _, size := range []int64{200, 1000, 1_000_000} {
		b.Run(fmt.Sprint("sweep/", size), func(b *testing.B) {
			for b.Loop() {
				Must(Must(New(System{Traffic: papermodels.AGH(), Load: 0.8})).Loss(b.Context(), Packets, size))
			}
		})
	}
	b.Run("dense/200", func(b *testing.B) {
		for b.Loop() {
			denseLoss(papermodels.AGH(), 0.8, 200)
		}
	})
}
