package simulate

import "math"

// bbr is version 1, as in Linux (Cardwell et al., draft-cardwell-iccrg-bbr-congestion-control-00). It paces
// at the highest recent rate of delivery, and keeps about twice the path's capacity in flight.
// Rates are in segments a nanosecond.
type bbr struct {
	mode    bbrMode
	sampler rateSampler
	pacing  float64

	// A round ends when a segment that was sent after roundEnd deliveries is acknowledged.
	round    int
	roundEnd uint32
	highest  recentMax
	policer  policerWatch
	surplus  ackSurplus

	leastTripNS, leastTripAtNS int64

	// The pipe is filled once the rate has stayed near fullRate for three rounds.
	filled     bool
	fullRate   float64
	flatRounds int

	// step is the place in bbrCycle, since stepNS.
	step   int
	stepNS int64

	// probeEndNS is when probeRTT may end, and 0 until the flight has shrunk.
	probeEndNS     int64
	probedForRound bool
	wasIdle        bool

	// savedCwnd comes back after a recovery or a probeRTT.
	savedCwnd  int
	lastPhase  phase
	conserving bool
}

type bbrMode uint8

const (
	startup bbrMode = iota
	drain
	probeBandwidth
	probeRTT
)

const (
	startupGain     = 2 / math.Ln2
	bbrLeastWindow  = 4
	leastTripLifeNS = 10e9
	probeRTTNS      = 200e6
	// unpacedSegments go out at once, at the start of a connection.
	unpacedSegments = 10
	pacingMargin    = 0.99
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

func (b *bbr) begin(c *connection, nowNS int64) {
	tripNS := c.roundTrip.leastNS
	*b = bbr{leastTripNS: tripNS, leastTripAtNS: nowNS, pacing: pacingMargin * startupGain * float64(c.cwnd) / float64(tripNS)}
	b.surplus.restart(nowNS)
}

func (b *bbr) rate() float64 {
	if b.policer.policed {
		return b.policer.rate
	}
	return b.highest.max
}

func (b *bbr) gains() (pacing, window float64) {
	switch {
	case b.mode == startup:
		return startupGain, startupGain
	case b.mode == drain:
		return 1 / startupGain, startupGain
	case b.mode == probeRTT:
		return 1, 1
	case b.policer.policed:
		return 1, 2
	}
	return bbrCycle[b.step], 2
}

func (b *bbr) onSend(c *connection, s *segment, nowNS int64) float64 {
	if !s.resent && c.application.readyNS == nowNS && c.pacedNS < nowNS {
		b.sampler.starve(c)
	}
	if c.inFlight == 0 && b.sampler.starvedUntil != 0 {
		b.wasIdle = true
		b.surplus.restart(nowNS)
		if b.mode == probeBandwidth {
			b.setPacing(1)
		}
		b.leaveProbeRTTIfDue(c, nowNS)
	}
	b.sampler.stamp(c, &s.rate, nowNS)
	if c.transmissions+1 < unpacedSegments {
		return 0
	}
	return float64(c.network.demand.Lengths[s.row]) / (float64(c.sender.FullBytes) * b.pacing)
}

func (b *bbr) onAck(c *connection, news *ackNews) {
	if news.acked == 0 {
		c.cwnd = max(c.cwnd, c.inFlight+1) // the reordering timer has found a loss
		return
	}
	stamp, rate := &news.newest.rate, b.sampler.sample(c, news)
	newRound := stamp.delivered >= b.roundEnd
	if newRound {
		b.round++
		b.roundEnd, b.conserving = c.delivered, false
	}
	if b.policer.see(c, news, newRound, b.mode == probeBandwidth) {
		b.startCycle(c, news.nowNS)
	}
	if rate > 0 && (!stamp.starved || rate >= b.highest.max) {
		b.highest.add(b.round, rate)
	}
	b.surplus.see(c, news, newRound, b.rate())
	b.advanceCycle(news)
	if newRound && !stamp.starved {
		b.checkFilled()
	}
	b.checkDrained(c, news.nowNS)
	b.watchRoundTrip(c, news, newRound)

	pacingGain, windowGain := b.gains()
	b.setPacing(pacingGain)
	b.setWindow(c, news, windowGain)
}

func (b *bbr) setPacing(gain float64) {
	if pacing := pacingMargin * gain * b.rate(); pacing > b.pacing || b.filled && pacing > 0 {
		b.pacing = pacing
	}
}

// target returns gain times what the path holds, with room for the bursts that end hosts make.
func (b *bbr) target(rate, gain float64) int {
	const burstNS, leastBurst, mostBurst = 1e6, 2, 44
	segments := int(gain*rate*float64(b.leastTripNS)) + 1 + 3*min(max(int(b.pacing*burstNS), leastBurst), mostBurst)
	segments += segments % 2
	if b.mode == probeBandwidth && b.step == 0 {
		segments += 2
	}
	return segments
}

func (b *bbr) setWindow(c *connection, news *ackNews, gain float64) {
	c.cwnd = max(c.cwnd-news.lost, 1)
	if c.phase == fastRecovery && b.lastPhase != fastRecovery {
		b.conserving, b.roundEnd = true, c.delivered
		c.cwnd = 0
	} else if c.phase == open && b.lastPhase != open {
		b.conserving = false
		c.cwnd = max(c.cwnd, b.savedCwnd)
	}
	b.lastPhase = c.phase

	target := b.target(b.rate(), gain)
	switch {
	case b.conserving:
		c.cwnd = max(c.cwnd, c.inFlight+news.acked)
	case b.filled:
		c.cwnd = max(min(c.cwnd+news.acked, target+b.surplus.segments(b.rate())), bbrLeastWindow)
	case c.cwnd < target || c.delivered < unpacedSegments:
		c.cwnd = max(c.cwnd+news.acked, bbrLeastWindow)
	}
	if b.mode == probeRTT {
		c.cwnd = min(c.cwnd, bbrLeastWindow)
	}
}

func (b *bbr) checkFilled() {
	const growth, rounds = 1.25, 3
	if b.highest.max >= growth*b.fullRate {
		b.fullRate, b.flatRounds = b.highest.max, 0
		return
	}
	b.flatRounds++
	b.filled = b.filled || b.flatRounds >= rounds
}

func (b *bbr) checkDrained(c *connection, nowNS int64) {
	if b.mode == startup && b.filled {
		b.mode = drain
	}
	if b.mode == drain && c.inFlight <= b.target(b.highest.max, 1) {
		b.startCycle(c, nowNS)
	}
}

// startCycle begins at any step but the one that drains.
func (b *bbr) startCycle(c *connection, nowNS int64) {
	b.mode, b.stepNS = probeBandwidth, nowNS
	b.step = (2 + int(c.network.below(int64(len(bbrCycle)-1)))) % len(bbrCycle)
}

func (b *bbr) advanceCycle(news *ackNews) {
	if b.mode != probeBandwidth {
		return
	}
	over := news.nowNS-b.stepNS > b.leastTripNS
	switch gain, _ := b.gains(); {
	case gain > 1:
		over = over && (news.lost > 0 || news.priorInFlight >= b.target(b.highest.max, gain))
	case gain < 1:
		over = over || news.priorInFlight <= b.target(b.highest.max, 1)
	}
	if over {
		b.step, b.stepNS = (b.step+1)%len(bbrCycle), news.nowNS
	}
}

// watchRoundTrip keeps the least round trip, and empties the queue to measure it anew when it is stale.
func (b *bbr) watchRoundTrip(c *connection, news *ackNews, newRound bool) {
	stale := news.nowNS-b.leastTripAtNS > leastTripLifeNS
	if tripNS := news.nowNS - news.newest.sentNS; news.tripNS > 0 && (tripNS < b.leastTripNS || stale) {
		b.leastTripNS, b.leastTripAtNS = tripNS, news.nowNS
	}
	if stale && !b.wasIdle && b.mode != probeRTT {
		b.saveWindow(c)
		b.mode, b.probeEndNS = probeRTT, 0
	}
	b.wasIdle = false
	if b.mode != probeRTT {
		return
	}
	b.sampler.starve(c)
	if b.probeEndNS == 0 && c.inFlight <= bbrLeastWindow {
		b.probeEndNS, b.probedForRound, b.roundEnd = news.nowNS+probeRTTNS, false, c.delivered
		return
	}
	b.probedForRound = b.probedForRound || newRound
	if b.probedForRound {
		b.leaveProbeRTTIfDue(c, news.nowNS)
	}
}

func (b *bbr) leaveProbeRTTIfDue(c *connection, nowNS int64) {
	if b.mode != probeRTT || b.probeEndNS == 0 || nowNS <= b.probeEndNS {
		return
	}
	b.mode, b.leastTripAtNS = startup, nowNS
	c.cwnd = max(c.cwnd, b.savedCwnd)
	if b.filled {
		b.startCycle(c, nowNS)
	}
}

func (b *bbr) saveWindow(c *connection) {
	if b.lastPhase == open && b.mode != probeRTT {
		b.savedCwnd = 0
	}
	b.savedCwnd = max(b.savedCwnd, c.cwnd)
}

func (b *bbr) onLoss(c *connection) { b.saveWindow(c) }

func (b *bbr) onTimeout(*connection) { b.lastPhase, b.fullRate = afterTimeout, 0 }
