package report

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/tcpstudy"
)

// Each source of figures keeps its pen from plot to plot.
const (
	capturePen chart.Pen = iota
	modelPen
	classicPen
	poissonPen
	peakPen
	// reactingPen is on no plot with peaks.
	reactingPen = peakPen
)

// charts returns the plots that have something to show.
func charts(r *advise.Result) []chart.Chart {
	e := r.Evidence
	lag, correlation := chart.Axis{Label: "Lag (packets)", Log: true}, chart.Axis{Label: "Correlation"}
	all := []chart.Chart{
		trade(r), transferTimes(r), rateOverTime(r), peakRates(r), needByWindow(r),
		lossByPackets(r).chart(r), lossByBytes(r).chart(r), delayByBytes(r), timeToOverflow(r), lossIntensity(r),
		compare("gap-tail", "Gaps between packets", e.GapTail,
			chart.Axis{Label: "Gap", Unit: chart.Seconds, Log: true},
			chart.Axis{Label: "Gaps that are longer", Unit: chart.Share, Log: true, Floor: 0.3 / float64(r.Queue.Packets)}),
		compare("dispersion", "Burstiness by time scale", e.Dispersion,
			chart.Axis{Label: "Window", Unit: chart.Seconds, Log: true}, chart.Axis{Label: "Index of dispersion", Log: true}),
		compare("gap-autocorrelation", "Autocorrelation of gaps", e.GapAutocorrelation, lag, correlation),
		compare("length-autocorrelation", "Autocorrelation of lengths", e.LengthAutocorrelation, lag, correlation),
	}
	if r.TCP != nil {
		all = append(all, flowSizes(r.TCP), batchSizes(r.TCP), delayTail(r.TCP))
	}
	return slices.DeleteFunc(all, chart.Chart.Empty)
}

// sources returns an empty line for the capture and for each model.
func sources() []chart.Series {
	return []chart.Series{
		{Name: "Capture", Pen: capturePen}, {Name: "Model", Pen: modelPen},
		{Name: "Papers' recipe", Pen: classicPen}, {Name: "Poisson", Pen: poissonPen},
	}
}

// addEach adds one point to each of the first lines, where its value is known.
func addEach(lines []chart.Series, x float64, ys ...*float64) {
	for i, y := range ys {
		if y != nil {
			lines[i].Add(x, *y)
		}
	}
}

// addMeasured adds a figure of the capture with its interval, whose ends are unknown in an earlier release's report.
func addMeasured(line *chart.Series, x float64, y, low, high *float64) {
	nan, inf := math.NaN(), math.Inf(1)
	line.AddWithin(x, *cmp.Or(y, &nan), *cmp.Or(low, &nan), *cmp.Or(high, &inf))
}

func linkGuide(r *advise.Result) []chart.Guide {
	label := "link "
	if r.RateAssumed {
		label = "assumed link "
	}
	return []chart.Guide{{Label: label + units.Rate(r.RateBPS), At: r.RateBPS}}
}

func rateOverTime(r *advise.Result) chart.Chart {
	t := r.Traffic
	overTime := func(name string, pen chart.Pen, values []float64) chart.Series {
		line := chart.Series{Name: name, Pen: pen}
		for i, value := range values {
			line.Add((float64(i)+0.5)*t.StepS, value)
		}
		return line
	}
	peaks := overTime("Peak over "+units.Seconds(t.PeakWindowS), peakPen, t.PeakBPS)
	bursts := chart.Series{Name: "Worst bursts", Pen: modelPen, Dots: true}
	for _, b := range t.Bursts {
		var top chart.Point
		for _, p := range peaks.Points {
			if p.X >= b.AtS-t.StepS/2 && p.X <= b.AtS+b.DurationS+t.StepS/2 && p.Y > top.Y {
				top = p
			}
		}
		bursts.Add(top.X, top.Y)
	}
	return chart.Chart{
		Name: "rate-over-time", Title: "Rate over time",
		X:      chart.Axis{Label: "Time since the first packet", Unit: chart.Seconds},
		Y:      chart.Axis{Label: "Rate", Unit: chart.Rate, Guides: linkGuide(r)},
		Series: []chart.Series{peaks, overTime("Mean over "+units.Seconds(t.StepS), capturePen, t.MeanBPS), bursts},
	}
}

func peakRates(r *advise.Result) chart.Chart {
	line := chart.Series{Name: "Capture", Pen: capturePen}
	for _, p := range r.Traffic.PeakRates {
		line.Add(p.WindowS, p.RateBPS)
	}
	return chart.Chart{
		Name: "peak-rates", Title: "Peak rate by time scale", Series: []chart.Series{line},
		X: chart.Axis{Label: "Averaged over", Unit: chart.Seconds, Log: true},
		Y: chart.Axis{Label: "Highest rate", Unit: chart.Rate, Log: true, Guides: linkGuide(r)},
	}
}

func needByWindow(r *advise.Result) chart.Chart {
	// More would not show, and would make the page grow with the capture.
	const mostPoints = 500
	all := chart.Series{Name: "Capture", Pen: capturePen}
	lead := chart.Series{Name: "The window of this report", Pen: modelPen, Dots: true}
	for group := range slices.Chunk(r.Windows, len(r.Windows)/mostPoints+1) {
		need := int64(0)
		for _, w := range group {
			if need = max(need, w.Replay.Bytes); w.Busiest {
				lead.Add(w.FromS, float64(w.Replay.Bytes))
			}
		}
		all.Add(group[0].FromS, float64(need))
	}
	return chart.Chart{
		Name: "need-by-window", Title: "Need, window by window", Series: []chart.Series{all, lead},
		X: chart.Axis{Label: "Start of the window", Unit: chart.Seconds}, Y: chart.Axis{Label: "Minimum buffer", Unit: chart.Bytes},
	}
}

func delayByBytes(r *advise.Result) chart.Chart {
	lines := []chart.Series{{Name: "Longest", Pen: peakPen}, {Name: "99th percentile", Pen: poissonPen}, {Name: "Mean", Pen: capturePen}}
	for _, p := range r.Evidence.DelayByBytes {
		addEach(lines, float64(p.Size), &p.MaxS, &p.P99S, &p.MeanS)
	}
	return chart.Chart{
		Name: "delay-by-bytes", Title: "Delay against buffer", Series: lines,
		X: lossByBytes(r).axis(), Y: chart.Axis{Label: "Queueing delay", Unit: chart.Seconds, Log: true},
	}
}

// overflowInterval leaves out that of an earlier release, whose bootstrap was far too narrow.
func overflowInterval(o advise.Overflow) (lowS, highS *float64) {
	if !o.EveryStart {
		return nil, nil
	}
	return o.LowS, o.HighS
}

func timeToOverflow(r *advise.Result) chart.Chart {
	lines := sources()
	for _, p := range r.Evidence.OverflowByBytes {
		lowS, highS := overflowInterval(p.Overflow)
		addMeasured(&lines[0], float64(p.Size), p.ReplayS, lowS, highS)
		addEach(lines[1:], float64(p.Size), p.ModelS, p.ClassicS)
	}
	return chart.Chart{
		Name: "time-to-overflow", Title: "Time to overflow", Series: lines,
		X: chart.Axis{Label: "Buffer", Unit: chart.Bytes, Log: true},
		Y: chart.Axis{Label: "Mean time to the first drop", Unit: chart.Seconds, Log: true, Ceiling: 1000 * r.Queue.DurationS},
	}
}

func lossIntensity(r *advise.Result) chart.Chart {
	intensity, lines := r.Evidence.LossIntensity, sources()[:3]
	lines[1].Name, lines[2].Name = "Model, in the long run", "Papers' recipe, in the long run"
	for i, pps := range intensity.ReplayPPS {
		var low, high *float64
		if i < min(len(intensity.LowPPS), len(intensity.HighPPS)) {
			low, high = &intensity.LowPPS[i], intensity.HighPPS[i]
		}
		atS := (float64(i) + 0.5) * intensity.StepS
		addMeasured(&lines[0], atS, &pps, low, high)
		addEach(lines[1:], atS, intensity.ModelPPS, intensity.ClassicPPS)
	}
	return chart.Chart{
		Name: "loss-intensity", Title: "Loss intensity of a buffer of " + units.Bytes(intensity.Bytes), Series: lines,
		X: chart.Axis{Label: "Time since it was empty", Unit: chart.Seconds}, Y: chart.Axis{Label: "Drops a second"},
	}
}

func compare(name, title string, points []advise.Comparison, x, y chart.Axis) chart.Chart {
	lines := sources()
	for _, p := range points {
		addEach(lines, p.At, &p.Trace, p.Model, p.Classic)
	}
	return chart.Chart{Name: name, Title: title, X: x, Y: y, Series: lines}
}

func flowSizes(tcp *tcpstudy.Result) chart.Chart {
	lines := []chart.Series{{Name: "Capture (Kaplan-Meier)", Pen: capturePen}, {Name: "Geometric mixture", Pen: modelPen}}
	least := 1.0
	if tcp.Flows != nil {
		for _, p := range tcp.Flows.SizeTail {
			addEach(lines, float64(p.Packets), &p.Data, &p.Fit)
		}
		least = 0.1 / max(float64(tcp.Flows.Count), 1)
	}
	return chart.Chart{
		Name: "tcp-flow-sizes", Title: "Flow sizes", Series: lines,
		X: chart.Axis{Label: "Size (segments)", Log: true},
		Y: chart.Axis{Label: "Flows that are larger", Unit: chart.Share, Log: true, Floor: least},
	}
}

func batchSizes(tcp *tcpstudy.Result) chart.Chart {
	line := chart.Series{Name: "TCP model", Pen: modelPen, Dots: true}
	for _, b := range tcp.Batches {
		line.Add(float64(b.FromPackets+b.ToPackets)/2, b.PerFlow/float64(b.ToPackets-b.FromPackets+1))
	}
	return chart.Chart{
		Name: "tcp-batch-sizes", Title: "Batch sizes", Series: []chart.Series{line},
		X: chart.Axis{Label: "Batch (packets)", Log: true}, Y: chart.Axis{Label: "Such batches in a flow", Log: true, Floor: 1e-9},
	}
}

func delayTail(tcp *tcpstudy.Result) chart.Chart {
	lines := []chart.Series{{Name: "Capture", Pen: capturePen}, {Name: "TCP model", Pen: modelPen}}
	for _, p := range tcp.DelayTail {
		addEach(lines, p.DelayS, p.Replay, &p.Model)
	}
	return chart.Chart{
		Name: "tcp-delay-tail", Title: "Delay in a buffer without limit", Series: lines,
		X: chart.Axis{Label: "Queueing delay", Unit: chart.Seconds, Log: true},
		Y: chart.Axis{Label: "Packets with a longer delay", Unit: chart.Share, Log: true, Floor: 1e-7},
	}
}
