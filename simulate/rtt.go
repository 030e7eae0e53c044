package simulate

// An rttEstimate is a sender's estimate of the RTT, and the timeout that follows (RFC 6298).
type rttEstimate struct {
	smoothedNS, deviationNS int64
	// leastNS is only a guess until it is sampled. A queue that stands from the start is part of it, and so hides from HyStart.
	leastNS int64
	sampled bool
}

const (
	// leastTimeoutNS is, as in Linux, the least by which the timeout exceeds the round trip.
	leastTimeoutNS = 200e6
	mostTimeoutNS  = 120e9
)

func newRTTEstimate(pathNS int64) rttEstimate {
	return rttEstimate{smoothedNS: pathNS, deviationNS: pathNS / 2, leastNS: pathNS}
}

func (r *rttEstimate) measure(sampleNS int64) {
	errorNS := sampleNS - r.smoothedNS
	r.smoothedNS += errorNS >> 3
	r.deviationNS += (max(errorNS, -errorNS) - r.deviationNS) >> 2
	if !r.sampled || sampleNS < r.leastNS {
		r.leastNS, r.sampled = sampleNS, true
	}
}

func (r *rttEstimate) timeoutNS() int64 { return r.smoothedNS + max(4*r.deviationNS, leastTimeoutNS) }
