package simulate

import "math/rand/v2"

// A random is SplitMix64 (Steele, Lea and Flood, 2014), set anew for each event of each packet. So a packet
// has the same luck at every port, whatever the others do, and whether or not they are simulated.
type random struct{ seed, state uint64 }

// A chance is an event at which numbers are drawn.
type chance uint64

const (
	onPath chance = iota
	atReceiver
	atACK
	// Each further transmission on a connection has an event of its own, from here up.
	onPathAgain
)

func newRandom(seed uint64) random { return random{seed: rand.NewPCG(seed, 0).Uint64()} }

// turnTo returns r, with the numbers for an event of the packet in a row.
func (r *random) turnTo(row uint32, event chance) *random {
	r.state = r.seed + uint64(event)<<32 + uint64(row)
	return r
}

// below returns a number from 0 up to a limit of at most 2³².
func (r *random) below(limit int64) int64 {
	const golden = 0x9e3779b97f4a7c15
	r.state += golden
	z := (r.state ^ r.state>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return int64(z >> 32 * uint64(limit) >> 32)
}

func (r *random) happens(probability float32) bool {
	const outcomes = 1 << 24
	return float32(r.below(outcomes)) < probability*outcomes
}
