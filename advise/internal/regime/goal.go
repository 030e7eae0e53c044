package regime

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/replay"
)

// A goal is a buffer that the replay needs, and that the model should need too.
type goal struct {
	load, target float64
	unit         replay.Unit
	size, weight float64
	episodes     int
	// bias is the logarithm of the model's true need over what the quick solver says.
	bias float64
}

// A curve is the goals of one load and unit, by falling target.
type curve []goal

// The weights favour the loads and targets at which buffers are sized.
var (
	loadWeights   = map[float64]float64{0.2: 0.4, 0.3: 1, 0.4: 0.7, 0.5: 1, 0.7: 1, 0.85: 0.4}
	targetWeights = map[float64]float64{1e-1: 0.15, 1e-2: 1, 1e-3: 1, 1e-4: 1, 1e-5: 1}
)

// manyEpisodes is how many make a need more than chance.
const manyEpisodes = 8

func (f *fitter) rateBPS(load float64) float64 { return 8 * f.meanBytes * f.ratePPS / load }

// measureGoals replays the trace across loads and targets.
func (f *fitter) measureGoals(ctx context.Context) error {
	loads, targets := withFocus(loadWeights, f.focus.Load), withFocus(targetWeights, f.focus.LossTarget)
	slices.Reverse(targets)
	found, err := parallel.Map(ctx, len(loads), func(i int) (curves []curve, err error) {
		r, err := replay.New(f.timesNS, f.lengths, f.rateBPS(loads[i]))
		if err != nil {
			return nil, err
		}
		for _, unit := range []replay.Unit{replay.Bytes, replay.Packets} {
			var goals curve
			if unit == replay.Packets && loadWeights[loads[i]] < 1 && loads[i] != f.focus.Load {
				break
			}
			for _, target := range targets {
				if unit == replay.Packets && target > 1e-2 && target != f.focus.LossTarget {
					continue
				}
				if target < 1e-3 && len(goals) > 0 && goals[len(goals)-1].episodes < manyEpisodes {
					break
				}
				size := r.Estimate(ctx, unit, target)
				g := goal{load: loads[i], target: target, unit: unit, size: float64(size), episodes: r.Loss(unit, size-1).Episodes}
				if g.weight = f.weigh(g); unit == replay.Packets {
					g.size -= 0.5 // the model's need is rounded up
				}
				if g.weight > 0 {
					goals = append(goals, g)
				}
			}
			if goals != nil {
				curves = append(curves, goals)
			}
		}
		return curves, ctx.Err()
	})
	f.curves = slices.Concat(found...)
	f.goals = slices.Concat(f.curves...)
	for i, rest := 0, f.goals; i < len(f.curves); i++ {
		f.curves[i], rest = rest[:len(f.curves[i])], rest[len(f.curves[i]):]
	}
	return err
}

// weigh returns how much a goal counts.
func (f *fitter) weigh(g goal) float64 {
	switch {
	case g.episodes < manyEpisodes && (g.target < 1e-3 || g.target*float64(len(f.timesNS)) < 1):
		return 0 // a finite trace ends in a cliff, which the model must not learn
	case g.load != f.focus.Load:
		return loadWeights[g.load] * targetWeights[g.target]
	case g.target == f.focus.LossTarget:
		return 2
	}
	return targetWeights[g.target]
}

func withFocus(weights map[float64]float64, focus float64) (sorted []float64) {
	for value := range weights {
		sorted = append(sorted, value)
	}
	if focus > 0 && weights[focus] == 0 {
		sorted = append(sorted, focus)
	}
	slices.Sort(sorted)
	return sorted
}

func (c curve) targets() (targets []float64) {
	for _, g := range c {
		targets = append(targets, g.target)
	}
	return targets
}

// largest is where a solver gives up on a model that is far off.
func (c curve) largest() float64 { return 30 * (c[len(c)-1].size + 10) }
