package simulate

import "math/rand/v2"

// random is Knuth's MMIX generator, which is quick and whose high bits are good.
type random uint64

func newRandom(seed uint64) random { return random(rand.NewPCG(seed, 0).Uint64()) }

// below returns a number from 0 up to a limit of at most 2³².
func (r *random) below(limit int64) int64 {
	*r = *r*6364136223846793005 + 1442695040888963407
	return int64(uint64(*r) >> 32 * uint64(limit) >> 32)
}

func (r *random) happens(chance float32) bool {
	const outcomes = 1 << 24
	return float32(r.below(outcomes)) < chance*outcomes
}
