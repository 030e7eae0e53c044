package queue

import (
	"context"
	"math"
	"slices"
	"sort"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// The opening of a queue that starts with packets is its first busy period and
// the idle time after it. With fixed services its departures come at known
// instants, where the rates and the distribution jump. All that follows it is continuous.

func (s *system) jumps(start Start) bool { return start.Packets > 0 && s.law.fixedTimes() != nil }

// openingTransforms returns the opening's part of the transform of each function that jumps.
func openingTransforms(stopping, lossy *sweep[complex128], law []float64, packets int, landed linalg.Matrix[complex128]) []complex128 {
	size := lossy.size()
	harmIn := func(s *sweep[complex128]) complex128 {
		return gains(followed(s.drain(law, packets), s.earned(s.idle, size))).Data[harm]
	}
	out := make([]complex128, firstLevel)
	out[lossIntensity] = harmIn(lossy)
	if packets < size {
		out[overflowDensity] = harmIn(stopping)
	}
	starts := lossy.starts(make([]complex128, landed.Cols), landed)
	copy(starts.Row(0), moves(lossy.drain(law, packets)).Row(0))
	return append(out, lossy.timeAtLevels(starts)...)
}

const (
	// openingWork bounds that of following an opening from one departure to the next.
	openingWork = 2e9
	// unlikelyDeparture is the probability at which one is no longer followed.
	unlikelyDeparture = 1e-13
	// Two instants are the same within this share.
	sameInstant = 1e-12
)

// A departure is an instant at which a service of the opening may begin.
type departure struct {
	atS float64
	// all holds the probability of each level and phase, and unfilled that of having come there without an overflow.
	all, unfilled linalg.Real
}

// An opener follows an opening through time.
type opener struct {
	*system
	spans  *spanner[float64]
	size   int
	times  []float64
	values linalg.Real
	// pending is in order of time.
	pending []departure
}

// opening returns, for each of the ascending times, the opening's part of each
// function that jumps. If that takes too much work, it is all zero and not known.
func (s *system) opening(ctx context.Context, size int, start Start, times []float64) (values linalg.Real, known bool) {
	o := opener{system: s, size: size, times: times, values: linalg.Zeros(len(times), firstLevel+size+1)}
	if !s.jumps(start) {
		return o.values, true
	}
	o.spans = spannerOf(s, s.admitted(ctx), size, 0.0, 0.0)
	first := o.departureAt(0)
	copy(first.all.Row(start.Packets), s.startLaw(start))
	if start.Packets < size {
		first.unfilled.Copy(first.all)
	}
	services := map[float64]span[float64]{}
	for len(o.pending) > 0 {
		if o.spans.spent > openingWork || o.spans.err != nil {
			o.values.Clear()
			return o.values, false
		}
		d := o.pending[0]
		o.pending = slices.Delete(o.pending, 0, 1)
		if linalg.Sum(d.all.Data) < unlikelyDeparture {
			continue
		}
		o.idle(d)
		for class, meanS := range s.meanS {
			for _, b := range s.law.fixedTimes() {
				seconds := b.mean * meanS
				if services[seconds].blocks == nil {
					services[seconds] = o.spans.branch(fixedTime, seconds)
				}
				o.serve(d, class, b.weight, seconds, services[seconds])
			}
		}
	}
	return o.values, true
}

// departureAt returns the pending departure at an instant, which it adds if need be.
func (o *opener) departureAt(atS float64) departure {
	i := sort.Search(len(o.pending), func(i int) bool { return o.pending[i].atS >= atS*(1-sameInstant) })
	if i == len(o.pending) || o.pending[i].atS > atS*(1+sameInstant) {
		o.pending = slices.Insert(o.pending, i, departure{atS, linalg.Zeros(o.size+1, o.phases()), linalg.Zeros(o.size+1, o.phases())})
	}
	return o.pending[i]
}

// reached counts the times before an instant. A departure at the very time has been.
func (o *opener) reached(atS float64) int { return sort.SearchFloat64s(o.times, atS*(1-sameInstant)) }

// idle follows the queue that a departure leaves empty, until the next arrival.
func (o *opener) idle(d departure) {
	if linalg.Sum(d.all.Row(0)) == 0 {
		return
	}
	for i := o.reached(d.atS); i < len(o.times); i++ {
		waits, logScale := linalg.ScaledExp(o.spans.d0, max(o.times[i]-d.atS, 0))
		waits.Scale(math.Exp(logScale))
		for state := range o.states() {
			o.record(i, 0, linalg.VecMul(o.inState(d.all, state).Row(0), waits), linalg.VecMul(o.inState(d.unfilled, state).Row(0), waits))
		}
		o.spans.spend(4 * linalg.TaylorTerms * productCost[float64](waits.Rows, waits.Rows, waits.Rows))
	}
}

func (o *opener) inState(levels linalg.Real, state int) linalg.Real {
	return levels.Columns(state*o.spans.n, o.spans.n)
}

// serve follows one kind of service from a departure: to each time that falls within it, and to its end.
func (o *opener) serve(d departure, class int, weight, seconds float64, whole span[float64]) {
	end := o.reached(d.atS + seconds)
	for i := o.reached(d.atS); i < end; i++ {
		part := o.spans.branch(fixedTime, max(o.times[i]-d.atS, 0))
		for state, shares := range o.lengths.Emission {
			all, unfilled := o.during(d, state, weight*shares[class], part)
			for level := 1; level <= o.size; level++ {
				o.record(i, level, all.Row(level), unfilled.Row(level))
			}
		}
	}
	if end == len(o.times) {
		return
	}
	next := o.departureAt(d.atS + seconds)
	for state, shares := range o.lengths.Emission {
		all, unfilled := o.during(d, state, weight*shares[class], whole)
		for to, move := range o.lengths.Transition[state] {
			o.inState(next.all, to).AddScaled(move, all.View(1, 0, o.size, all.Cols))
			o.inState(next.unfilled, to).AddScaled(move, unfilled.View(1, 0, o.size, all.Cols))
		}
	}
}

// during returns a share of the busy levels of one state of the lengths, after the arrivals of a span.
func (o *opener) during(d departure, state int, share float64, arrivals span[float64]) (all, unfilled linalg.Real) {
	n := o.spans.n
	after := func(before linalg.Real) linalg.Real {
		levels := linalg.Zeros(o.size+1, n)
		for k, block := range arrivals.blocks[:min(len(arrivals.blocks), o.size)] {
			levels.View(1+k, 0, o.size-1-k, n).MulAdd(before.View(1, 0, o.size-1-k, n), o.spans.exactly(block))
			levels.View(o.size, 0, 1, n).MulAdd(before.View(o.size-k, 0, 1, n), o.spans.atLeast(block))
			o.spans.spend(productCost[float64](o.size, n, n))
		}
		return levels.Scale(share)
	}
	all, unfilled = after(o.inState(d.all, state)), after(o.inState(d.unfilled, state))
	clear(unfilled.Row(o.size))
	return all, unfilled
}

// record adds the probabilities of the phases at a level to the functions at a time.
func (o *opener) record(time, level int, all, unfilled []float64) {
	values, free := o.values.Row(time), o.size-level
	values[firstLevel+level] += linalg.Sum(all)
	for _, b := range o.spans.batches {
		if b.packets >= free {
			values[lossIntensity] += float64(b.packets-free) * linalg.Dot(all, b.rates)
			values[overflowDensity] += linalg.Dot(unfilled, b.rates)
		}
	}
}
