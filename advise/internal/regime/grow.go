package regime

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/progress"
)

const (
	// Each round adds a kind of burst at most, and growth ends after so many in a row that add none.
	mostRounds, mostFailures = 10, 3
	// Many bursts show their own spread of sizes. A few are taken to be about as large as such bursts get, and have so many stages.
	fewBurstStages = 3
	// A burst with over an eighth of the calm's packets, in log odds, would pile up on itself without a rest.
	restingOdds = -2
	// The climbs that were measured are the largest of their kind, by about this logarithm for one stage.
	selection = 0.8
)

// grow starts from the calm alone, and adds bursts while they help.
func (f *fitter) grow(ctx context.Context, task progress.Task) (best trial, rounds int) {
	f.growing = true
	defer func() { f.growing = false }()
	best = f.calibrated(ctx, blueprint{summary: f.summary, calm: regime{stages: 1, beats: 1, mix: f.classes.Shares}}, false)
	tried := make([]bool, len(f.goals))
	for failures := 0; rounds < mostRounds && failures < mostFailures; rounds++ {
		task.Add(1)
		worst := f.worstShortfall(best, tried)
		if worst < 0 {
			break
		}
		// The rarer targets of its curve have the same bursts behind them.
		g := f.goals[worst]
		for i := worst; i < len(f.goals) && f.goals[i].load == g.load && f.goals[i].unit == g.unit; i++ {
			tried[i] = true
		}
		failures++
		if grown := f.addBurst(ctx, best, g); grown.beats(best) {
			best, failures = f.calibrated(ctx, grown.blueprint, false), 0
		}
	}
	return best, rounds
}

// worstShortfall returns the goal not yet tried for which the model's buffer is most too small, or -1.
func (f *fitter) worstShortfall(t trial, tried []bool) int {
	worst, shortfall := -1, tolerated
	for i, g := range f.goals {
		if g.episodes < manyEpisodes && -t.misses[i] < 2*tolerated {
			continue // one unlucky burst explains as much
		}
		if short := -t.misses[i] * g.weight; short > shortfall && !tried[i] {
			worst, shortfall = i, short
		}
	}
	return worst
}

// addBurst adds a regime for the bursts behind a goal.
func (f *fitter) addBurst(ctx context.Context, from trial, g goal) trial {
	burst := f.burstBehind(g)
	switch {
	case f.curveOf(g).endsInWall() && !slices.ContainsFunc(from.bursts, regime.sharp): // more would be dear, and sharpen can follow
		burst.stages = sharpStages
	case g.episodes < manyEpisodes:
		burst.stages = fewBurstStages
	}
	b := from.with(burst)
	if b.phases() > mostPhases {
		return from
	}
	grown := f.tune(ctx, f.try(ctx, b, nil, everyCurve), len(from.bursts), 2)
	if len(from.bursts) == 0 || grown.cost > promising*from.cost {
		return grown
	}
	return f.tune(ctx, grown, everyBurst, 1)
}

// with returns the blueprint with one more kind of burst, which takes its packets from the others.
func (b blueprint) with(burst regime) blueprint {
	b = b.clone()
	if burst.stages > 1 && b.restStages == 0 && burst.knobs[odds] > restingOdds {
		b.rested, b.restStages = len(b.bursts), restStages(burst)
	}
	others := 1.0
	for _, other := range b.bursts {
		others += math.Exp(other.knobs[odds])
	}
	burst.knobs[odds] += math.Log(others)
	burst.knobs[packets] -= selection / math.Sqrt(float64(burst.stages))
	burst.prior = burst.knobs
	b.bursts = append(b.bursts, burst)
	return b
}

// restStages makes a rest about half as regular as the burst before it.
func restStages(burst regime) int { return burst.stages/2 + 1 }
