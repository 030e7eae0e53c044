package simulate

// A roundTrip is a sender's estimate of it, and the timeout that follows (RFC 6298).
type roundTrip struct {
	smoothedNS, deviationNS, leastNS int64
}

const (
	// leastTimeoutNS is, as in Linux, the least by which the timeout exceeds the round trip.
	leastTimeoutNS = 200e6
	mostTimeoutNS  = 120e9
)

// newRoundTrip starts from the handshake's sample.
func newRoundTrip(sampleNS int64) roundTrip { return roundTrip{sampleNS, sampleNS / 2, sampleNS} }

func (r *roundTrip) measure(sampleNS int64) {
	errorNS := sampleNS - r.smoothedNS
	r.smoothedNS += errorNS >> 3
	r.deviationNS += (max(errorNS, -errorNS) - r.deviationNS) >> 2
	r.leastNS = min(r.leastNS, sampleNS)
}

func (r *roundTrip) timeoutNS() int64 { return r.smoothedNS + max(4*r.deviationNS, leastTimeoutNS) }
