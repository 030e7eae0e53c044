package queue

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/diag"
)

// marked solves a packet buffer whose arrivals carry their lengths. The queue
// would have to remember its contents, so there is no exact solver.
type marked struct {
	simulation
	bytes *bucket
	curve *markedCurve
	// overflows holds the simulated mean times, since all large sizes are scaled from one.
	overflows map[overflowQuestion]Measured
}

type overflowQuestion struct {
	size  int64
	start Start
}

func newMarked(q *Queue) (*marked, error) {
	if !q.system.Service.Deterministic() {
		return nil, badInput("this model's events carry their lengths, which set the service times; for another law of service %s",
			diag.ForSetting("independent-lengths", "make them independent"))
	}
	bytes, err := q.solver(Bytes, 1, Start{})
	if err != nil {
		return nil, err
	}
	sim, err := newSimulation(q.system, Packets)
	return &marked{simulation: sim, bytes: bytes.(*bucket), overflows: map[overflowQuestion]Measured{}}, err
}

// overloaded reports that busy periods do not end, so the curve's method fails.
func (m *marked) overloaded() bool { return m.Load > 0.999 }

// rarestLoss is the least that a plain simulation can show at a load near 1,
// where a stream's queue wanders only as far as the root of its length.
func (m *marked) rarestLoss() float64 { return 1 / math.Sqrt(float64(m.streamPackets())) }

func (m *marked) tooRare() error {
	return tooRare("for a buffer in packets at this load, a %s cannot show a loss below %.1g", m.method(), m.rarestLoss())
}

func (m *marked) loss(ctx context.Context, size int64) (Estimate, error) {
	if m.overloaded() {
		state, err := m.stationary(ctx, size)
		return state.Loss, err
	}
	if err := m.trace(ctx); err != nil {
		return Estimate{}, err
	}
	return m.curve.at(float64(size)), nil
}

func (m *marked) trace(ctx context.Context) (err error) {
	if m.curve == nil {
		m.curve, err = newMarkedCurve(ctx, m.simulation, m.bytes)
	}
	return err
}

func (m *marked) needed(ctx context.Context, target float64) (Estimate, error) {
	if m.overloaded() {
		if target <= m.leastLoss() {
			return Estimate{}, ErrNoBuffer
		}
		if target < m.rarestLoss() {
			return Estimate{}, m.tooRare()
		}
		return search(16, float64(m.streamPackets()/8), target, func(size int64) (Estimate, error) {
			run, err := m.longRun(ctx, size)
			return run.loss.estimate(m.method()), err
		})
	}
	if err := m.trace(ctx); err != nil {
		return Estimate{}, err
	}
	size := smallestSize(func(size float64) bool { return m.curve.at(size).Value <= target })
	loss := m.curve.at(size)
	steepness := (m.curve.logLoss(size) - m.curve.logLoss(1.1*size)) / math.Log(1.1)
	return Estimate{size, math.Log1p(loss.Error) / max(steepness, 0.1), loss.Method}, nil
}

func (m *marked) stationary(ctx context.Context, size int64) (Stationary, error) {
	sim := m.simulation
	if !m.overloaded() { // the loss is then the curve's
		sim = sim.ofOneSize()
	}
	run, err := sim.longRun(ctx, size)
	loss := run.loss.estimate(m.method())
	switch {
	case err == nil && !m.overloaded():
		loss, err = m.loss(ctx, size)
	case err == nil && loss.Value < m.rarestLoss():
		err = m.tooRare()
	}
	if err != nil {
		return Stationary{}, err
	}
	result := summarize(loss, run.shares, m.arrivals.RatePPS())
	result.MeanDelayS = run.meanDelayS
	return result, nil
}

func (m *marked) timeToOverflow(ctx context.Context, size int64, start Start) (Estimate, error) {
	simulated := size
	if !m.overloaded() && start.Packets == 0 {
		if err := m.trace(ctx); err != nil {
			return Estimate{}, err
		}
		simulated = min(size, int64(m.curve.oftenFull))
	}
	asked := overflowQuestion{simulated, start}
	if _, known := m.overflows[asked]; !known {
		mean, _, err := m.overflowTimes(ctx, simulated, start)
		if err != nil {
			return Estimate{}, err
		}
		m.overflows[asked] = mean
	}
	result := m.overflows[asked].estimate(m.ofOneSize().method())
	if simulated == size {
		return result, nil
	}
	// Once overflows are rare, each loses about as much whatever the size.
	result.Value *= math.Exp(m.curve.logLoss(float64(simulated)) - m.curve.logLoss(float64(size)))
	if result.Value > saturation {
		result.Value = math.Inf(1)
	}
	return Estimate{result.Value, math.Hypot(result.Error, m.curve.at(float64(size)).Error),
		result.Method + " at a smaller size, scaled by the loss"}, nil
}
