package advise

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/port"
)

// tryRules replays the bandwidth-delay product, and the same over the root of
// the number of flows (Appenzeller, Keslassy and McKeown, 2004). The flows are
// those of the worst burst, since only they compete for the buffer. The round
// trip is the senders' mean by bytes or, where none is measured, two usual ones.
func (l *link) tryRules(bursts []Burst) (rules []Rule) {
	flows := 1
	if len(bursts) > 0 {
		flows = max(bursts[0].Flows, 1)
	}
	roundTripsS := []float64{0.01, 0.1}
	if s := l.senders(); s.Traffic != nil {
		roundTripsS = []float64{s.Senders.RoundTripS.Mean}
	}
	for _, n := range slices.Compact([]int{1, flows}) {
		for _, roundTripS := range roundTripsS {
			bytes := int64(min(math.Ceil(roundTripS*l.rateBPS/8/math.Sqrt(float64(n))), math.MaxInt64/2))
			rules = append(rules, Rule{roundTripS, n, bytes, l.Loss(port.Bytes, bytes).Ratio})
		}
	}
	return rules
}
