package port

import (
	"cmp"
	"slices"
)

// A Climb is the packets of a busy period up to its peak.
type Climb struct {
	First, Last int
	PeakBytes   float64
}

// HighestClimbs returns the bursts that queue the most in a buffer without limit, the highest first.
func (l *Link) HighestClimbs(run Run, count int) (highest []Climb) {
	keep := func(c Climb) {
		if c.Last == c.First || len(highest) == count && c.PeakBytes <= highest[count-1].PeakBytes {
			return
		}
		highest = append(highest, c)
		slices.SortStableFunc(highest, func(a, b Climb) int { return cmp.Compare(b.PeakBytes, a.PeakBytes) })
		highest = highest[:min(len(highest), count)]
	}
	var current Climb
	last, peakWork := 0.0, 0.0
	for i, t := range run.TimesNS {
		now := float64(t-run.TimesNS[current.First]) * l.RateBPS
		if now >= last {
			keep(current)
			current, last, now, peakWork = Climb{First: i, Last: i}, 0, 0, 0
		}
		last = departure(last, now, float64(run.Lengths[i]))
		if last-now > peakWork {
			peakWork = last - now
			current.Last, current.PeakBytes = i, peakWork/workPerByte
		}
	}
	keep(current)
	return highest
}
