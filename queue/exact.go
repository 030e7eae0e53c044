package queue

import (
	"context"
	"math"
	"sort"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// exact solves a packet buffer whose services are independent of its arrivals.
type exact struct {
	*system
	// These are kept from one question to the next. Each serves the buffers up to the one that it was found for.
	curve     *lossCurve
	settled   *settledSweep
	overflows *overflowCurve
}

// An overflowCurve holds the mean times to overflow from an empty buffer.
type overflowCurve struct {
	trend
	start    Start
	foundFor int64
}

func (s *system) newMeter(ctx context.Context) *meter { return &meter{ctx: ctx, limit: s.maxWork} }

// admitted returns a meter for a part of a question that has been judged as a whole.
func (s *system) admitted(ctx context.Context) *meter { return &meter{ctx: ctx, limit: math.Inf(1)} }

// meterFor returns the meter of a question about the loss of a buffer.
func (s *system) meterFor(ctx context.Context, size float64) *meter {
	work := s.newMeter(ctx)
	work.estimated = sweepWork[float64](s, size, s.sweptLevels(size, settlingDepth))
	return work
}

func (s *system) estimate(value float64) Estimate {
	if s.law.approximate {
		return Estimate{Value: value, Method: "exact sweep, with the service law by quadrature"}
	}
	return Estimate{Value: value, Method: "exact sweep"}
}

// A lossCurve holds the stationary loss of every buffer up to its sweep's size, and continues it.
type lossCurve struct {
	*system
	sweep *sweep[float64]
	// builtFor is the largest buffer that the spans allow.
	builtFor int
	// rarity is one over the loss or, under overload, over the share of time empty.
	rarity trend
	// idles holds the rates of emptyings for each size, if the sweep keeps its passages.
	idles [][]float64
}

func (s *system) newLossCurve(work *meter, size int, keeps bool) *lossCurve {
	c := &lossCurve{
		system: s, sweep: newSweep(newCycle(s, work, size, 0.0), false, keeps),
		builtFor: size, rarity: trend{growth: math.Abs(s.decay), pure: true},
	}
	if c.sweep.reach() <= size {
		c.builtFor = maxSize
	}
	c.record()
	return c
}

// emptyings returns the rate a second at which the queue empties in each phase, and the loss ratio.
func (c *lossCurve) emptyings() (rates []float64, loss float64) {
	round := c.sweep.round()
	rates = linalg.Stationary(moves(round))
	mean := linalg.VecMul(rates, gains(round))
	linalg.Scale(rates, 1/mean[elapsed])
	return rates, mean[harm] / mean[elapsed] / c.ratePPS
}

func (c *lossCurve) record() {
	rates, rare := c.emptyings()
	if c.load > 1 {
		rare = linalg.Dot(rates, c.sweep.idle.rewards[timeFull].Column(0))
	}
	if math.IsNaN(rare) && c.sweep.err == nil {
		c.sweep.err = ErrOutOfRange
	}
	c.rarity.values = append(c.rarity.values, 1/rare)
	if c.sweep.keeps {
		c.idles = append(c.idles, rates)
	}
}

// extend sweeps on until the loss of the wanted size is settled, or the spans allow no more.
func (c *lossCurve) extend(wanted func() float64) error {
	for c.sweep.err == nil && c.sweep.size() < c.builtFor {
		if c.rarity.settled(wanted(), c.sweep.reach()) {
			break
		}
		c.sweep.step()
		c.record()
	}
	return c.sweep.err
}

// rare returns the loss or, under overload, the share of time empty.
func (c *lossCurve) rare(size float64) float64 {
	if rarity := c.rarity.at(size); rarity < 1/linalg.Tiny {
		return 1 / max(rarity, 1)
	}
	return 0
}

func (c *lossCurve) loss(size float64) float64 {
	if c.load > 1 {
		return (c.load - 1 + c.rare(size)) / c.load
	}
	return c.rare(size)
}

// curveFor returns a curve whose spans allow a buffer of the given size.
func (e *exact) curveFor(work *meter, size int64) *lossCurve {
	if c := e.curve; c == nil || c.sweep.err != nil || int64(c.builtFor) < size {
		e.curve = e.newLossCurve(work, int(size), false)
	}
	e.curve.sweep.meter = work
	return e.curve
}

func (e *exact) loss(ctx context.Context, size int64) (Estimate, error) {
	c := e.curveFor(e.meterFor(ctx, float64(size)), size)
	if err := c.extend(func() float64 { return float64(size) }); err != nil {
		return Estimate{}, err
	}
	return e.estimate(c.loss(float64(size))), nil
}

func (e *exact) needed(ctx context.Context, target float64) (Estimate, error) {
	if target <= 1-1/e.load {
		return Estimate{}, ErrNoBuffer
	}
	work := e.meterFor(ctx, e.largestBatch()-math.Log(target)/math.Abs(e.decay))
	// Spans cost the square of the buffer that they allow, so start small.
	for allowed := int64(256); ; allowed *= 4 {
		c, size := e.curveFor(work, allowed), 0.0
		smallest := func() float64 {
			known := float64(c.sweep.size())
			if c.loss(known) <= target || c.sweep.size()%8 == 0 || c.rarity.saturated() || size <= known {
				size = smallestSize(func(size float64) bool { return c.loss(size) <= target })
			}
			return size
		}
		if err := c.extend(smallest); err != nil {
			return Estimate{}, err
		}
		if size = 0; smallest() <= float64(c.builtFor) {
			return e.estimate(size), nil
		}
	}
}

// smallestSize returns the first whole size from 1 that meets a goal which all larger ones meet too.
func smallestSize(meets func(size float64) bool) float64 {
	fails, holds := 0.0, 1.0
	for holds < maxSize && !meets(holds) {
		fails, holds = holds, 2*holds
	}
	return fails + 1 + float64(sort.Search(int(holds-fails-1), func(i int) bool { return meets(fails + 1 + float64(i)) }))
}

func (e *exact) timeToOverflow(ctx context.Context, size int64, start Start) (Estimate, error) {
	if c := e.overflows; c != nil && c.start == start && size <= c.foundFor {
		return e.estimate(c.finiteAt(float64(size))), nil
	}
	mean, fromEmpty, err := overflowMoment(e.system, e.newMeter(ctx), int(size), start, 0.0, func(mean float64) float64 { return mean })
	if err == nil && start.Packets == 0 {
		e.overflows = &overflowCurve{fromEmpty, start, size}
	}
	return e.estimate(mean), err
}

func (e *exact) overflowVariance(ctx context.Context, size int64, start Start) (Estimate, error) {
	mean, err := e.timeToOverflow(ctx, size, start)
	if err != nil || mean.Value == 0 {
		return mean, err
	}
	if mean.Value > 1e120 {
		return e.estimate(math.Inf(1)), nil
	}
	// A tiny imaginary discount turns the imaginary part of the mean into its derivative.
	step := 1e-9 / mean.Value
	spread, _, err := overflowMoment(e.system, e.newMeter(ctx), int(size), start, complex(0, step), func(mean complex128) float64 {
		variance := -2*imag(mean)/step - real(mean)*real(mean)
		if e.load > 1 {
			return variance
		}
		return math.Sqrt(variance) // which grows as the mean does
	})
	if e.load <= 1 {
		spread *= spread
	}
	return e.estimate(spread), err
}

// overflowMoment returns a measure of the discounted time to overflow: infinity if it passes 1e250.
// The trend has that of each smaller buffer, from empty.
func overflowMoment[T linalg.Scalar](
	s *system, work *meter, size int, start Start, discount T, measure func(T) float64,
) (float64, trend, error) {
	if start.Packets >= size {
		return 0, trend{}, nil
	}
	depth := float64(settlingDepth)
	if start.Packets > 0 {
		depth = math.Inf(1)
		if s.load < 1 {
			depth = math.Log(saturation)
		}
	}
	work.estimated = sweepWork[T](s, float64(size), s.sweptLevels(float64(size), depth))
	levels := newSweep(newCycle(s, work, size, discount), true, false)
	law, fromEmpty := s.startLaw(start), trend{growth: s.decay}
	path := pathFrom[T](law)
	for work.err == nil {
		forever := levels.forever()
		fromEmpty.values = append(fromEmpty.values, measure(gains(followed(pathFrom[T](law), forever)).Data[elapsed]))
		switch {
		case fromEmpty.saturated():
			return math.Inf(1), fromEmpty, nil
		case levels.size() == size:
			return measure(gains(followed(path, forever)).Data[elapsed]), fromEmpty, nil
		case start.Packets == 0 && fromEmpty.settled(float64(size), levels.reach()):
			return fromEmpty.finiteAt(float64(size)), fromEmpty, nil
		}
		levels.step()
		if newest := levels.size() - 1; newest >= size-start.Packets {
			path = followed(path, levels.passages[newest])
		}
	}
	return 0, trend{}, work.err
}
