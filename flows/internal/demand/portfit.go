package demand

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
)

// clearly is the factor by which a port must outscore a simpler one.
const clearly = 1.15

// fitPort finds the port that the packets went on to, and says whether the capture shows it.
// The given one stands unless another scores clearly better.
func (r *reading) fitPort(ctx context.Context, given port.Port, known bool) (shown bool) {
	// The best of a hundred ports needs more to show for itself than the one that was given.
	const leastOfSearch = 4 * fewPredictions
	e := r.gatherEvidence()
	var best verdict
	challenge := func(v verdict) {
		if v.borneOut() && (!best.borneOut() || v.score() > clearly*best.score()) {
			best = v
		}
	}
	if given.RateBPS > 0 {
		if v := e.judge(given); v.idle || v.borneOut() || known && e.quic.cannotRefute(v) {
			best = v
		}
		challenge(e.fitSize(ctx, e.atRate(ctx, given.RateBPS)))
	}
	// A port that is known, and never queued, is not to be mistaken for another one further on. Departures show the rate.
	if !r.Behind && (!known || !best.idle) {
		if v := e.fitSize(ctx, e.fitRate(ctx)); v.score() > leastOfSearch && !isTiny(v.port.Size) {
			challenge(v)
		}
	}
	best = e.asCounted(ctx, best, given)
	r.adopt(best.port)
	return best.borneOut()
}

// isTiny is true of a size that no port has. It would explain any copies that come back to back.
func isTiny(s port.Size) bool {
	const leastPackets = 4
	return s.N > 0 && s.In(port.Bytes)+qdisc.FullFrameBytes*s.In(port.Packets) < leastPackets*qdisc.FullFrameBytes
}

// adopt takes a port for today's, and tells the losses there from those elsewhere.
func (r *reading) adopt(p port.Port) {
	r.Today = p
	fullNS := int64(0)
	if p.RateBPS > 0 {
		log := r.replayAll(p)
		r.sojourns, r.Dropped, fullNS = log.sojourns, len(log.dropped), log.longestNS/2
	}
	if !p.Traits().TailDrop { // it drops long before it is full
		fullNS = 0
	}
	for _, f := range r.flows {
		inLoss := false
		for row := range r.rows(f) {
			isLost := r.marks[row]&lostMark != 0
			atPort := isLost && r.Dropped > 0 && (r.sojourns.dropped(row) || r.sojourns.ns(row) >= fullNS)
			f.lostAtPort = f.lostAtPort || atPort
			// The last segment is often sent twice only because its ACK was delayed.
			probed := r.Next[row] != Last && r.marks[r.Next[row]]&retransmittedMark != 0
			if r.marks[row]&afterHoleMark != 0 || isLost && !atPort && !inLoss && !probed {
				f.lossesElsewhere++
			}
			inLoss = isLost
		}
	}
}

// fitRate comes down from the line's rate to the traffic's own, and then closes in on the best.
// A rate a little too high still predicts the large bursts, so a coarse grid does not miss the peak.
func (e *evidence) fitRate(ctx context.Context) (best verdict) {
	const coarsest, finest, mostSteps = 1.25, 1.001, 32
	if len(e.waits) <= fewPredictions && e.losses <= fewPredictions {
		return best
	}
	try := func(ratesBPS ...float64) {
		verdicts := make([]verdict, len(ratesBPS))
		parallel.Each(ctx, len(ratesBPS), func(i int) { verdicts[i] = e.atRate(ctx, ratesBPS[i]) }) // Find will see if ctx ends
		best = bestOf(best, verdicts...)
	}
	deliveredShare := 1 - float64(e.losses)/float64(e.rows.to-e.rows.from)
	leastBPS := deliveredShare * 8e9 * e.bytes() / float64(max(e.TimesNS[e.rows.to-1]-e.TimesNS[e.rows.from], 1))
	mostBPS := min(e.LineBPS, leastBPS*math.Pow(coarsest, mostSteps))
	var gridBPS []float64
	for rateBPS := leastBPS; rateBPS < mostBPS && rateBPS >= 1; rateBPS *= coarsest {
		gridBPS = append(gridBPS, rateBPS)
	}
	try(gridBPS...)
	for step := math.Sqrt(coarsest); step > finest && best.score() > 0; step = math.Sqrt(step) {
		try(best.port.RateBPS*step, best.port.RateBPS/step)
	}
	return best
}

// atRate returns the best of a few FIFOs: one without limit, one that drops as many packets as were lost, and one that just holds the rest.
func (e *evidence) atRate(ctx context.Context, rateBPS float64) verdict {
	busy := e.busyAt(rateBPS)
	switch unlimited := busy.judgeFIFO(0); {
	case unlimited.idle:
		return unlimited
	case e.losses > fewPredictions:
		return bestOf(unlimited, busy.judgeFIFO(busy.packetsThatLose(ctx)), busy.judgeFIFO(busy.packetsThatHold()))
	case len(e.quic.senders) > 0:
		return e.sizedByWaits(unlimited)
	default:
		return unlimited
	}
}

// bestOf returns the first of those with the highest score.
func bestOf(best verdict, others ...verdict) verdict {
	for _, v := range others {
		if v.score() > best.score() {
			best = v
		}
	}
	return best
}

// fitSize lets a size grow, since some of the losses may have been elsewhere, and tries it in bytes too.
func (e *evidence) fitSize(ctx context.Context, best verdict) verdict {
	const coarsest, finest = 1.5, 1.02
	try := func(unit port.Unit, size float64) bool {
		v := e.judge(port.Port{RateBPS: best.port.RateBPS, Size: port.Size{Unit: unit, N: max(int64(math.Round(size)), 1)}})
		better := v.score() > best.score()
		if better {
			best = v
		}
		return better
	}
	for step := coarsest; step > finest && best.port.Size.N > 0 && ctx.Err() == nil; {
		size := best.port.Size
		if !try(size.Unit, float64(size.N)*step) && !try(size.Unit, float64(size.N)/step) {
			step = math.Sqrt(step)
		}
	}
	if best.port.Size.N > 0 {
		try(port.Bytes, float64(best.port.Size.N*qdisc.FullFrameBytes))
	}
	return best
}

// packetsThatHold is for heavy loss, where the count of a replay's drops hardly depends on the size.
func (b busyPeriods) packetsThatHold() int64 {
	fifo := port.NewFIFO(b.rateBPS, port.Size{})
	for _, period := range b.periods {
		if int64(period.PeakPackets) < fifo.Peak(port.Packets) {
			continue
		}
		for row := b.rows.from + uint32(period.First); row < b.rows.from+uint32(period.End); row++ {
			if b.marks[row]&lostMark == 0 {
				fifo.Pass(b.TimesNS[row]-b.TimesNS[0], b.Lengths[row])
			}
		}
	}
	return max(fifo.Peak(port.Packets), 1)
}

func (b busyPeriods) packetsThatLose(ctx context.Context) int64 {
	const mostPackets, usualPackets = 1 << 20, 64
	try := func(packets int64) (float64, error) { return float64(b.shownDrops(packets)), nil }
	curve := search.Curve{Least: 1, Most: mostPackets, Try: try}
	// Its only error is the context's.
	crossing, _ := curve.Find(ctx, search.Goal{Loss: float64(b.losses), Within: 1.1, Guess: usualPackets})
	return max(int64(math.Round(crossing.Exact)), 1)
}

// shownDrops counts the packets that a FIFO drops, of those whose loss would show.
func (b busyPeriods) shownDrops(packets int64) (drops int) {
	fifo := port.NewFIFO(b.rateBPS, port.Size{Unit: port.Packets, N: packets})
	for _, part := range b.reaching(packets, math.Inf(1)) {
		for row := part.from; row < part.to; row++ {
			_, _, admitted := fifo.Pass(b.TimesNS[row]-b.TimesNS[0], b.Lengths[row])
			if !admitted && b.fine.ofRow[row-b.rows.from] != 0 {
				drops++
			}
		}
	}
	return drops
}

// sizedByWaits is for senders that hide their losses. A queue that overflows makes many packets wait just as long as it is.
func (e *evidence) sizedByWaits(unlimited verdict) verdict {
	rateBPS, best := unlimited.port.RateBPS, unlimited
	var waitsNS []int64
	for _, seen := range e.waits {
		if float64(seen.ns) >= leastWaitBytes*8e9/rateBPS {
			waitsNS = append(waitsNS, seen.ns)
		}
	}
	if len(waitsNS) <= fewPredictions {
		return best
	}
	slices.Sort(waitsNS)
	serviceNS := e.bytes() / float64(e.rows.to-e.rows.from) * 8e9 / rateBPS
	// Some waits are an ACK's delay, so the longest will not do.
	for _, share := range []float64{0.6, 0.9} {
		packets := float64(waitsNS[int(share*float64(len(waitsNS)))]) / serviceNS
		v := e.judge(port.Port{RateBPS: rateBPS, Size: port.Size{Unit: port.Packets, N: max(int64(packets), 1)}})
		if v.score() > max(best.score(), clearly*unlimited.score()) {
			best = v
		}
	}
	return best
}

func (e *evidence) bytes() (sum float64) {
	for _, length := range e.Lengths[e.rows.from:e.rows.to] {
		sum += float64(length)
	}
	return sum
}
