package advise

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats/scalar"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/series"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

// Poisson is the row of a FitTable that has only the trace's mean rate and its mix of lengths.
const Poisson Method = "poisson"

// A FitTable sets the methods and orders beside the trace that they were fitted to.
type FitTable struct {
	Packets int `json:"packets"`
	// RateBPS is 0 for gaps alone.
	RateBPS    float64 `json:"rate_bps,omitzero"`
	Load       float64 `json:"load"`
	LossTarget float64 `json:"loss_target"`
	// Trace has the trace's own statistics, and the replay's buffers.
	Trace FitFigures `json:"trace"`
	Fits  []FitRow   `json:"fits"`
}

// FitFigures are what a trace and a model of it both have.
type FitFigures struct {
	// GapMomentsS holds the first three, and GapAutocorrelation that at lags 1, 10 and 100.
	GapMomentsS        [3]float64 `json:"gap_moments_s"`
	GapAutocorrelation [3]float64 `json:"gap_autocorrelation"`
	// Each is nil if no buffer would do, or if it could not be found.
	NeededPackets *int64 `json:"needed_packets"`
	NeededBytes   *int64 `json:"needed_bytes"`
}

// A FitRow is one model of a FitTable.
type FitRow struct {
	Method Method `json:"method"`
	States int    `json:"states"`
	// Parameters, LogLikelihood and BIC are those of the gaps alone, so that all rows compare. A lower BIC is better.
	Parameters    int     `json:"parameters"`
	LogLikelihood float64 `json:"log_likelihood_per_packet"`
	BIC           float64 `json:"bic"`
	FitFigures
}

// DefaultOrders are those of a FitTable's fits by EM.
func DefaultOrders() []int { return []int{2, 4, 8} }

var tableLags = [3]int{1, 10, 100}

// CompareFits fits one queue by each method at each of the orders, and finds
// the buffers that the models need on the options' link. Auto is not told of the link.
func CompareFits(ctx context.Context, t *trace.Trace, o Options, orders ...int) (FitTable, []diag.Warning, error) {
	if err := cmp.Or(o.Check(), checkFittable(t)); err != nil {
		return FitTable{}, nil, err
	}
	o, f := o.withDefaults(), fitting{FitOptions: o.Fit, trace: t}
	table, err := traceRow(ctx, t, o)
	if err == nil && t.Lengths() != nil {
		err = f.classify()
	}
	if err != nil {
		return FitTable{}, nil, err
	}
	plans := f.variants(orders)
	task := progress.Start(ctx, "comparing fits", int64(len(plans)))
	defer task.Done()
	warnings := make([][]diag.Warning, len(plans))
	rows, err := parallel.Map(ctx, len(plans), func(i int) ([]FitRow, error) {
		defer task.Add(1)
		row, found, err := plans[i].row(progress.With(ctx, nil), table)
		if err != nil {
			warnings[i] = leftOut(plans[i].name(), err)
			return nil, ctx.Err()
		}
		warnings[i] = found
		return []FitRow{row}, ctx.Err()
	})
	table.Fits = slices.Concat(rows...)
	return table, slices.Concat(warnings...), err
}

// traceRow returns the table without its fits.
func traceRow(ctx context.Context, t *trace.Trace, o Options) (FitTable, error) {
	timesNS, lengths := t.TimesNS(), t.Lengths()
	meanBPS := 8 * float64(t.Bytes()) / t.DurationS()
	if lengths == nil {
		if o.RateBPS > 0 {
			return FitTable{}, diag.Errorf("gaps alone have no rate in bits; give %s", diag.ForSetting("load", "a load"))
		}
		lengths, meanBPS = slices.Repeat([]uint32{1}, t.Len()), 8*float64(t.Len())/t.DurationS()
	}
	rateBPS := cmp.Or(o.RateBPS, meanBPS/cmp.Or(o.Load, assumedLoad))
	table := FitTable{Packets: t.Len(), Load: cmp.Or(o.Load, meanBPS/rateBPS), LossTarget: o.LossTarget}
	r, err := replay.New(timesNS, lengths, rateBPS)
	if err != nil {
		return table, err
	}
	packets, err := r.Needed(ctx, port.Packets, o.LossTarget)
	table.Trace.NeededPackets = &packets
	if err == nil && t.Lengths() != nil {
		table.RateBPS, table.Trace.NeededBytes = rateBPS, new(int64)
		*table.Trace.NeededBytes, err = r.Needed(ctx, port.Bytes, o.LossTarget)
	}
	gaps, gapS := t.Len()-1, func(i int) float64 { return float64(timesNS[i+1]-timesNS[i]) / 1e9 }
	for i := range gaps {
		power := 1 / float64(gaps)
		for k := range table.Trace.GapMomentsS {
			power *= gapS(i)
			table.Trace.GapMomentsS[k] += power
		}
	}
	copy(table.Trace.GapAutocorrelation[:], series.Autocorrelation(gaps, math.MaxInt, tableLags[:], gapS))
	return table, err
}

// variants returns the fits of a table, in its order.
func (f fitting) variants(orders []int) (all []fitting) {
	add := func(method Method, orders ...int) {
		for _, order := range orders {
			f.Method, f.States = method, order
			all = append(all, f)
		}
	}
	if orders == nil {
		orders = DefaultOrders()
	}
	add(Poisson, 1)
	add(MMPP, orders...)
	add(MAP, orders...)
	if f.classes != nil {
		add(Marked, orders...)
		add(Auto, 0)
	}
	return all
}

func (f fitting) name() string {
	if f.States <= 1 {
		return string(f.Method)
	}
	return fmt.Sprintf("%s with %d states", f.Method, f.States)
}

func (f fitting) row(ctx context.Context, table FitTable) (FitRow, []diag.Warning, error) {
	plain := f
	if f.Method == Poisson {
		plain.Method = MMPP
	}
	fitted, warnings, err := plain.fit(ctx)
	if err != nil {
		return FitRow{}, nil, err
	}
	for i, w := range warnings {
		warnings[i].Message = f.name() + ": " + w.Message
	}
	m, a := fitted.Model, fitted.Model.Arrivals
	if f.Method == Poisson {
		m = m.IndependentLengths()
	}
	row := FitRow{Method: f.Method, States: a.Phases(), Parameters: gapParameters(f.Method, a)}
	if row.LogLikelihood, err = fitmap.LogLikelihood(ctx, f.trace.TimesNS(), a); err != nil {
		return row, nil, err
	}
	gaps := float64(f.trace.Len() - 1)
	row.BIC = float64(row.Parameters)*math.Log(gaps) - 2*gaps*row.LogLikelihood
	correlations := a.GapAutocorrelation(slices.Max(tableLags[:]))
	for k, lag := range tableLags {
		row.GapMomentsS[k], row.GapAutocorrelation[k] = a.GapMoment(k+1), correlations[lag-1]
	}
	q, err := queue.New(queue.System{Traffic: m, Load: table.Load, Seed: f.Seed, SimulatedPackets: 1 << 22, MaxWork: chosenWork})
	if err != nil {
		return row, nil, err
	}
	need := func(unit port.Unit, name string) *int64 {
		size, err := q.Needed(ctx, unit, table.LossTarget)
		if err != nil {
			warnings = append(warnings, leftOut(fmt.Sprintf("the need of %s in %s", f.name(), name), err)...)
			return nil
		}
		return new(int64(size.Value))
	}
	if row.NeededPackets = need(port.Packets, "packets"); m.HasLengths() {
		row.NeededBytes = need(port.Bytes, "bytes")
	}
	return row, warnings, nil
}

// gapParameters counts the free numbers that shape the gaps.
func gapParameters(method Method, a model.Arrivals) int {
	switch n := a.Phases(); method {
	case Auto:
		// Its stages share their rates, so each distinct one is counted.
		plain := a.WithoutLengths()
		rates := slices.Concat(slices.Concat(plain.D0...), slices.Concat(plain.Events[0].D...))
		rates = slices.DeleteFunc(rates, func(rate float64) bool { return rate <= 0 })
		slices.Sort(rates)
		return len(slices.CompactFunc(rates, func(a, b float64) bool { return scalar.EqualWithinRel(a, b, 1e-9) }))
	case MAP, Marked:
		return 2*n*n - n
	default:
		return n * n
	}
}
