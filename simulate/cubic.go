package simulate

import "math"

// cubic follows W(t) = C (t - K)³ + Wmax from each loss on (RFC 9438).
type cubic struct {
	// peak is Wmax, and 0 before the first loss.
	peak float64
	// An epoch lasts from the end of a slow start or a recovery to the next loss. Its curve levels off at plateau, after plateauS.
	inEpoch           bool
	epochNS           int64
	plateau, plateauS float64
	// renoWindow is what Reno would have, at the same loss rate.
	renoWindow float64
	hyStart    hyStart
}

const (
	cubicC    = 0.4
	cubicBeta = 0.7
	// renoGrowth, in segments a round trip, gives Reno's throughput with Cubic's milder reduction.
	renoGrowth = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

func (u *cubic) onSend(c *connection, _ *segment, nowNS int64) float64 {
	if c.inFlight == 0 { // the curve stands still while the sender is idle
		u.epochNS = min(u.epochNS+nowNS-c.lastSendNS, nowNS)
	}
	return 0
}

func (u *cubic) onAck(c *connection, news *ackNews) {
	if c.inSlowStart() && news.tripNS > 0 && u.hyStart.isDone(c, news) {
		c.ssthresh = c.cwnd
	}
	if !c.mayGrow(news) {
		return
	}
	if acked := float64(c.slowStart(news.acked)); acked > 0 {
		c.grow(acked * u.growth(float64(c.cwnd), acked, news.nowNS, c.roundTrip.leastNS))
	}
}

// growth returns the segments to add for each that is acknowledged.
func (u *cubic) growth(cwnd, acked float64, nowNS, roundTripNS int64) float64 {
	if !u.inEpoch {
		u.inEpoch, u.epochNS, u.renoWindow = true, nowNS, cwnd
		u.plateau = max(u.peak, cwnd)
		u.plateauS = math.Cbrt((u.plateau - cwnd) / cubicC)
	}
	perSegment := 1 / cwnd
	u.renoWindow += renoGrowth * acked * perSegment
	t := float64(nowNS+roundTripNS-u.epochNS)*1e-9 - u.plateauS
	target := max(cubicC*t*t*t+u.plateau, u.renoWindow)
	least := 0.01 * perSegment
	if u.peak == 0 {
		least = 0.05 // Linux's 5% a round trip, while the path's limit is unknown
	}
	return min(max((math.Floor(target)-cwnd)*perSegment, least), 0.5)
}

func (u *cubic) onLoss(c *connection) {
	cwnd := float64(c.cwnd)
	if cwnd < u.peak { // fast convergence leaves room for a newcomer
		cwnd *= (1 + cubicBeta) / 2
	}
	u.peak, u.inEpoch = cwnd, false
	c.ssthresh = max(int(float64(c.cwnd)*cubicBeta), 2)
}

func (u *cubic) onTimeout(*connection) { *u = cubic{} }

// hyStart ends slow start before it overshoots (Ha and Rhee, Taming the elephants, 2011), with Linux's constants.
type hyStart struct {
	found bool
	// A round lasts until roundEnd is acknowledged. Its train of acknowledgements has run from roundNS to trainNS.
	roundEnd         uint32
	roundNS, trainNS int64
	samples          int
	leastTripNS      int64
}

func (h *hyStart) isDone(c *connection, news *ackNews) bool {
	const (
		leastWindow             = 16
		trainGapNS, ackSlackNS  = 2e6, 1e6
		leastSamples            = 8
		leastRiseNS, mostRiseNS = 4e6, 16e6
	)
	if h.found {
		return false
	}
	if c.segments.First > h.roundEnd {
		*h = hyStart{roundEnd: c.segments.End, roundNS: news.nowNS, trainNS: news.nowNS, leastTripNS: math.MaxInt64}
	}
	if c.cwnd < leastWindow {
		return false
	}
	baseNS := c.roundTrip.leastNS
	if news.nowNS-h.trainNS <= trainGapNS {
		h.trainNS = news.nowNS
	}
	h.samples++
	h.leastTripNS = min(h.leastTripNS, news.tripNS)
	trainFillsPath := h.trainNS-h.roundNS > (baseNS+ackSlackNS)/2
	delayRose := h.samples > leastSamples && h.leastTripNS > baseNS+min(max(baseNS/8, leastRiseNS), mostRiseNS)
	h.found = trainFillsPath || delayRose
	return h.found
}
