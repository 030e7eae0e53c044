package queue

import (
	"context"
	"math"
	"math/cmplx"
	"slices"

	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
)

// A delayLaw is the law of the wait of an admitted packet, known by its Laplace transform.
type delayLaw struct {
	settledQueue
	size int
}

// transform returns the sum of exp(-s wait) over the packets admitted in a second.
func (d delayLaw) transform(work *meter, s complex128) complex128 {
	spans := spannerOf(d.system, work, d.size, 0, s)
	classes, phases := serviceSpans(d.system, spans), spans.n
	moves := linalg.Lift[complex128](linalg.FromRows(d.lengths.Transition))

	// ahead.Row(k) holds the transform of k more services, by the state in service now.
	ahead, fades := linalg.New[complex128](d.starts.Rows+d.sweep.reach(), d.states()), make([]complex128, d.states())
	for state, shares := range d.lengths.Emission {
		for c, class := range classes {
			fades[state] += complex(shares[c], 0) * class.fade
		}
	}
	copy(ahead.Row(0), filled[complex128](d.states(), 1))
	for k := 1; k < ahead.Rows; k++ {
		for state := range fades {
			for next, fade := range fades {
				ahead.Row(k)[state] += moves.Row(state)[next] * fade * ahead.Row(k - 1)[next]
			}
		}
	}
	ahead.Flush()

	// The m-th packet to arrive in a span is the one that would fill m places.
	var sum complex128
	busy := lift(spans, classes, d.lengths.Emission, d.lengths.Transition).rewards[fillings]
	for i := range d.phases() {
		state := i / phases
		for k, arriving := range d.sweep.idle.rewards[fillings].Row(i)[1:min(d.size+1, d.sweep.idle.length)] {
			wait := complex(1, 0)
			if k > 0 {
				wait = fades[state] * ahead.Row(k - 1)[state]
			}
			sum += complex(d.starts.Row(0)[i]*arriving, 0) * wait
		}
		waits := ahead.Column(state)
		for level := 1; level < d.starts.Rows; level++ {
			sum += complex(d.starts.Row(level)[i], 0) * linalg.Dot(busy.Row(i)[1:min(d.size-level+1, busy.Cols)], waits[level-1:])
		}
	}
	work.spend(d.sumWork(float64(d.starts.Rows), float64(busy.Cols)))
	return sum
}

// sumWork returns the operations of a transform's sum over so many levels and arrivals in a service.
func (s *system) sumWork(levels, arrivals float64) float64 {
	return 40 * levels * arrivals * float64(s.phases())
}

// delayTerms sets the resolution of a quantile: the law is blurred by 0.5% of the time searched.
const delayTerms = 512

// leastBlur is the deviation of the narrowest normal law that the terms resolve, as a share of the period.
const leastBlur = 8 / (math.Pi * delayTerms)

// tail returns the probability of a wait longer than any time from period/4 to period.
//
// The law may jump, so it is blurred with a normal law, which cannot ring.
func (d delayLaw) tail(ctx context.Context, period float64) (func(t, blur float64) float64, error) {
	work := d.admitted(ctx)
	admitted := d.transform(work, 0)
	if work.err != nil {
		return nil, work.err
	}
	samples, err := parallel.Map(ctx, delayTerms, func(k int) (complex128, error) {
		work, s := d.admitted(ctx), fourierNode(period, k)
		return (1 - d.transform(work, s)/admitted) / s, work.err
	})
	return func(t, blur float64) (sum float64) {
		for k, sample := range samples {
			s := fourierNode(period, k) * complex(blur*period, 0)
			sum += real(sample * cmplx.Exp(s*s/2) * fourierWeight(period, k, t))
		}
		return sum
	}, err
}

func (e *exact) delayQuantile(ctx context.Context, size int64, share float64) (Estimate, error) {
	const rarestLevel = 1e-30
	work, levels := e.newMeter(ctx), float64(size)
	if e.decay > 0 {
		levels = e.sweptLevels(levels, -math.Log(rarestLevel))
	}
	work.hold(16 * float64(size) * float64(e.phases()))
	work.expect(delayTerms * (spanWork[complex128](e.system, float64(size)) + e.sumWork(levels, min(levels, float64(e.longestBurst)))))
	if work.err != nil {
		return Estimate{}, work.err
	}
	q, err := e.settle(ctx, size)
	if err != nil {
		return Estimate{}, err
	}
	q.starts = stretched(q.starts, int(size), e.decay)
	atOnce, later, present := linalg.Sum(q.starts.Row(0)), 0.0, 0.0
	for level := 1; level <= int(size); level++ {
		if starts := linalg.Sum(q.starts.Row(level)); starts > rarestLevel {
			later, present, q.starts.Rows = later+starts, present+starts*float64(level), level+1
		}
	}
	result := Estimate{Method: "inverted transform"}
	if share <= atOnce/later {
		return result, nil
	}
	period := 4 * present / later * e.load / e.ratePPS
	for range 20 {
		tail, err := delayLaw{q, int(size)}.tail(ctx, period)
		if err != nil {
			return Estimate{}, err
		}
		switch {
		case tail(period, leastBlur) > 1-share:
			period *= 3
		case tail(period/4, leastBlur) <= 1-share:
			period /= 3
		default:
			quantile := func(blur float64) float64 {
				return period/4 + decay.Edge(period*3/4, func(t float64) bool { return t < period && tail(period/4+t, blur) > 1-share })
			}
			// Beside a jump the blur moves a rare quantile by several deviations, and twice the blur by as much again.
			sharp := quantile(leastBlur)
			result.Value = min(sharp, float64(size-1)*slices.Max(e.meanS)*e.law.longest())
			result.Error = max(leastBlur*period, math.Abs(quantile(2*leastBlur)-sharp)) / result.Value
			return result, nil
		}
	}
	return result, nil // within a billionth of a service of zero
}
