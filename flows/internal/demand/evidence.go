package demand

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// A verdict is how a port fares when the capture is replayed through it. Each drop and each long wait
// of that replay is a prediction, which a retransmission or an RTT sample confirms or refutes.
type verdict struct {
	port               port.Port
	confirmed, refuted float64
	// idle says that the replay predicts next to nothing.
	idle bool
}

// score is the one measure by which ports are compared. No port at all scores 0.
func (v verdict) score() float64 { return v.confirmed - v.refuted }

// fewPredictions prove nothing, since a replay is a packet or two off here and there.
const fewPredictions = 4

func (v verdict) borneOut() bool { return v.score() > fewPredictions && v.confirmed >= 1.5*v.refuted }

// evidence is what a part of the capture shows of a queue beyond the capture point.
type evidence struct {
	*reading
	rows span
	// waits has by how much each RTT sample exceeds the least on its path.
	waits []rttSample
	// losses counts the packets that were lost, and fine and coarse say where.
	losses       int
	fine, coarse lossCells
}

// lossCells cuts each flow into cells. A drop is confirmed by a loss in its cell.
type lossCells struct {
	// ofRow is 0 for a packet whose loss would not show.
	ofRow  []uint32
	losses []int32
}

const (
	// mostEvidenceRows bounds the work on a long capture.
	mostEvidenceRows = 50_000
	// A FIFO drops the very packets that were lost, give or take a few. A managed queue may drop at random.
	fineCellPackets, coarseCellPackets = 16, 1024
	// A shaper lets a few packets through at once, so shorter waits than these bytes take are no prediction.
	leastWaitBytes = 12_000
	// longestSojournNS is more than any real port makes a packet wait.
	longestSojournNS = 5e9
)

func (r *reading) gatherEvidence() *evidence {
	e := &evidence{reading: r, rows: r.mostTelling()}
	e.fine, e.coarse = e.cells(fineCellPackets), e.cells(coarseCellPackets)
	for _, losses := range e.fine.losses {
		e.losses += int(losses)
	}
	leastNS := map[path]int64{}
	for _, s := range r.samples {
		p := r.pathOf(uint32(s.row))
		leastNS[p] = leastKnown(leastNS[p], s.ns)
	}
	for _, s := range r.samples {
		if row := uint32(s.row); row >= e.rows.from && row < e.rows.to && r.marks[row]&lostMark == 0 {
			e.waits = append(e.waits, rttSample{s.ns - leastNS[r.pathOf(row)], s.row})
		}
	}
	return e
}

// mostTelling returns the rows with the most losses, or failing that the busiest.
func (r *reading) mostTelling() (best span) {
	all := uint32(len(r.TimesNS))
	mostLost, shortestNS := -1, int64(0)
	for to := min(mostEvidenceRows, all); ; to = min(to+mostEvidenceRows/2, all) {
		rows, lost := span{to - min(mostEvidenceRows, to), to}, 0
		for _, m := range r.marks[rows.from:rows.to] {
			lost += int(m & lostMark / lostMark)
		}
		if ns := r.TimesNS[to-1] - r.TimesNS[rows.from]; lost > mostLost || lost == mostLost && ns < shortestNS {
			best, mostLost, shortestNS = rows, lost, ns
		}
		if to == all {
			return best
		}
	}
}

func (e *evidence) cells(packets int) lossCells {
	c := lossCells{ofRow: make([]uint32, e.rows.to-e.rows.from), losses: []int32{0}}
	for _, f := range e.flows {
		if !f.showsLosses || f.last < e.rows.from || f.first >= e.rows.to {
			continue
		}
		seen := 0
		for row := f.first; row < e.rows.to; row = e.Next[row] {
			if row < e.rows.from {
				continue
			}
			if seen%packets == 0 {
				c.losses = append(c.losses, 0)
			}
			seen++
			cell := len(c.losses) - 1
			c.ofRow[row-e.rows.from] = uint32(cell)
			c.losses[cell] += int32(e.marks[row] & lostMark / lostMark)
		}
	}
	return c
}

func leastWaitNS(rateBPS float64) float64 { return min(leastWaitBytes*8e9/rateBPS, longestSojournNS) }

func (e *evidence) judge(p port.Port) verdict { return e.judgeBy(p, e.rows) }

// judgeBy replays only the given parts, which must hold all of the port's drops and long waits.
func (e *evidence) judgeBy(p port.Port, parts ...span) verdict {
	log, leastWaitNS := e.replay(p, e.rows, parts...), leastWaitNS(p.RateBPS)
	v := verdict{port: p, idle: len(log.dropped) <= fewPredictions && float64(log.longestNS) < leastWaitNS}
	if log.longestNS > longestSojournNS {
		v.refuted = math.Inf(1)
		return v
	}
	e.judgeDrops(&v, log.dropped)
	for _, seen := range e.waits {
		if predictedNS := float64(log.sojourns.ns(uint32(seen.row) - e.rows.from)); predictedNS >= leastWaitNS {
			v.judgeWait(predictedNS, float64(seen.ns), leastWaitNS/4+float64(e.tickNS))
		}
	}
	return v
}

func (e *evidence) judgeDrops(v *verdict, dropped []uint32) {
	cells := &e.fine
	if !v.port.Traits().TailDrop {
		cells = &e.coarse
	}
	drops := make([]int32, len(cells.losses))
	for _, row := range dropped {
		cell := cells.ofRow[row]
		drops[cell]++
		switch {
		case cell == 0:
		case drops[cell] <= cells.losses[cell]:
			v.confirmed++
		default:
			v.refuted++
		}
	}
}

// judgeWait gives full marks to an exact prediction, and none from an error of a third on.
// An ACK may be late for many reasons, so only one that comes too soon refutes.
func (v *verdict) judgeWait(predictedNS, seenNS, slackNS float64) {
	const tolerance = 1.0 / 3
	miss := math.Abs(seenNS-predictedNS) / (tolerance*predictedNS + slackNS)
	switch {
	case miss < 1:
		v.confirmed += 1 - miss
	case seenNS < predictedNS:
		v.refuted++
	}
}
