package papers

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
)

// A Figure is a paper's plot, which prints no numbers to compare with.
type Figure struct {
	// Name suits a file.
	Name, Title    string
	XLabel, YLabel string
	LogY           bool
	Curves         []Curve
}

// A Curve is one line of a figure.
type Curve struct {
	Name string
	X, Y []float64

	traffic model.Model
	load    float64
	trace   tracer
}

type tracer func(ctx context.Context, q *queue.Queue, x []float64) ([]float64, error)

func bySize(ask func(size int64) question) tracer {
	return func(ctx context.Context, q *queue.Queue, sizes []float64) (y []float64, err error) {
		y = make([]float64, len(sizes))
		for i := len(sizes) - 1; i >= 0 && err == nil; i-- {
			y[i], err = ask(int64(sizes[i]))(ctx, q)
		}
		return y, err
	}
}

func byTime(size int64, start queue.Start, pick func(queue.Transient) float64) tracer {
	return func(ctx context.Context, q *queue.Queue, times []float64) (y []float64, err error) {
		states, err := q.Transient(ctx, queue.Packets, size, start, times...)
		for _, state := range states {
			y = append(y, pick(state))
		}
		return y, err
	}
}

func overflowed(t queue.Transient) float64 { return t.OverflowProbability.Value }
func below(t queue.Transient) float64      { return 1 - t.OverflowProbability.Value }
func intensity(t queue.Transient) float64  { return t.LossIntensityPPS.Value }

func steps(count int, first, last float64) []float64 {
	return floats.Span(make([]float64, count), first, last)
}

func byLoads(traffic model.Model, x []float64, trace tracer, loads ...float64) (curves []Curve) {
	for _, load := range loads {
		curves = append(curves, Curve{Name: fmt.Sprintf("load %g", load), X: x, traffic: traffic, load: load, trace: trace})
	}
	return curves
}

func byStarts(traffic model.Model, load float64, size int64, x []float64, pick func(queue.Transient) float64, packets ...int) (curves []Curve) {
	for _, n := range packets {
		trace := byTime(size, queue.Start{Packets: n, Phase: 1}, pick)
		curves = append(curves, Curve{Name: fmt.Sprintf("from %d packets", n), X: x, traffic: traffic, load: load, trace: trace})
	}
	return curves
}

// bothLengths returns the curves of Rusek et al. with correlated and with independent lengths.
func bothLengths(x []float64, trace tracer, loads ...float64) []Curve {
	curves := append(byLoads(papermodels.AGH(), x, trace, loads...), byLoads(papermodels.AGH().IndependentLengths(), x, trace, loads...)...)
	for i := range curves {
		curves[i].Name = []string{"MAP/SM/1/b, ", "MAP/G/1/b, "}[i/len(loads)] + curves[i].Name
	}
	return curves
}

func figures() []Figure {
	const packets, seconds, toOverflow, stays, byThen = "Buffer (packets)", "Time (s)", "Mean time to overflow (s)", "Probability of staying below 10", "Probability of an overflow"
	small, large, second := steps(30, 2, 60), steps(21, 8, 168), steps(19, 0.1, 1)
	poisson, fromFirst := model.Model{Arrivals: model.Poisson(71729.36)}, byTime(10, queue.Start{Phase: 1}, below)
	return []Figure{
		{"chydzinski-1", chydzinski + ", Fig. 1: MMPP", packets, toOverflow, true, byLoads(papermodels.FRG(), small, bySize(overflowTime), 0.5, 0.6, 0.7, 0.8, 0.9)},
		{"chydzinski-2", chydzinski + ", Fig. 2: Poisson", packets, toOverflow, true, byLoads(poisson, small, bySize(overflowTime), 0.5, 0.6, 0.7, 0.8, 0.9)},
		{"chrost-3", chrost + ", Figs. 2 and 3", seconds, stays, false, byStarts(papermodels.Strong(), 0.75, 10, second, below, 0, 5, 9)},
		{"chrost-4", chrost + ", Fig. 4", seconds, stays, false, byStarts(papermodels.Strong(), 0.99, 10, second, below, 0, 5, 9)},
		{"chrost-6", chrost + ", Fig. 6", seconds, stays, false, byLoads(papermodels.Strong(), second, fromFirst, 0.75, 0.9, 0.95, 0.99)},
		{"chrost-9", chrost + ", Fig. 9", seconds, stays, false, byStarts(papermodels.Weak(), 0.75, 10, second, below, 0, 5, 9)},
		{"chrost-11", chrost + ", Fig. 11", seconds, stays, false, byStarts(papermodels.Weak(), 0.99, 10, second, below, 0, 5, 9)},
		{"chrost-12", chrost + ", Fig. 12", seconds, stays, false, byLoads(papermodels.Weak(), second, fromFirst, 0.75, 0.9, 0.95, 0.99)},
		{"rusek-2", rusek + ", Fig. 2: 62 packets, load 0.8", seconds, "Losses a second", false, byStarts(papermodels.AGH(), 0.8, 62, second, intensity, 0, 62)},
		{"rusek-3", rusek + ", Fig. 3: 168 packets", seconds, byThen, false, bothLengths(steps(9, 2, 10), byTime(168, queue.Start{}, overflowed), 0.95)},
		{"rusek-4", rusek + ", Fig. 4: 20 packets", seconds, byThen, false, bothLengths(second, byTime(20, queue.Start{}, overflowed), 0.8)},
		{"rusek-5-6", rusek + ", Figs. 5 and 6", packets, toOverflow, true, bothLengths(large, bySize(overflowTime), 0.8, 0.95)},
		{"rusek-7", rusek + ", Fig. 7", packets, "Loss ratio", true, bothLengths(large, bySize(loss), 0.7, 0.8, 0.9)},
	}
}

// Figures solves the papers' plots.
func Figures(ctx context.Context) ([]Figure, error) {
	all := figures()
	return parallel.Map(ctx, len(all), func(i int) (Figure, error) { return all[i], all[i].solve(ctx) })
}

func (f Figure) solve(ctx context.Context) error {
	for i, c := range f.Curves {
		q, err := queue.New(queue.System{Traffic: c.traffic, Load: c.load})
		if err != nil {
			return err
		}
		if f.Curves[i].Y, err = c.trace(ctx, q, c.X); err != nil {
			return err
		}
	}
	return nil
}
