package simulate

import "math"

// cubic follows W(t) = C (t - K)³ + Wmax from each loss on (RFC 9438).
type cubic struct {
	beta float64
	// peak is Wmax, and 0 before the first loss.
	peak float64
	// An epoch lasts from the end of a slow start or a recovery to the next loss. Its curve levels off at plateau, after plateauS.
	inEpoch           bool
	epochNS           int64
	plateau, plateauS float64
	// renoWindow is what Reno would have at the same loss rate. It grows by renoGrowth segments an RTT.
	renoWindow, renoGrowth float64
}

const (
	cubicC    = 0.4
	cubicBeta = 0.7
)

// onIdle has the curve stand still.
func (u *cubic) onIdle(idleNS, nowNS int64) { u.epochNS = min(u.epochNS+idleNS, nowNS) }

func (u *cubic) growth(s *congestion, acked int, nowNS int64) float64 {
	cwnd := float64(s.cwnd)
	if !u.inEpoch {
		u.inEpoch, u.epochNS = true, nowNS
		u.renoWindow, u.renoGrowth = cwnd, 3*(1-u.beta)/(1+u.beta)
		u.plateau = max(u.peak, cwnd)
		u.plateauS = math.Cbrt((u.plateau - cwnd) / cubicC)
	}
	rtts := float64(acked) / cwnd
	u.renoWindow += u.renoGrowth * rtts
	t := float64(nowNS+s.rtt.leastNS-u.epochNS)*1e-9 - u.plateauS
	target := max(cubicC*t*t*t+u.plateau, u.renoWindow)
	least := 0.01
	if u.peak == 0 {
		least = 0.05 * cwnd // Linux's 5% an RTT, while the path's limit is unknown
	}
	return rtts * min(max(math.Floor(target)-cwnd, least), cwnd/2)
}

func (u *cubic) onLoss(cwnd int) int {
	peak := float64(cwnd)
	if peak < u.peak { // fast convergence leaves room for a newcomer
		peak *= (1 + u.beta) / 2
	}
	u.peak, u.inEpoch = peak, false
	return int(float64(cwnd) * u.beta)
}

func (u *cubic) onTimeout() { *u = cubic{beta: u.beta} }
