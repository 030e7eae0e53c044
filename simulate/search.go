package simulate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
)

// A Search asks for the smallest buffer that meets a target.
type Search struct {
	RateBPS float64
	// Discipline is tail drop if nil. For a policer the size is its burst.
	Discipline port.Discipline
	// Unit is Packets or Bytes.
	Unit port.Unit
	// Loss may be 0, for no drop in the run.
	Loss float64
	// Most, unless 0, is the largest size to try.
	Most int64
	// Guess, unless 0, is the size to begin at.
	Guess int64
	// Headroom, if above 1, is a multiple of the answer at which the target must hold too:
	// senders overshoot a larger buffer by more, so that it can lose more.
	Headroom float64
	Seed     uint64
	// SkipParts saves up to four runs, and leaves Need.Parts rougher still.
	SkipParts bool
}

// A Need is the answer to a Search. It does not depend on what was asked before.
type Need struct {
	// Size is read off between two sizes that were tried, at most a factor of 1.6 apart.
	Size int64
	// Met is false if no size meets the target, or if the senders do not finish at the one that does.
	Met bool
	// Parts has the need of each part of the capture, more roughly. It lies within the sizes that were tried.
	Parts [Parts]int64
	// Points are in order of size.
	Points []Point
}

// A Point is what a search found at one size.
type Point struct {
	Size int64
	Result
}

const (
	mostPackets = 1 << 24
	// A capture is long if it has more than cheapPackets. A shorter one gets as many runs as make up so many, up to mostRuns.
	cheapPackets, mostRuns = 250_000, 6
	// widestBracket is two steps of the search's grid. Reading off between such sizes errs by far less than the simulation does.
	widestBracket = 1.6
	// burstLasting is the factor in size over which a policer must meet the target.
	burstLasting = 4
)

// Try returns what a port typically does. Chance can put a short capture's need a factor of two apart, so it makes several
// runs where they are cheap. One rare overshoot would decide their mean loss, so it takes the middle third by loss.
//
// Of a long capture it simulates only the busy periods that can overflow a FIFO. The rest comes from one run without a limit.
func (t *Traffic) Try(ctx context.Context, p port.Port, seed uint64) (Summary, error) {
	return t.try(ctx, question{p, seed, p.RateBPS})
}

// EstimateLoss is Try's loss, for a search over rates from slowestBPS up. A long capture then takes no whole run for each.
// The estimate is raised by about its largest error, so that Try nearly always bears out one that meets a target.
func (t *Traffic) EstimateLoss(ctx context.Context, p port.Port, seed uint64, slowestBPS float64) (float64, error) {
	const largestError = 1.25
	result, err := t.try(ctx, question{p, seed, min(slowestBPS, p.RateBPS)})
	switch {
	case result.Unfinished:
		return 1, err
	case t.isLong():
		return min(largestError*result.LossRatio, 1), err
	}
	return result.LossRatio, err
}

func (t *Traffic) isLong() bool { return len(t.demand.TimesNS) > cheapPackets }

func (t *Traffic) try(ctx context.Context, q question) (Summary, error) {
	results, err := t.runs(ctx, q, t.runsPerTry)
	if err != nil {
		return Summary{}, err
	}
	if all := summarize(results); all.Dropped == 0 || all.Unfinished {
		return all, nil
	}
	slices.SortStableFunc(results, func(a, b Summary) int { return cmp.Compare(a.LossRatio, b.LossRatio) })
	third := len(results) / 3
	return summarize(results[third : len(results)-third]), nil
}

// Needed takes about three runs, and some more for the parts. It comes down from the most that a queue
// without limit holds. All searches try sizes from one grid, so that they share their runs.
//
// A larger burst lets TCP overshoot a policer by more, so its loss need not
// fall with size. That search goes up from the smallest burst until the
// target holds over a factor of four, or up to Most.
func (t *Traffic) Needed(ctx context.Context, s Search) (Need, error) {
	if !(s.Loss >= 0 && s.Loss < 1) {
		return Need{}, fmt.Errorf("the loss target is %g; give a share from 0 to below 1", s.Loss)
	}
	if s.Unit != port.Packets && s.Unit != port.Bytes {
		return Need{}, fmt.Errorf("a search counts packets or bytes, not unit %d", s.Unit)
	}
	z := sizing{port: port.Port{RateBPS: s.RateBPS, Discipline: s.Discipline}, results: map[int64]Result{}}
	z.goal = search.Goal{Loss: s.Loss, Within: widestBracket, Headroom: s.Headroom}
	z.curve = search.Curve{Least: 1, Most: cmp.Or(s.Most, mostPackets), OnGrid: true, Try: func(size int64) (float64, error) {
		z.port.Size = port.Size{Unit: s.Unit, N: size}
		if z.goal.Loss == 0 { // no run may drop
			all, err := t.mean(ctx, question{z.port, s.Seed, s.RateBPS}, t.runsPerTry)
			return z.record(size, all.Result), err
		}
		result, err := t.Try(ctx, z.port, s.Seed)
		return z.record(size, result.Result), err
	}}
	if s.Unit == port.Bytes {
		z.curve.Most = min(cmp.Or(s.Most, mostPackets*qdisc.FullFrameBytes), 1<<50)
		z.curve.Least = min(int64(slices.Max(t.demand.Lengths)), z.curve.Most)
	}
	if z.port.Traits().Queues {
		unlimited, err := t.Try(ctx, port.Port{RateBPS: s.RateBPS}, s.Seed)
		if err != nil {
			return Need{}, err
		}
		z.startBelow(unlimited.Result, s)
	} else {
		z.goal.Scan, z.goal.Lasting, z.goal.Headroom = true, burstLasting, 0
	}
	found, err := z.curve.Find(ctx, z.goal)
	// The runs for the parts must not move the answer, so they come after it.
	need := Need{Size: found.Size(), Met: found.Meets > 0}
	if err == nil && need.Met && !s.SkipParts {
		err = z.widenForParts()
	}
	for part := range need.Parts {
		need.Parts[part] = z.crossingOf(part).Size()
	}
	for _, p := range z.curve.Points {
		need.Points = append(need.Points, Point{p.Size, z.results[p.Size]})
	}
	return need, err
}

// A sizing is a Search under way.
type sizing struct {
	port    port.Port
	curve   search.Curve
	goal    search.Goal
	results map[int64]Result
}

// record returns the loss that the search goes by. A size at which the senders do not finish meets no target.
func (z *sizing) record(size int64, r Result) float64 {
	z.results[size] = r
	if r.Unfinished {
		return math.Inf(1)
	}
	return r.LossRatio
}

// startBelow begins at what a queue without limit holds, since a FIFO of that size gives the very same run.
func (z *sizing) startBelow(unlimited Result, s Search) {
	if s.Loss*unlimited.Offered < 1 { // not one drop is allowed
		z.goal.Loss = 0
	}
	peak := max(unlimited.peak[s.Unit], z.curve.Least)
	if z.port.Traits().IsFIFO() && peak <= z.curve.Most {
		z.curve.Most = peak
		z.curve.Add(peak, z.record(peak, unlimited))
	}
	z.goal.Guess = max(int64(float64(peak)/widestBracket), 1)
	if s.Guess > 0 && z.goal.Loss > 0 {
		z.goal.Guess = min(z.goal.Guess, s.Guess)
	}
}

func (z *sizing) crossingOf(part int) search.Crossing {
	var curve search.Curve
	for size, r := range z.results {
		curve.Add(size, r.Parts[part].lossRatio())
	}
	return curve.Read(z.goal)
}

// widenForParts tries up to two larger and two smaller sizes, if the needs of parts lie beyond those tried.
func (z *sizing) widenForParts() (err error) {
	for range 2 {
		above, below := 0, 0
		for part := range Parts {
			switch x := z.crossingOf(part); {
			case x.Meets == 0:
				above++
			case x.Misses == 0:
				below++
			}
		}
		least, most := z.curve.Points[0].Size, z.curve.Points[len(z.curve.Points)-1].Size
		if above > 0 {
			err = cmp.Or(err, z.curve.Probe(z.curve.Nearest(2*float64(most))))
		}
		if below > 1 {
			err = cmp.Or(err, z.curve.Probe(z.curve.Nearest(float64(least)/3)))
		}
	}
	return err
}
