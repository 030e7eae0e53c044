package trace

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// CheckAgainstLink warns if the arrivals of a queue seem to have passed a link
// of the given rate already. Such traffic often runs at that rate and never above it.
func CheckAgainstLink(queue *Trace, rateBPS float64) []diag.Warning {
	// The short stretch finds brief busy periods, and the long one sees through a host's jitter.
	const shortBytes, longS = 32 * ethernetMTU, 0.005
	for _, stretchBytes := range []float64{shortBytes, max(rateBPS/8*longS, 4*shortBytes)} {
		if share := queue.shareHeldAt(rateBPS, stretchBytes); share > 0 {
			return []diag.Warning{diag.AfterBottleneck.Warn("capture where the traffic enters the router, on the faster side",
				"%s of the traffic runs at just the link's %s and next to none above it, so the capture was probably taken after the queue and cannot show the need",
				units.Share(share), units.Rate(rateBPS))}
		}
	}
	return nil
}

// shareHeldAt cuts the traffic into stretches of so many bytes. It returns
// the share of them that run at the rate if they pile up there, and else 0.
func (t *Trace) shareHeldAt(rateBPS, stretchBytes float64) float64 {
	const tolerance, leastStretches, leastShare = 0.06, 8, 0.01
	var all, below, at, above int
	bytes, first := 0.0, 0
	for row := 1; row < len(t.lengths); row++ {
		if bytes += float64(t.lengths[row]); bytes < stretchBytes {
			continue
		}
		all++
		switch load := 8 * bytes / seconds(t.timesNS[row]-t.timesNS[first]) / rateBPS; {
		case load > 1+tolerance:
			above++
		case load >= 1-tolerance:
			at++
		case load >= 1-3*tolerance:
			below++
		}
		bytes, first = 0, row
	}
	if at < leastStretches || float64(at) < leastShare*float64(all) || at <= below || 10*above > at {
		return 0
	}
	return float64(at) / float64(all)
}
