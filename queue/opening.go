package queue

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat"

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
	openingWork = 1e10
	// unlikely is the probability at which a departure, or a count of arrivals, is no longer followed.
	unlikely = 1e-13
	// Two instants are the same within this share.
	sameInstant = 1e-12
)

// An opening is that part of each function that jumps.
type opening struct {
	// values has a row for each of the first times: those that it could be followed to.
	values [][]float64
	// ripple holds, for the later times, the share by which its part of each function can differ from its mean nearby.
	ripple []float64
}

// A state holds probabilities at an instant. Each level has a row for the paths that lead
// to it and, unless the buffer started full, a second for those that had no overflow.
type state struct {
	atS    float64
	levels linalg.Real
}

// An opener follows an opening through time.
type opener struct {
	*system
	spans      *spanner[float64]
	size, rows int
	services   []fixedService
	longestS   float64
	// halves holds the arrivals in longestS, in half of it, and so on.
	halves []span[float64]

	// pending holds the departures to come, in order of time, with a column for each phase of the system.
	pending []state
	// idle holds the empty queue, and serving[i] the services that last past times[i], by the arrivals' phase.
	idle    state
	times   []float64
	serving []state
}

// A fixedService is one of the times that a service can take.
type fixedService struct {
	seconds  float64
	arrivals span[float64]
	// From the system's phase, begins leads to the arrivals' phase if this service is drawn, and ends to the next phase of the system.
	begins, ends linalg.Real
}

// opening follows the opening to each of the ascending times, or as far as so much work allows.
func (s *system) opening(ctx context.Context, size int, start Start, times []float64, work float64) (found opening) {
	if !s.jumps(start) {
		return opening{values: linalg.Zeros(len(times), firstLevel+size+1).ToRows()}
	}
	o := s.newOpener(ctx, size, start, times)
	if found.values = o.follow(work); len(found.values) < len(times) {
		found.ripple = o.ripple(2 * work)
	}
	return found
}

// follow returns the functions at the opener's times, or at those that it gets to before it has spent so much work.
func (o *opener) follow(work float64) (values [][]float64) {
	for len(values) < len(o.times) {
		switch next := len(values); {
		case len(o.pending) == 0 || o.reached(o.pending[0].atS) > next:
			values = append(values, o.valuesAt(next))
		case o.spans.spent > work || o.spans.err != nil:
			return values
		default:
			o.depart()
		}
	}
	return values
}

func (s *system) newOpener(ctx context.Context, size int, start Start, times []float64) *opener {
	o := &opener{system: s, size: size, rows: 1, times: times, serving: make([]state, len(times))}
	if start.Packets < size {
		o.rows = 2
	}
	o.spans = spannerOf(s, s.admitted(ctx), size, 0.0, 0.0)
	o.idle.levels = linalg.Zeros(o.rows, o.spans.n)
	same := linalg.Identity[float64](o.spans.n)
	for class, meanS := range s.meanS {
		for _, b := range s.law.fixedTimes() {
			begins, ends := linalg.FromRows(s.lengths.Emission).Columns(class, 1).Clone().Scale(b.weight), linalg.FromRows(s.lengths.Transition)
			for i, share := range begins.Data {
				linalg.Scale(ends.Row(i), share)
			}
			seconds := b.mean * meanS
			begins, ends = linalg.Kronecker(begins, same), linalg.Kronecker(ends, same)
			o.services = append(o.services, fixedService{seconds, o.arrivalsIn(seconds), begins, ends})
			o.longestS = max(o.longestS, seconds)
		}
	}
	first := o.departureAt(0)
	for row := range o.rows {
		copy(first.levels.Row(start.Packets*o.rows+row), s.startLaw(start))
	}
	return o
}

// arrivalsIn returns the span of a fixed time, without its unlikely counts.
func (o *opener) arrivalsIn(seconds float64) span[float64] {
	whole := o.spans.branch(fixedTime, seconds)
	rare := func(block linalg.Real) bool { return linalg.Sum(o.spans.atLeast(block).RowSums()) < unlikely }
	whole.blocks = slices.DeleteFunc(whole.blocks, rare)
	return whole
}

// departureAt returns the pending departure at an instant, which it adds if need be.
func (o *opener) departureAt(atS float64) state {
	i := sort.Search(len(o.pending), func(i int) bool { return o.pending[i].atS >= atS*(1-sameInstant) })
	if i == len(o.pending) || o.pending[i].atS > atS*(1+sameInstant) {
		o.pending = slices.Insert(o.pending, i, state{atS, linalg.Zeros((o.size+1)*o.rows, o.phases())})
	}
	return o.pending[i]
}

// reached counts the times before an instant. A departure at the very time has been.
func (o *opener) reached(atS float64) int { return sort.SearchFloat64s(o.times, atS*(1-sameInstant)) }

// depart follows the next departure: into an idle time, or through each kind of service.
func (o *opener) depart() {
	d := o.pending[0]
	o.pending = slices.Delete(o.pending, 0, 1)
	if o.probability(d) < unlikely {
		return
	}
	o.stayIdle(d.atS)
	for _, s := range o.services {
		o.idle.levels.MulAdd(d.levels.View(0, 0, o.rows, o.phases()), s.begins)
		for i := o.reached(d.atS); i < o.reached(d.atS+s.seconds); i++ {
			o.serveUntil(&o.serving[i], d.atS)
			o.serving[i].levels.MulAdd(d.levels, s.begins)
		}
		after, kept := o.arrive(linalg.Mul(d.levels, s.ends), s.arrivals), o.size*o.rows
		o.departureAt(d.atS+s.seconds).levels.AddScaled(1, after.View(o.rows, 0, kept, after.Cols))
		o.spans.spend(productCost[float64](after.Rows, after.Cols, after.Cols))
	}
}

func (o *opener) probability(s state) (sum float64) {
	for level := range o.size + 1 {
		sum += linalg.Sum(s.levels.Row(level * o.rows))
	}
	return sum
}

// arrive returns the busy levels after the arrivals of a span.
func (o *opener) arrive(levels linalg.Real, arrivals span[float64]) linalg.Real {
	n, after := o.spans.n, linalg.Zeros(levels.Rows, levels.Cols)
	perLevel := o.rows * levels.Cols
	// The states of the lengths share one product, as rows of their own.
	rows := func(m linalg.Real, first, count int) linalg.Real {
		return linalg.Real{Rows: count * perLevel / n, Cols: n, Stride: n, Data: m.Data[first*perLevel:]}
	}
	for k, block := range arrivals.blocks[:min(len(arrivals.blocks), o.size)] {
		below := rows(levels, 1, o.size-1-k)
		rows(after, 1+k, o.size-1-k).MulAdd(below, o.spans.exactly(block))
		rows(after, o.size, 1).MulAdd(rows(levels, o.size-k, 1), o.spans.atLeast(block))
		o.spans.spend(productCost[float64](below.Rows, n, n))
	}
	clear(after.Data[(o.size*o.rows+1)*after.Cols:]) // to be full is to have overflowed
	return after
}

// stayIdle keeps what is still idle at a later instant.
func (o *opener) stayIdle(untilS float64) {
	waits, logScale := linalg.ScaledExp(o.spans.d0, max(untilS-o.idle.atS, 0))
	o.idle = state{untilS, linalg.Mul(o.idle.levels, waits).Scale(math.Exp(logScale))}
	o.spans.spend(4 * linalg.TaylorTerms * productCost[float64](waits.Rows, waits.Rows, waits.Rows))
}

// serveUntil brings the arrivals up to an instant at which the services still last, by the binary digits of the time.
func (o *opener) serveUntil(s *state, untilS float64) {
	if s.levels.Rows == 0 {
		*s = state{untilS, linalg.Zeros((o.size+1)*o.rows, o.spans.n)}
	}
	leftS, shortestS := untilS-s.atS, max(10*unlikely/linalg.Quickest(o.spans.d0), untilS*sameInstant/1000)
	for k, stepS := 0, o.longestS; leftS > shortestS; k, stepS = k+1, stepS/2 {
		if k == len(o.halves) {
			o.halves = append(o.halves, o.arrivalsIn(stepS))
		}
		if leftS >= stepS {
			s.levels, leftS = o.arrive(s.levels, o.halves[k]), leftS-stepS
		}
	}
	s.atS = untilS
}

// valuesAt returns the functions at a time, once all departures before it have been followed.
func (o *opener) valuesAt(time int) []float64 {
	o.stayIdle(o.times[time])
	o.serveUntil(&o.serving[time], o.times[time])
	levels, values := o.serving[time].levels, make([]float64, firstLevel+o.size+1)
	levels.Copy(o.idle.levels)
	o.serving[time] = state{}
	for level := range o.size + 1 {
		all, free := levels.Row(level*o.rows), o.size-level
		values[firstLevel+level] = linalg.Sum(all)
		for _, b := range o.spans.batches {
			values[lossIntensity] += float64(max(b.packets-free, 0)) * linalg.Dot(all, b.rates)
			if o.rows == 2 && b.packets >= free && free > 0 {
				values[overflowDensity] += linalg.Dot(levels.Row(level*o.rows+1), b.rates)
			}
		}
	}
	return values
}

// ripple follows the opening for a few more services, and measures how far each function strays from a straight
// line there. That share stays where all services are alike, and only fades as unlike ones blur the instants.
func (o *opener) ripple(work float64) []float64 {
	const probes, safety, most = 14, 2, 2
	// The largest jumps recur one longest service after another. The other probes fall on no beat.
	likeliest := slices.MaxFunc(o.pending, func(a, b state) int { return cmp.Compare(o.probability(a), o.probability(b)) })
	beatS := likeliest.atS + o.longestS
	o.times = []float64{beatS + o.longestS*(1-1e-6), beatS + o.longestS}
	for i := range probes {
		_, share := math.Modf(float64(i+1) * math.Phi)
		o.times = append(o.times, beatS+1.5*share*o.longestS)
	}
	slices.Sort(o.times)
	o.serving = make([]state, len(o.times))
	ripple, values := filled(firstLevel+o.size+1, float64(most)), o.follow(work)
	if len(values) < len(o.times) {
		return ripple
	}
	byFunction := linalg.FromRows(values).Transpose()
	for j := range ripple {
		seen, stray := byFunction.Row(j), 0.0
		intercept, slope := stat.LinearRegression(o.times, seen, nil, false)
		for i, t := range o.times {
			stray = max(stray, math.Abs(seen[i]-intercept-slope*t))
		}
		if mean := stat.Mean(seen, nil); mean > 0 {
			ripple[j] = min(safety*stray/mean, most)
		}
	}
	return ripple
}
