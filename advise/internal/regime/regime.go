// Package regime fits a marked MAP that queues like its trace.
//
// Likelihood does not predict queueing, so the model is grown against the
// replay instead. It starts as one calm regime. Where it needs too small a
// buffer, it gets a regime for the bursts that fill the replay's; then all are
// tuned across loads and targets. docs/advice.md has the method's figures.
package regime

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/replay"
)

// Focus is a load and a target that count for more than the others. It may be zero.
type Focus struct{ Load, LossTarget float64 }

// A Result is a fitted model.
type Result struct {
	Arrivals model.Arrivals
	// Bursts counts the regimes beside the calm, and Rounds the attempts to improve the model.
	Bursts, Rounds int
	// Miss is the factor by which its buffers typically differ from the replay's.
	Miss float64
}

type fitter struct {
	*summary
	timesNS []int64
	lengths []uint32
	classes cluster.Classes
	focus   Focus
	seed    uint64
	// curves are views of goals.
	goals  []goal
	curves []curve
}

const (
	// A solve costs the cube of the phases, and each round adds a kind of burst at most.
	mostPhases, mostRounds = 40, 7
	// Outside these loads the replay tells of single gaps, or of the capture's length.
	lightestFocus, heaviestFocus = 0.02, 0.95
	// A larger model must lower the cost by this share and this sum, and each phase has its price.
	leastGainShare, leastGain, phaseCost = 0.03, 0.05, 0.01
	// A new burst whose cost is within promising times the best is tuned again, and within kept times, with its elders.
	promising, kept = 1.3, 1.1
	// Two targets whose needs are within this factor show a cliff in the loss curve.
	cliff = 1.4
	// A burst with over an eighth of the calm's packets, in log odds, would pile up on itself without a rest.
	restingOdds = -2
	// The climbs that were measured are the largest of their kind, by about this logarithm for one stage.
	selection = 0.8
	// In buffers of fewer packets than this, the evenness of single gaps matters.
	pacedPackets = 30
)

// Fit fits packets that are sorted by time, and span some of it.
func Fit(ctx context.Context, timesNS []int64, lengths []uint32, classes cluster.Classes, focus Focus, seed uint64) (Result, error) {
	task := progress.Start(ctx, "fitting regimes", mostRounds+1)
	defer task.Done()
	if focus.Load < lightestFocus || focus.Load > heaviestFocus {
		focus = Focus{}
	}
	f := &fitter{timesNS: timesNS, lengths: lengths, classes: classes, focus: focus, seed: seed, summary: &summary{
		ratePPS:   float64(len(timesNS)) * 1e9 / float64(timesNS[len(timesNS)-1]-timesNS[0]),
		meanBytes: linalg.Dot(classes.Shares, classes.MeanBytes), classBytes: classes.MeanBytes,
	}}
	if err := f.measureGoals(ctx); err != nil {
		return Result{}, err
	}
	best := f.calibrated(ctx, blueprint{summary: f.summary, calm: regime{stages: 1, beats: 1, mix: classes.Shares}}, true)
	rounds, failures := 0, 0
	for tried := map[int]bool{}; rounds < mostRounds && failures < 2; rounds++ {
		task.Add(1)
		worst := f.worstShortfall(best, tried)
		if worst < 0 {
			break
		}
		tried[worst] = true
		if grown := f.grow(ctx, best, f.goals[worst]); grown.beats(best) {
			best, failures = f.calibrated(ctx, grown.blueprint, len(grown.bursts)%2 == 1), 0
		} else {
			failures++
		}
	}
	best = f.tune(ctx, f.pace(ctx, best), 0, 2)
	result := Result{Bursts: len(best.bursts), Rounds: rounds + 1, Miss: f.typicalMiss(best)}
	result.Arrivals, _ = best.arrivals()
	if ctx.Err() == nil && math.IsInf(best.cost, 0) {
		return Result{}, errors.New("no regime model could be solved for this capture; fit one by EM, with the method marked")
	}
	return result, ctx.Err()
}

// beats reports a gain that is worth a larger model.
func (t trial) beats(other trial) bool { return t.cost < (1-leastGainShare)*other.cost-leastGain }

// worstShortfall returns the goal not yet tried for which the model's buffer is most too small, or -1.
func (f *fitter) worstShortfall(t trial, tried map[int]bool) int {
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

// grow adds a regime for the bursts behind a goal.
func (f *fitter) grow(ctx context.Context, from trial, g goal) trial {
	burst, best := f.burstBehind(g), trial{cost: math.Inf(1)}
	for _, burst.stages = range f.likelyStages(g) {
		b := from.with(burst)
		if b.phases() > mostPhases {
			break
		}
		t := f.tune(ctx, f.try(ctx, b), len(from.bursts), 1)
		if t.cost < promising*min(from.cost, best.cost) {
			t = f.tune(ctx, t, len(from.bursts), 1)
		}
		if t.cost+phaseCost*float64(t.phases()) < best.cost+phaseCost*float64(best.phases()) {
			best = t
		}
	}
	if len(from.bursts) == 0 || best.cost > kept*from.cost {
		return best
	}
	return f.tune(ctx, best, max(len(best.bursts)-3, 0), 1)
}

// likelyStages returns the numbers of stages to try for a goal's bursts. Many
// bursts show their own spread of sizes. A few that end the loss curve in a
// cliff are taken to be about as large as such bursts get.
func (f *fitter) likelyStages(g goal) []int {
	if g.episodes >= manyEpisodes {
		return []int{1}
	}
	for _, other := range f.goals {
		if other.load == g.load && other.unit == g.unit && other.target != g.target && math.Abs(math.Log(other.size/g.size)) < math.Log(cliff) {
			return []int{3, 10}
		}
	}
	return []int{1, 4}
}

// with returns the blueprint with one more kind of burst, which takes its packets from the others.
func (b blueprint) with(burst regime) blueprint {
	b = b.clone()
	if burst.stages > 1 && b.restStages == 0 && burst.knobs[odds] > restingOdds {
		b.rested, b.restStages = len(b.bursts), burst.stages/2+1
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

// pace makes the gaps of the regime with most packets more even, for as long
// as small buffers come out too large and that helps.
func (f *fitter) pace(ctx context.Context, best trial) trial {
	for _, beats := range []int{2, 3, 6, 12, 24} {
		excess := 0.0
		for i, g := range f.goals {
			if g.unit == replay.Packets && g.size < pacedPackets {
				excess += g.weight * best.misses[i]
			}
		}
		b := best.clone()
		busiest, most := &b.calm, 0.0
		for i, burst := range b.bursts {
			if burst.knobs[odds] > most {
				busiest, most = &b.bursts[i], burst.knobs[odds]
			}
		}
		busiest.beats = beats
		if excess < 4*tolerated || b.phases() > mostPhases {
			break
		}
		before := slices.Clone(f.goals)
		paced := f.tune(ctx, f.calibrated(ctx, b, true), 0, 1)
		if !paced.beats(best) {
			copy(f.goals, before)
			break
		}
		best = paced
	}
	return best
}

func (f *fitter) typicalMiss(t trial) float64 {
	sum, weights := 0.0, linalg.Tiny
	for i, g := range f.goals {
		sum, weights = sum+g.weight*math.Abs(t.misses[i]), weights+g.weight
	}
	return math.Exp(sum / weights)
}
