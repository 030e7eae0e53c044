package demand

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// A round is the segments that a sender sends before it hears of the first of them.
type round struct {
	kind roundKind
	// It began at startNS and lasts until endNS. A window that decays would allow so many segments in it.
	startNS, endNS int64
	decayed        int
	// gapsNS are those between its first segments, as long as they are full.
	gapsNS [trainPackets]int64
	gaps   int
	broken bool
}

// A roundKind tells the rounds in which a sender that does not pace sends bursts.
type roundKind uint8

const (
	ordinaryRound roundKind = iota
	firstRound
	secondRound
	roundAfterSilence
)

// seeRound gathers the signs of pacing, of the access rate and of the window that a sender starts with.
func (t *study) seeRound(p *transmission) {
	const leastTimeoutNS = 200e6
	r, previous, mostFlight := &t.round, &t.previous, t.flow.mostFlight
	next := round{startNS: p.timeNS, endNS: p.ackNS - t.sender.RoundTripNS/4, decayed: math.MaxInt32} // round trips are a little unsure
	switch {
	case t.segments == 0:
		next.kind = firstRound
	case p.idleNS > 0 && !previous.full:
		next.kind = roundAfterSilence
		if halvings := p.idleNS/(2*t.sender.RoundTripNS+leastTimeoutNS) - 1; halvings > 0 {
			next.decayed = max(2*mostFlight>>halvings, t.sender.InitialWindow)
		}
	case r.kind == firstRound && p.timeNS >= r.endNS && t.segments == stack.InitialWindow && previous.full && !t.recovery.open:
		next.kind = secondRound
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
		t.server.gaps.add(t.Lengths[previous.row], gapNS)
	}
	const settlingRounds = 3
	if t.sender.Underway && p.timeNS-t.TimesNS[0] < settlingRounds*t.sender.RoundTripNS {
		t.sender.InitialWindow = max(t.sender.InitialWindow, p.flight)
	}
	if p.timeNS >= r.endNS {
		r.kind = ordinaryRound
		return
	}
	if r.kind == firstRound {
		t.sender.InitialWindow = max(t.sender.InitialWindow, p.flight)
	}
	t.server.keepsWindow = t.server.keepsWindow || p.flight-2 > r.decayed
	r.broken = r.broken || !previous.full || r.gaps == len(r.gapsNS)
	if r.broken {
		return
	}
	r.gapsNS[r.gaps] = gapNS
	r.gaps++
	if r.gaps < len(r.gapsNS) {
		return
	}
	bits := 8e9 * float64(t.sender.FullBytes)
	trainBPS := trainPackets * bits / float64(max(p.timeNS-r.startNS, 1))
	switch {
	case r.kind == secondRound: // it comes in pairs, as each acknowledgement frees two segments
		slices.Sort(r.gapsNS[:])
		t.server.pairsBPS = append(t.server.pairsBPS, bits/float64(r.gapsNS[2]))
	case r.kind == firstRound && !t.sender.Underway:
		t.server.firstBPS = append(t.server.firstBPS, trainBPS)
	case t.segments >= stack.InitialWindow+trainPackets:
		t.server.afterSilenceBPS = append(t.server.afterSilenceBPS, trainBPS)
	}
}
