package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/stack"
)

// A pacer decides when the segments that the window allows may leave. They go in bursts, which are single segments without offload.
type pacer struct {
	paced, offload bool
	// bucket is 0 for Linux's pacing, and else the packets in a token bucket.
	bucket float64
	// mostSegments is the largest burst that a card takes.
	mostSegments float64

	// dueNS is when the next burst may begin.
	dueNS int64
	// The current burst began at startNS, lateNS after it was due. It may have left more segments, and so far takes lengthNS.
	startNS, lateNS int64
	left            int
	lengthNS        float64
}

const offloadBytes = 64 << 10

func newPacer(sender *flows.Sender, nowNS int64) pacer {
	return pacer{
		paced:        sender.Options.Paced || sender.Control == flows.BBR,
		offload:      sender.Options.Offload,
		bucket:       float64(sender.Options.PacingBurst),
		mostSegments: offloadBytes / float64(sender.FullBytes),
		dueNS:        nowNS - int64(sender.Options.PacingBurst)*sender.RoundTripNS,
	}
}

// nextNS returns when the next segment may leave.
func (p *pacer) nextNS() int64 {
	if p.left > 0 {
		return p.startNS
	}
	return p.dueNS
}

// burstSegments follows Linux's tcp_tso_autosize: a millisecond at the pacing rate, and more on a short path.
func (p *pacer) burstSegments(s *congestion) int {
	const burstNS, halvingNS, leastSegments = 1e9 / 1024, 512e3, 2
	shortPath := float64(int64(offloadBytes)>>(s.rtt.leastNS/halvingNS)) / offloadBytes
	return max(int(min(s.pacingRate*burstNS+shortPath*p.mostSegments, p.mostSegments)), leastSegments)
}

// defers says whether to wait for an ACK that is about to make room for a larger burst, as Linux's tcp_tso_should_defer does.
// The oldest segment in flight was sent at oldestNS.
func (p *pacer) defers(s *congestion, oldestNS, nowNS int64) bool {
	const soonNS, windowDivisor = 1e6, 3
	room := s.cwnd - s.inFlight
	if p.left > 0 || s.phase != open || nowNS-max(p.dueNS, s.lastSendNS) > soonNS {
		return false
	}
	small := room > 1 && room < min(p.burstSegments(s), s.cwnd/windowDivisor)
	return small && oldestNS+s.rtt.smoothedNS-nowNS <= min(s.rtt.smoothedNS/2, soonNS)
}

// onSend takes a segment that is the given share of a full one, before it counts as in flight.
func (p *pacer) onSend(s *congestion, share float64, nowNS int64) {
	if p.left == 0 {
		p.startNS, p.lateNS, p.left, p.lengthNS = nowNS, nowNS-p.dueNS, 1, 0
		if p.offload {
			p.left = max(min(p.burstSegments(s), s.cwnd/2), 1)
		}
	}
	p.left--
	if !p.paced {
		return
	}
	p.lengthNS += share / s.pacingRate
	switch {
	case p.bucket > 0:
		p.dueNS = p.startNS + int64(p.lengthNS) - min(p.lateNS, int64((p.bucket-1)/s.pacingRate))
	case s.transmissions+1 >= stack.InitialWindow: // Linux's tcp_update_skb_after_send
		p.dueNS = p.startNS + int64(p.lengthNS) - min(p.lateNS, int64(p.lengthNS/2))
	default:
		p.dueNS = nowNS
	}
}

// endBurst comes when the window or the data has run out.
func (p *pacer) endBurst() { p.left = 0 }
