package demand

import "github.com/bufferfit/bufferfit/internal/stack"

// A source gathers what the flows of one server show of it.
type source struct {
	// gaps has the rate between each two full segments in a row.
	gaps rates
	// Linux sends the first ten segments of a connection at once, whatever its control. A
	// sender that does not pace is as quick in the second round, and after any silence.
	firstBPS, pairsBPS, afterSilenceBPS []float64
	votes                               votes
	keepsWindow                         bool
}

// votes counts the losses after which the flight was what each control would leave. Nine in ten are right.
type votes [stack.BBR + 1]int

// cast takes the share of its flight that a flow kept after a loss.
func (v *votes) cast(kept float64) {
	switch {
	case kept < 0.4:
	case kept < 0.6:
		v[stack.Reno]++
	case kept < 0.85:
		v[stack.Cubic]++
	default:
		v[stack.BBR]++
	}
}

// lossControl is Cubic, the default of every common system, unless a server's votes are
// against it. It takes fewer of them the more Reno there is among all in the capture.
func (v *votes) lossControl(all *votes) stack.Control {
	const telling = 4
	lead := 2
	switch {
	case all[stack.Reno] < telling:
	case all[stack.Reno] > 2*all[stack.Cubic]:
		lead = 0
	case 3*all[stack.Reno] > all[stack.Cubic]:
		lead = 1
	}
	if v[stack.Reno]-v[stack.Cubic] >= lead {
		return stack.Reno
	}
	return stack.Cubic
}

// runsBBR goes by pacing. If no start of a connection was seen to compare with, a flight that outlasts losses will do.
func (s *source) runsBBR(lineBPS float64) bool {
	const leastVotes = 3
	return s.paces(lineBPS) || len(s.firstBPS) == 0 && s.votes[stack.BBR] >= leastVotes+s.votes[stack.Cubic]+s.votes[stack.Reno]
}

func (s *source) paces(lineBPS float64) bool {
	burstBPS := s.gaps.exceededBy(0.02)
	if len(s.firstBPS) > 0 {
		burstBPS = median(s.firstBPS)
	}
	burstBPS = min(burstBPS, lineBPS)
	if len(s.pairsBPS) > 0 {
		return 2.5*median(s.pairsBPS) < burstBPS
	}
	// An application or a disk may be what is slow after a silence, so that takes more to convince.
	return len(s.afterSilenceBPS) >= 3 && 4*median(s.afterSilenceBPS) < burstBPS
}

// accessBPS returns the rate of its shortest gaps, the lowest tenth, or 0 if those may be the work of pacing or of today's port.
func (s *source) accessBPS(paced bool, d *Demand) float64 {
	const leastGaps = 20
	rateBPS := s.gaps.exceededBy(0.1)
	clockedByPort := rateBPS > 0.8*d.Today.RateBPS && rateBPS < 2.5*d.Today.RateBPS
	if s.gaps.Entered < leastGaps || paced || clockedByPort || rateBPS >= d.LineBPS {
		return 0
	}
	return rateBPS
}
