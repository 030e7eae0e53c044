package demand

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// A histogram counts values of any unit in cells 2% apart.
type histogram struct{ port.Waits }

// exceededBy returns the value that at most the given share exceed, rounded up.
func (h *histogram) exceededBy(share float64) float64 { return 1e9 * h.ExceededByS(share) }

// rates are in bits a second.
type rates struct{ histogram }

func (r *rates) add(bytes uint32, ns int64) { r.Add(8e9 * float64(bytes) / float64(max(ns, 1))) }

// tickNS returns the largest power of ten that divides every gap.
func tickNS(timesNS []int64) int64 {
	tick := int64(1e7)
	for row := 1; row < len(timesNS) && tick > 1; row++ {
		for (timesNS[row]-timesNS[row-1])%tick != 0 {
			tick /= 10
		}
	}
	return tick
}

// trainPackets is the length of a burst whose rate can be trusted.
const trainPackets = 8

// fastest is the share of the packets that may be faster than the line is taken to be.
const fastest = 0.001

// lineRate returns the rate of the fastest trains of packets. Single gaps would
// not do: clocks are coarse, and shapers let a few packets pass at once. Long
// trains err the least, but only if the capture has bursts of that length.
func lineRate(timesNS []int64, lengths []uint32, tickNS int64) float64 {
	const leastPackets, longPackets, alike = 100, 4 * trainPackets, 0.7
	if len(timesNS) < leastPackets {
		return math.Inf(1)
	}
	shortBPS, longBPS := trainRate(timesNS, lengths, trainPackets, tickNS), trainRate(timesNS, lengths, longPackets, tickNS)
	if longBPS > alike*shortBPS {
		return longBPS
	}
	return shortBPS
}

func trainRate(timesNS []int64, lengths []uint32, packets int, tickNS int64) float64 {
	var trains rates
	var bytes uint32
	for row := 1; row < len(timesNS); row++ {
		bytes += lengths[row-1]
		if row >= packets {
			trains.add(bytes, timesNS[row]-timesNS[row-packets]+tickNS)
			bytes -= lengths[row-packets]
		}
	}
	return trains.exceededBy(fastest)
}

// lineSlackNS returns how far the packets run ahead of a line of the given rate.
func lineSlackNS(timesNS []int64, lengths []uint32, lineBPS float64) int64 {
	var ahead histogram
	backlogNS, nsPerByte := 0.0, 8e9/lineBPS
	for row := 1; row < len(timesNS); row++ {
		backlogNS += float64(lengths[row-1])*nsPerByte - float64(timesNS[row]-timesNS[row-1])
		if backlogNS < 0 {
			backlogNS = 0
		}
		ahead.Add(backlogNS)
	}
	return int64(ahead.exceededBy(fastest))
}

func (r *reading) setLine(rateBPS float64) {
	r.LineBPS = rateBPS
	r.LineSlackNS = max(lineSlackNS(r.TimesNS, r.Lengths, rateBPS)-r.tickNS, 0)
}

// usualAccess is the access rate over the port's, where the capture does not show it. Beyond five or so it changes little.
const usualAccess = 10

// clockedByPort says whether ACKs from today's port can be what sets a rate. In slow start each frees two segments.
func (d *Demand) clockedByPort(rateBPS float64) bool {
	return rateBPS > 0.8*d.Today.RateBPS && rateBPS < 2.5*d.Today.RateBPS
}

// raiseLine corrects a line's rate that is only that of the ACK clock, as in a speed test.
// The first windows of connections wait for no ACK.
func (r *reading) raiseLine(firstBPS []float64) {
	switch {
	case r.lineStated || !r.Shown || !r.clockedByPort(r.LineBPS):
	case len(firstBPS) == 0:
		r.setLine(usualAccess * r.Today.RateBPS)
		r.LineAssumed = true
	case !r.clockedByPort(median(firstBPS)):
		r.setLine(max(r.LineBPS, median(firstBPS)))
	}
}
