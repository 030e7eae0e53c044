package queue

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/units"
)

// starts returns, by level and phase, how many services start; row 0 has the
// idle periods. They follow from the idle periods, and from the services that
// the caller has already put in the rows of landed. The sweep must keep its passages.
func (s *sweep[T]) starts(idle []T, landed linalg.Matrix[T]) linalg.Matrix[T] {
	n, size := s.service.n, s.size()
	// land sends the flow through a span to the level above base, for each count from the first.
	land := func(flow []T, span *series[T], base, first, free int) {
		if counts := min(free, span.length) - first; counts > 0 {
			linalg.RowVector(landed.Data[(base+first)*n:][:counts*n]).MulAdd(linalg.RowVector(flow), span.counts.Columns(first*n, counts*n))
		}
		if free >= first && free < span.length {
			linalg.RowVector(landed.Row(base+free)).MulAdd(linalg.RowVector(flow), span.atLeast(free))
		}
	}
	highest := 0
	for level := range size + 1 {
		if slices.ContainsFunc(landed.Row(level), func(x T) bool { return x != 0 }) {
			highest = level
		}
	}
	land(idle, s.idle, 0, 1, size)
	starts := linalg.New[T](size+1, n)
	copy(starts.Row(0), idle)
	entering, next := make([]T, n), make([]T, n)
	for level := 1; level <= size && s.err == nil; level++ {
		// All that landed at this level or above comes down to it.
		top := min(max(level+s.reach(), highest), size)
		copy(entering, landed.Row(top))
		for ; top > level; top-- {
			descend(next, landed.Data[(top-1)*n:], entering, &s.passages[size-top])
			entering, next = next, entering
		}
		copy(starts.Row(level), linalg.Mul(linalg.RowVector(entering), s.visits[size-level]).Flush().Data)
		land(starts.Row(level), s.service, level-1, 2, size-level)
		s.spend(float64(min(max(s.reach(), highest-level), size-level)) * float64(8*n*n+100))
	}
	return starts
}

// descend sets below to what landed there, plus what a passage brings from above.
func descend[T linalg.Scalar](below, landed, above []T, passage *linalg.Matrix[T]) {
	if len(above) > 4 {
		copy(below, landed)
		linalg.RowVector(below).MulAdd(linalg.RowVector(above), moves(*passage))
		return
	}
	// With few phases the call would cost more than the product.
	for j := range below {
		sum := landed[j]
		for i, x := range above {
			sum += x * passage.Data[i*passage.Stride+j]
		}
		below[j] = sum
	}
}

// timeAtLevels returns the time that the given starts spend with each number of packets present.
func (s *sweep[T]) timeAtLevels(starts linalg.Matrix[T]) []T {
	size := s.size()
	times := make([]T, size+1)
	for level := range times {
		span, free := s.service, size-level
		if level == 0 {
			span = s.idle
		}
		flow := linalg.RowVector(starts.Row(level))
		counts := min(free, span.length-1)
		linalg.RowVector(times[level:][:counts]).MulAdd(flow, span.rewards[timeOneFree].Columns(1, counts))
		if free < span.length {
			linalg.RowVector(times[size:]).MulAdd(flow, span.rewards[timeFull].Columns(free, 1))
		}
	}
	return times
}

// stretched lengthens a solution by level to a larger buffer, by continuing its geometric middle.
func stretched(levels linalg.Real, size int, decay float64) linalg.Real {
	middle, added := levels.Rows/2, size+1-levels.Rows
	longer := linalg.Zeros(size+1, levels.Cols)
	for level := range longer.Rows {
		inserted := min(max(level-middle, 0), added)
		// The end where the queue dwells keeps its scale.
		factor := math.Exp(-decay*float64(inserted) + min(decay, 0)*float64(added))
		linalg.AddScaled(longer.Row(level), factor, levels.Row(level-inserted))
	}
	return longer.Flush()
}

// A settledQueue is the stationary solution of a buffer, or of a smaller one that stretches to it.
type settledQueue struct {
	*lossCurve
	// sweep is the curve's, up to that buffer.
	sweep  *sweep[float64]
	starts linalg.Real
}

// A settledSweep has kept its passages as far as a buffer needs them.
type settledSweep struct {
	*lossCurve
	foundFor int64
}

func (e *exact) settle(ctx context.Context, size int64) (settledQueue, error) {
	if size > maxPackets {
		return settledQueue{}, fmt.Errorf("%w: the limit for a distribution is %s packets", ErrTooLarge, units.Count(maxPackets))
	}
	if e.settled == nil || e.settled.foundFor < size {
		c, err := e.sweepToSettle(ctx, size)
		if err != nil {
			return settledQueue{}, err
		}
		e.settled = &settledSweep{c, size}
	}
	c := e.settled.lossCurve
	c.sweep.meter = e.admitted(ctx)
	// The passages of a smaller buffer are the first of a larger one's.
	first, levels := *c.sweep, min(c.sweep.size(), int(size))
	first.passages = first.passages[:levels]
	return settledQueue{c, &first, first.starts(c.idles[levels-1], linalg.Zeros(levels+1, e.phases()))}, first.err
}

func (e *exact) sweepToSettle(ctx context.Context, size int64) (*lossCurve, error) {
	work, levels := e.newMeter(ctx), min(2*e.sweptLevels(float64(size), settlingDepth), float64(size))
	work.estimated = 2 * sweepWork[float64](e.system, float64(size), levels) // the pass upward costs as much again
	work.estimatedBytes = 2 * levels * float64(e.phases()*e.phases()) * scalarBytes[float64]()
	c := e.newLossCurve(work, int(size), true)
	if err := c.extend(func() float64 { return float64(size) }); err != nil {
		return nil, err
	}
	// Each end needs the room in which the loss settled.
	for room := min(2*c.sweep.size(), int(size)); c.sweep.size() < room && !c.rarity.saturated() && c.sweep.err == nil; {
		c.sweep.step()
		c.record()
	}
	return c, c.sweep.err
}

func (e *exact) stationary(ctx context.Context, size int64) (Stationary, error) {
	q, err := e.settle(ctx, size)
	if err != nil {
		return Stationary{}, err
	}
	shares := linalg.Normalize(stretched(linalg.ColumnVector(q.sweep.timeAtLevels(q.starts)), int(size), e.decay).Data)
	return summarize(e.estimate(q.loss(float64(size))), shares, e.ratePPS), nil
}

// summarize derives the means from the shares of time at each level, by Little's law.
func summarize(loss Estimate, shares []float64, offeredPPS float64) Stationary {
	present, waiting := 0.0, 0.0
	for level, share := range shares {
		present += float64(level) * share
		waiting += float64(max(level-1, 0)) * share
	}
	return Stationary{
		Loss: loss, EmptyProbability: shares[0], MeanPackets: present, Distribution: shares,
		MeanDelayS: waiting / (offeredPPS * (1 - loss.Value)),
	}
}
