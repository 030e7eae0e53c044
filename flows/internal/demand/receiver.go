package demand

import "math"

// A receiver gathers what the flows to one host show of its window. All are in bytes of payload.
type receiver struct {
	// offered is the largest window whose scale is known.
	offered int
	// mostFlight is the most that any flow had in flight, and cap the most at which one stayed.
	mostFlight, cap int
}

const (
	// fixedWindowBytes is the most that a window is believed to stay at. Any larger one has been grown to fit, and would grow further.
	fixedWindowBytes = 256 << 10
	// grownWindowBytes is about where such growth ends.
	grownWindowBytes = 32 << 20
)

func (r *receiver) see(s *flow) {
	r.offered = max(r.offered, s.offeredBytes)
	r.mostFlight = max(r.mostFlight, s.mostFlight*s.payloadBytes)
	if s.capped {
		r.cap = max(r.cap, s.mostFlight*s.payloadBytes)
	}
}

// window returns the most segments that a flow may have unacknowledged. Where
// the windows or their scale are not captured, flights that stay level show it.
func (r *receiver) window(s *flow) int {
	const tolerance = 1.15
	bytes := grownWindowBytes
	switch {
	case r.offered > 0 && r.offered <= fixedWindowBytes:
		bytes = r.offered
	case r.offered == 0 && tolerance*float64(r.cap) >= float64(r.mostFlight):
		bytes = r.cap
	case s.capped:
		bytes = 0
	}
	return max(bytes/s.payloadBytes, s.mostFlight, 2)
}

// A plateau is a run of rounds, with no loss and no lack of data, whose flight is near the most that the flow has had.
type plateau struct {
	// level is the most in flight when the run began.
	level, rounds, longest int
	nextRoundNS            int64
}

func (t *study) seeFlight(p *transmission) {
	c, run := t.flow, &t.plateau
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
	most := t.flow.mostFlight
	fillsLine := 8e9*float64(most)*float64(t.sender.FullBytes)/float64(t.sender.RoundTripNS) > 0.7*t.LineBPS
	// After a loss Cubic stays within 5% of its last peak for a time of twice the cube root of 0.05 W/C.
	cubicLevelNS := 2e9 * math.Cbrt(0.05*float64(most)/0.4)
	mayBeCubic := t.flow.retransmitted+t.flow.lossesElsewhere > 0 && float64(t.plateau.longest)*float64(t.sender.RoundTripNS) < cubicLevelNS
	return most >= leastFlight && t.plateau.longest >= rounds && !fillsLine && !mayBeCubic
}
