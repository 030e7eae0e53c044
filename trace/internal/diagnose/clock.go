package diagnose

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// StepsBack looks, in the recorded order, for a clock that was set back.
// Each interface is taken alone, since their packets are written in turns.
func (t Packets) StepsBack(interfaces int, interfaceOf func(row int) uint16) []diag.Warning {
	const stepNS = 100_000_000 // NTP slews a smaller error away
	previousNS := slices.Repeat([]int64{math.MinInt64}, interfaces)
	steps, largestNS, atNS := 0, int64(0), int64(0)
	for row, timeNS := range t.TimesNS {
		port := uint16(0)
		if interfaces > 1 {
			port = interfaceOf(row)
		}
		if before := previousNS[port]; before > timeNS && before-timeNS >= stepNS {
			if steps++; before-timeNS > largestNS {
				largestNS, atNS = before-timeNS, timeNS
			}
		}
		previousNS[port] = timeNS
	}
	if steps == 0 {
		return nil
	}
	return warning(diag.ClockStep,
		"capture again with the clock left alone, or choose a part that the step does not touch with --from and --to",
		"the clock steps back (%s in all, the largest by %s to %s), and sorting lays the traffic before and after on top of each other",
		units.Count(steps), units.Seconds(seconds(largestNS)), t.moment(atNS))
}

// Jumps looks, in sorted times, for a silence that dwarfs the traffic.
func (t Packets) Jumps() []diag.Warning {
	const secondNS, dayNS, enoughPackets = 1e9, 86400e9, 100
	const blockRows = 1024 // nearly all blocks are too short in time to hold a jump
	leastNS := int64(dayNS)
	if durationNS := t.TimesNS[t.len()-1] - t.TimesNS[0]; t.len() >= enoughPackets {
		leastNS = min(max(durationNS/4, secondNS), dayNS)
	}
	longestNS, row := leastNS-1, 0
	for first := 0; first < t.len(); first += blockRows {
		last := min(first+blockRows, t.len()-1)
		for i := first + 1; i <= last && t.TimesNS[last]-t.TimesNS[first] > longestNS; i++ {
			if gapNS := t.TimesNS[i] - t.TimesNS[i-1]; gapNS > longestNS {
				longestNS, row = gapNS, i
			}
		}
	}
	if row == 0 {
		return nil
	}
	remedy := "if the clock was set, or a file is missing, keep the longer part with --to " + t.moment(t.TimesNS[row-1]+longestNS/2)
	if row < t.len()/2 {
		remedy = "if the clock was set, or a file is missing, keep the longer part with --from " + t.moment(t.TimesNS[row]-longestNS/2)
	}
	return warning(diag.ClockJump, remedy, "the time jumps by %s after packet %s, at %s, which lowers the mean rate",
		units.Seconds(seconds(longestNS)), units.Count(row), t.moment(t.TimesNS[row-1]))
}

// Clumps looks for packets that are closer in time than they can have been.
func (t Packets) Clumps() []diag.Warning {
	const (
		enoughPackets = 100
		worryingShare = 0.1
		coarseTickNS  = 50_000
		// No link under 10 Gb/s is ruled out, nor one of ten times the busiest millisecond.
		leastCeilingBPS, overPeak = 11e9, 10
		remedy                    = "capture with tcpdump --time-stamp-precision=nano -j adapter_unsynced, " +
			"or on a card that stamps packets itself"
	)
	if t.len() < enoughPackets {
		return nil
	}
	tickNS := t.tickNS()
	if float64(t.gapsFasterThan(leastCeilingBPS, tickNS))/float64(t.len()-1) < worryingShare { // a higher ceiling has fewer still
		return nil
	}
	ceilingBPS := max(leastCeilingBPS, overPeak*t.peakBPS(max(tickNS, 1e6)))
	crowded := t.gapsFasterThan(ceilingBPS, tickNS)
	if float64(crowded) >= worryingShare*float64(t.len()) {
		crowded = t.gapsFasterThan(max(ceilingBPS, t.fastLineBPS(tickNS)), tickNS)
	}
	share := float64(crowded) / float64(t.len()-1)
	// By chance alone, about half this share would fall on the tick of the packet before.
	packetsPerTick := float64(t.len()) * seconds(tickNS) / seconds(t.TimesNS[t.len()-1]-t.TimesNS[0])
	switch {
	case share < worryingShare:
		return nil
	case tickNS >= coarseTickNS || tickNS > 1 && packetsPerTick >= share/4:
		return warning(diag.CoarseTimestamps, remedy,
			"the clock ticks only every %s, so %s of the packets share a time with the one before, and short bursts look worse than they are",
			units.Seconds(seconds(tickNS)), units.Share(share))
	default:
		return warning(diag.ClumpedTimestamps, remedy,
			"%s of the packets follow the one before faster than a link could send them, "+
				"as when a host stamps them in batches, so short bursts look worse than they are",
			units.Share(share))
	}
}

// gapsFasterThan counts the packets that follow the one before sooner than a link of that rate could send them.
func (t Packets) gapsFasterThan(rateBPS float64, tickNS int64) (count int) {
	longestNS := max(int64(8e9*wire.EthernetMTU/rateBPS)-tickNS, 0)
	for row := 1; row < t.len(); row++ {
		gapNS := t.TimesNS[row] - t.TimesNS[row-1]
		if gapNS > longestNS {
			continue
		}
		if gapNS == 0 ||
			t.Lengths != nil && float64(gapNS+tickNS)*rateBPS < 8e9*float64(min(t.FrameBytes(row-1), t.FrameBytes(row), wire.EthernetMTU)) {
			count++
		}
	}
	return count
}

// fastLineBPS returns the rate of Ethernet above 10 Gb/s at which the gaps pile
// up and which they hardly pass, or 0. A host's batches have no such edge.
func (t Packets) fastLineBPS(tickNS int64) float64 {
	const margin = 1.06 // for the framing, which the lengths lack
	for _, rateBPS := range []float64{25e9, 40e9, 50e9, 100e9, 200e9, 400e9, 800e9} {
		beyond := t.gapsFasterThan(rateBPS*margin, tickNS)
		at := t.gapsFasterThan(rateBPS/margin, -tickNS) - beyond
		if at > t.len()/20 && beyond < at/10 {
			return rateBPS * margin
		}
	}
	return 0
}

// tickNS returns the step of the clock, which is the greatest common divisor
// of the gaps or, if the step is no whole number, the shortest of them.
func (t Packets) tickNS() int64 {
	divisor, shortest := int64(0), int64(math.MaxInt64)
	for row := 1; row < min(t.len(), 1<<16); row++ {
		gapNS := t.TimesNS[row] - t.TimesNS[row-1]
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
func (t Packets) peakBPS(stretchNS int64) float64 {
	var peakBytes, bytes int64
	startNS := t.TimesNS[0]
	for row, length := range t.Lengths {
		if t.TimesNS[row]-startNS >= stretchNS {
			startNS, bytes = t.TimesNS[row], 0
		}
		bytes += int64(length)
		peakBytes = max(peakBytes, bytes)
	}
	return 8 * float64(peakBytes) / seconds(stretchNS)
}
