package simulate

import (
	"cmp"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/stack"
)

// lossBased is the controller that Reno and Cubic share. They differ in how they avoid congestion.
type lossBased struct {
	avoidance avoidance
	exit      slowStartExit
	// parts holds the state of those two.
	parts struct {
		reno     reno
		cubic    cubic
		dctcp    dctcp
		hyStart  hyStart
		plusPlus hyStartPlusPlus
	}
	// needsRate says that pacing or offload goes by the pacing rate.
	needsRate bool

	ssthresh int
	// credit is growth that does not yet make a whole segment.
	credit    float64
	reduction reduction
	usage     usage
	marks     markResponse
}

// An avoidance is the part of a loss-based control that rules after slow start.
type avoidance interface {
	// growth returns the segments to add for so many that are acknowledged.
	growth(s *congestion, acked int, nowNS int64) float64
	// onIdle tells of a time with nothing in flight, which ends now.
	onIdle(idleNS, nowNS int64)
	// onLoss returns the new slow start threshold.
	onLoss(cwnd int) int
	onTimeout()
}

func (l *lossBased) begin(sender *flows.Sender, s *congestion, random *random) {
	options := &sender.Options
	*l = lossBased{
		needsRate: options.Paced || options.Offload,
		ssthresh:  unlimited,
		usage:     usage{byFlight: sender.OverQUIC, decays: !sender.KeepsWindow, restartWindow: s.cwnd, validatedNS: s.lastSendNS},
	}
	if sender.Underway {
		l.ssthresh, l.usage.restartWindow = s.cwnd, stack.InitialWindow
	}
	usualExit := stack.HyStart
	if sender.Control == flows.DCTCP {
		l.parts.dctcp = dctcp{alpha: 1}
		l.marks.dctcp = &l.parts.dctcp
	}
	if sender.Control != flows.Cubic && sender.Control != 0 {
		l.parts.reno = reno{beta: cmp.Or(float64(options.Beta), renoBeta)}
		l.avoidance, usualExit = &l.parts.reno, stack.Classic
	} else {
		l.parts.cubic = cubic{beta: cmp.Or(float64(options.Beta), cubicBeta)}
		l.avoidance = &l.parts.cubic
	}
	switch exit := cmp.Or(options.SlowStart, usualExit); exit {
	case stack.Classic:
		l.exit = classicSlowStart{}
	case stack.HyStartPlusPlus:
		l.exit = &l.parts.plusPlus
	default:
		l.parts.hyStart = hyStart{paced: options.Paced, older: exit == stack.HyStartOlder, late: exit == stack.HyStartLate, random: random}
		l.parts.hyStart.ignoresTrains = exit == stack.HyStartDelay || exit == stack.HyStartLate
		l.exit = &l.parts.hyStart
	}
	l.setPacingRate(s)
}

func (l *lossBased) onSend(s *congestion, e *sendEvent) {
	if s.inFlight > 0 {
		return
	}
	l.avoidance.onIdle(e.nowNS-s.lastSendNS, e.nowNS)
	if s.outstanding() == 0 {
		l.restartAfterIdle(s, e.nowNS)
	}
}

func (l *lossBased) onAck(s *congestion, e *ackEvent) {
	gain := 1.0
	if s.cwnd < l.ssthresh && e.rttNS > 0 {
		gain = l.exit.gain(s, e)
	}
	if gain == 0 {
		l.ssthresh = s.cwnd
	}
	if e.marked > 0 || l.marks != (markResponse{}) {
		l.onMarks(s, e)
	}
	switch {
	case s.phase == fastRecovery || l.marks.reducing:
		s.cwnd = s.inFlight + l.reduction.allowance(s, e, l.ssthresh)
	case e.advanced && l.mayGrow(s, e):
		l.grow(s, e, gain)
	}
	l.setPacingRate(s)
}

// grow adds gain for each acknowledged segment up to the threshold, and leaves the rest to congestion avoidance.
func (l *lossBased) grow(s *congestion, e *ackEvent, gain float64) {
	slow := max(min(e.acked, l.ssthresh-s.cwnd), 0)
	if slow > 0 {
		l.add(s, gain*float64(slow))
	}
	if e.acked > slow {
		l.add(s, l.avoidance.growth(s, e.acked-slow, e.nowNS))
	}
}

func (l *lossBased) add(s *congestion, segments float64) {
	l.credit += segments
	whole := int(l.credit)
	s.cwnd += whole
	l.credit -= float64(whole)
}

// setPacingRate follows Linux's tcp_update_pacing_rate.
func (l *lossBased) setPacingRate(s *congestion) {
	if !l.needsRate {
		return
	}
	const slowStartGain, avoidanceGain = 2, 1.2
	gain := avoidanceGain
	if s.cwnd < l.ssthresh/2 {
		gain = slowStartGain
	}
	s.pacingRate = gain * float64(max(s.cwnd, s.outstanding())) / float64(s.rtt.smoothedNS)
}

func (l *lossBased) onLoss(s *congestion) {
	if l.marks.reducing { // the recovery goes on with the reduction that a mark began
		l.marks.reducing = false
		if l.marks.dctcp != nil {
			l.ssthresh = max(l.avoidance.onLoss(s.cwnd), 2)
		}
		return
	}
	l.reduction = reduction{priorCwnd: s.cwnd, priorTransmissions: s.transmissions}
	l.ssthresh, l.credit = max(l.avoidance.onLoss(s.cwnd), 2), 0
}

func (l *lossBased) onRecovered(s *congestion) { s.cwnd = l.ssthresh }

func (l *lossBased) onTimeout(*congestion) {
	l.credit = 0
	l.avoidance.onTimeout()
	l.exit.onTimeout()
}

// A reduction narrows the window during a fast recovery, by proportional rate reduction (RFC 6937).
type reduction struct {
	priorCwnd          int
	priorTransmissions uint32
	acked              int
}

// allowance returns how many segments an ACK lets out.
func (r *reduction) allowance(s *congestion, e *ackEvent, ssthresh int) int {
	r.acked += e.acked
	sent := int(s.transmissions - r.priorTransmissions)
	var allowed int
	if s.inFlight > ssthresh {
		allowed = (ssthresh*r.acked+r.priorCwnd-1)/r.priorCwnd - sent
	} else {
		allowed = max(r.acked-sent, e.acked)
		if e.advanced && e.lost == 0 {
			allowed++
		}
		allowed = min(allowed, ssthresh-s.inFlight)
	}
	if sent == 0 {
		return max(allowed, 1)
	}
	return max(allowed, 0)
}
