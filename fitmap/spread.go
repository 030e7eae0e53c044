package fitmap

import (
	"math/bits"
	"math/rand/v2"
	"slices"
)

const (
	// fewTies is the share of zero gaps that a fit can bear. More would pass for a regular beat of half a tick.
	fewTies = 1e-3
	// partsPerPacket makes it rare for two packets to share a part.
	partsPerPacket = 64
)

// A spread places the packets of a tick within it, evenly at random, as those of a
// Poisson process are. The places depend on the trace alone, so all fits of it see the same gaps.
type spread struct {
	// places holds those of the tick last asked about, whose first packet has this index.
	places []int64
	first  int
}

func (s *spread) place(timesNS []int64, i int, parts int64) int64 {
	if i < s.first || i >= s.first+len(s.places) {
		s.first, s.places = i, s.places[:0]
		for s.first > 0 && timesNS[s.first-1] == timesNS[i] {
			s.first--
		}
		for k := s.first; k < len(timesNS) && timesNS[k] == timesNS[i]; k++ {
			const scatter = 0x9e3779b97f4a7c15 // so that neighbours get unlike seeds
			random := rand.NewPCG(uint64(k)*scatter, scatter)
			place, _ := bits.Mul64(random.Uint64(), uint64(parts))
			s.places = append(s.places, int64(place))
		}
		slices.Sort(s.places)
	}
	return s.places[i-s.first]
}
