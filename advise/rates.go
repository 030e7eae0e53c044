package advise

import (
	"context"
	"math"
	"slices"
)

// describeTraffic finds the rate over time, and the peak rate at each decade of time scale.
func (l *link) describeTraffic(ctx context.Context, bursts []Burst) Traffic {
	const (
		mostSteps = 300
		// In a window that the link fills with fewer packets, one packet alone would look like a burst.
		fewestPackets = 4
	)
	timesNS, lengths := l.trace.TimesNS(), l.trace.Lengths()
	spanNS := timesNS[len(timesNS)-1] - timesNS[0]
	steps := int64(min(mostSteps, len(timesNS)/10))
	stepNS := spanNS/steps + 1

	t := Traffic{Bursts: bursts}
	t.StepS, t.MeanBPS = float64(stepNS)/1e9, make([]float64, steps)
	for i, now := range timesNS {
		t.MeanBPS[(now-timesNS[0])/stepNS] += 8 * float64(lengths[i]) / t.StepS
	}

	shortestS := min(fewestPackets*8*float64(l.LongestBytes)/l.rateBPS, l.DurationS/100)
	for power := max(int(math.Ceil(math.Log10(shortestS))), -6); math.Pow10(power) < l.DurationS && ctx.Err() == nil; power++ {
		windowS := math.Pow10(power)
		peaks := peakRates(timesNS, lengths, int64(math.Round(windowS*1e9)), stepNS, steps)
		t.PeakRates = append(t.PeakRates, PeakRate{windowS, slices.Max(peaks)})
		if t.PeakBPS == nil || windowS <= t.StepS/10 {
			t.PeakWindowS, t.PeakBPS = windowS, peaks
		}
	}
	t.PeakRates = append(t.PeakRates, PeakRate{l.DurationS, l.MeanRateBPS})
	return t
}

// peakRates slides a window over the packets, and returns its highest rate in each step of time.
func peakRates(timesNS []int64, lengths []uint32, windowNS, stepNS, steps int64) []float64 {
	peaks := make([]float64, steps)
	oldest, next, bytes := 0, 0, int64(0)
	for step := range steps {
		most := int64(0)
		for ; next < len(timesNS) && timesNS[next]-timesNS[0] < (step+1)*stepNS; next++ {
			bytes += int64(lengths[next])
			for ; timesNS[next]-timesNS[oldest] >= windowNS; oldest++ {
				bytes -= int64(lengths[oldest])
			}
			most = max(most, bytes)
		}
		peaks[step] = 8e9 * float64(most) / float64(windowNS)
	}
	return peaks
}
