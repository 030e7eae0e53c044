package queue

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

func (s *spanner[T]) branch(kind branchKind, meanS float64) span[T] {
	switch {
	case meanS == 0:
		return s.instant()
	case kind == exponentialTime:
		return s.exponential(linalg.Of[T](1 / meanS))
	case kind == uniformTime:
		return s.doubled(2*meanS, true)
	default:
		return s.doubled(meanS, false)
	}
}

// dwell returns the discounted time in each phase before a batch arrives or a clock of the given rate rings.
func (s *spanner[T]) dwell(clock T) linalg.Matrix[T] {
	leak := filled(s.n, clock+s.before)
	for _, b := range s.batches {
		linalg.AddScaled(leak, 1, b.rates)
	}
	return linalg.Absorb(linalg.Lift[T](s.d0), leak, linalg.Identity[T](s.n))
}

// idle returns the span up to and including the next batch.
func (s *spanner[T]) idle() span[T] {
	dwell, end := s.dwell(0), s.instant().blocks
	return span[T]{s.grow(func(m int, _ []linalg.Matrix[T]) linalg.Matrix[T] {
		block := s.block()
		s.earn(block, m, 1)
		s.arrive(block, m, end)
		return linalg.Mul(dwell, block)
	}), 1}
}

// exponential returns the span of an exponential time, which needs one solve for each block.
func (s *spanner[T]) exponential(rate T) span[T] {
	dwell, fade := s.dwell(rate), rate/(rate+s.after)
	first := s.instant().blocks[0].Scale(rate)
	s.earn(first, 0, fade)
	moves := linalg.Lift[T](s.d0)
	for _, b := range s.batches {
		moves.AddScaled(1, b.d)
	}
	first = linalg.Absorb(moves, filled(s.n, rate+s.before), first).Clone()
	s.exactly(first).Copy(dwell.Clone().Scale(rate))
	return span[T]{s.grow(func(m int, done []linalg.Matrix[T]) linalg.Matrix[T] {
		if m == 0 {
			return first
		}
		block := s.block()
		s.earn(block, m, fade)
		s.arrive(block, m, done)
		s.spend(float64(1+len(s.batches)) * productCost[T](s.n, s.n, block.Cols))
		return linalg.Mul(dwell, block)
	}), fade}
}

// doubled returns the span of a fixed time, or of one that is uniform up to it,
// by scaling and squaring.
func (s *spanner[T]) doubled(seconds float64, uniform bool) span[T] {
	leaving, tilted := linalg.Quickest(s.d0), 0.0
	for i := range s.n {
		for _, b := range s.batches {
			tilted = max(tilted, math.Exp(math.Log(linalg.Abs(b.rates[i]))+s.tilt*float64(b.packets)))
		}
	}
	halvings := linalg.Halvings(seconds * (leaving + tilted + linalg.Abs(s.before) + linalg.Abs(s.after)))
	step := math.Ldexp(seconds, -halvings)
	fixed, spread := s.short(step, leaving, false), span[T]{}
	if uniform {
		spread = s.short(step, leaving, true)
	}
	for range halvings {
		if uniform {
			var halves span[T]
			s.mix(&halves, 0.5, spread)
			s.mix(&halves, 0.5, s.then(fixed, spread))
			spread = halves
		}
		step *= 2
		fixed = s.then(fixed, fixed)
		s.restoreMass(&fixed, linalg.Of[T](step))
	}
	if uniform {
		return spread
	}
	return fixed
}

// restoreMass gives each row its known sum. Left alone, rounding would double at each squaring.
func (s *spanner[T]) restoreMass(fixed *span[T], seconds T) {
	fixed.fade = linalg.Exp(-s.after * seconds)
	mass, last := linalg.Exp(-s.before*seconds), len(fixed.blocks)-1
	if linalg.Abs(mass) < 1e-100 {
		return
	}
	for i := range s.n {
		counted := linalg.Sum(s.atLeast(fixed.blocks[last]).Row(i))
		for _, block := range fixed.blocks[:last] {
			counted += linalg.Sum(s.exactly(block).Row(i))
		}
		linalg.Scale(s.atLeast(fixed.blocks[0]).Row(i), mass/linalg.Sum(s.atLeast(fixed.blocks[0]).Row(i)))
		linalg.Scale(s.exactly(fixed.blocks[0]).Row(i), mass/counted)
		for _, block := range fixed.blocks[1:] {
			linalg.Scale(block.Row(i)[:2*s.n], mass/counted)
		}
	}
}

// short returns the span of a short time by uniformization: a series in the
// ticks of a clock as quick as the quickest phase, with no negative term.
func (s *spanner[T]) short(seconds, leaving float64, uniform bool) span[T] {
	h := linalg.Of[T](seconds)
	stay := linalg.Lift[T](s.d0.Clone().AddScaled(leaving, linalg.Identity[float64](s.n)))

	var ends, earns [linalg.TaylorTerms + 1]T // the weights of so many ticks
	ticks := taylor[T]{1}
	if uniform {
		ticks = ticks.convolved(0)
	}
	fade := ticks.convolved(s.after * h).atOne()
	for k := range ends {
		ticks = ticks.convolved((linalg.Of[T](leaving) + s.before) * h)
		ends[k], earns[k] = ticks.atOne(), h*ticks.convolved(s.after*h).atOne()
	}

	sum := []linalg.Matrix[T]{s.block()}
	for k := len(ends) - 1; k >= 0; k-- {
		sum = s.grow(func(m int, _ []linalg.Matrix[T]) linalg.Matrix[T] {
			block := s.block()
			if m < len(sum) {
				block.MulAdd(stay, sum[m])
			}
			s.arrive(block, m, sum)
			s.earn(block.Scale(h), m, earns[k])
			if m == 0 {
				block.AddScaled(ends[k], s.instant().blocks[0])
			}
			s.spend(float64(1+len(s.batches)) * productCost[T](s.n, s.n, block.Cols))
			return block
		})
	}
	return span[T]{sum, fade}
}

// taylor is a function of time whose entry p+1 multiplies t^p / p!. Entry 0 is an impulse.
type taylor[T linalg.Scalar] [2*linalg.TaylorTerms + 4]T

// convolved returns the convolution of f with exp(-rate t).
func (f taylor[T]) convolved(rate T) (g taylor[T]) {
	for p := range len(f) - 1 {
		g[p+1] = f[p] - rate*g[p]
	}
	return g
}

func (f taylor[T]) atOne() (sum T) {
	for p := len(f) - 1; p > 0; p-- {
		sum = f[p] + sum*linalg.Of[T](1/float64(p))
	}
	return sum
}

func filled[T linalg.Scalar](n int, value T) []T {
	v := make([]T, n)
	for i := range v {
		v[i] = value
	}
	return v
}
