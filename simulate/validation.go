package simulate

// usage is how much of a loss-based window is used. One that is not does not grow, and decays (RFC 2861).
type usage struct {
	decays bool
	// byFlight goes by what is in flight at each ACK, as Chrome and quic-go do. Linux goes by the most in the last RTT.
	byFlight bool
	// restartWindow is the least that it decays to.
	restartWindow int
	// full says that the window held the sender back, and mostOut is the most that it had out, until end is acknowledged.
	full    bool
	mostOut int
	end     uint32
	// used is the most that it had out since validatedNS, when the window was last in full use.
	used        int
	validatedNS int64
}

func (l *lossBased) mayGrow(s *congestion, e *ackEvent) bool {
	const spareSegments = 3
	if !l.usage.byFlight {
		return l.inUse(s)
	}
	return s.cwnd-e.priorInFlight <= spareSegments || s.cwnd < l.ssthresh && s.cwnd < 2*e.priorInFlight
}

func (l *lossBased) inUse(s *congestion) bool {
	return l.usage.full || s.cwnd < l.ssthresh && s.cwnd < 2*l.usage.mostOut
}

// onPause follows Linux's tcp_cwnd_validate.
func (l *lossBased) onPause(s *congestion, nowNS int64, windowFull bool) {
	u, out := &l.usage, s.outstanding()
	if s.oldest >= u.end || windowFull || !u.full && out > u.mostOut {
		u.full, u.mostOut, u.end = windowFull, out, s.next
	}
	if l.inUse(s) {
		u.used, u.validatedNS = 0, nowNS
		return
	}
	u.used = max(u.used, out, u.restartWindow)
	if nowNS-u.validatedNS < s.rtt.timeoutNS() || !u.decays {
		return
	}
	if s.phase == open && u.used < s.cwnd {
		l.ssthresh = max(l.ssthresh, 3*s.cwnd/4)
		s.cwnd = (s.cwnd + u.used) / 2
	}
	u.used, u.validatedNS = 0, nowNS
}

// restartAfterIdle halves the window for each timeout that has passed, down to the initial one.
func (l *lossBased) restartAfterIdle(s *congestion, nowNS int64) {
	u := &l.usage
	idleNS, timeoutNS := nowNS-s.lastSendNS, s.rtt.timeoutNS()
	if idleNS <= timeoutNS || !u.decays {
		return
	}
	l.ssthresh = max(l.ssthresh, 3*s.cwnd/4)
	s.cwnd = max(s.cwnd>>(idleNS/timeoutNS), min(s.cwnd, u.restartWindow))
	u.used, u.validatedNS = 0, nowNS
}
