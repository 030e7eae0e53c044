package simulate

// A markResponse is how a loss-based control answers ECN's marks:
// as it does a loss, at most once in an RTT, and with nothing to retransmit (RFC 3168).
type markResponse struct {
	// reducing lasts until the segment that bears CWR is acknowledged. Marks up to there are of the window that was cut.
	reducing bool
	// dctcp is nil under any other control.
	dctcp *dctcp
}

// onMarks comes with each ACK, before the window is set.
func (l *lossBased) onMarks(s *congestion, e *ackEvent) {
	m := &l.marks
	if m.dctcp != nil {
		m.dctcp.onAck(s, e)
	}
	if m.reducing && s.oldest > s.cwr {
		m.reducing, s.cwnd = false, l.ssthresh
	}
	if e.marked == 0 || m.reducing || s.phase != open {
		return
	}
	l.onLoss(s)
	if m.dctcp != nil {
		l.ssthresh = max(s.cwnd-int(float64(s.cwnd)*m.dctcp.alpha/2), 2)
	}
	m.reducing, s.cwr = true, s.next
}

// dctcp is Reno, but for marks: it takes off the window half of alpha, a moving average of the share of segments
// that are marked (RFC 8257).
type dctcp struct {
	alpha float64
	// So many were acknowledged and marked in the RTT that lasts until the segment end.
	acked, marked int
	end           uint32
}

func (d *dctcp) onAck(s *congestion, e *ackEvent) {
	const gain = 1.0 / 16
	d.acked, d.marked = d.acked+e.acked, d.marked+e.marked
	if s.oldest >= d.end && d.acked > 0 {
		d.alpha += gain * (min(float64(d.marked)/float64(d.acked), 1) - d.alpha)
		d.acked, d.marked, d.end = 0, 0, s.next
	}
}
