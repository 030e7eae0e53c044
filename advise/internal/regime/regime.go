// Package regime fits a marked MAP that queues like its trace.
//
// Likelihood does not predict queueing, so the model is grown against the replay instead. docs/models.md has its accuracy.
//
//  1. Goals. The trace is replayed in bytes and in packets, for losses of 1%, 0.3% and 0.1%, at loads from 0.9 down to where it
//     needs 3 packets. Rarer losses count only where 8 bursts show them: a finite trace's loss curve ends in a cliff.
//  2. Growth. The model starts as one calm regime. For the goal that it underestimates most, it gets a kind of burst with the
//     rate, size, frequency and lengths of those that fill the replay's buffer. That stays if it helps.
//  3. Shape. A burst lasts an Erlang time of 1 to 13 stages, and paced traffic gets Erlang gaps.
//  4. Tuning. Four numbers for each kind are tuned by damped least squares on the logarithms of the buffer ratios. The calm
//     takes the packets and the time that are left, so the mean rate and length stay exact. A birth-and-death walk stands in
//     for the solver, which corrects it between rounds.
package regime

import (
	"context"
	"errors"
	"math"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/model"
)

// A Result is a fitted model.
type Result struct {
	Arrivals model.Arrivals
	// Bursts counts the regimes beside the calm, and Rounds the attempts to improve the model.
	Bursts, Rounds int
	// Range is where it was held against the replay, and how near it came.
	Range model.Range
}

type fitter struct {
	*summary
	timesNS []int64
	lengths []uint32
	classes cluster.Classes
	// focusLoad counts for more than the others. It may be zero.
	focusLoad float64
	seed      uint64
	// growing says that more bursts may yet be added.
	growing bool
	// curves are views of goals.
	goals  []goal
	curves []curve
}

const (
	// A solve costs the cube of the phases.
	mostPhases = 40
	// Outside these loads the replay tells of single gaps, or of the capture's length.
	lightestFocus, heaviestFocus = 1e-4, 0.95
	// A larger model must lower the cost by this share and this sum, and each phase has its price.
	leastGainShare, leastGain, phaseCost = 0.03, 0.05, 0.01
	// A change whose cost is within this factor of the best is worth tuning all bursts for.
	promising = 1.3
)

// Fit fits packets that are sorted by time, and span some of it. The focusLoad, unless it is zero, counts for more than the others.
func Fit(ctx context.Context, timesNS []int64, lengths []uint32, classes cluster.Classes, focusLoad float64, seed uint64) (Result, error) {
	task := progress.Start(ctx, "fitting regimes", mostRounds+1)
	defer task.Done()
	if focusLoad < lightestFocus || focusLoad > heaviestFocus {
		focusLoad = 0
	}
	f := &fitter{timesNS: timesNS, lengths: lengths, classes: classes, focusLoad: focusLoad, seed: seed, summary: &summary{
		ratePPS:   float64(len(timesNS)) * 1e9 / float64(timesNS[len(timesNS)-1]-timesNS[0]),
		meanBytes: linalg.Dot(classes.Shares, classes.MeanBytes), classBytes: classes.MeanBytes,
	}}
	if err := f.measureGoals(ctx); err != nil {
		return Result{}, err
	}
	best, rounds := f.grow(ctx, task)
	best = f.tune(ctx, f.calibrated(ctx, best.blueprint, true), everyBurst, 2)
	best = f.pace(ctx, f.sharpen(ctx, best))
	best = f.tune(ctx, f.calibrated(ctx, best.blueprint, true), everyBurst, 1)
	best = f.calibrated(ctx, best.blueprint, false)
	switch {
	case ctx.Err() != nil:
		return Result{}, ctx.Err()
	case math.IsInf(best.cost, 0):
		return Result{}, errors.New("no regime model could be solved for this capture; fit one by EM, with the method marked")
	}
	return Result{best.arrivals(best.stays()), len(best.bursts), rounds + 1, f.measuredRange(best)}, nil
}

// beats reports a gain that is worth a larger model.
func (t trial) beats(other trial) bool {
	return t.cost+phaseCost*float64(t.phases()-other.phases()) < (1-leastGainShare)*other.cost-leastGain
}

func (f *fitter) measuredRange(t trial) model.Range {
	sum, weights, worst := 0.0, 0.0, 0.0
	for i, g := range f.goals {
		miss := math.Abs(t.misses[i])
		sum, weights, worst = sum+g.weight*miss, weights+g.weight, max(worst, miss)
	}
	heaviest, lightest := f.goals[0].load, f.goals[len(f.goals)-1].load
	return model.Range{
		LightestLoad: lightest, HeaviestLoad: heaviest, LowestRateBPS: f.rateBPS(heaviest), HighestRateBPS: f.rateBPS(lightest),
		TypicalMiss: math.Exp(sum / weights), WorstMiss: math.Exp(worst),
	}
}
