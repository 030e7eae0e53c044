package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bufferfit/bufferfit/advise/internal/regime"
	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fithmm"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/trace"
)

// A Method is a way to fit a model.
type Method string

// The methods. MAP and MMPP fit the gaps by EM and the lengths apart, as the
// papers do; Marked fits both together; Auto fits how the trace queues.
const (
	Auto   Method = "auto"
	MAP    Method = "map"
	MMPP   Method = "mmpp"
	Marked Method = "marked"
)

// FitOptions steer a fit. Zero values are defaults.
type FitOptions struct {
	// Method is Auto by default, or MAP for gaps alone.
	Method Method `json:"method,omitzero"`
	// Classes is the number of length classes, 3 by default.
	Classes int `json:"classes,omitzero"`
	// These steer EM, as in fitmap.Options.
	States     int     `json:"states,omitzero"`
	Restarts   int     `json:"restarts,omitzero"`
	Iterations int     `json:"iterations,omitzero"`
	Tolerance  float64 `json:"tolerance,omitzero"`
	Seed       uint64  `json:"seed"`
}

// Fitted is a model, with how it came about.
type Fitted struct {
	Model  model.Model `json:"model"`
	Method Method      `json:"method"`
	// Classes is nil for gaps alone.
	Classes    *cluster.Classes `json:"classes,omitzero"`
	Iterations int              `json:"iterations"`
	// LogLikelihood is for each gap, in seconds, and nil for Auto. For Marked it includes the classes.
	LogLikelihood *float64 `json:"log_likelihood_per_packet,omitzero"`
	// TypicalMiss, for Auto, is the factor between its buffers and the replay's across loads and targets.
	TypicalMiss float64 `json:"typical_miss,omitzero"`
}

// fewestPackets is what any fit takes.
const fewestPackets = 100

func checkFittable(t *trace.Trace) error {
	switch {
	case t.Len() < fewestPackets:
		return fmt.Errorf("%s packets are too few to fit a model; capture at least %d, and a hundred times that to size a buffer", units.Count(t.Len()), fewestPackets)
	case t.DurationS() == 0:
		return errors.New("all packets have the same time, so they have no rate; check the capture's clock or time column")
	case t.Lengths() != nil && t.Bytes() == 0:
		return errors.New("all packets have a length of 0; check the capture's length column")
	}
	return nil
}

// Fit fits a model to the packets of one queue, which must be sorted by time.
func Fit(ctx context.Context, t *trace.Trace, options FitOptions) (Fitted, []diag.Warning, error) {
	if err := checkFittable(t); err != nil {
		return Fitted{}, nil, err
	}
	f := fitting{FitOptions: options, trace: t}
	if t.Lengths() == nil {
		if f.Method = cmp.Or(f.Method, MAP); f.Method != MAP && f.Method != MMPP {
			return Fitted{}, nil, fmt.Errorf("the method %s needs packet lengths; for gaps alone use map or mmpp", f.Method)
		}
	} else if err := f.classify(); err != nil {
		return Fitted{}, nil, err
	}
	return f.fit(ctx)
}

// classicPackets bounds the work of the papers' recipe, which is there to be compared with.
const classicPackets = 1 << 16

// fitModels fits the chosen model, and the papers' recipe if it can.
func (l *link) fitModels(ctx context.Context) (chosen Fitted, classic *Fitted, warnings []diag.Warning, err error) {
	f := fitting{FitOptions: l.asked.Fit, trace: l.trace, focusLoad: l.load()}
	if err := f.classify(); err != nil {
		return chosen, nil, nil, err
	}
	recipe := f
	recipe.Method, recipe.States, recipe.maxPackets = MAP, 4, classicPackets
	recipe.Restarts, recipe.Iterations = cmp.Or(recipe.Restarts, 6), cmp.Or(recipe.Iterations, 60)
	var recipeErr error
	classic = new(Fitted)
	err = parallel.Do(ctx,
		func() (err error) { chosen, warnings, err = f.fit(ctx); return err },
		func() error { *classic, _, recipeErr = recipe.fit(progress.With(ctx, nil)); return ctx.Err() })
	if recipeErr != nil {
		return chosen, nil, append(warnings, leftOut("the papers' recipe", recipeErr)...), err
	}
	return chosen, classic, warnings, err
}

type fitting struct {
	FitOptions
	trace   *trace.Trace
	classes *cluster.Classes
	// focusLoad counts for more than the others in the method Auto, if it is set.
	focusLoad float64
	// maxPackets bounds EM's work, if it is set.
	maxPackets int
}

func (f *fitting) classify() error {
	classes, err := cluster.Fit(f.trace.Lengths(), f.Classes)
	if err == nil {
		classes.MeanBytes[0] = max(classes.MeanBytes[0], 1e-3) // a model's 0 means no length
	}
	f.classes = &classes
	return err
}

func (f fitting) fit(ctx context.Context) (fitted Fitted, warnings []diag.Warning, err error) {
	fitted = Fitted{Method: cmp.Or(f.Method, Auto), Classes: f.classes}
	timesNS, lengths := f.trace.TimesNS(), f.trace.Lengths()
	options := fitmap.Options{States: f.States, Restarts: f.Restarts, Iterations: f.Iterations, Tolerance: f.Tolerance, Seed: f.Seed, MaxPackets: f.maxPackets}
	var gaps fitmap.Result
	switch fitted.Method {
	case Auto:
		grown, err := regime.Fit(ctx, timesNS, lengths, *f.classes, f.focusLoad, f.Seed)
		if err != nil {
			return fitted, nil, err
		}
		fitted.Iterations, fitted.TypicalMiss = grown.Rounds, grown.Range.TypicalMiss
		fitted.Model, err = model.Model{Arrivals: grown.Arrivals}.WithRange(grown.Range)
		if f.States > 0 {
			warnings = append(warnings, diag.StatesUnused.Warn("add --method map, mmpp or marked to fit by EM", "the method auto chooses its own order, and takes no --states"))
		}
		return fitted, warnings, err
	case Marked:
		gaps, err = fitmap.Marked(ctx, timesNS, lengths, *f.classes, options)
	case MAP, MMPP:
		fitGaps := map[Method]func(context.Context, []int64, fitmap.Options) (fitmap.Result, error){MAP: fitmap.MAP, MMPP: fitmap.MMPP}[fitted.Method]
		err = parallel.Do(ctx,
			func() (err error) { gaps, err = fitGaps(ctx, timesNS, options); return err },
			func() (err error) { fitted.Model.Lengths, err = f.fitLengths(ctx); return err })
	default:
		err = fmt.Errorf("there is no method %q; give auto, map, mmpp or marked", f.Method)
	}
	if !gaps.Converged && f.Iterations == 0 && f.Tolerance >= 0 {
		warnings = append(warnings, diag.NotConverged.Warn("allow more with --iterations", "the likelihood was still rising after %d iterations", gaps.Iterations))
	}
	fitted.Model.Arrivals, fitted.Iterations, fitted.LogLikelihood = gaps.Arrivals, gaps.Iterations, &gaps.LogLikelihood
	return fitted, warnings, err
}

func (f fitting) fitLengths(ctx context.Context) (*model.Lengths, error) {
	if f.classes == nil {
		return nil, nil
	}
	options := fithmm.Options{Restarts: min(f.Restarts, 8), Iterations: min(f.Iterations, 100), Seed: f.Seed, MaxPackets: f.maxPackets}
	result, err := fithmm.Fit(progress.With(ctx, nil), f.trace.Lengths(), *f.classes, options)
	return &result.Lengths, err
}
