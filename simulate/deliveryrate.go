package simulate

// A rateSampler measures how fast segments are delivered (Cheng et al., draft-cheng-iccrg-delivery-rate-estimation).
type rateSampler struct {
	// deliveredNS is the time of the latest acknowledgement, and firstSentNS when its segment was sent.
	deliveredNS, firstSentNS int64
	// limitedUntil, unless 0, is the count of deliveries up to which the application held the rate down.
	limitedUntil uint32
}

// A rateStamp is the sampler's state when a segment was sent.
type rateStamp struct {
	applicationLimited       bool
	delivered                uint32
	deliveredNS, firstSentNS int64
}

// markLimited marks all that is in flight as saying too little of the path.
func (r *rateSampler) markLimited(c *congestion) {
	r.limitedUntil = max(c.delivered+uint32(c.inFlight), 1)
}

func (r *rateSampler) stamp(c *congestion, s *rateStamp, nowNS int64) {
	if c.inFlight == 0 && c.phase == open {
		r.deliveredNS, r.firstSentNS = nowNS, nowNS
	}
	s.applicationLimited, s.delivered, s.deliveredNS, s.firstSentNS = r.limitedUntil != 0, c.delivered, r.deliveredNS, r.firstSentNS
}

// sample returns segments a nanosecond, or 0 if the stretch is too short to tell.
func (r *rateSampler) sample(c *congestion, e *ackEvent) float64 {
	s := e.newest
	r.deliveredNS, r.firstSentNS = e.nowNS, s.sentNS
	if c.delivered > r.limitedUntil {
		r.limitedUntil = 0
	}
	intervalNS := max(s.sentNS-s.rate.firstSentNS, e.nowNS-s.rate.deliveredNS)
	if intervalNS < c.rtt.leastNS {
		return 0
	}
	return float64(c.delivered-s.rate.delivered) / float64(intervalNS)
}
