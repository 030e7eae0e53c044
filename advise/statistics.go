package advise

import (
	"github.com/bufferfit/bufferfit/internal/series"
	"github.com/bufferfit/bufferfit/model"
)

// compareStatistics sets the capture's gaps and lengths beside the models'.
func (l *link) compareStatistics(m models) (e Evidence) {
	const samplePackets = 1 << 18
	timesNS, lengths := l.trace.TimesNS(), l.trace.Lengths()
	compare := func(at, observed []float64, predict func(model.Model) []float64) []Comparison {
		points := make([]Comparison, len(at))
		for i, value := range predict(*m.chosen.traffic) {
			points[i] = Comparison{At: at[i], Trace: observed[i], Model: finite(value)}
		}
		if m.classic.traffic != nil {
			for i, value := range predict(*m.classic.traffic) {
				points[i].Classic = finite(value)
			}
		}
		return points
	}
	each := func(at []float64, predict func(model.Arrivals, float64) float64) func(model.Model) []float64 {
		return func(m model.Model) (values []float64) {
			for _, x := range at {
				values = append(values, predict(m.Arrivals, x))
			}
			return values
		}
	}
	meanGapS := l.DurationS / float64(len(timesNS))
	gapsS, tail := series.GapTail(timesNS, meanGapS/1000)
	e.GapTail = compare(gapsS, tail, each(gapsS, model.Arrivals.GapTail))
	windowsS, dispersion := series.Dispersion(timesNS)
	e.Dispersion = compare(windowsS, dispersion, each(windowsS, model.Arrivals.Dispersion))

	maxLag := min(len(timesNS)/10, 1000)
	var lags []float64
	var wholeLags []int
	for _, lag := range ladder(1, int64(maxLag), 30) {
		lags, wholeLags = append(lags, float64(lag)), append(wholeLags, int(lag))
	}
	atLags := func(all []float64) (picked []float64) {
		for _, lag := range lags {
			picked = append(picked, all[int(lag)-1])
		}
		return picked
	}
	gap := func(i int) float64 { return float64(timesNS[i+1] - timesNS[i]) }
	e.GapAutocorrelation = compare(lags, series.Autocorrelation(len(timesNS)-1, samplePackets, wholeLags, gap),
		func(m model.Model) []float64 { return atLags(m.Arrivals.GapAutocorrelation(maxLag)) })
	length := func(i int) float64 { return float64(lengths[i]) }
	e.LengthAutocorrelation = compare(lags, series.Autocorrelation(len(lengths), samplePackets, wholeLags, length),
		func(m model.Model) []float64 { return atLags(m.LengthAutocorrelation(maxLag)) })
	return e
}
