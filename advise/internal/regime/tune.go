package regime

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/replay"
)

const (
	// A miss costs its square up to about tolerated, and its size beyond: no model meets every goal.
	tolerated = 0.15
	// stiffness ties each knob to its measured value.
	stiffness = 0.02
	// The slopes hold for a turn of about longestStep, and nudge is wide enough to pass over the lattice's kinks.
	longestStep, nudge = 1.5, 0.04
	// The damping starts at firstDamping, and stays between the other two from one set of slopes to the next.
	firstDamping, leastDamping, mostDamping = 0.5, 0.05, 3
)

// A trial is a blueprint with its misses.
type trial struct {
	blueprint
	misses []float64
	cost   float64
}

// knobs returns the knobs of the bursts from the given one on, and where they were measured to be.
func (b *blueprint) knobs(first int) (knobs []*float64, priors []float64) {
	for i := first; i < len(b.bursts); i++ {
		for k := range knobCount {
			knobs, priors = append(knobs, &b.bursts[i].knobs[k]), append(priors, b.bursts[i].prior[k])
		}
	}
	if b.restStages > 0 && b.rested >= first {
		knobs, priors = append(knobs, &b.restOdds), append(priors, 0)
	}
	return knobs, priors
}

func (b blueprint) turned(first int, by []float64) blueprint {
	b = b.clone()
	knobs, _ := b.knobs(first)
	for k, knob := range knobs {
		*knob += by[k]
	}
	return b
}

func (f *fitter) try(ctx context.Context, b blueprint) trial {
	if !b.feasible() {
		return trial{blueprint: b, cost: math.Inf(1)}
	}
	t := trial{blueprint: b, misses: f.misses(ctx, b, func(curve) bool { return true })}
	for i, g := range f.goals {
		t.cost += g.weight * (math.Hypot(t.misses[i], tolerated) - tolerated)
	}
	knobs, priors := b.knobs(0)
	for k, knob := range knobs {
		t.cost += stiffness * (*knob - priors[k]) * (*knob - priors[k]) / 2
	}
	if math.IsNaN(t.cost) {
		t.cost = math.Inf(1)
	}
	return t
}

// sways reports whether a kind of burst can matter to a curve: it carries much
// of the traffic, or it nearly fills the link and is not tiny beside the buffer.
func (f *fitter) sways(burst regime, c curve) bool {
	const muchOdds, filling, tiny = -1, 0.6, 100
	size := math.Exp(burst.knobs[packets])
	if c[0].unit == replay.Bytes {
		size *= f.meanBytes
	}
	return burst.knobs[odds] > muchOdds || math.Exp(burst.knobs[speed])*c[0].load > filling && size > c[0].size/tiny
}

// slopes returns the derivative of each miss, in a row, by each knob.
func (f *fitter) slopes(ctx context.Context, t trial, first int) linalg.Real {
	knobs, _ := t.knobs(first)
	columns := linalg.Zeros(len(knobs), len(t.misses))
	parallel.Each(ctx, len(knobs), func(k int) {
		by, column := make([]float64, len(knobs)), columns.Row(k)
		by[k] = nudge
		nudged := t.turned(first, by)
		if !nudged.feasible() {
			return
		}
		burst := t.rested
		if k/knobCount < len(t.bursts)-first {
			burst = first + k/knobCount
		}
		for i, miss := range f.misses(ctx, nudged, func(c curve) bool { return f.sways(t.bursts[burst], c) }) {
			if !math.IsNaN(miss) {
				column[i] = (miss - t.misses[i]) / nudge
			}
		}
	})
	return columns.Transpose()
}

// step returns the damped Gauss-Newton step.
func (f *fitter) step(t trial, first int, slopes linalg.Real, damping float64) []float64 {
	knobs, priors := t.knobs(first)
	by := make([]float64, len(knobs))
	// Reweighting turns the squares into the cost's own shape.
	for range 4 {
		normal, downhill := mat.NewSymDense(len(knobs), nil), make([]float64, len(knobs))
		for k, knob := range knobs {
			normal.SetSym(k, k, stiffness+damping)
			downhill[k] = stiffness * (priors[k] - *knob)
		}
		for i, g := range f.goals {
			weight := g.weight / math.Hypot(t.misses[i]+linalg.Dot(slopes.Row(i), by), tolerated)
			normal.SymRankOne(normal, weight, mat.NewVecDense(len(knobs), slopes.Row(i)))
			linalg.AddScaled(downhill, -weight*t.misses[i], slopes.Row(i))
		}
		var factors mat.Cholesky
		if !factors.Factorize(normal) || factors.SolveVecTo(mat.NewVecDense(len(by), by), mat.NewVecDense(len(by), downhill)) != nil {
			return make([]float64, len(knobs))
		}
	}
	linalg.Scale(by, 1/max(1, slices.Max(by)/longestStep, -slices.Min(by)/longestStep))
	return by
}

// tune turns the knobs of the bursts from the given one on, by Levenberg and
// Marquardt's method. Slopes are dear, so Broyden's update makes each set last several steps.
func (f *fitter) tune(ctx context.Context, t trial, first, rounds int) trial {
	damping := firstDamping
	for round := 0; round < rounds && !math.IsInf(t.cost, 0) && len(t.bursts) > 0; round++ {
		slopes, before := f.slopes(ctx, t, first), t.cost
		for failures, steps := 0, 0; failures < 2 && steps < 4; steps++ {
			by := f.step(t, first, slopes, damping)
			next := f.try(ctx, t.turned(first, by))
			if moved := linalg.Dot(by, by); moved > 0 && !math.IsInf(next.cost, 0) {
				for i, miss := range next.misses {
					linalg.AddScaled(slopes.Row(i), (miss-t.misses[i]-linalg.Dot(slopes.Row(i), by))/moved, by)
				}
			}
			if !(next.cost < t.cost) {
				failures, damping = failures+1, damping*10
				continue
			}
			if next.cost > 0.99*t.cost {
				steps++
			}
			t, damping = next, max(damping/2, leastDamping)
		}
		if damping = min(damping, mostDamping); t.cost > (1-leastGainShare)*before {
			break
		}
	}
	return t
}
