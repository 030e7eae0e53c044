package regime

import (
	"context"
	"math"
)

const (
	// In buffers of fewer packets than this, the evenness of single gaps matters.
	pacedPackets = 30
	// A shape is changed only where the weighted misses that it could mend add up to so much.
	longTail, roughGaps = 3 * tolerated, 8 * tolerated
	// A stay is sharpened from 1 stage to 4 and to 13, or from 3 to 10.
	sharpening, sharpStages = 3, 10
)

func (r regime) sharp() bool { return r.stages >= sharpStages }

// sharpen gives more stages to the bursts whose loss curves fall more slowly than the replay's.
func (f *fitter) sharpen(ctx context.Context, best trial) trial {
	settled := make([]bool, len(best.bursts))
	for ctx.Err() == nil && !math.IsInf(best.cost, 0) {
		longest, most := -1, longTail
		for i, burst := range best.bursts {
			if excess := f.tailExcess(best, burst); excess > most && !settled[i] && !burst.sharp() {
				longest, most = i, excess
			}
		}
		if longest < 0 {
			break
		}
		settled[longest] = true
		b := best.sharpened(longest)
		if b.phases() == best.phases() || b.phases() > mostPhases {
			continue
		}
		sharper := f.tune(ctx, f.try(ctx, b, best.misses, f.swayedBy(b.bursts[longest:longest+1])), longest, 1)
		if sharper.beats(best) {
			best, settled[longest] = sharper, false
		}
	}
	return best
}

// sharpened returns the blueprint in which a burst has more stages, as far as the phases allow.
func (b blueprint) sharpened(which int) blueprint {
	b = b.clone()
	burst := &b.bursts[which]
	// The longest stays, two deviations above the mean, remain as they were.
	longest := func() float64 { return math.Log1p(2 / math.Sqrt(float64(burst.stages))) }
	before := longest()
	burst.stages = min(sharpening*burst.stages+1, burst.stages+(mostPhases-b.phases())/burst.beats)
	burst.knobs[packets] += before - longest()
	burst.prior[packets] += before - longest()
	if which == b.rested && b.restStages > 0 {
		b.restStages = restStages(*burst)
	}
	return b
}

// tailExcess returns by how much the misses grow toward rare targets, on the curves that a burst is large enough to decide.
func (f *fitter) tailExcess(t trial, burst regime) (excess float64) {
	const deciding = 0.1 // of the buffer
	for _, c := range f.curves {
		last := len(c) - 1
		if f.overloads(burst, c) && math.Exp(burst.knobs[packets])*f.packet(c[0].unit) > deciding*c[last].size {
			excess += c[0].weight * (t.misses[c[last].index] - t.misses[c[0].index])
		}
	}
	return excess
}

// pace makes the gaps of the regime with most packets more even, if small buffers come out too large.
func (f *fitter) pace(ctx context.Context, best trial) trial {
	excess := 0.0
	for i, g := range f.goals {
		if g.size < pacedPackets*f.packet(g.unit) {
			excess += g.weight * max(best.misses[i], 0)
		}
	}
	if excess < roughGaps {
		return best
	}
	for _, beats := range []int{2, 3, 6, 12, 24} {
		b := best.clone()
		busiest, most := &b.calm, 0.0
		for i, burst := range b.bursts {
			if burst.knobs[odds] > most {
				busiest, most = &b.bursts[i], burst.knobs[odds]
			}
		}
		busiest.beats = beats
		if b.phases() > mostPhases {
			break
		}
		paced := f.try(ctx, b, nil, everyCurve)
		if !paced.beats(best) && paced.cost < promising*best.cost && beats == 2 {
			paced = f.tune(ctx, paced, everyBurst, 1)
		}
		if paced.beats(best) {
			best = paced
		}
	}
	return best
}
