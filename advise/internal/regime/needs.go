package regime

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

// seenBy returns the stays without the stages and beats that a curve cannot tell, which makes it much cheaper to solve.
func (f *fitter) seenBy(c curve, b blueprint, stays []stay) []stay {
	stays = slices.Clone(stays)
	for i, burst := range b.bursts {
		if !f.overloads(burst, c) {
			stays[1+i].stages = 1
			if i == b.rested && b.restStages > 0 {
				stays[len(stays)-1].stages = 1
			}
		}
	}
	if c[0].size > pacedPackets*f.packet(c[0].unit) {
		for i := range stays {
			stays[i].beats = 1
		}
	}
	return stays
}

// quickNeeds solves a curve by a walk.
func (f *fitter) quickNeeds(c curve, b blueprint, stays []stay) []float64 {
	// Coarser steps would add a spread of their own to the backlog.
	const stepsInBuffer, stepsInPacket = 64, 4
	scratch := linalg.NewScratch()
	defer scratch.Release()
	step := max(c[0].size/stepsInBuffer, f.packet(c[0].unit)/stepsInPacket)
	return newWalk(b, f.seenBy(c, b, stays), f.flows(c, stays), step, scratch).needs(c)
}

// flows returns what each stay does to a curve's buffer.
func (f *fitter) flows(c curve, stays []stay) []flow {
	bytesPerS, flows := f.rateBPS(c[0].load)/8, make([]flow, len(stays))
	for i, s := range stays {
		mean, variance := stat.PopMeanVariance(f.classBytes, s.mix)
		flows[i] = flow{bytesPerS, mean, mean + variance/mean, 1/float64(s.beats) + variance/(mean*mean)}
	}
	if c[0].unit == port.Bytes {
		return flows
	}
	// A burst that overloads the link serves its own packets. The other stays share
	// what is left of the true capacity, of which each gets some at least.
	const leastShare = 0.2
	slack := make([]float64, len(stays))
	leftPPS, slackTime := bytesPerS/f.meanBytes, linalg.Tiny
	for i, s := range stays {
		ownPPS := bytesPerS / flows[i].packetSize
		idle := max(1-s.ratePPS/ownPPS, 0)
		slack[i] = idle * idle
		flows[i].servedPerS, flows[i].packetSize, flows[i].lostSize = (1-slack[i])*ownPPS, 1, 1
		leftPPS, slackTime = leftPPS-s.timeShare*flows[i].servedPerS, slackTime+s.timeShare*slack[i]
	}
	for i := range flows {
		flows[i].servedPerS += slack[i] * max(leftPPS/slackTime, leastShare*bytesPerS/f.meanBytes)
	}
	return flows
}

// misses returns, goal by goal, the logarithm of the model's need over the
// replay's. The curves that are not wanted keep those that are known.
func (f *fitter) misses(ctx context.Context, b blueprint, known []float64, wanted func(curve) bool) []float64 {
	stays, misses := b.stays(), make([]float64, len(f.goals))
	copy(misses, known)
	var chosen []curve
	for _, c := range f.curves {
		if wanted(c) {
			chosen = append(chosen, c)
		}
	}
	parallel.Each(ctx, len(chosen), func(i int) {
		for k, need := range f.quickNeeds(chosen[i], b, stays) {
			g := chosen[i][k]
			misses[g.index] = f.miss(g, need) + g.bias
		}
	})
	return misses
}

// miss compares a need with a goal's. No port is tiny, so tiny needs count as nearly equal.
func (f *fitter) miss(g goal, need float64) float64 {
	least := peakPackets * f.packet(g.unit)
	return math.Log(math.Hypot(need, least) / math.Hypot(g.size, least))
}
