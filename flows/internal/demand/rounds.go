package demand

import (
	"math"
)

// A round is the segments that a sender sends before it hears of the first of them.
type round struct {
	isFirst bool
	// It began at startNS and lasts until endNS. A window that decays would allow so many segments in it.
	startNS, endNS int64
	decayed        int
	// broken says that it has had a short segment, or a retransmission.
	broken bool
}

// seeRound gathers the signs of the access rate and of the window that a sender starts with.
func (t *study) seeRound(p *transmission) {
	const leastTimeoutNS = 200e6
	r, previous, mostFlight := &t.round, &t.previous, t.flow.mostFlight
	next := round{startNS: p.timeNS, endNS: p.ackNS - t.sender.RoundTripNS/4, decayed: math.MaxInt32} // round trips are a little unsure
	switch {
	case t.segments == 0:
		next.isFirst = true
	case p.idleNS > 0 && !previous.full:
		if halvings := p.idleNS/(2*t.sender.RoundTripNS+leastTimeoutNS) - 1; halvings > 0 {
			next.decayed = max(2*mostFlight>>halvings, t.sender.InitialWindow)
		}
	default:
		t.continueRound(p)
		return
	}
	*r = next
}

func (t *study) continueRound(p *transmission) {
	r, previous := &t.round, &t.previous
	gapNS := max(p.timeNS-previous.timeNS, 1)
	if previous.full {
		t.host.gaps.add(t.Lengths[previous.row], gapNS)
	}
	const settlingRounds = 3
	if t.sender.Underway && p.timeNS-t.TimesNS[0] < settlingRounds*t.sender.RoundTripNS {
		t.sender.InitialWindow = max(t.sender.InitialWindow, p.flight)
	}
	if p.timeNS >= r.endNS {
		r.isFirst = false
		return
	}
	if r.isFirst {
		t.sender.InitialWindow = max(t.sender.InitialWindow, p.flight)
	}
	t.host.keepsWindow = t.host.keepsWindow || p.flight-2 > r.decayed
	r.broken = r.broken || !previous.full
	if r.isFirst && !r.broken && !t.sender.Underway && t.segments == trainPackets {
		t.host.firstBPS = append(t.host.firstBPS, trainPackets*8e9*float64(t.sender.FullBytes)/float64(max(p.timeNS-r.startNS, 1)))
	}
}
