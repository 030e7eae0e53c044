package advise

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/port"
)

// tcpWaits counts the packets of a replay by the first step of a grid that their wait does not exceed.
// Step 0 is no wait at all; the others rise from a quarter of a service time.
type tcpWaits [48 << tcpOctaveBits]float64

const (
	tcpOctaveBits = 2
	tcpStepShift  = 52 - tcpOctaveBits
	tcpFirstWait  = 0.25
)

// tcpWaitAt returns the wait of a step, in service times. The grid is the floats of few digits.
func tcpWaitAt(step int) float64 {
	if step == 0 {
		return 0
	}
	return math.Float64frombits(math.Float64bits(tcpFirstWait) + uint64(step-1)<<tcpStepShift)
}

// tcpReplay sends the packets through a buffer without limit.
func tcpReplay(run port.Run, rateBPS, serviceS float64) *tcpWaits {
	var waits tcpWaits
	fifo, perByte := port.NewFIFO(rateBPS, port.Size{}), 8/rateBPS/serviceS
	for i, nowNS := range run.TimesNS {
		ahead, _ := fifo.Offer(float64(nowNS-run.TimesNS[0]), float64(run.Lengths[i]))
		wait := ahead * perByte
		step := 0
		if wait > tcpFirstWait {
			step = min(int((math.Float64bits(wait)-1-math.Float64bits(tcpFirstWait))>>tcpStepShift)+2, len(waits)-1)
		} else if wait > 0 {
			step = 1
		}
		waits[step]++
	}
	return &waits
}

// exceeds returns the share of packets that wait longer than a step.
func (w *tcpWaits) exceeds(step int) float64 { return floats.Sum(w[step+1:]) / floats.Sum(w[:]) }
