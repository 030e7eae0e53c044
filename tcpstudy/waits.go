package tcpstudy

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/port"
)

// waits counts the packets of a replay by the first step of a grid that their wait does not exceed.
// Step 0 is no wait at all; the others rise from a quarter of a service time.
type waits [48 << octaveBits]float64

const (
	octaveBits = 2
	stepShift  = 52 - octaveBits
	firstWait  = 0.25
)

// waitAt returns the wait of a step, in service times. The grid is the floats of few digits.
func waitAt(step int) float64 {
	if step == 0 {
		return 0
	}
	return math.Float64frombits(math.Float64bits(firstWait) + uint64(step-1)<<stepShift)
}

// replay sends the packets through a buffer without limit.
func replay(run port.Run, rateBPS, serviceS float64) *waits {
	var counts waits
	fifo, perByte := port.NewFIFO(rateBPS, port.Size{}), 8/rateBPS/serviceS
	for i, nowNS := range run.TimesNS {
		ahead, _ := fifo.Offer(float64(nowNS-run.TimesNS[0]), float64(run.Lengths[i]))
		wait := ahead * perByte
		step := 0
		if wait > firstWait {
			step = min(int((math.Float64bits(wait)-1-math.Float64bits(firstWait))>>stepShift)+2, len(counts)-1)
		} else if wait > 0 {
			step = 1
		}
		counts[step]++
	}
	return &counts
}

// exceeds returns the share of packets that wait longer than a step.
func (w *waits) exceeds(step int) float64 { return floats.Sum(w[step+1:]) / floats.Sum(w[:]) }
