package demand

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// busyPeriods are those of the evidence in a FIFO without limit. A FIFO of any size is empty at the
// start of each, and never holds more than its peak, so a replay can skip most of them.
type busyPeriods struct {
	*evidence
	rateBPS float64
	periods []port.Period
}

func (e *evidence) busyAt(rateBPS float64) busyPeriods {
	const leastPackets = 16
	link := port.Link{RateBPS: rateBPS}
	run := port.Run{TimesNS: e.TimesNS, Lengths: e.Lengths}.Slice(int(e.rows.from), int(e.rows.to))
	return busyPeriods{e, rateBPS, link.Periods(run, leastPackets)}
}

// reaching returns the periods whose peak is at least so many packets, or so many bytes.
func (b busyPeriods) reaching(packets int64, bytes float64) (parts []span) {
	for _, p := range b.periods {
		if int64(p.PeakPackets) >= packets || p.PeakBytes >= bytes {
			parts = append(parts, span{b.rows.from + uint32(p.First), b.rows.from + uint32(p.End)})
		}
	}
	return parts
}

// judgeFIFO is judge for a FIFO of so many packets, or without limit if that is 0.
func (b busyPeriods) judgeFIFO(packets int64) verdict {
	const margin = 0.95 // for the rounding of sojourns
	fifo := port.Port{RateBPS: b.rateBPS, Size: port.Size{Unit: port.Packets, N: packets}}
	if packets == 0 {
		packets = math.MaxInt64
	}
	return b.judgeBy(fifo, b.reaching(packets, margin*leastWaitNS(b.rateBPS)*b.rateBPS/8e9)...)
}
