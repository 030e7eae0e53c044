package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise/internal/regime"
	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fithmm"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/seed"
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
	MaxPackets int     `json:"max_packets,omitzero"`
	// Seed is 1 by default.
	Seed uint64 `json:"seed"`
	// LengthStates and UntunedLengths steer the lengths' HMM of MAP and MMPP, as in fithmm.Options.
	LengthStates   int  `json:"length_states,omitzero"`
	UntunedLengths bool `json:"untuned_lengths,omitzero"`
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
	// Unconverged says that EM stopped at its limit of iterations.
	Unconverged bool `json:"unconverged,omitzero"`
	// LengthError is the root mean square error of the HMM's autocorrelation over 100 lags, if the model has one.
	LengthError *float64 `json:"length_autocorrelation_error,omitzero"`
}

// fewestPackets is what any fit takes.
const fewestPackets = 100

func checkFittable(t *trace.Trace) error {
	switch {
	case t.Len() < fewestPackets:
		return fmt.Errorf("%s packets are too few to fit a model; capture at least %d, and a hundred times that to size a buffer",
			units.Count(t.Len()), fewestPackets)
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

// paperRecipe is configs/paper.yaml: section 6.1 of Rusek et al., on as many packets as they had.
var paperRecipe = FitOptions{Method: MAP, States: 4, Classes: 2, LengthStates: 4, UntunedLengths: true, MaxPackets: 150_000}

// fitModels fits the chosen model, and the papers' recipe if it can and a report will show it.
func (l *link) fitModels(ctx context.Context) (chosen Fitted, classic *Fitted, warnings []diag.Warning, err error) {
	f := fitting{FitOptions: l.asked.Fit, trace: l.trace, focusLoad: l.load()}
	recipe := fitting{FitOptions: paperRecipe, trace: l.trace}
	recipe.Restarts, recipe.Iterations, recipe.Seed = f.Restarts, f.Iterations, f.Seed
	if err := cmp.Or(f.classify(), recipe.classify()); err != nil {
		return chosen, nil, nil, err
	}
	if l.asked.Brief {
		chosen, warnings, err = f.fit(ctx)
		return chosen, nil, warnings, err
	}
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
	options := fitmap.Options{
		States: f.States, Restarts: f.Restarts, Iterations: f.Iterations, Tolerance: f.Tolerance, Seed: f.Seed, MaxPackets: f.MaxPackets,
	}
	var gaps fitmap.Result
	switch fitted.Method {
	case Auto:
		grown, err := regime.Fit(ctx, timesNS, lengths, *f.classes, f.focusLoad, seed.Of(f.Seed))
		if err != nil {
			return fitted, nil, err
		}
		fitted.Iterations, fitted.TypicalMiss = grown.Rounds, grown.Range.TypicalMiss
		fitted.Model, err = model.Model{Arrivals: grown.Arrivals}.WithRange(grown.Range)
		if f.States > 0 {
			warnings = append(warnings, diag.StatesUnused.Warn("add --method map, mmpp or marked to fit by EM",
				"the method auto chooses its own order, and takes no --states"))
		}
		return fitted, warnings, err
	case Marked:
		gaps, err = fitmap.Marked(ctx, timesNS, lengths, *f.classes, options)
	case MAP, MMPP:
		fitGaps := fitmap.MAP
		if fitted.Method == MMPP {
			fitGaps = fitmap.MMPP
		}
		err = parallel.Do(ctx,
			func() (err error) { gaps, err = fitGaps(ctx, timesNS, options); return err },
			func() (err error) { warnings, err = f.fitLengths(ctx, &fitted); return err })
	default:
		err = fmt.Errorf("there is no method %q; give auto, map, mmpp or marked", f.Method)
	}
	fitted.Model.Arrivals, fitted.Iterations, fitted.LogLikelihood = gaps.Arrivals, gaps.Iterations, &gaps.LogLikelihood
	if fitted.Unconverged = !gaps.Converged; fitted.Unconverged && f.Tolerance >= 0 {
		warnings = slices.Insert(warnings, 0, stoppedEarly("EM", gaps.Iterations))
	}
	return fitted, warnings, err
}

func stoppedEarly(method string, iterations int) diag.Warning {
	return diag.NotConverged.Warn("allow more with --iterations",
		"%s stopped at its limit of %s, and not because the likelihood had settled", method, units.Plural(iterations, "iteration"))
}

// mostLengthError is the most that an HMM's autocorrelation may be off, beyond the trace's own noise.
// Over 100 lags it adds up to 4 times the variance that independent lengths give a long sum.
const mostLengthError = 0.02

// fitLengths gives a fit its HMM, unless the trace has gaps alone.
func (f fitting) fitLengths(ctx context.Context, fitted *Fitted) (warnings []diag.Warning, err error) {
	if f.classes == nil {
		return nil, nil
	}
	result, err := fithmm.Fit(progress.With(ctx, nil), f.trace.Lengths(), *f.classes, fithmm.Options{
		States: f.LengthStates, Restarts: min(f.Restarts, 8), Iterations: f.Iterations,
		Seed: f.Seed, MaxPackets: f.MaxPackets, Untuned: f.UntunedLengths,
	})
	if err != nil {
		return nil, err
	}
	fitted.Model.Lengths, fitted.LengthError = &result.Lengths, &result.AutocorrelationError
	if !result.Converged {
		warnings = append(warnings, stoppedEarly("Baum-Welch on the lengths", result.Iterations))
	}
	if result.AutocorrelationError > mostLengthError+2/math.Sqrt(float64(f.trace.Len())) {
		remedy := "try more --length-states, or --method marked or auto"
		if f.UntunedLengths {
			remedy = "set --untuned-lengths=false, or try more --length-states"
		}
		warnings = append(warnings, diag.LengthsMissed.Warn(remedy,
			"the lengths' autocorrelation is off by %.3f over 100 lags, so the model may misjudge large buffers", result.AutocorrelationError))
	}
	return warnings, nil
}
