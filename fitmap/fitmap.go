// Package fitmap fits a Markovian arrival process to packet times by EM.
//
// Gaps are grouped on a log scale, so a packet costs two small products and no
// matrix exponential. A likely model need not queue like its trace: to size a
// buffer, use package advise.
package fitmap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/em"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/model"
)

// AutoStates asks for the order with the best BIC.
const AutoStates = -1

// MaxStates is the highest order.
const MaxStates = em.MaxStates

// Options steer a fit. Zero values are defaults.
type Options struct {
	// States is the order, 4 by default, or AutoStates.
	States int
	// Restarts is the number of random starts that race on a part of the trace, 24 by default.
	Restarts int
	// Iterations bounds those of the winner, 500 by default.
	Iterations int
	// Tolerance is the gain in log-likelihood, for each packet and iteration, below
	// which the winner stops: 1e-8 by default. A negative one runs every iteration.
	Tolerance float64
	// Seed sets the starts, 1 by default.
	Seed uint64
	// MaxPackets bounds the work, at 4 million by default. A longer trace is fitted on evenly spaced stretches.
	MaxPackets int
}

// DefaultStates is the order that the papers use.
const DefaultStates = 4

var defaults = em.Options{States: DefaultStates, Restarts: 24, Iterations: 500, Tolerance: 1e-8, MaxPackets: 1 << 22}

// A Result is a fitted process, scaled to the trace's mean rate.
type Result struct {
	Arrivals model.Arrivals
	// LogLikelihood is for each gap, unrounded and in seconds, of the first 4 million or MaxPackets if that is more.
	// That of a marked fit includes the classes.
	LogLikelihood float64
	Iterations    int
	// Converged is false if the iterations ran out.
	Converged bool
}

// MAP fits a general process, with full D0 and D1, to sorted times.
func MAP(ctx context.Context, timesNS []int64, options Options) (Result, error) {
	return fit(ctx, timesNS, nil, cluster.Classes{}, false, options)
}

// MMPP fits a process whose phase does not change at an arrival.
func MMPP(ctx context.Context, timesNS []int64, options Options) (Result, error) {
	return fit(ctx, timesNS, nil, cluster.Classes{}, true, options)
}

// Marked fits gaps and length classes together, with one event for each class.
func Marked(ctx context.Context, timesNS []int64, lengths []uint32, classes cluster.Classes, options Options) (Result, error) {
	if len(lengths) != len(timesNS) || len(classes.MeanBytes) != len(classes.BoundariesBytes)+1 {
		return Result{}, errors.New("a marked fit needs a length for each packet, and the classes of those lengths")
	}
	return fit(ctx, timesNS, lengths, classes, false, options)
}

func fit(ctx context.Context, timesNS []int64, lengths []uint32, classes cluster.Classes, diagonal bool, options Options) (Result, error) {
	chooseOrder := options.States == AutoStates
	if chooseOrder {
		options.States = 1
	}
	o, err := em.Options(options).Resolve(defaults, len(timesNS))
	if err != nil {
		return Result{}, err
	}
	d, err := newData(timesNS)
	if err != nil {
		return Result{}, err
	}
	d.lengths, d.classes = lengths, classes
	f := fitter{d, o, newSample(d, raceBins, min(racePackets, o.MaxPackets)), newSample(d, fineBins, o.MaxPackets)}
	if !chooseOrder {
		return f.fit(ctx, shape{o.States, d.events(), diagonal})
	}
	var best Result
	bestScore, gaps := math.Inf(-1), float64(min(d.gaps(), o.MaxPackets))
	for states := 1; states <= min(mostAutoStates, len(timesNS)/em.PacketsPerState) && states <= best.Arrivals.Phases()+2; states++ {
		form := shape{states, d.events(), diagonal}
		result, err := f.fit(ctx, form)
		if err != nil {
			return Result{}, err
		}
		if score := gaps*result.LogLikelihood - float64(len(form.pack(form.zeros())))*math.Log(gaps)/2; score > bestScore {
			best, bestScore = result, score
		}
	}
	return best, nil
}

const (
	mostAutoStates = 12
	// Gaps are rounded to so many bins an octave. Another number would move the rates of stored fits by some tenths of a percent.
	raceBins, fineBins = 8, 32
	racePackets        = 1 << 15
	// raceIterations is what each start gets in the first round. Each round doubles it, and halves the field.
	raceIterations = 15
)

type fitter struct {
	*data
	em.Options
	part, whole *sample
}

func (f fitter) fit(ctx context.Context, form shape) (Result, error) {
	task := progress.Start(ctx, fmt.Sprintf("fitting %d phases", form.states), -1)
	defer task.Done()
	gaps := f.sortedGaps()
	field := make([]em.Climb, f.Restarts)
	for i := range field {
		field[i].Params = form.start(rand.New(rand.NewPCG(f.Seed, uint64(i))), gaps)
	}
	for iterations := raceIterations; len(field) > 1; iterations *= 2 {
		parallel.Each(ctx, len(field), func(i int) {
			field[i].Run(ctx, f.part.step(form), min(iterations, f.Iterations), 1e-7)
			task.Add(1)
		})
		slices.SortStableFunc(field, func(a, b em.Climb) int { return cmp.Compare(b.LogLikelihood, a.LogLikelihood) })
		field = field[:len(field)/2]
	}
	winner, step := em.Climb{Params: field[0].Params}, f.whole.step(form)
	winner.Run(ctx, func(ctx context.Context, params []float64) (float64, []float64, []float64) {
		task.Add(1)
		return step(ctx, params)
	}, f.Iterations, f.Tolerance)

	arrivals := form.arrivals(winner.Params, f.classes.MeanBytes)
	arrivals = arrivals.Faster(f.ratePPS() / arrivals.RatePPS())
	judged := min(f.gaps(), max(f.MaxPackets, defaults.MaxPackets)) // so that fits on fewer packets still compare
	result := Result{arrivals, f.logLikelihood(ctx, arrivals, judged), winner.Iterations, winner.Converged}
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	if err := (model.Model{Arrivals: arrivals}).Validate(); err != nil || math.IsNaN(result.LogLikelihood-result.LogLikelihood) {
		return Result{}, errors.Join(errors.New("the fit found no valid model; try another seed, or fewer states"), err)
	}
	return result, nil
}

// LogLikelihood returns that of a valid process without batches for sorted times, as a Result of
// MAP has it. Lengths play no part, so processes from any method can be compared.
func LogLikelihood(ctx context.Context, timesNS []int64, a model.Arrivals) (float64, error) {
	if slices.ContainsFunc(a.Events, func(e model.Event) bool { return e.BatchSize() > 1 }) {
		return 0, errors.New("a process with batches has no density of gaps")
	}
	d, err := newData(timesNS)
	if err != nil {
		return 0, err
	}
	return d.logLikelihood(ctx, a.WithoutLengths(), min(d.gaps(), defaults.MaxPackets)), ctx.Err()
}
