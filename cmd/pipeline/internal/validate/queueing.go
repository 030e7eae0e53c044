package validate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
)

// points is about how many a curve has.
const points = 20

func (f *Figure) addMeasured(x float64, e empirical.Estimate) {
	f.Series[0].AddWithin(x, e.Value, e.Low, e.High)
}

// transient simulates a model whose transforms would take too long. With independent lengths
// that is the very same queue, so it does so sooner. Otherwise lost packets move the lengths' chain on too.
func (s *study) transient(ctx context.Context, m model.Model, l link,
	size port.Size, full bool, timesS []float64) ([]queue.Transient, error) {
	system := s.system(m, l, 1)
	if m.Lengths != nil && len(m.Lengths.Transition) == 1 && size.Unit == port.Packets {
		system.MaxWork /= 10
	}
	q, err := queue.New(system)
	if err != nil {
		return nil, err
	}
	states, err := q.Transient(ctx, size.Unit, size.N, queue.Start{Full: full}, timesS...)
	if !errors.Is(err, queue.ErrTooLarge) || m.Lengths == nil || size.Unit == port.Bytes {
		return states, err
	}
	marked, markErr := m.Marked()
	if markErr != nil {
		return nil, err
	}
	return s.transient(ctx, model.Model{Arrivals: marked}, l, size, full, timesS)
}

// planIntensity is Figure 2. Each point is the mean over a stretch of time, since a trace shows no more.
// The axis is logarithmic, as a full buffer's peak lasts a few services and its end comes after hundreds.
func (s *study) planIntensity(l link, size port.Size, full bool) {
	serviceS := 8 * s.meanBytes / l.rateBPS
	drainS := serviceS*float64(size.In(port.Packets)) + 8*float64(size.In(port.Bytes))/l.rateBPS
	lastS := min(16*drainS, s.Trace.DurationS()/4)
	edgesS := floats.LogSpan(make([]float64, points+1), min(serviceS/4, lastS/100), lastS)
	middleS := func(i int) float64 { return math.Sqrt(edgesS[i] * edgesS[i+1]) }
	start := map[bool]string{false: "empty", true: "full"}[full]
	f := s.newFigure(
		fmt.Sprintf("loss-intensity-%s-%s", start, size), fmt.Sprintf("Loss intensity of a buffer that starts %s: %s", start, l.describe(size)),
		chart.Axis{Label: "Time", Unit: chart.Seconds, Log: true}, chart.Axis{Label: "Drops a second"})
	s.planSeries(f, func(ctx context.Context) error {
		windows := make([]empirical.Window, points)
		for i := range windows {
			windows[i] = empirical.Window{FromS: edgesS[i], ToS: edgesS[i+1]}
		}
		rates, err := s.replayed(l, size).DropsPerS(ctx, full, windows)
		for i, rate := range rates {
			f.addMeasured(middleS(i), rate)
		}
		return err
	}, func(ctx context.Context, series int, m model.Model) error {
		states, err := s.transient(ctx, m, l, size, full, edgesS)
		for i := range len(states) - 1 {
			lost := states[i+1].ExpectedLosses.Value - states[i].ExpectedLosses.Value
			f.Series[series].Add(middleS(i), max(lost, 0)/(edgesS[i+1]-edgesS[i]))
			f.Methods[series] = states[i].Method
		}
		return err
	})
}

// planOverflowLaw is Figures 3 and 4, up to three of the trace's mean times.
func (s *study) planOverflowLaw(l link, size port.Size) {
	overflows, lastS := s.replayed(l, size).Overflows(), s.Trace.DurationS()/2
	if meanS := overflows.MeanS().Value; meanS > 0 {
		lastS = min(3*meanS, lastS)
	}
	timesS := floats.Span(make([]float64, points), lastS/points, lastS)
	f := s.newFigure(
		fmt.Sprintf("overflow-law-%s", size), "Law of the time to overflow from empty: "+l.describe(size),
		chart.Axis{Label: "Time", Unit: chart.Seconds}, chart.Axis{Label: "Probability of an overflow"})
	s.planSeries(f, func(context.Context) error {
		f.Series[0].AddWithin(0, 0, 0, 0)
		for _, t := range timesS {
			f.addMeasured(t, overflows.Within(t))
		}
		return nil
	}, func(ctx context.Context, series int, m model.Model) error {
		states, err := s.transient(ctx, m, l, size, false, timesS)
		if err != nil {
			return err
		}
		f.Series[series].Add(0, 0)
		for _, state := range states {
			f.Series[series].Add(state.TimeS, state.OverflowProbability.Value)
			f.Methods[series] = state.Method
		}
		return nil
	})
}

// planCurves is Figures 5 and 6, and Figure 7, which share their solver's work.
func (s *study) planCurves(l link, unit port.Unit, largest int64) {
	step, x := int64(1), chart.Axis{Label: "Buffer (packets)"}
	if unit == port.Bytes {
		step, x = max(int64(slices.Max(s.run.Lengths)), 1), chart.Axis{Label: "Buffer", Unit: chart.Bytes}
	}
	var sizes []int64
	for i := range points { // closer together where the curves bend
		sizes = append(sizes, step*int64(2+math.Ceil(float64(largest)/float64(step)*math.Pow(float64(i)/(points-1), 2))))
	}
	sizes = slices.Compact(sizes)
	name := fmt.Sprintf("-%s-load-%.4g", unitName(unit), l.load)
	at := fmt.Sprintf(" against the buffer in %s, at load %s", unitName(unit), units.Number(l.load))
	times := s.newFigure("overflow-mean"+name, "Mean time to overflow from empty"+at, x,
		chart.Axis{Label: "Mean time to overflow", Unit: chart.Seconds, Log: true, Ceiling: 100 * s.Trace.DurationS()})
	losses := s.newFigure("loss"+name, "Loss ratio"+at, x, chart.Axis{Label: "Loss ratio", Log: true, Floor: 0.1 / float64(s.Trace.Len())})
	if s.Bootstrap {
		times.Methods[0] = "replay from 500 starts, with their bootstrap"
	}
	s.planSeries(losses, func(ctx context.Context) error {
		for _, n := range sizes {
			size := port.Size{Unit: unit, N: n}
			overflows := s.replayed(l, size).Overflows()
			mean := overflows.MeanS()
			if s.Bootstrap {
				mean = overflows.BootstrapS(s.Seed)
			}
			times.addMeasured(float64(n), mean)
			losses.addMeasured(float64(n), empirical.Loss(port.Port{RateBPS: l.rateBPS, Size: size}, s.run))
			if err := ctx.Err(); err != nil {
				return err
			}
		}
		return nil
	}, func(ctx context.Context, series int, m model.Model) error {
		q, err := queue.New(s.system(m, l, len(sizes)))
		if err != nil {
			return err
		}
		return cmp.Or(
			losses.solveBySize(series, sizes, func(n int64) (queue.Estimate, error) { return q.Loss(ctx, unit, n) }),
			times.solveBySize(series, sizes, func(n int64) (queue.Estimate, error) { return q.TimeToOverflow(ctx, unit, n, queue.Start{}) }))
	})
}

// solveBySize begins with the largest size, whose work the others reuse. It passes over those that fail, and returns the first error.
func (f *Figure) solveBySize(series int, sizes []int64, solve func(int64) (queue.Estimate, error)) (failure error) {
	for _, n := range slices.Backward(sizes) {
		if e, err := solve(n); err != nil {
			failure = cmp.Or(failure, err)
		} else {
			f.Series[series].Add(float64(n), e.Value)
			f.Methods[series] = cmp.Or(f.Methods[series], e.Method)
		}
	}
	slices.Reverse(f.Series[series].Points)
	return failure
}
