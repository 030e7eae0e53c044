package regime

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
)

const (
	// A miss costs its square up to about tolerated, and its size beyond: no model meets every goal.
	tolerated = 0.15
	// So much of its square is added, lest one goal be given up for the rest.
	steepness = 1.5
	// stiffness ties each knob to its measured value.
	stiffness = 0.02
	// The slopes hold for a turn of about longestStep, and nudge is wide enough to pass over the kinks of interpolation.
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

// everyBurst stands for the index of a burst where all are tuned together.
const everyBurst = -1

// chosen returns the first and the end of the bursts that an index stands for.
func (b blueprint) chosen(which int) (first, end int) {
	if which == everyBurst {
		return 0, len(b.bursts)
	}
	return which, which + 1
}

// knobs returns the knobs of the chosen bursts, and where they were measured to be.
func (b *blueprint) knobs(which int) (knobs []*float64, priors []float64) {
	first, end := b.chosen(which)
	for i := first; i < end; i++ {
		for k := range knobCount {
			knobs, priors = append(knobs, &b.bursts[i].knobs[k]), append(priors, b.bursts[i].prior[k])
		}
	}
	if b.restStages > 0 && b.rested >= first && b.rested < end {
		knobs, priors = append(knobs, &b.restOdds), append(priors, 0)
	}
	return knobs, priors
}

func (b blueprint) turned(which int, by []float64) blueprint {
	b = b.clone()
	knobs, _ := b.knobs(which)
	for k, knob := range knobs {
		*knob += by[k]
	}
	return b
}

// steepness spares a shortfall while the model grows: a later burst will mend it, and this one must not be bent to.
func (f *fitter) steepness(miss float64) float64 {
	if f.growing && miss < 0 {
		return 0
	}
	return steepness
}

func everyCurve(curve) bool { return true }

// try finds the cost of a blueprint. It solves only the wanted curves.
func (f *fitter) try(ctx context.Context, b blueprint, known []float64, wanted func(curve) bool) trial {
	if !b.feasible() {
		return trial{blueprint: b, cost: math.Inf(1)}
	}
	t := trial{blueprint: b, misses: f.misses(ctx, b, known, wanted)}
	for i, g := range f.goals {
		t.cost += g.weight * (math.Hypot(t.misses[i], tolerated) - tolerated + f.steepness(t.misses[i])*t.misses[i]*t.misses[i]/2)
	}
	knobs, priors := b.knobs(everyBurst)
	for k, knob := range knobs {
		t.cost += stiffness * (*knob - priors[k]) * (*knob - priors[k]) / 2
	}
	if math.IsNaN(t.cost) {
		t.cost = math.Inf(1)
	}
	return t
}

// overloads reports whether a kind of burst nearly fills a curve's link, and is not tiny beside its buffers.
func (f *fitter) overloads(burst regime, c curve) bool {
	const filling, tiny = 0.5, 30
	size := math.Exp(burst.knobs[packets]) * f.packet(c[0].unit)
	return math.Exp(burst.knobs[speed])*c[0].load > filling && size > c[0].size/tiny
}

// sways reports whether a kind of burst can matter to a curve: it overloads it, or carries much of the traffic of a busy link.
func (f *fitter) sways(burst regime, c curve) bool {
	const muchOdds, busy = -1, 0.25
	return f.overloads(burst, c) || burst.knobs[odds] > muchOdds && c[0].load > busy
}

func (f *fitter) swayedBy(bursts []regime) func(curve) bool {
	return func(c curve) bool {
		return slices.ContainsFunc(bursts, func(burst regime) bool { return f.sways(burst, c) })
	}
}

// slopes returns the derivative of each miss, in a row, by each knob.
func (f *fitter) slopes(ctx context.Context, t trial, which int) linalg.Real {
	knobs, _ := t.knobs(which)
	columns := linalg.Zeros(len(knobs), len(t.misses))
	parallel.Each(ctx, len(knobs), func(k int) {
		by, column := make([]float64, len(knobs)), columns.Row(k)
		by[k] = nudge
		nudged := t.turned(which, by)
		// While the model grows, a tilt would be bent to goals that belong to later bursts.
		if !nudged.feasible() || f.growing && k%knobCount == tilt {
			return
		}
		burst := t.rested
		if first, end := t.chosen(which); k/knobCount < end-first {
			burst = first + k/knobCount
		}
		// But for a tilt, a knob moves the packets of a buffer as it moves the bytes.
		copied := func(c curve) bool { return c[0].twin >= 0 && k%knobCount != tilt }
		for i, miss := range f.misses(ctx, nudged, t.misses, func(c curve) bool { return f.sways(t.bursts[burst], c) && !copied(c) }) {
			if !math.IsNaN(miss) {
				column[i] = (miss - t.misses[i]) / nudge
			}
		}
		for _, c := range f.curves {
			for i := 0; i < len(c) && copied(c); i++ {
				column[c[i].index] = column[c[i].twin]
			}
		}
	})
	return columns.Transpose()
}

// step returns the damped Gauss-Newton step.
func (f *fitter) step(t trial, which int, slopes linalg.Real, damping float64) []float64 {
	knobs, priors := t.knobs(which)
	by := make([]float64, len(knobs))
	// Reweighting turns the squares into the cost's own shape.
	for range 4 {
		normal, downhill := mat.NewSymDense(len(knobs), nil), make([]float64, len(knobs))
		for k, knob := range knobs {
			normal.SetSym(k, k, stiffness+damping)
			downhill[k] = stiffness * (priors[k] - *knob)
		}
		for i, g := range f.goals {
			miss := t.misses[i] + linalg.Dot(slopes.Row(i), by)
			weight := g.weight * (f.steepness(miss) + 1/math.Hypot(miss, tolerated))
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

// tune turns the knobs of the chosen bursts, by Levenberg and
// Marquardt's method. Slopes are dear, so Broyden's update makes each set last several steps.
func (f *fitter) tune(ctx context.Context, t trial, which, rounds int) trial {
	damping, stepsOnSlopes := firstDamping, 3
	if f.growing {
		stepsOnSlopes = 2 // all is tuned again later
	}
	first, end := t.chosen(which)
	for round := 0; round < rounds && !math.IsInf(t.cost, 0) && len(t.bursts) > 0; round++ {
		slopes, before := f.slopes(ctx, t, which), t.cost
		for range stepsOnSlopes {
			by := f.step(t, which, slopes, damping)
			turned := t.turned(which, by)
			next := f.try(ctx, turned, t.misses, f.swayedBy(slices.Concat(t.bursts[first:end], turned.bursts[first:end])))
			if moved := linalg.Dot(by, by); moved > 0 && !math.IsInf(next.cost, 0) {
				for i, miss := range next.misses {
					linalg.AddScaled(slopes.Row(i), (miss-t.misses[i]-linalg.Dot(slopes.Row(i), by))/moved, by)
				}
			}
			if !(next.cost < t.cost) {
				damping *= 10
				continue
			}
			t, damping = next, max(damping/2, leastDamping)
		}
		if damping = min(damping, mostDamping); t.cost > (1-leastGainShare)*before {
			break
		}
	}
	return t
}
