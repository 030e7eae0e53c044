package trace

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// checkStepsBack looks, in the recorded order, for a clock that was set back.
// Each interface is taken alone, since their packets are written in turns.
func (p *preparation) checkStepsBack() {
	const stepNS = 100_000_000 // NTP slews a smaller error away
	previousNS := slices.Repeat([]int64{math.MinInt64}, len(p.interfaces))
	steps, largestNS, atNS := 0, int64(0), int64(0)
	for row, timeNS := range p.timesNS {
		port := uint16(0)
		if len(previousNS) > 1 {
			port = p.flows[p.flowIndex(row)].Interface
		}
		if before := previousNS[port]; before > timeNS && before-timeNS >= stepNS {
			if steps++; before-timeNS > largestNS {
				largestNS, atNS = before-timeNS, timeNS
			}
		}
		previousNS[port] = timeNS
	}
	if steps > 0 {
		p.warn(diag.ClockStep, "capture again with the clock left alone, or choose a part that the step does not touch with --from and --to",
			"the clock steps back (%s in all, the largest by %s to %s), and sorting lays the traffic before and after on top of each other",
			units.Count(steps), units.Seconds(seconds(largestNS)), p.moment(atNS))
	}
}

// checkJumps looks, in sorted times, for a silence that dwarfs the traffic.
func (p *preparation) checkJumps() {
	const secondNS, dayNS, enoughPackets = 1e9, 86400e9, 100
	longestNS, row := int64(0), 0
	for i := 1; i < p.Len(); i++ {
		if gapNS := p.timesNS[i] - p.timesNS[i-1]; gapNS > longestNS {
			longestNS, row = gapNS, i
		}
	}
	durationNS := p.timesNS[p.Len()-1] - p.timesNS[0]
	if longestNS < dayNS && (longestNS < secondNS || longestNS < durationNS/4 || p.Len() < enoughPackets) {
		return
	}
	remedy := "if the clock was set, or a file is missing, keep the longer part with --to " + p.moment(p.timesNS[row-1]+longestNS/2)
	if row < p.Len()/2 {
		remedy = "if the clock was set, or a file is missing, keep the longer part with --from " + p.moment(p.timesNS[row]-longestNS/2)
	}
	p.warn(diag.ClockJump, remedy, "the time jumps by %s after packet %s, at %s, which lowers the mean rate",
		units.Seconds(seconds(longestNS)), units.Count(row), p.moment(p.timesNS[row-1]))
}

// checkTimestamps looks for packets that are closer in time than they can have been.
func (p *preparation) checkTimestamps(context.Context) error {
	const (
		enoughPackets = 100
		worryingShare = 0.1
		coarseTickNS  = 50_000
		// No link under 10 Gb/s is ruled out, nor one of ten times the busiest millisecond.
		leastCeilingBPS, overPeak = 11e9, 10
		remedy                    = "capture with tcpdump --time-stamp-precision=nano -j adapter_unsynced, or on a card that stamps packets itself"
	)
	if p.Len() < enoughPackets {
		return nil
	}
	tickNS := p.tickNS()
	ceilingBPS := max(leastCeilingBPS, overPeak*p.peakBPS(max(tickNS, 1e6)))
	crowded := p.gapsFasterThan(ceilingBPS, tickNS)
	if float64(crowded) >= worryingShare*float64(p.Len()) {
		crowded = p.gapsFasterThan(max(ceilingBPS, p.fastLineBPS(tickNS)), tickNS)
	}
	share := float64(crowded) / float64(p.Len()-1)
	// By chance alone, about half this share would fall on the tick of the packet before.
	packetsPerTick := float64(p.Len()) * seconds(tickNS) / seconds(p.timesNS[p.Len()-1]-p.timesNS[0])
	switch {
	case share < worryingShare:
	case tickNS >= coarseTickNS || tickNS > 1 && packetsPerTick >= share/4:
		p.warn(diag.CoarseTimestamps, remedy, "the clock ticks only every %s, so %s of the packets share a time with the one before, and short bursts look worse than they are",
			units.Seconds(seconds(tickNS)), units.Share(share))
	default:
		p.warn(diag.ClumpedTimestamps, remedy, "%s of the packets follow the one before faster than a link could send them, as when a host stamps them in batches, so short bursts look worse than they are",
			units.Share(share))
	}
	return nil
}

// gapsFasterThan counts the packets that follow the one before sooner than a link of that rate could send them.
func (t *Trace) gapsFasterThan(rateBPS float64, tickNS int64) (count int) {
	longestNS := max(int64(8e9*ethernetMTU/rateBPS)-tickNS, 0)
	for row := 1; row < t.Len(); row++ {
		gapNS := t.timesNS[row] - t.timesNS[row-1]
		if gapNS > longestNS {
			continue
		}
		if gapNS == 0 || t.lengths != nil && float64(gapNS+tickNS)*rateBPS < 8e9*float64(min(t.frameBytes(row-1), t.frameBytes(row), ethernetMTU)) {
			count++
		}
	}
	return count
}

// frameBytes is a recorded length without what capturing added.
func (t *Trace) frameBytes(row int) int64 {
	return int64(t.lengths[row]) - int64(t.flows[t.flowIndex(row)].CaptureBytes)
}

// fastLineBPS returns the rate of Ethernet above 10 Gb/s at which the gaps pile
// up and which they hardly pass, or 0. A host's batches have no such edge.
func (t *Trace) fastLineBPS(tickNS int64) float64 {
	const margin = 1.06 // for the framing, which the lengths lack
	for _, rateBPS := range []float64{25e9, 40e9, 50e9, 100e9, 200e9, 400e9, 800e9} {
		beyond := t.gapsFasterThan(rateBPS*margin, tickNS)
		at := t.gapsFasterThan(rateBPS/margin, -tickNS) - beyond
		if at > t.Len()/20 && beyond < at/10 {
			return rateBPS * margin
		}
	}
	return 0
}

// tickNS returns the step of the clock, which is the greatest common divisor
// of the gaps or, if the step is no whole number, the shortest of them.
func (t *Trace) tickNS() int64 {
	divisor, shortest := int64(0), int64(math.MaxInt64)
	for row := 1; row < min(t.Len(), 1<<16); row++ {
		gapNS := t.timesNS[row] - t.timesNS[row-1]
		if gapNS > 0 {
			shortest = min(shortest, gapNS)
		}
		for gapNS != 0 {
			divisor, gapNS = gapNS, divisor%gapNS
		}
	}
	if divisor == 0 {
		return 1
	}
	const fineNS = 500_000 // a busy link has shorter gaps on any clock that allows them
	if shortest >= fineNS {
		return shortest
	}
	return divisor
}

// peakBPS returns the highest rate over stretches of the given length.
func (t *Trace) peakBPS(stretchNS int64) float64 {
	var peakBytes, bytes int64
	startNS := t.timesNS[0]
	for row, length := range t.lengths {
		if t.timesNS[row]-startNS >= stretchNS {
			startNS, bytes = t.timesNS[row], 0
		}
		bytes += int64(length)
		peakBytes = max(peakBytes, bytes)
	}
	return 8 * float64(peakBytes) / seconds(stretchNS)
}
