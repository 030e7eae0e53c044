package demand

// A recovery is a loss and its repair, up to the end of the round that follows.
type recovery struct {
	open bool
	// clear says that the sender has had data all along, and that the recovery has not voted.
	clear bool
	// before and after are the flights on either side, and retransmissions counts the packets retransmitted.
	before, after, retransmissions int
	// The first repair is acknowledged at firstNS, and the last at repairedNS. The round after that ends at endNS.
	firstNS, repairedNS, endNS int64
}

func (t *study) seeRetransmission(p *transmission) {
	const leastFlight = 8
	e := &t.recovery
	t.seeReduction(p)
	if !e.open {
		isClear := t.previous.full && t.previous.flight >= leastFlight && p.idleNS < 0 && t.flow.showsLosses
		*e = recovery{open: true, clear: isClear, before: t.peak.flight, firstNS: p.ackNS}
	}
	e.clear = e.clear && p.timeNS < e.firstNS+(p.ackNS-p.timeNS)/2 // or it is another loss
	e.retransmissions++
	e.repairedNS, e.endNS = p.ackNS, 2*p.ackNS-p.timeNS
	t.round.broken, t.plateau.rounds = true, 0
	t.writer.seeRetransmission(t.flow.lostAtPort, t.segments)
}

// seeReduction lets each loss vote on the control, by the share of the flight that is left after it.
// If little was lost, that shows once the first repair is acknowledged, and otherwise a round after the last.
func (t *study) seeReduction(p *transmission) {
	e := &t.recovery
	if !e.open {
		return
	}
	light := 4*e.retransmissions <= e.before
	switch {
	case !e.clear:
	case light && p.timeNS >= e.firstNS, p.timeNS >= e.endNS:
		t.host.votes.cast((float64(e.after) - 0.25) / float64(e.before))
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
