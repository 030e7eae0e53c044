package flows

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// rates counts rates in cells 3% apart, from 1 kb/s to 1 Tb/s.
type rates struct {
	cells [30 << 5]uint32
	count int
}

const (
	rateShift     = 52 - 5
	firstRateCell = (1023 + 10) << 5
)

func (r *rates) add(bytes uint32, ns int64) {
	cell := int(math.Float64bits(8e9*float64(bytes)/float64(max(ns, 1)))>>rateShift) - firstRateCell
	r.cells[min(max(cell, 0), len(r.cells)-1)]++
	r.count++
}

// exceededBy returns the rate that at most the given share exceed, rounded up.
func (r *rates) exceededBy(share float64) float64 {
	cell, above := len(r.cells)-1, 0.0
	for ; cell > 0; cell-- {
		above += float64(r.cells[cell])
		if above > share*float64(r.count) {
			break
		}
	}
	return math.Float64frombits(uint64(firstRateCell+cell+1) << rateShift)
}

// trainPackets is the length of a burst whose rate can be trusted.
const trainPackets = 8

// fastest is the share of the packets that may be faster than the line is taken to be.
const fastest = 0.001

// lineRate returns the rate of the fastest trains of packets. Single gaps would
// not do: clocks are coarse, and shapers let a few packets pass at once. Long
// trains err the least, but only if the capture has bursts of that length.
func lineRate(timesNS []int64, lengths []uint32) float64 {
	const leastPackets, longPackets, alike = 100, 4 * trainPackets, 0.7
	if len(timesNS) < leastPackets {
		return math.Inf(1)
	}
	shortBPS, longBPS := trainRate(timesNS, lengths, trainPackets), trainRate(timesNS, lengths, longPackets)
	if longBPS > alike*shortBPS {
		return longBPS
	}
	return shortBPS
}

func trainRate(timesNS []int64, lengths []uint32, packets int) float64 {
	var trains rates
	var bytes uint32
	for row := 1; row < len(timesNS); row++ {
		bytes += lengths[row-1]
		if row >= packets {
			trains.add(bytes, timesNS[row]-timesNS[row-packets])
			bytes -= lengths[row-packets]
		}
	}
	return trains.exceededBy(fastest)
}

// lineSlackNS returns how far the packets run ahead of a line of the given rate.
func lineSlackNS(timesNS []int64, lengths []uint32, lineBPS float64) int64 {
	var ahead port.Waits
	backlogNS, nsPerByte := 0.0, 8e9/lineBPS
	for row := 1; row < len(timesNS); row++ {
		backlogNS += float64(lengths[row-1])*nsPerByte - float64(timesNS[row]-timesNS[row-1])
		if backlogNS < 0 {
			backlogNS = 0
		}
		ahead.Add(backlogNS)
	}
	return int64(1e9 * ahead.ExceededByS(fastest))
}
