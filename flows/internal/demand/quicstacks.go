package demand

import "github.com/bufferfit/bufferfit/internal/stack"

// quicCandidates are the defaults of the common stacks, from their sources. Their chances are a judgement.
// Those with no initial window take it from the capture.
var quicCandidates = []stack.Candidate{
	// Google's servers, and Meta's.
	{Control: stack.BBR, Options: stack.Options{Paced: true}, InitialWindow: 32, Chance: 0.24},
	{Control: stack.BBR, Options: stack.Options{Paced: true}, Chance: 0.12},
	// Chrome, and quic-go.
	{Control: stack.Cubic, Options: pacedBy(10, stack.HyStartLate, 0), InitialWindow: 32, Chance: 0.1},
	{Control: stack.Reno, Options: pacedBy(10, stack.HyStartLate, 0.7), InitialWindow: 32, Chance: 0.1},
	// Cloudflare's quiche and neqo pace finely, MsQuic and ngtcp2 by the millisecond, and mvfst not at all.
	// Their versions differ in slow start.
	{Control: stack.Cubic, Options: pacedBy(2, stack.HyStartPlusPlus, 0), InitialWindow: 10, Chance: 0.12},
	{Control: stack.Cubic, Options: pacedBy(2, stack.Classic, 0), InitialWindow: 10, Chance: 0.04},
	{Control: stack.Cubic, Options: pacedBy(10, stack.HyStartDelay, 0), Chance: 0.06},
	{Control: stack.Cubic, Options: pacedBy(10, stack.Classic, 0), InitialWindow: 10, Chance: 0.06},
	{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.HyStart}, InitialWindow: 10, Chance: 0.05},
	{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.HyStartDelay}, InitialWindow: 10, Chance: 0.04},
	{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.Classic}, InitialWindow: 10, Chance: 0.03},
	// RFC 9002's own.
	{Control: stack.Reno, Options: pacedBy(10, stack.Classic, 0), InitialWindow: 10, Chance: 0.04},
}

func pacedBy(burst uint8, exit stack.SlowStart, beta float32) stack.Options {
	return stack.Options{Paced: true, PacingBurst: burst, SlowStart: exit, Beta: beta}
}
