// Package fithmm fits a hidden Markov model of packet lengths by Baum-Welch.
//
// Of several starts it keeps the one whose autocorrelation is nearest the
// trace's (Rusek, Janowski and Papir, 2014, section 6.1). Unless told not to,
// it first tunes each of them toward that autocorrelation.
package fithmm

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/em"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/series"
	"github.com/bufferfit/bufferfit/model"
)

// MaxStates is the highest order.
const MaxStates = em.MaxStates

// DefaultStates is the order that the paper uses.
const DefaultStates = 4

// Options steer a fit. Zero values are defaults.
type Options struct {
	// States is the order, 4 by default.
	States int
	// Restarts is the number of random starts, 8 by default.
	Restarts int
	// Iterations bounds those of each start, 100 by default.
	Iterations int
	// Tolerance is the gain in log-likelihood, for each packet and iteration, below
	// which a start stops: 1e-7 by default. A negative one runs every iteration.
	Tolerance float64
	// Seed sets the starts, 1 by default.
	Seed uint64
	// MaxPackets bounds the work, at a million by default. A longer trace is fitted on evenly spaced stretches.
	MaxPackets int
	// Untuned leaves each start as Baum-Welch does, which is the paper's recipe.
	Untuned bool
}

var defaults = em.Options{States: DefaultStates, Restarts: 8, Iterations: 100, Tolerance: 1e-7, MaxPackets: 1 << 20}

// A Result is a fitted model, with the classes' shares and so their mean length.
type Result struct {
	Lengths model.Lengths
	// LogLikelihood is that of the classes, for each packet.
	LogLikelihood float64
	// AutocorrelationError is the root mean square difference from the trace's, over 100 lags.
	AutocorrelationError float64
	Iterations           int
	// Converged is false if the iterations of Baum-Welch ran out.
	Converged bool
}

const lags = 100

// Fit fits the sequence of the lengths' classes.
func Fit(ctx context.Context, lengths []uint32, classes cluster.Classes, options Options) (Result, error) {
	o, err := em.Options{
		States: options.States, Restarts: options.Restarts, Iterations: options.Iterations,
		Tolerance: options.Tolerance, Seed: options.Seed, MaxPackets: options.MaxPackets,
	}.Resolve(defaults, len(lengths))
	switch count := len(classes.MeanBytes); {
	case err != nil:
		return Result{}, err
	case count != len(classes.BoundariesBytes)+1 || count != len(classes.Shares):
		return Result{}, errors.New("the classes are incomplete; take them from cluster.Fit")
	case count == 1:
		o.States, o.Restarts = 1, 1
	}
	task := progress.Start(ctx, "fitting lengths", int64(o.Restarts))
	defer task.Done()
	sequence := em.NewSequence(len(lengths), o.MaxPackets, func(i int) uint16 { return uint16(classes.Of(lengths[i])) }).InWords()
	observed := series.Autocorrelation(len(lengths), o.MaxPackets, firstLags(lags), lengthOf(lengths))
	form := shape{o.States, len(classes.MeanBytes)}
	tuning := sync.OnceValue(func() tuner { return newTuner(form, classes, lengths) })
	results, err := parallel.Map(ctx, o.Restarts, func(i int) ([]Result, error) {
		defer task.Add(1)
		step := form.step(sequence)
		climb := em.Climb{Params: form.start(rand.New(rand.NewPCG(o.Seed, uint64(i))), classes.Shares)}
		climb.Run(ctx, step, o.Iterations, o.Tolerance)
		result := func(params []float64, logLikelihood float64) Result {
			fitted := form.lengths(params, classes)
			own := model.Model{Arrivals: model.Poisson(1), Lengths: &fitted}.LengthAutocorrelation(lags)
			return Result{fitted, logLikelihood, floats.Distance(own, observed, 2) / math.Sqrt(lags), climb.Iterations, climb.Converged}
		}
		candidates := []Result{result(climb.Params, climb.LogLikelihood)}
		if !options.Untuned && o.States > 1 {
			_, _, counts := step(ctx, climb.Params)
			tuned := tuning().tune(ctx, climb.Params, counts)
			logLikelihood, _, _ := step(ctx, tuned)
			candidates = append(candidates, result(tuned, logLikelihood))
		}
		return candidates, ctx.Err()
	})
	if err != nil {
		return Result{}, err
	}
	tie := samplingNoise(min(len(lengths), o.MaxPackets)) / 2
	if options.Untuned {
		tie = 0
	}
	return best(slices.Concat(results...), tie), nil
}

// best returns the likeliest of the fits whose error is within tie of the least.
func best(fits []Result, tie float64) Result {
	nearest := slices.MinFunc(fits, func(a, b Result) int { return cmp.Compare(a.AutocorrelationError, b.AutocorrelationError) })
	fits = slices.DeleteFunc(fits, func(r Result) bool { return r.AutocorrelationError > nearest.AutocorrelationError+tie })
	return slices.MaxFunc(fits, func(a, b Result) int { return cmp.Compare(a.LogLikelihood, b.LogLikelihood) })
}

func firstLags(count int) []int {
	all := make([]int, count)
	for i := range all {
		all[i] = i + 1
	}
	return all
}

func lengthOf(lengths []uint32) func(int) float64 {
	return func(i int) float64 { return float64(lengths[i]) }
}

// A shape lays out the parameters: for each state, its transitions and then its emissions.
type shape struct{ states, classes int }

// split returns the transitions and emissions, with rows that sum to one.
func (s shape) split(params []float64) (transition, emission linalg.Real) {
	all := linalg.Real{Rows: s.states, Cols: s.states + s.classes, Stride: s.states + s.classes, Data: slices.Clone(params)}
	transition, emission = all.Columns(0, s.states), all.Columns(s.states, s.classes)
	for i := range s.states {
		linalg.Normalize(transition.Row(i))
		linalg.Normalize(emission.Row(i))
	}
	return transition, emission
}

func (s shape) start(rng *rand.Rand, shares []float64) (params []float64) {
	for i := range s.states {
		for j := range s.states {
			params = append(params, 0.1+rng.Float64())
			if i == j {
				params[len(params)-1] *= math.Exp(5 * rng.Float64())
			}
		}
		for _, share := range shares {
			params = append(params, share*math.Exp(1.5*rng.NormFloat64()))
		}
	}
	return params
}

// step returns the iteration of Baum-Welch for one climb.
func (s shape) step(sequence em.Sequence) em.Step {
	const rarest = 1e-6 // the least expected count, which keeps the chain irreducible
	pass := em.NewPass(sequence, s.states)
	return func(ctx context.Context, params []float64) (float64, []float64, []float64) {
		transition, emission := s.split(params)
		copy(params, transition.Data)
		for c := range sequence.Alphabet() {
			weights := linalg.Square(pass.Matrix(c), s.states, 0)
			weights.Copy(transition)
			for i := range s.states {
				linalg.Scale(weights.Row(i), emission.Row(i)[c])
			}
		}
		logLikelihood, counts := pass.Run(ctx), slices.Repeat([]float64{rarest}, len(params))
		for i := range s.states {
			row := counts[i*(s.states+s.classes):]
			for c := range sequence.Alphabet() {
				for j := range s.states {
					count := pass.Matrix(c)[i*s.states+j] * pass.Gradient(c)[j*s.states+i]
					row[j] += count
					row[s.states+c] += count
				}
			}
		}
		next, _ := s.split(counts)
		return logLikelihood / float64(sequence.Steps()), next.Data, counts
	}
}

// lengths returns the model, with its emissions reweighted to give each class its share of the whole trace.
func (s shape) lengths(params []float64, classes cluster.Classes) model.Lengths {
	transition, emission := s.split(params)
	law := linalg.Stationary(transition)
	for range 200 {
		shares := linalg.VecMul(law, emission)
		for i := range s.states {
			floats.Mul(emission.Row(i), classes.Shares)
			floats.Div(emission.Row(i), shares)
			linalg.Normalize(emission.Row(i))
		}
	}
	// What reweighting cannot mend, a common factor on the lengths does.
	bytes := slices.Clone(classes.MeanBytes)
	linalg.Scale(bytes, linalg.Dot(classes.Shares, bytes)/linalg.Dot(linalg.VecMul(law, emission), bytes))
	return model.Lengths{Bytes: bytes, Transition: transition.ToRows(), Emission: emission.ToRows()}
}
