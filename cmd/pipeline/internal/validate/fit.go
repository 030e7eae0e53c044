package validate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/series"
	"github.com/bufferfit/bufferfit/model"
)

// Likelihoods are natural logarithms for each packet, and NaN where the model or the trace has no such thing.
type Likelihoods struct {
	// Gaps is of their seconds, and PoissonGaps the same for the Poisson process of the model's rate.
	Gaps, PoissonGaps float64
	// Lengths is of the model's length that is nearest each packet's.
	Lengths, IndependentLengths float64
}

// Likelihoods returns those of the trace under the model.
func (s Study) Likelihoods(ctx context.Context) (l Likelihoods, err error) {
	l = Likelihoods{math.NaN(), math.NaN(), math.NaN(), math.NaN()}
	if slices.ContainsFunc(s.Model.Arrivals.Events, func(e model.Event) bool { return e.BatchSize() > 1 }) {
		return l, nil
	}
	if s.hasLengths() {
		l.Lengths = s.Model.LengthLogLikelihood(s.Trace.Lengths())
		l.IndependentLengths = s.Model.IndependentLengths().LengthLogLikelihood(s.Trace.Lengths())
	}
	if l.Gaps, err = fitmap.LogLikelihood(ctx, s.Trace.TimesNS(), s.Model.Arrivals); err == nil {
		l.PoissonGaps, err = fitmap.LogLikelihood(ctx, s.Trace.TimesNS(), model.Poisson(s.Model.Arrivals.RatePPS()))
	}
	return l, err
}

func (s *study) gapS(i int) float64 { return float64(s.run.TimesNS[i+1]-s.run.TimesNS[i]) / 1e9 }

func (s *study) planFit() {
	qq := s.newFigure("gap-qq", "Q-Q plot of the gaps",
		chart.Axis{Label: "Quantile of the model", Unit: chart.Seconds, Log: true},
		chart.Axis{Label: "Quantile of the trace", Unit: chart.Seconds, Log: true})
	qq.Series, qq.Methods = []chart.Series{{Name: "Gaps", Dots: true}, {Name: "Perfect fit", Pen: 1}}, []string{"exact", "exact"}
	s.jobs = append(s.jobs, job{qq.Name, func(context.Context) error { s.compareQuantiles(qq); return nil }})

	gaps := s.planAutocorrelation("gap", s.Trace.Len()-1, s.gapS, func(m model.Model, lags int) []float64 {
		return m.Arrivals.GapAutocorrelation(lags)
	})
	gaps.Series, gaps.Methods = gaps.Series[:2], gaps.Methods[:2] // independent lengths leave the gaps as they are
	if s.hasLengths() {
		s.planAutocorrelation("length", s.Trace.Len(),
			func(i int) float64 { return float64(s.run.Lengths[i]) }, model.Model.LengthAutocorrelation)
	}
}

// compareQuantiles takes shares that are evenly spaced in their log-odds, out to ten gaps from each end.
func (s *study) compareQuantiles(f *Figure) {
	sorted := make([]float64, s.Trace.Len()-1)
	for i := range sorted {
		sorted[i] = s.gapS(i)
	}
	slices.Sort(sorted)
	reach, meanS := math.Log(float64(len(sorted))/10), s.Model.Arrivals.GapMoment(1)
	for _, logOdds := range floats.Span(make([]float64, 2*points+1), -reach, reach) {
		share := 1 / (1 + math.Exp(-logOdds))
		exceeds := func(logS float64) bool { return s.Model.Arrivals.GapTail(meanS*math.Exp(logS-30)) > 1-share }
		if exceeds(0) { // or else it is a gap within a batch
			modelS := meanS * math.Exp(decay.Bisect(0, 60, 1e-8, exceeds)-30)
			f.Series[0].Add(modelS, sorted[int(share*float64(len(sorted)))])
			f.Series[1].Add(modelS, modelS)
		}
	}
}

func (s *study) planAutocorrelation(of string, count int, value func(int) float64, predict func(model.Model, int) []float64) *Figure {
	f := s.newFigure(of+"-autocorrelation", "Autocorrelation of the "+of+"s",
		chart.Axis{Label: "Lag (packets)", Log: true}, chart.Axis{Label: "Correlation"})
	var lags []int
	for _, lag := range floats.LogSpan(make([]float64, 2*points), 1, float64(min(count/10, 1000))) {
		lags = append(lags, int(math.Round(lag)))
	}
	lags = slices.Compact(lags)
	s.jobs = append(s.jobs, job{f.Name, func(context.Context) error {
		f.Methods[0] = "sample"
		for i, correlation := range series.Autocorrelation(count, math.MaxInt, lags, value) {
			f.Series[0].Add(float64(lags[i]), correlation)
		}
		for i := 1; i < len(f.Series); i++ {
			predicted := predict(s.sources[i-1].traffic, slices.Max(lags))
			for _, lag := range lags {
				f.Series[i].Add(float64(lag), predicted[lag-1])
			}
			f.Methods[i] = "exact"
		}
		return nil
	}})
	return f
}
