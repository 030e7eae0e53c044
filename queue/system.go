package queue

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// A system is a BMAP/SM/1 queue: arrivals, and services whose lengths follow a
// chain of their own. Its phase is a state of that chain and a phase of the arrivals.
type system struct {
	arrivals model.Arrivals
	lengths  model.Lengths
	law      Service
	// meanS holds the mean service of each class of length.
	meanS         []float64
	load, ratePPS float64
	// decay is the rate a packet at which the logarithm of the queue's tail
	// falls. It is negative under overload.
	decay float64
	// longestBurst bounds the arrivals in one service that matter.
	longestBurst int
	maxWork      float64
	rough        bool
}

func newSystem(s System) *system {
	sys := &system{
		arrivals: s.Traffic.Arrivals.WithoutLengths(), law: s.Service, load: s.Load, maxWork: s.MaxWork, rough: s.Rough,
		lengths: model.Lengths{Bytes: []float64{1}, Transition: [][]float64{{1}}, Emission: [][]float64{{1}}},
	}
	if s.Traffic.Lengths != nil {
		sys.lengths = *s.Traffic.Lengths
	}
	sys.ratePPS = sys.arrivals.RatePPS()
	meanBytes := linalg.Dot(linalg.VecMul(sys.lengths.Stationary(), linalg.FromRows(sys.lengths.Emission)), sys.lengths.Bytes)
	for _, bytes := range sys.lengths.Bytes {
		sys.meanS = append(sys.meanS, bytes/meanBytes*s.Load/sys.ratePPS)
	}
	sys.decay = sys.findDecay()
	sys.longestBurst = sys.findLongestBurst()
	return sys
}

func (s *system) states() int { return len(s.lengths.Transition) }
func (s *system) phases() int { return s.states() * s.arrivals.Phases() }

// findDecay finds the rate in time at which the tilted arrivals and services grow alike.
func (s *system) findDecay() float64 {
	if math.Abs(1-s.load) < 1e-12 {
		return 0
	}
	return s.serviceCumulant(decay.Edge(math.Copysign(s.ratePPS, 1-s.load), func(rate float64) bool {
		tilt := s.serviceCumulant(rate)
		return decay.Slower(s.arrivals, func(e model.Event) float64 { return tilt * float64(e.BatchSize()) }, rate)
	}))
}

// serviceCumulant returns the growth a packet of the logarithm of the mean of exp(rate times the total service).
func (s *system) serviceCumulant(rate float64) float64 {
	cumulants, largest := make([]float64, len(s.meanS)), math.Inf(-1)
	for c, mean := range s.meanS {
		cumulants[c] = s.law.cumulant(rate * mean)
		largest = max(largest, cumulants[c])
	}
	step := linalg.FromRows(s.lengths.Transition)
	for state, shares := range s.lengths.Emission {
		weight := 0.0
		for c, share := range shares {
			weight += share * math.Exp(cumulants[c]-largest)
		}
		linalg.Scale(step.Row(state), weight)
	}
	return largest + linalg.Perron(step)
}

// findLongestBurst forecasts the length of a service's span by Chernoff's bound.
func (s *system) findLongestBurst() int {
	longest := 0.0
	for _, mean := range s.meanS {
		best := math.Inf(1)
		for _, x := range []float64{0.01, 0.5, 0.9, 4, 32, 256} {
			if margin := decay.PerPacket(s.arrivals, x/mean) - max(s.decay, 0); margin > 0 {
				best = min(best, (s.law.cumulant(x)-math.Log(negligible))/margin)
			}
		}
		longest = max(longest, best)
	}
	return int(min(longest, maxPackets)) + 1
}

// spannerOf prepares the spans that a buffer of up to size packets needs.
func spannerOf[T linalg.Scalar](s *system, work *meter, size int, before, after T) *spanner[T] {
	spans := &spanner[T]{
		meter: work, n: s.arrivals.Phases(), d0: linalg.FromRows(s.arrivals.D0),
		last: size, tilt: max(s.decay, 0), before: before, after: after,
	}
	for _, e := range s.arrivals.Events {
		d := linalg.Lift[T](linalg.FromRows(e.D))
		spans.batches = append(spans.batches, arrivalBatch[T]{e.BatchSize(), d, d.RowSums()})
	}
	blocks := min(size, s.longestBurst)
	work.hold(4 * float64(blocks) * float64(s.phases()*s.phases()) * scalarBytes[T]())
	work.expect(spanWork[T](s, float64(size)))
	return spans
}

// A series is a span over the system's phases, laid out for the sweep.
type series[T linalg.Scalar] struct {
	n, length int
	// counts and tails hold the blocks side by side.
	counts, tails linalg.Matrix[T]
	// rewards holds, for each kind, a column for each number of free places.
	rewards [spanRewards]linalg.Matrix[T]
	// timeNotFull is the running sum of timeOneFree.
	timeNotFull linalg.Matrix[T]
}

func (s *series[T]) exactly(k int) linalg.Matrix[T] { return s.counts.Columns(k*s.n, s.n) }
func (s *series[T]) atLeast(k int) linalg.Matrix[T] { return s.tails.Columns(k*s.n, s.n) }

// lift returns the series in which each state of the lengths draws one of the
// spans by its row of shares, and then moves on.
func lift[T linalg.Scalar](spans *spanner[T], classes []span[T], shares, moves [][]float64) *series[T] {
	phases := spans.n
	s := &series[T]{n: len(moves) * phases}
	for _, class := range classes {
		s.length = max(s.length, len(class.blocks))
	}
	s.counts, s.tails = linalg.New[T](s.n, s.length*s.n), linalg.New[T](s.n, s.length*s.n)
	for kind := range s.rewards {
		s.rewards[kind] = linalg.New[T](s.n, s.length)
	}
	for from := range moves {
		var mixed span[T]
		for c, class := range classes {
			spans.mix(&mixed, shares[from][c], class)
		}
		for k, block := range mixed.blocks {
			for to, move := range moves[from] {
				s.exactly(k).View(from*phases, to*phases, phases, phases).AddScaled(linalg.Of[T](move), spans.exactly(block))
				s.atLeast(k).View(from*phases, to*phases, phases, phases).AddScaled(linalg.Of[T](move), spans.atLeast(block))
			}
			for kind, reward := range s.rewards {
				reward.View(from*phases, k, phases, 1).Copy(spans.rewards(block).Columns(kind, 1))
			}
		}
	}
	s.timeNotFull = s.rewards[timeOneFree].Clone()
	for k := 1; k < s.length; k++ {
		s.timeNotFull.Columns(k, 1).AddScaled(1, s.timeNotFull.Columns(k-1, 1))
	}
	return s
}

// A cycle holds the two things that a server does, with time discounted at the rate discount.
type cycle[T linalg.Scalar] struct {
	*meter
	service, idle *series[T]
	discount      T
}

// newCycle builds the cycle for buffers of up to size packets.
func newCycle[T linalg.Scalar](s *system, work *meter, size int, discount T) *cycle[T] {
	spans := spannerOf(s, work, size, discount, 0)
	stay, whole := linalg.Identity[float64](s.states()).ToRows(), linalg.ColumnVector(filled(s.states(), 1.0)).ToRows()
	return &cycle[T]{
		meter: work, discount: discount,
		service: lift(spans, serviceSpans(s, spans), s.lengths.Emission, s.lengths.Transition),
		idle:    lift(spans, []span[T]{spans.idle()}, whole, stay),
	}
}

func serviceSpans[T linalg.Scalar](s *system, spans *spanner[T]) (classes []span[T]) {
	for _, mean := range s.meanS {
		classes = append(classes, spans.service(s.law, mean))
	}
	return classes
}

// startLaw returns the law of the system's phase at time zero.
func (s *system) startLaw(start Start) []float64 {
	return linalg.Kronecker(linalg.RowVector(s.lengths.Stationary()), linalg.RowVector(phaseLaw(s.arrivals, start))).Data
}

func phaseLaw(a model.Arrivals, start Start) []float64 {
	law := a.Stationary()
	if start.Phase > 0 {
		clear(law)
		law[start.Phase-1] = 1
	}
	return law
}
