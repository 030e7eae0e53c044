package simulate

// An rttEstimate is a sender's estimate of the RTT, and the timeout that follows (RFC 6298).
type rttEstimate struct {
	smoothedNS, deviationNS, leastNS int64
}

const (
	// leastTimeoutNS is, as in Linux, the least by which the timeout exceeds the round trip.
	leastTimeoutNS = 200e6
	mostTimeoutNS  = 120e9
)

// newRTTEstimate starts from the handshake's sample.
func newRTTEstimate(sampleNS int64) rttEstimate { return rttEstimate{sampleNS, sampleNS / 2, sampleNS} }

func (r *rttEstimate) measure(sampleNS int64) {
	errorNS := sampleNS - r.smoothedNS
	r.smoothedNS += errorNS >> 3
	r.deviationNS += (max(errorNS, -errorNS) - r.deviationNS) >> 2
	r.leastNS = min(r.leastNS, sampleNS)
}

func (r *rttEstimate) timeoutNS() int64 { return r.smoothedNS + max(4*r.deviationNS, leastTimeoutNS) }
