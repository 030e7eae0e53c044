package flows

import (
	"math"
	"slices"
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
func (t *study) seeRound(p *passage) {
	const leastTimeoutNS = 200e6
	r, previous, mostFlight := &t.round, &t.previous, t.stream.chain.mostFlight
	next := round{startNS: p.timeNS, endNS: p.ackNS - t.sender.RoundTripNS/4, decayed: math.MaxInt32} // round trips are a little unsure
	switch {
	case t.segments == 0:
		next.kind = firstRound
	case p.idleNS > 0 && !previous.full:
		next.kind = roundAfterSilence
		if halvings := p.idleNS/(2*t.sender.RoundTripNS+leastTimeoutNS) - 1; halvings > 0 {
			next.decayed = max(2*mostFlight>>halvings, t.sender.InitialWindow)
		}
	case r.kind == firstRound && p.timeNS >= r.endNS && t.segments == usualInitialWindow && previous.full && !t.episode.open:
		next.kind = secondRound
	default:
		t.continueRound(p)
		return
	}
	*r = next
}

func (t *study) continueRound(p *passage) {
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
	case t.segments >= usualInitialWindow+trainPackets:
		t.server.afterSilenceBPS = append(t.server.afterSilenceBPS, trainBPS)
	}
}

// An episode is a loss and its repair, up to the end of the round that follows.
type episode struct {
	open bool
	// clear says that the sender has had data all along, and that the episode has not voted.
	clear bool
	// before and after are the flights on either side, and repairs counts the packets resent.
	before, after, repairs int
	// The first repair is acknowledged at firstNS, and the last at repairedNS. The round after that ends at endNS.
	firstNS, repairedNS, endNS int64
}

func (t *study) seeRepair(p *passage) {
	const leastFlight = 8
	e := &t.episode
	t.seeReduction(p)
	if !e.open {
		isClear := t.previous.full && t.previous.flight >= leastFlight && p.idleNS < 0
		*e = episode{open: true, clear: isClear, before: t.peak.flight, firstNS: p.ackNS}
	}
	e.clear = e.clear && p.timeNS < e.firstNS+(p.ackNS-p.timeNS)/2 // or it is another loss
	e.repairs++
	e.repairedNS, e.endNS = p.ackNS, 2*p.ackNS-p.timeNS
	t.round.broken, t.plateau.rounds = true, 0
	t.writer.seeRepair(t.stream.chain.suffered, t.segments)
}

// seeReduction lets each loss vote on the control, by the share of the flight that is left after it.
// If little was lost, that shows once the first repair is acknowledged, and otherwise a round after the last.
func (t *study) seeReduction(p *passage) {
	e := &t.episode
	if !e.open {
		return
	}
	light := 4*e.repairs <= e.before
	switch {
	case !e.clear:
	case light && p.timeNS >= e.firstNS, p.timeNS >= e.endNS:
		t.server.votes.cast((float64(e.after) - 0.25) / float64(e.before))
		e.clear = false
	case !p.full:
		e.clear = false
	case p.timeNS < e.repairedNS:
		e.after = p.flight
	default:
		e.after = max(e.after, p.flight)
	}
	e.open = p.timeNS < e.endNS
}

// A plateau is a run of rounds, with no loss and no lack of data, whose flight is near the most that the stream has had.
type plateau struct {
	// level is the most in flight when the run began.
	level, rounds, longest int
	nextRoundNS            int64
}

func (t *study) seeFlight(p *passage) {
	c, run := t.stream.chain, &t.plateau
	c.mostFlight = max(c.mostFlight, p.flight)
	if p.flight >= t.peak.flight || p.timeNS > t.peak.ackNS {
		t.peak = *p
	}
	switch {
	case p.flight > run.level+1+run.level/20 && p.flight == c.mostFlight:
		*run = plateau{level: p.flight}
	case !p.full:
		run.rounds = 0
	case p.flight >= c.mostFlight-1-c.mostFlight/10 && (run.rounds == 0 || p.timeNS >= run.nextRoundNS):
		run.rounds++
		run.longest, run.nextRoundNS = max(run.longest, run.rounds), p.ackNS
	}
}

// isCapped says whether the flight stayed level for longer than a congestion window would.
func (t *study) isCapped() bool {
	const rounds, leastFlight = 12, 4
	most := t.stream.chain.mostFlight
	fillsLine := 8e9*float64(most)*float64(t.sender.FullBytes)/float64(t.sender.RoundTripNS) > 0.7*t.LineBPS
	return most >= leastFlight && t.plateau.longest >= rounds && !fillsLine
}
