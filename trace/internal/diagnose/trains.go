package diagnose

import (
	"slices"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// heldInTrains is heldAt for a shaper that refills its bucket at fixed intervals, as Cisco's
// do. It sends each refill at the port's full rate, so its packets never keep the pace one by one.
// What shows is trains of one size that fill one interval, and no burst that gets far ahead of them.
func (t Packets) heldInTrains(rateBPS float64) (share, bucketBytes float64) {
	const leastTrains, leastPackets, leastShare = 8, 8, 0.1
	// The bucket may save up one refill, and a burst that starts just before the next gets that too.
	const mostRefillsAhead = 3
	p := pace{bytesPerNS: rateBPS / 8e9}
	var intervalsNS []float64
	var ahead, lead, trainBytes float64
	first := 0
	for row := 1; row < len(t.Lengths); row++ {
		bytes, capacity := float64(t.Lengths[row-1]), p.bytesPerNS*float64(t.TimesNS[row]-t.TimesNS[row-1])
		lead, ahead = max(lead, ahead+bytes), max(ahead+bytes-(1+paceTolerance)*capacity, 0)
		if trainBytes += bytes; capacity < 2*max(bytes, wire.EthernetMTU) {
			continue
		}
		intervalNS := float64(t.TimesNS[row] - t.TimesNS[first])
		if row-first >= leastPackets && isNear(trainBytes, p.bytesPerNS*intervalNS) {
			intervalsNS = append(intervalsNS, intervalNS)
		}
		first, trainBytes = row, 0
	}
	if len(intervalsNS) < leastTrains {
		return 0, 0
	}
	slices.Sort(intervalsNS)
	usualNS := intervalsNS[len(intervalsNS)/2]
	trains := len(slices.DeleteFunc(intervalsNS, func(ns float64) bool { return !isNear(ns, usualNS) }))
	bucketBytes = p.bytesPerNS * usualNS
	share = min(float64(trains)*bucketBytes/float64(t.bytes()), 1)
	if trains < leastTrains || share < leastShare || lead > mostRefillsAhead*bucketBytes {
		return 0, 0
	}
	return share, bucketBytes
}

func isNear(x, y float64) bool { return x >= (1-paceTolerance)*y && x <= (1+paceTolerance)*y }
