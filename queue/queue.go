package queue

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
)

// A System is traffic offered to one link.
type System struct {
	Traffic model.Model
	// Load is the mean offered rate over the link's, up to 100.
	Load    float64
	Service Service

	// Seed and SimulatedPackets steer what is found by simulation. The defaults are 1, and 16 million packets.
	Seed             uint64
	SimulatedPackets int
	// Sizes is the number of buffers that will be asked about. What is simulated for each
	// of them then takes that share of the packets, so that all cost about as much as one.
	Sizes int
	// MaxWork is the most floating-point operations for one question. The default, 1e12, takes about a minute.
	MaxWork float64
	// Rough keeps to coarse lattices and short inversions. It is several times quicker, and adds a few percent to the errors.
	// MaxWork then bounds all the times of a transient together, and not each group of near ones.
	Rough bool
}

// A Unit is what a buffer's size counts.
type Unit = port.Unit

const (
	// Packets overflows when it is first full. Of a batch, as many enter as fit.
	Packets Unit = port.Packets
	// Bytes overflows at its first drop.
	Bytes Unit = port.Bytes
)

// A Start is the state at time zero. The zero value is an empty queue with
// arrivals and lengths in their stationary laws.
type Start struct {
	// Packets are present, and a service begins. It is for packet buffers.
	Packets int
	// Full starts a buffer of either unit full, whatever its size.
	Full bool
	// Phase fixes the arrivals' phase, counted from 1.
	Phase int
}

// in spells out a full packet buffer.
func (s Start) in(unit Unit, size int64) Start {
	if s.Full && unit == Packets {
		s.Packets = int(size)
	}
	return s
}

// An Estimate is a result with its provenance.
type Estimate struct {
	Value float64
	// Error is relative to Value: a simulation's standard error, or the change
	// from a lattice half as fine. It is 0 for an exact method.
	Error  float64
	Method string
}

// Stationary describes a queue in the long run.
type Stationary struct {
	// Loss is the share of packets dropped. Below 1e-250 it may be given as 0.
	Loss             Estimate
	EmptyProbability float64
	// MeanPackets includes the one in service.
	MeanPackets float64
	// MeanDelayS is the wait of an admitted packet before its own service.
	MeanDelayS float64
	// Distribution holds the share of time with each number of packets. It is nil for a byte buffer.
	Distribution []float64
}

// Measured is a value with its absolute error. A Value of 0 means below the Error.
type Measured struct{ Value, Error float64 }

// Transient describes a queue at one time after its start.
type Transient struct {
	TimeS float64
	// OverflowProbability is that of an overflow by this time. One minus it is
	// the probability of having stayed below the level of the buffer's size.
	OverflowProbability Measured
	OverflowDensityPerS Measured
	// ExpectedLosses counts the packets lost by this time.
	ExpectedLosses   Measured
	LossIntensityPPS Measured
	// Distribution holds the probability of each number of packets. It is nil for a byte buffer.
	Distribution      []float64
	DistributionError float64
	Method            string
}

// A solver answers the questions for one kind of buffer.
type solver interface {
	loss(ctx context.Context, size int64) (Estimate, error)
	needed(ctx context.Context, target float64) (Estimate, error)
	stationary(ctx context.Context, size int64) (Stationary, error)
	delayQuantile(ctx context.Context, size int64, share float64) (Estimate, error)
	timeToOverflow(ctx context.Context, size int64, start Start) (Estimate, error)
	overflowVariance(ctx context.Context, size int64, start Start) (Estimate, error)
	transient(ctx context.Context, size int64, start Start, times []float64) ([]Transient, error)
}

// A Queue answers questions about a System. It reuses work from one question
// to the next, so it is not safe for concurrent use.
type Queue struct {
	system  System
	solvers map[Unit]solver
}

// New checks a system, and returns its queue.
func New(s System) (*Queue, error) {
	if err := s.Traffic.Validate(); err != nil {
		return nil, badInput("%w", err)
	}
	if !(s.Load >= 1e-9 && s.Load <= maxLoad) {
		return nil, badInput("the load is %s, and the limits are 1e-9 and %d; check the link's rate and its unit", units.Number(s.Load), maxLoad)
	}
	s.Seed = seed.Of(s.Seed)
	if s.SimulatedPackets <= 0 {
		s.SimulatedPackets = 1 << 24
	}
	if !(s.MaxWork > 0) {
		s.MaxWork = defaultWork
	}
	return &Queue{s, map[Unit]solver{}}, nil
}

// marked reports whether the arrivals bring packets of different lengths.
func (s System) marked() bool {
	events := s.Traffic.Arrivals.Events
	return slices.ContainsFunc(events, func(e model.Event) bool { return e.Bytes != events[0].Bytes })
}

// solver checks a question, and returns the solver for it.
func (q *Queue) solver(unit Unit, size int64, start Start) (found solver, err error) {
	phases := q.system.Traffic.Arrivals.Phases()
	switch {
	case unit != Packets && unit != Bytes:
		return nil, badInput("unit %d is neither Packets nor Bytes", unit)
	case size < 1 || size > maxSize:
		return nil, badInput("the buffer's size is %d; give one from 1 to 2^50", size)
	case start.Phase < 0 || start.Phase > phases:
		return nil, badInput("the first phase is %d, but the model has phases 1 to %d", start.Phase, phases)
	case unit == Bytes && start.Packets != 0:
		return nil, badInput("a byte buffer starts empty or full; give the buffer in packets to start it with some")
	case start.Packets < 0 || int64(start.Packets) > size:
		return nil, badInput("the queue starts with %d packets; give a number from 0 to the buffer's %d", start.Packets, size)
	case q.solvers[unit] != nil:
		return q.solvers[unit], nil
	case unit == Bytes:
		found, err = newBucket(q.system)
	case q.system.marked():
		found, err = newMarked(q)
	default:
		found = &exact{system: newSystem(q.system)}
	}
	if err == nil {
		q.solvers[unit] = found
	}
	return found, err
}

// ask puts a question to the solver for a buffer.
func ask[T any](q *Queue, unit Unit, size int64, start Start, question func(solver) (T, error)) (answer T, err error) {
	s, err := q.solver(unit, size, start)
	if err != nil {
		return answer, err
	}
	return question(s)
}

// Loss returns the long-run share of packets that a buffer drops. The sizes
// share their work, so a curve costs about as much as its largest size if that comes first.
func (q *Queue) Loss(ctx context.Context, unit Unit, size int64) (Estimate, error) {
	return ask(q, unit, size, Start{}, func(s solver) (Estimate, error) { return s.loss(ctx, size) })
}

// Needed returns the smallest buffer that loses at most the target share, or ErrNoBuffer.
func (q *Queue) Needed(ctx context.Context, unit Unit, target float64) (Estimate, error) {
	if err := checkTarget(target); err != nil {
		return Estimate{}, err
	}
	need, err := ask(q, unit, 1, Start{}, func(s solver) (Estimate, error) { return s.needed(ctx, target) })
	if need.Value >= maxSize {
		return Estimate{}, ErrNoBuffer
	}
	return need, err
}

func checkTarget(target float64) error {
	if !(target >= 1e-200 && target < 1) {
		return badInput("the loss target is %g; give a share from 1e-200 to below 1", target)
	}
	return nil
}

// Stationary returns the long-run state of a buffer. As in Loss, smaller sizes reuse the work of a larger one.
func (q *Queue) Stationary(ctx context.Context, unit Unit, size int64) (Stationary, error) {
	return ask(q, unit, size, Start{}, func(s solver) (Stationary, error) { return s.stationary(ctx, size) })
}

// DelayQuantile returns the seconds within which the given share of admitted packets begin their service.
func (q *Queue) DelayQuantile(ctx context.Context, unit Unit, size int64, share float64) (Estimate, error) {
	if !(share > 0 && share <= 0.999999) {
		return Estimate{}, badInput("the quantile is %g; give a share above 0 and up to 0.999999", share)
	}
	return ask(q, unit, size, Start{}, func(s solver) (Estimate, error) { return s.delayQuantile(ctx, size, share) })
}

// TimeToOverflow returns the mean seconds to the first overflow: infinity if they pass 1e250.
func (q *Queue) TimeToOverflow(ctx context.Context, unit Unit, size int64, start Start) (Estimate, error) {
	return ask(q, unit, size, start, func(s solver) (Estimate, error) { return s.timeToOverflow(ctx, size, start.in(unit, size)) })
}

// OverflowVariance returns the variance of the time to overflow, in seconds
// squared: infinity if the mean passes 1e120.
func (q *Queue) OverflowVariance(ctx context.Context, unit Unit, size int64, start Start) (Estimate, error) {
	return ask(q, unit, size, start, func(s solver) (Estimate, error) { return s.overflowVariance(ctx, size, start.in(unit, size)) })
}

// Transient returns the state at each of the given seconds after the start.
func (q *Queue) Transient(ctx context.Context, unit Unit, size int64, start Start, timesS ...float64) ([]Transient, error) {
	for _, t := range timesS {
		if !(t >= 1e-15 && t <= 1e15) {
			return nil, badInput("the time is %g s; give one from 1e-15 to 1e15", t)
		}
	}
	if unit == Packets && float64(size)*float64(len(timesS)) > maxPackets*4 {
		return nil, fmt.Errorf("%w: the limit for packets times the number of times is %s", ErrTooLarge, units.Count(maxPackets*4))
	}
	if len(timesS) == 0 {
		return nil, nil
	}
	return ask(q, unit, size, start, func(s solver) ([]Transient, error) {
		return s.transient(ctx, size, start.in(unit, size), timesS)
	})
}

// HighestLoad returns the load at which a buffer just meets the target, and so
// the smallest rate that it needs. It ignores the system's own load.
func (s System) HighestLoad(ctx context.Context, unit Unit, size int64, target float64) (Estimate, error) {
	if err := checkTarget(target); err != nil {
		return Estimate{}, err
	}
	var loss Estimate
	meets := func(load float64) (bool, error) {
		s.Load = load
		q, err := New(s)
		if err == nil {
			loss, err = q.Loss(ctx, unit, size)
		}
		return loss.Value <= target, err
	}
	holds, fails := 0.0, float64(maxLoad)
	// An uncertain loss ends the search sooner.
	for load := 0.5; fails > holds*(1+max(1e-7, min(loss.Error/50, 1e-3))); {
		ok, err := meets(load)
		switch {
		case err != nil:
			return Estimate{}, err
		case ok:
			holds = load
		case load < 1e-8:
			return Estimate{}, kindError{errors.New("no rate meets the target: the buffer is too small for the batches or the longest packets"),
				ErrNoBuffer}
		default:
			fails = load
		}
		load = min(max(math.Sqrt(holds*fails), fails/8), 1.5*load)
	}
	return Estimate{holds, loss.Error, loss.Method}, nil
}
