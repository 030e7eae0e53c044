package simulate

// A recentMax is the highest rate of the last ten rounds, counted from the latest that gave one.
type recentMax struct {
	max     float64
	round   int
	byRound [10]float64
}

func (m *recentMax) add(round int, rate float64) {
	if round != m.round {
		for r := max(m.round+1, round-len(m.byRound)+1); r <= round; r++ {
			m.byRound[r%len(m.byRound)] = 0
		}
		m.round, m.max = round, 0
		for _, earlier := range &m.byRound {
			m.max = max(m.max, earlier)
		}
	}
	if place := &m.byRound[round%len(m.byRound)]; rate > *place {
		*place, m.max = rate, max(m.max, rate)
	}
}

// An ackSurplus is the most by which acknowledgements have lately run ahead of the rate. BBR adds it to its window.
type ackSurplus struct {
	sinceNS int64
	acked   int
	// most has the current five rounds and the five before.
	most   [2]int
	rounds int
}

func (a *ackSurplus) restart(nowNS int64) { a.sinceNS, a.acked = nowNS, 0 }

func (a *ackSurplus) see(c *congestion, e *ackEvent, newRound bool, rate float64) {
	if newRound {
		a.rounds++
		if a.rounds%5 == 0 {
			a.most = [2]int{0, a.most[0]}
		}
	}
	expected := int(rate * float64(e.nowNS-a.sinceNS))
	if a.acked <= expected {
		a.restart(e.nowNS)
		expected = 0
	}
	a.acked += e.acked
	a.most[0] = max(a.most[0], min(a.acked-expected, c.cwnd))
}

func (a *ackSurplus) segments(rate float64) int {
	const longestNS = 100e6
	return min(max(a.most[0], a.most[1]), int(rate*longestNS))
}

// A policerWatch takes two lossy stretches with one rate of delivery for a
// policer, and then holds BBR to that rate for a while.
type policerWatch struct {
	policed, sampling bool
	rate              float64
	// The stretch began so many rounds ago, at sinceNS, with these counts.
	rounds            int
	sinceNS           int64
	delivered, losses uint32
}

// see returns whether the time at a policer's rate has just ended.
func (w *policerWatch) see(c *congestion, e *ackEvent, newRound, cruising bool) (released bool) {
	const (
		leastRounds, mostRounds, policedRounds = 4, 16, 48
		lossShare, tolerance                   = 0.2, 0.125
	)
	if newRound && (cruising || !w.policed) {
		w.rounds++
	}
	switch {
	case w.policed:
		released = w.rounds >= policedRounds
		if released {
			*w = policerWatch{}
		}
	case !w.sampling:
		if e.lost > 0 {
			w.beginStretch(c, e.nowNS)
		}
	case e.newest.rate.applicationLimited || w.rounds > mostRounds:
		*w = policerWatch{}
	case w.rounds >= leastRounds && e.lost > 0 && float64(c.losses-w.losses) >= lossShare*float64(c.delivered-w.delivered):
		rate := float64(c.delivered-w.delivered) / float64(max(e.nowNS-w.sinceNS, 1))
		w.policed = max(rate-w.rate, w.rate-rate) <= tolerance*w.rate
		if w.policed {
			rate = (rate + w.rate) / 2
		}
		w.rate = rate
		w.beginStretch(c, e.nowNS)
	}
	return released
}

func (w *policerWatch) beginStretch(c *congestion, nowNS int64) {
	w.sampling, w.rounds, w.sinceNS, w.delivered, w.losses = true, 0, nowNS, c.delivered, c.losses
}
