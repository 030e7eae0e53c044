package regime

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

// A goal is a buffer that the replay needs, and that the model should need too.
type goal struct {
	// index is its place among all goals. For a goal in packets, twin is that of the goal in
	// bytes if the same bursts seem to be behind both, and otherwise it is -1.
	index, twin  int
	load, target float64
	unit         port.Unit
	size, weight float64
	episodes     int
	// bias is the logarithm of the model's true need over what the quick solver says.
	bias float64
}

// A curve is the goals of one load and unit, by falling target.
type curve []goal

// A weighted is a load or a target, and how much it counts.
type weighted struct{ value, weight float64 }

var (
	// The loads run from near the mean rate to the peak. They are closest where most links are sized.
	usualLoads = []weighted{
		{0.9, 0.3}, {0.7, 1}, {0.5, 1}, {0.3, 1}, {0.15, 0.5}, {0.06, 0.4}, {0.02, 0.4},
		{0.006, 0.3}, {0.0015, 0.3}, {0.0004, 0.2}, {0.0001, 0.2},
	}
	usualTargets = []weighted{{1e-2, 1}, {3e-3, 0.4}, {1e-3, 1}, {1e-4, 0.5}, {1e-5, 0.5}}
)

const (
	// manyEpisodes is how many make a need more than chance. A target below rareTarget counts only with so many:
	// a finite trace's loss curve ends in a cliff, which the model must not learn.
	manyEpisodes, rareTarget = 8, 1e-3
	// A link that needs no more than so many packets of buffer is as fast as the trace's peak.
	peakPackets = 3
	// Two loads whose needs are a leap apart get one more between them.
	leap, betweenWeight = 6, 0.5
	// The focus counts so many times an ordinary load, and takes the place of any within sameLoad of its logarithm.
	focusWeight, sameLoad = 1.5, 0.1
)

func (f *fitter) rateBPS(load float64) float64 { return 8 * f.meanBytes * f.ratePPS / load }

// packet returns the size of a full packet.
func (f *fitter) packet(unit port.Unit) float64 {
	if unit == port.Packets {
		return 1
	}
	return slices.Max(f.classBytes)
}

// A rung is the curves of one load: in bytes, and in packets.
type rung [2]curve

func (r rung) load() float64 { return r[0][0].load }

// measureGoals replays the trace across loads and targets.
func (f *fitter) measureGoals(ctx context.Context) error {
	measure := func(loads []weighted) ([]rung, error) {
		return parallel.Map(ctx, len(loads), func(i int) (rung, error) {
			r, err := replay.New(f.timesNS, f.lengths, f.rateBPS(loads[i].value))
			if err != nil {
				return rung{}, err
			}
			return rung{f.measureCurve(ctx, r, loads[i], port.Bytes), f.measureCurve(ctx, r, loads[i], port.Packets)}, ctx.Err()
		})
	}
	var rungs []rung
	for loads := range slices.Chunk(f.loads(), 2) { // few at a time, since those past the peak are wasted
		more, err := measure(loads)
		if err != nil {
			return err
		}
		rungs = append(rungs, more...)
		if peak := slices.IndexFunc(rungs, f.pastPeak); peak >= 0 {
			rungs = rungs[:peak+1]
			break
		}
	}
	var between []weighted
	for i := 1; i < len(rungs); i++ {
		if f.leaps(rungs[i-1][0], rungs[i][0]) {
			between = append(between, weighted{math.Sqrt(rungs[i-1].load() * rungs[i].load()), betweenWeight})
		}
	}
	more, err := measure(between)
	rungs = append(rungs, more...)
	slices.SortFunc(rungs, func(a, b rung) int { return cmp.Compare(b.load(), a.load()) })
	for _, r := range rungs {
		f.curves = append(f.curves, r[:]...)
	}
	f.goals = slices.Concat(f.curves...)
	for i := range f.goals {
		f.goals[i].index, f.goals[i].twin = i, -1
	}
	for i, rest := 0, f.goals; i < len(f.curves); i++ {
		f.curves[i], rest = rest[:len(f.curves[i])], rest[len(f.curves[i]):]
	}
	for pair := range slices.Chunk(f.curves, 2) {
		f.findTwins(pair[0], pair[1])
	}
	return err
}

func (f *fitter) findTwins(bytes, packets curve) {
	// A buffer full of packets this much shorter than the mean has bursts of its own.
	const shortPackets = 3
	for k, g := range packets {
		if k >= len(bytes) || g.size*f.meanBytes > shortPackets*bytes[k].size {
			return
		}
	}
	for k := range packets {
		packets[k].twin = bytes[k].index
	}
}

func (f *fitter) pastPeak(r rung) bool {
	return !slices.ContainsFunc(slices.Concat(r[:]...), func(g goal) bool { return g.size > peakPackets*f.packet(g.unit) })
}

// leaps reports that a need changes so much from one load to the next that a model could go astray between them.
func (f *fitter) leaps(heavier, lighter curve) bool {
	for k := range min(len(heavier), len(lighter)) {
		if f.miss(lighter[k], heavier[k].size) > math.Log(leap) {
			return true
		}
	}
	return false
}

func (f *fitter) measureCurve(ctx context.Context, r *replay.Replay, load weighted, unit port.Unit) (goals curve) {
	needed := replayedNeeds(ctx, r, unit)
	for _, target := range usualTargets {
		g := goal{load: load.value, target: target.value, unit: unit, weight: load.weight * target.weight}
		g.size, g.episodes = needed(g.target)
		if g.episodes < manyEpisodes && goals != nil && (g.target < rareTarget || g.target*float64(len(f.timesNS)) < 1) {
			break
		}
		goals = append(goals, g)
	}
	return goals
}

// loads returns the usual ones and the focus, falling.
func (f *fitter) loads() []weighted {
	if f.focusLoad == 0 {
		return usualLoads
	}
	all := slices.DeleteFunc(slices.Clone(usualLoads), func(w weighted) bool { return math.Abs(math.Log(w.value/f.focusLoad)) < sameLoad })
	all = append(all, weighted{f.focusLoad, focusWeight})
	slices.SortFunc(all, func(a, b weighted) int { return cmp.Compare(b.value, a.value) })
	return all
}

func (c curve) targets() (targets []float64) {
	for _, g := range c {
		targets = append(targets, g.target)
	}
	return targets
}

// largest is where a solver gives up on a model that is far off.
func (c curve) largest() float64 { return 30 * (c[len(c)-1].size + 10) }

func (f *fitter) curveOf(g goal) curve {
	return f.curves[slices.IndexFunc(f.curves, func(c curve) bool { return c[len(c)-1].index >= g.index })]
}

// endsInWall reports that many bursts are of about one size, as a video's frames or an incast's answers are.
// A tenth of the loss then takes nearly the same buffer. With a spread of sizes it takes half as much again.
func (c curve) endsInWall() bool {
	const tenth, nearlySame = 2, 1.2
	return len(c) > tenth && c[tenth].episodes >= manyEpisodes/2 && c[0].episodes >= manyEpisodes && c[tenth].size < nearlySame*c[0].size
}
