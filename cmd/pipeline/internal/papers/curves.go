package papers

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
)

// A figure is a paper's plot, which prints no numbers to compare with.
type figure struct {
	name, title string
	x, y        chart.Axis
	curves      []curve
}

// A curve is one line of a figure.
type curve struct {
	name  string
	x     []float64
	solve func(ctx context.Context, x []float64) ([]float64, error)
}

type tracer func(ctx context.Context, q *queue.Queue, x []float64) ([]float64, error)

func ofQueue(name string, traffic model.Model, load float64, x []float64, trace tracer) curve {
	return curve{name, x, func(ctx context.Context, x []float64) ([]float64, error) {
		q, err := queue.New(queue.System{Traffic: traffic, Load: load, Rough: true}) // no plot shows the last digits
		if err != nil {
			return nil, err
		}
		return trace(ctx, q, x)
	}}
}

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

func byLoads(traffic model.Model, x []float64, trace tracer, loads ...float64) (curves []curve) {
	for _, load := range loads {
		curves = append(curves, ofQueue(fmt.Sprintf("load %g", load), traffic, load, x, trace))
	}
	return curves
}

func byStarts(traffic model.Model, load float64, size int64, x []float64,
	pick func(queue.Transient) float64, starts ...queue.Start) (curves []curve) {
	for _, start := range starts {
		name := fmt.Sprintf("from %d packets, phase %d", start.Packets, start.Phase)
		curves = append(curves, ofQueue(name, traffic, load, x, byTime(size, start, pick)))
	}
	return curves
}

// bothLengths returns the curves of Rusek et al. with correlated and with independent lengths.
func bothLengths(x []float64, trace tracer, loads ...float64) []curve {
	curves := append(byLoads(papermodels.AGH(), x, trace, loads...), byLoads(papermodels.AGH().IndependentLengths(), x, trace, loads...)...)
	for i := range curves {
		curves[i].name = []string{"MAP/SM/1/b, ", "MAP/G/1/b, "}[i/len(loads)] + curves[i].name
	}
	return curves
}

var (
	packetsAxis  = chart.Axis{Label: "Buffer (packets)"}
	timeAxis     = chart.Axis{Label: "Time (s)"}
	overflowAxis = chart.Axis{Label: "Mean time to overflow (s)", Log: true}
)

func overflowFigures() []figure {
	curves := func(traffic model.Model) []curve {
		return byLoads(traffic, steps(30, 2, 60), bySize(overflowTime), 0.5, 0.6, 0.7, 0.8, 0.9)
	}
	return []figure{
		{"chydzinski-1", chydzinski + ", Fig. 1: MMPP", packetsAxis, overflowAxis, curves(papermodels.FRG())},
		{"chydzinski-2", chydzinski + ", Fig. 2: Poisson", packetsAxis, overflowAxis, curves(model.Model{Arrivals: model.Poisson(71729.36)})},
	}
}

// levelFigures are all twelve of Chydzinski and Chrost, in their order.
func levelFigures() (figures []figure) {
	strong, weak, second := papermodels.Strong(), papermodels.Weak(), steps(25, 0.04, 1)
	stays := chart.Axis{Label: "Probability of staying below 10"}
	add := func(about string, x, y chart.Axis, curves ...curve) {
		number := len(figures) + 1
		figures = append(figures, figure{fmt.Sprint("chrost-", number), fmt.Sprintf("%s, Fig. %d: %s", chrost, number, about), x, y, curves})
	}
	correlation := func(about string, traffic model.Model) {
		solve := func(_ context.Context, lags []float64) ([]float64, error) {
			return traffic.Arrivals.GapAutocorrelation(len(lags)), nil
		}
		add(about, chart.Axis{Label: "Lag"}, chart.Axis{Label: "Autocorrelation"}, curve{"gaps", steps(20, 1, 20), solve})
	}
	fromLevels := func(traffic model.Model, load float64, y chart.Axis) {
		starts := []queue.Start{{Phase: 1}, {Packets: 5, Phase: 1}, {Packets: 9, Phase: 1}}
		add(fmt.Sprint("load ", load), timeAxis, y, byStarts(traffic, load, 10, second, below, starts...)...)
	}
	atLoads := func(traffic model.Model, phase int) {
		trace := byTime(10, queue.Start{Phase: phase}, below)
		add(fmt.Sprint("phase ", phase), timeAxis, stays, byLoads(traffic, second, trace, 0.75, 0.9, 0.95, 0.99)...)
	}
	correlation("the strong MAP", strong)
	fromLevels(strong, 0.75, stays)
	fromLevels(strong, 0.75, chart.Axis{Label: stays.Label, Log: true})
	fromLevels(strong, 0.99, stays)
	add("load 0.75", timeAxis, stays, byStarts(strong, 0.75, 10, second, below, queue.Start{Phase: 1}, queue.Start{Phase: 2})...)
	atLoads(strong, 1)
	atLoads(strong, 2)
	correlation("the weak MAP", weak)
	for _, load := range []float64{0.75, 0.9, 0.99} {
		fromLevels(weak, load, stays)
	}
	atLoads(weak, 1)
	return figures
}

func semiMarkovFigures() []figure {
	sizes, byThen := steps(21, 8, 168), chart.Axis{Label: "Probability of an overflow"}
	// A full buffer's peak is over within milliseconds.
	fromTheStart := floats.LogSpan(make([]float64, 37), 1e-4, 1)
	return []figure{
		{
			"rusek-2", rusek + ", Fig. 2: 62 packets, load 0.8",
			chart.Axis{Label: "Time (s)", Log: true}, chart.Axis{Label: "Losses a second", Log: true, Floor: 1},
			byStarts(papermodels.AGH(), 0.8, 62, fromTheStart, intensity, queue.Start{Phase: 1}, queue.Start{Packets: 62, Phase: 1}),
		},
		{"rusek-3", rusek + ", Fig. 3: 168 packets", timeAxis, byThen,
			bothLengths(steps(10, 1, 10), byTime(168, queue.Start{}, overflowed), 0.95)},
		{"rusek-4", rusek + ", Fig. 4: 20 packets", timeAxis, byThen,
			bothLengths(steps(40, 0.025, 1), byTime(20, queue.Start{}, overflowed), 0.8)},
		{"rusek-5-6", rusek + ", Figs. 5 and 6", packetsAxis, overflowAxis, bothLengths(sizes, bySize(overflowTime), 0.8, 0.95)},
		{"rusek-7", rusek + ", Fig. 7", packetsAxis, chart.Axis{Label: "Loss ratio", Log: true}, bothLengths(sizes, bySize(loss), 0.7, 0.8, 0.9)},
	}
}

func figures() []figure {
	return slices.Concat(semiMarkovFigures(), overflowFigures(), levelFigures(), tcpFigures())
}

// Figures solves the papers' plots.
func Figures(ctx context.Context) ([]chart.Chart, error) {
	all := figures()
	task := progress.Start(ctx, "solving the figures", int64(len(all)))
	defer task.Done()
	return parallel.Map(ctx, len(all), func(i int) (chart.Chart, error) {
		defer task.Add(1)
		return all[i].solve(ctx)
	})
}

func (f figure) solve(ctx context.Context) (chart.Chart, error) {
	solved := chart.Chart{Name: f.name, Title: f.title, X: f.x, Y: f.y}
	for pen, c := range f.curves {
		y, err := c.solve(ctx, c.x)
		if err != nil {
			return solved, err
		}
		line := chart.Series{Name: c.name, Pen: chart.Pen(pen)}
		for i, x := range c.x {
			line.Add(x, y[i])
		}
		solved.Series = append(solved.Series, line)
	}
	return solved, nil
}
