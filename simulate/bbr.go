package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// bbr is version 1, as in Linux (Cardwell et al., draft-cardwell-iccrg-bbr-congestion-control-00). It paces
// at the highest recent rate of delivery, and keeps about twice the path's capacity in flight.
// Rates are in segments a nanosecond.
type bbr struct {
	mode    bbrMode
	sampler rateSampler
	random  *random

	// A round ends when a segment that was sent after roundEnd deliveries is acknowledged.
	round    int
	roundEnd uint32
	highest  recentMax
	policer  policerWatch
	surplus  ackSurplus

	leastRTTNS, leastRTTAtNS int64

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
	startupGain    = 2 / math.Ln2
	bbrLeastWindow = 4
	leastRTTLifeNS = 10e9
	probeRTTNS     = 200e6
	pacingMargin   = 0.99
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

func (b *bbr) begin(c *congestion, random *random) {
	rttNS, nowNS := c.rtt.leastNS, c.lastSendNS
	*b = bbr{leastRTTNS: rttNS, leastRTTAtNS: nowNS, random: random}
	c.pacingRate = pacingMargin * startupGain * float64(c.cwnd) / float64(rttNS)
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

func (b *bbr) onSend(c *congestion, e *sendEvent) {
	nowNS := e.nowNS
	if e.applicationLimited {
		b.sampler.markLimited(c)
	}
	if c.inFlight == 0 && b.sampler.limitedUntil != 0 {
		b.wasIdle = true
		b.surplus.restart(nowNS)
		if b.mode == probeBandwidth {
			b.setPacing(c, 1)
		}
		b.leaveProbeRTTIfDue(c, nowNS)
	}
	b.sampler.stamp(c, e.stamp, nowNS)
}

func (b *bbr) onAck(c *congestion, e *ackEvent) {
	if e.acked == 0 {
		c.cwnd = max(c.cwnd, c.inFlight+1) // the reordering timer has found a loss
		return
	}
	stamp, rate := &e.newest.rate, b.sampler.sample(c, e)
	newRound := stamp.delivered >= b.roundEnd
	if newRound {
		b.round++
		b.roundEnd, b.conserving = c.delivered, false
	}
	if b.policer.see(c, e, newRound, b.mode == probeBandwidth) {
		b.startCycle(e.nowNS)
	}
	if rate > 0 && (!stamp.applicationLimited || rate >= b.highest.max) {
		b.highest.add(b.round, rate)
	}
	b.surplus.see(c, e, newRound, b.rate())
	b.advanceCycle(c, e)
	if newRound && !stamp.applicationLimited {
		b.checkFilled()
	}
	b.checkDrained(c, e.nowNS)
	b.watchRTT(c, e, newRound)

	pacingGain, windowGain := b.gains()
	b.setPacing(c, pacingGain)
	b.setWindow(c, e, windowGain)
}

func (b *bbr) setPacing(c *congestion, gain float64) {
	if pacing := pacingMargin * gain * b.rate(); pacing > c.pacingRate || b.filled && pacing > 0 {
		c.pacingRate = pacing
	}
}

// target returns gain times what the path holds, with room for the bursts that end hosts make.
func (b *bbr) target(c *congestion, rate, gain float64) int {
	const burstNS, leastBurst, mostBurst = 1e6, 2, 44
	segments := int(gain*rate*float64(b.leastRTTNS)) + 1 + 3*min(max(int(c.pacingRate*burstNS), leastBurst), mostBurst)
	segments += segments % 2
	if b.mode == probeBandwidth && b.step == 0 {
		segments += 2
	}
	return segments
}

func (b *bbr) setWindow(c *congestion, e *ackEvent, gain float64) {
	c.cwnd = max(c.cwnd-e.lost, 1)
	if c.phase == fastRecovery && b.lastPhase != fastRecovery {
		b.conserving, b.roundEnd = true, c.delivered
		c.cwnd = 0
	} else if c.phase == open && b.lastPhase != open {
		b.conserving = false
		c.cwnd = max(c.cwnd, b.savedCwnd)
	}
	b.lastPhase = c.phase

	target := b.target(c, b.rate(), gain)
	switch {
	case b.conserving:
		c.cwnd = max(c.cwnd, c.inFlight+e.acked)
	case b.filled:
		c.cwnd = max(min(c.cwnd+e.acked, target+b.surplus.segments(b.rate())), bbrLeastWindow)
	case c.cwnd < target || c.delivered < stack.InitialWindow:
		c.cwnd = max(c.cwnd+e.acked, bbrLeastWindow)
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

func (b *bbr) checkDrained(c *congestion, nowNS int64) {
	if b.mode == startup && b.filled {
		b.mode = drain
	}
	if b.mode == drain && c.inFlight <= b.target(c, b.highest.max, 1) {
		b.startCycle(nowNS)
	}
}

// startCycle begins at any step but the one that drains.
func (b *bbr) startCycle(nowNS int64) {
	b.mode, b.stepNS = probeBandwidth, nowNS
	b.step = (2 + int(b.random.below(int64(len(bbrCycle)-1)))) % len(bbrCycle)
}

func (b *bbr) advanceCycle(c *congestion, e *ackEvent) {
	if b.mode != probeBandwidth {
		return
	}
	over := e.nowNS-b.stepNS > b.leastRTTNS
	switch gain, _ := b.gains(); {
	case gain > 1:
		over = over && (e.lost > 0 || e.priorInFlight >= b.target(c, b.highest.max, gain))
	case gain < 1:
		over = over || e.priorInFlight <= b.target(c, b.highest.max, 1)
	}
	if over {
		b.step, b.stepNS = (b.step+1)%len(bbrCycle), e.nowNS
	}
}

// watchRTT keeps the least round trip, and empties the queue to measure it anew when it is stale.
func (b *bbr) watchRTT(c *congestion, e *ackEvent, newRound bool) {
	stale := e.nowNS-b.leastRTTAtNS > leastRTTLifeNS
	if e.rttNS > 0 && (e.rttNS < b.leastRTTNS || stale) {
		b.leastRTTNS, b.leastRTTAtNS = e.rttNS, e.nowNS
	}
	if stale && !b.wasIdle && b.mode != probeRTT {
		b.saveWindow(c)
		b.mode, b.probeEndNS = probeRTT, 0
	}
	b.wasIdle = false
	if b.mode != probeRTT {
		return
	}
	b.sampler.markLimited(c)
	if b.probeEndNS == 0 && c.inFlight <= bbrLeastWindow {
		b.probeEndNS, b.probedForRound, b.roundEnd = e.nowNS+probeRTTNS, false, c.delivered
		return
	}
	b.probedForRound = b.probedForRound || newRound
	if b.probedForRound {
		b.leaveProbeRTTIfDue(c, e.nowNS)
	}
}

func (b *bbr) leaveProbeRTTIfDue(c *congestion, nowNS int64) {
	if b.mode != probeRTT || b.probeEndNS == 0 || nowNS <= b.probeEndNS {
		return
	}
	b.mode, b.leastRTTAtNS = startup, nowNS
	c.cwnd = max(c.cwnd, b.savedCwnd)
	if b.filled {
		b.startCycle(nowNS)
	}
}

func (b *bbr) saveWindow(c *congestion) {
	if b.lastPhase == open && b.mode != probeRTT {
		b.savedCwnd = 0
	}
	b.savedCwnd = max(b.savedCwnd, c.cwnd)
}

func (b *bbr) onLoss(c *congestion) { b.saveWindow(c) }

func (*bbr) onPause(*congestion, int64, bool) {}
func (*bbr) onRecovered(*congestion)          {}

func (b *bbr) onTimeout(*congestion) { b.lastPhase, b.fullRate = afterTimeout, 0 }
