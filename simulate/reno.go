package simulate

// reno adds a segment in each RTT, and keeps the share beta of the window at a loss (RFC 5681).
type reno struct{ beta float64 }

const renoBeta = 0.5

func (*reno) growth(s *congestion, acked int, _ int64) float64 {
	return float64(acked) / float64(s.cwnd)
}

func (r *reno) onLoss(cwnd int) int { return int(r.beta * float64(cwnd)) }
func (*reno) onIdle(_, _ int64)     {}
func (*reno) onTimeout()            {}
