package simulate

import "math"

// A slowStartExit tries to end slow start before it overshoots.
type slowStartExit interface {
	// gain takes an ACK with an RTT sample. It returns the growth for each acknowledged segment, or 0 to end slow start.
	gain(s *congestion, e *ackEvent) float64
	onTimeout()
}

// classicSlowStart goes on until a loss.
type classicSlowStart struct{}

func (classicSlowStart) gain(*congestion, *ackEvent) float64 { return 1 }
func (classicSlowStart) onTimeout()                          {}

// An rttRound is the least RTT among the ACKs of one window.
type rttRound struct {
	// It lasts until the segment end is acknowledged.
	end     uint32
	samples int
	leastNS int64
}

// leastRTTSamples is how many a round needs before its least is believed.
const leastRTTSamples = 8

func newRTTRound(s *congestion) rttRound { return rttRound{end: s.next, leastNS: math.MaxInt64} }

func (r *rttRound) add(rttNS int64) {
	r.samples++
	r.leastNS = min(r.leastNS, rttNS)
}

// risenNS is the RTT that shows a queue, in both kinds of HyStart.
func risenNS(baseNS int64) int64 {
	const leastRiseNS, mostRiseNS = 4e6, 16e6
	return baseNS + min(max(baseNS/8, leastRiseNS), mostRiseNS)
}

// hyStart is that of Ha and Rhee (Taming the elephants, 2011), as in Linux's hystart_update.
type hyStart struct {
	paced, ignoresTrains bool
	// older counts no rounds while the window is small, and late begins each one ACK late.
	older, late bool
	random      *random

	// over says that the round has ended, and that the next is yet to begin.
	found, over bool
	round       rttRound
	// The round's train of ACKs has run from roundNS to trainNS.
	roundNS, trainNS int64
	trainEnded       bool
}

func (h *hyStart) gain(s *congestion, e *ackEvent) float64 {
	const leastWindow, trainGapNS, ackDelayNS = 16, 2e6, 1e6
	// Real hosts and links stall now and then for longer than that gap, which ends a train.
	const stallsPerS = 3
	if h.found || h.older && s.cwnd < leastWindow {
		return 1
	}
	wasOver := h.over
	if h.over = s.oldest > h.round.end; h.over && (wasOver || !h.late) {
		h.over = false
		h.round, h.roundNS, h.trainNS, h.trainEnded = newRTTRound(s), e.nowNS, e.nowNS, h.ignoresTrains
	}
	if s.cwnd < leastWindow {
		return 1
	}
	gapNS := e.nowNS - h.trainNS
	if h.trainEnded = h.trainEnded || gapNS > trainGapNS || h.random.happens(stallsPerS*float32(gapNS)/1e9); !h.trainEnded {
		h.trainNS = e.nowNS
	}
	h.round.add(e.rttNS)
	fullPathNS := s.rtt.leastNS + ackDelayNS
	if !h.paced { // pacing alone spreads a window over half of the RTT
		fullPathNS /= 2
	}
	h.found = h.trainNS-h.roundNS > fullPathNS || h.round.samples > leastRTTSamples && h.round.leastNS > risenNS(s.rtt.leastNS)
	if h.found {
		return 0
	}
	return 1
}

func (h *hyStart) onTimeout() {
	*h = hyStart{paced: h.paced, ignoresTrains: h.ignoresTrains, older: h.older, late: h.late, random: h.random}
}

// hyStartPlusPlus is that of RFC 9406. When the RTT rises it grows at a quarter
// of the pace for five rounds, and goes back to slow start if the RTT falls again.
type hyStartPlusPlus struct {
	// done says that the first slow start, the only one that it rules, is over.
	done        bool
	round       rttRound
	lastRoundNS int64
	// baselineNS is the RTT at which the conservative slow start began, so many rounds ago. It is 0 outside of that.
	baselineNS int64
	rounds     int
}

func (h *hyStartPlusPlus) gain(s *congestion, e *ackEvent) float64 {
	const conservativeGain, conservativeRounds = 0.25, 5
	if h.done = h.done || s.losses > 0; h.done {
		return 1
	}
	if s.oldest > h.round.end {
		h.lastRoundNS, h.round = h.round.leastNS, newRTTRound(s)
		h.rounds++
	}
	h.round.add(e.rttNS)
	switch {
	case h.baselineNS > 0 && h.rounds >= conservativeRounds:
		h.done = true
		return 0
	case h.round.samples < leastRTTSamples:
	case h.baselineNS > 0 && h.round.leastNS < h.baselineNS:
		h.baselineNS = 0
	case h.baselineNS == 0 && h.lastRoundNS > 0 && h.round.leastNS >= risenNS(h.lastRoundNS):
		h.baselineNS, h.rounds = h.round.leastNS, 0
	}
	if h.baselineNS > 0 {
		return conservativeGain
	}
	return 1
}

func (h *hyStartPlusPlus) onTimeout() { h.done = true }
