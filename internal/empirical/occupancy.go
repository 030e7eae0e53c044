package empirical

import (
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/port"
)

// Distribution returns the share of time with each number of packets present, from the first packet to the last.
// It ends at the most that were seen, and is nil if the packets span no time.
func (q Queue) Distribution() []float64 {
	if q.TimesNS[0] == q.TimesNS[q.packets()-1] {
		return nil
	}
	fifo, nsPerByte := port.NewFIFO(q.RateBPS, q.Size), 8e9/q.RateBPS
	var leavesNS, timeAt []float64
	nowNS := 0.0
	advanceTo := func(endNS float64) {
		if endNS > nowNS {
			present := len(leavesNS)
			if q.Size.Unit == port.Packets {
				present = min(present, int(q.Size.N)) // at a tie, the port has let one go sooner
			}
			timeAt = append(timeAt, make([]float64, max(present+1-len(timeAt), 0))...)
			timeAt[present] += endNS - nowNS
			nowNS = endNS
		}
	}
	for i, timeNS := range q.TimesNS {
		arrivalNS, bytes := float64(timeNS-q.TimesNS[0]), float64(q.Lengths[i])
		for ; len(leavesNS) > 0 && leavesNS[0] <= arrivalNS; leavesNS = leavesNS[1:] {
			advanceTo(leavesNS[0])
		}
		advanceTo(arrivalNS)
		if aheadBytes, admitted := fifo.Offer(arrivalNS, bytes); admitted {
			leavesNS = append(leavesNS, arrivalNS+(aheadBytes+bytes)*nsPerByte)
		}
	}
	return linalg.Normalize(timeAt)
}
