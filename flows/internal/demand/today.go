package demand

import (
	"context"
	"maps"
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// sojourns has how long each packet was in today's port, its own service included, and is nil if there was none.
// Each is the upper half of a float32's bits after the sign, with the lowest bit set for a packet that was dropped.
type sojourns []uint16

const sojournShift, droppedBit = 15, 1

func (s sojourns) set(row uint64, ns int64, flag uint16) {
	s[row] = uint16(math.Float32bits(float32(ns))>>sojournShift)&^droppedBit | flag
}

func (s sojourns) ns(row uint32) int64 {
	if s == nil {
		return 0
	}
	return int64(math.Float32frombits(uint32(s[row]|droppedBit) << sojournShift))
}

func (s sojourns) dropped(row uint32) bool { return s != nil && s[row]&droppedBit != 0 }

// findToday keeps as much of the given port as the capture bears out. It may well be one that the user only has in mind.
func (r *reading) findToday(ctx context.Context, given port.Port) {
	if given.RateBPS == 0 {
		return
	}
	r.sojourns = make(sojourns, len(r.TimesNS))
	if given.Size.N > 0 && r.tryToday(given, false) {
		return
	}
	guess := port.Port{RateBPS: given.RateBPS, Size: r.sizeThatDropsWhatIsResent(ctx, given.RateBPS)}
	if guess.Size.N > 0 && r.tryToday(guess, true) || r.tryToday(port.Port{RateBPS: given.RateBPS}, false) {
		return
	}
	r.sojourns, r.Dropped = nil, 0
}

// longestSojournNS is more than any real port makes a packet wait.
const longestSojournNS = 5e9

// tryToday takes a port for today's, unless the senders did not resend what it drops or the receivers answered too soon.
// Its drops or its waits, if it has any, must show. One that is only a guess must also explain most of what was retransmitted.
func (r *reading) tryToday(p port.Port, guessed bool) bool {
	// A shaper lets a few packets through at once.
	const leastWaitBytes, fewEchoes = 12_000, 4
	longestNS, leastWaitNS := r.replay(p), int64(min(leastWaitBytes*8e9/p.RateBPS, longestSojournNS))
	waited, early := r.countWaits(leastWaitNS)
	if longestNS > longestSojournNS || early > fewEchoes+waited/5 {
		return false
	}
	dropped, retransmitted, matched := 0, 0, 0
	for _, c := range r.flows {
		c.dropped = 0
		for row := range r.rows(c) {
			if r.sojourns.dropped(row) {
				c.dropped++
			}
		}
		dropped, retransmitted, matched = dropped+c.dropped, retransmitted+c.retransmitted, matched+min(c.dropped, c.retransmitted)
	}
	// A replay is a packet or two off here and there, so a few drops prove nothing.
	const fewDrops = 4
	explains := 2*matched >= retransmitted
	shows := matched > fewDrops || waited-early > fewEchoes || longestNS < leastWaitNS
	if !shows || 3*matched < 2*(dropped-fewDrops) || guessed && !explains {
		return false
	}
	for _, c := range r.flows {
		c.lostAtPort = c.retransmitted > 0 && (explains || 4*c.dropped >= c.retransmitted)
	}
	r.Today = p
	return true
}

// replay fills in the sojourns, and returns the longest.
func (r *reading) replay(p port.Port) (longestNS int64) {
	log := sojournLog{sojourns: r.sojourns}
	queue := p.Open(&log)
	for row, timeNS := range r.TimesNS {
		queue.Offer(port.Packet{ArrivalNS: timeNS, Bytes: r.Lengths[row], Flow: r.Flows[row], Tag: uint64(row)})
	}
	queue.Advance(port.Never)
	r.Dropped = log.dropped
	return log.longestNS
}

// A sojournLog observes a port.
type sojournLog struct {
	sojourns            sojourns
	dropped             int
	latestNS, longestNS int64
}

func (l *sojournLog) Sent(p port.Packet, _, endNS int64) {
	l.latestNS = endNS - p.ArrivalNS
	l.longestNS = max(l.longestNS, l.latestNS)
	l.sojourns.set(p.Tag, l.latestNS, 0)
}

// Dropped gives the packet the sojourn time of the one before it, which is about when its sender can miss it.
func (l *sojournLog) Dropped(p port.Packet) {
	l.dropped++
	l.sojourns.set(p.Tag, l.latestNS, droppedBit)
}

// countWaits counts the samples of packets that should have waited so long, and those of them that came
// too early: hardly later than the quickest on their path that should not have, or before they would have left.
func (r *reading) countWaits(leastWaitNS int64) (waited, early int) {
	const few = 4
	unqueued := pool[path]{}
	for _, e := range r.samples {
		if r.sojourns.ns(uint32(e.row)) < leastWaitNS/2 {
			unqueued.add(r.pathOf(uint32(e.row)), e.ns)
		}
	}
	// The quickest of a few may well be a delayed acknowledgement.
	maps.DeleteFunc(unqueued, func(_ path, samplesNS []int64) bool { return len(samplesNS) < few })
	quickestNS := unqueued.quantiles(0)
	for _, e := range r.samples {
		sojournNS := r.sojourns.ns(uint32(e.row))
		if sojournNS < leastWaitNS {
			continue
		}
		waited++
		if e.ns < quickestNS[r.pathOf(uint32(e.row))]+sojournNS/2 {
			early++
		}
	}
	return waited, early
}

// sizeThatDropsWhatIsResent returns the zero size if too little was retransmitted to tell.
func (r *reading) sizeThatDropsWhatIsResent(ctx context.Context, rateBPS float64) port.Size {
	const leastResent, mostPackets = 10, 1 << 20
	retransmitted := 0
	for _, s := range r.flows {
		retransmitted += s.retransmitted
	}
	if retransmitted < leastResent {
		return port.Size{}
	}
	fits := func(packets int) bool {
		if ctx.Err() != nil { // the caller will see it too
			return true
		}
		fifo, dropped := port.NewFIFO(rateBPS, port.Size{Unit: port.Packets, N: int64(packets)}), 0
		for row := 0; row < len(r.TimesNS) && dropped <= retransmitted; row++ {
			if _, _, admitted := fifo.Pass(r.TimesNS[row]-r.TimesNS[0], r.Lengths[row]); !admitted && r.Next[row] != replayed {
				dropped++
			}
		}
		return dropped <= retransmitted
	}
	// Within 3% will do, and spares a large buffer a third of the passes.
	tooFew, enough := 1, 4
	for enough < mostPackets && !fits(enough) {
		tooFew, enough = enough, 4*enough
	}
	for enough-tooFew > max(enough/32, 1) {
		if middle := (tooFew + enough) / 2; fits(middle) {
			enough = middle
		} else {
			tooFew = middle
		}
	}
	return port.Size{Unit: port.Packets, N: int64(enough)}
}
