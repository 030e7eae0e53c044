package simulate

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

// A Range is where a figure of the real port should fall in 8 cases of 10.
type Range struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

const (
	// rivalCount is how many equally likely sets of stacks stand for all that fit the capture.
	rivalCount = 8
	// mostExcerptRows bounds the work of trying them.
	mostExcerptRows = 60_000
)

// lineFactors are what the rivals take an access rate to be, over the one that was assumed.
var lineFactors = [...]float64{1, 0.4, 3, 1}

// rivals returns the traffic of an excerpt, and the same with each set of stacks. Equal sets share one Traffic.
func (t *Traffic) rivals() (own *Traffic, rivals []*Traffic) {
	t.excerptOnce.Do(func() {
		t.excerpt = t
		if len(t.demand.TimesNS) > mostExcerptRows {
			t.excerpt = newTraffic(excerptOf(t.demand, mostExcerptRows))
			t.excerpt.runsPerTry = t.runsPerTry
		}
		choices, made := []choice{t.choice}, []*Traffic{t.excerpt}
		for n, draw := range t.belief.draws(rivalCount) {
			if t.demand.LineAssumed {
				rival := draw.applied(t.excerpt.demand)
				rival.LineBPS *= lineFactors[n%len(lineFactors)]
				t.rivalTraffic = append(t.rivalTraffic, t.excerpt.with(rival))
				continue
			}
			i := slices.IndexFunc(choices, func(c choice) bool { return slices.Equal(c, draw) })
			if i < 0 {
				i, choices, made = len(made), append(choices, draw), append(made, t.excerpt.with(draw.applied(t.excerpt.demand)))
			}
			t.rivalTraffic = append(t.rivalTraffic, made[i])
		}
	})
	return t.excerpt, t.rivalTraffic
}

// with returns the traffic of the same packets, from other stacks or over another line.
func (t *Traffic) with(rival *flows.Demand) *Traffic {
	return &Traffic{demand: rival, bytes: t.bytes, kinds: t.kinds, runsPerTry: t.runsPerTry}
}

// LossRange returns the range around a simulated loss ratio at a port.
//
// It is a normal interval on the logarithm. On each side the variance is that of the
// rival stacks, each run with a seed of its own, plus that of the simulation's error.
func (t *Traffic) LossRange(ctx context.Context, p port.Port, seed uint64, lossRatio float64) (Range, error) {
	const ninthDecile, fewDrops = 1.2816, 20
	own, rivals := t.rivals()
	middle := lossRatio
	if own != t {
		result, err := own.Run(ctx, p, seed)
		if err != nil {
			return Range{}, err
		}
		middle = result.LossRatio
	}
	results, err := parallel.Map(ctx, len(rivals), func(i int) (Result, error) { return rivals[i].Run(ctx, p, seed+uint64(i)) })
	if err != nil {
		return Range{}, err
	}
	// Adding a few drops to every figure gives a loss of none a range too.
	floor := fewDrops / float64(len(t.demand.TimesNS))
	excerptFloor := fewDrops / float64(len(own.demand.TimesNS))
	below := t.lossVariance(lossRatio + floor)
	above := below
	for _, r := range results {
		off := math.Log((r.LossRatio + excerptFloor) / (middle + excerptFloor))
		below += 2 * math.Pow(min(off, 0), 2) / rivalCount
		above += 2 * math.Pow(max(off, 0), 2) / rivalCount
	}
	return Range{
		Low:  max((lossRatio+floor)/math.Exp(ninthDecile*math.Sqrt(below))-floor, 0),
		High: min((lossRatio+floor)*math.Exp(ninthDecile*math.Sqrt(above))-floor, 1),
	}, nil
}

// lossVariance is that of the logarithm of a kernel's loss over the simulated one. It grows
// with the distance from the loss that the capture had. docs/senders.md has how it holds.
func (t *Traffic) lossVariance(lossRatio float64) float64 {
	const before, behind, overQUIC, unstamped, departures = 0.13, 0.16, 0.22, 0.3, 0.6
	const perDistance, unknownDistance, mostDistance = 0.16, 1, 3
	d := t.demand
	near, distance := before, float64(unknownDistance)
	switch {
	case d.Departures:
		near = departures
	case d.Unstamped:
		near = unstamped
	case d.Behind:
		near = behind
	}
	near += max(overQUIC-near, 0) * t.Senders.QUICShare // its retransmissions do not show
	if d.Dropped > 0 {
		distance = min(math.Abs(math.Log(lossRatio*float64(len(d.TimesNS))/float64(d.Dropped))), mostDistance)
	}
	far := perDistance * distance
	return near*near + far*far
}

// RivalNeed returns the factor on the need that covers about nine in ten of the stacks that fit the capture:
// midway between the two most demanding rivals. It is at least 1.
func (t *Traffic) RivalNeed(ctx context.Context, s Search) (float64, error) {
	own, rivals := t.rivals()
	s.SkipParts, s.Headroom, s.Guess = true, 0, 0
	need, err := own.Needed(ctx, s)
	if err != nil {
		return 0, err
	}
	s.Guess = need.Size
	needs, err := parallel.Map(ctx, len(rivals), func(i int) (Need, error) { return rivals[i].Needed(ctx, s) })
	if err != nil {
		return 0, err
	}
	slices.SortFunc(needs, func(a, b Need) int { return cmp.Compare(b.Size, a.Size) })
	return max(math.Sqrt(float64(needs[0].Size)*float64(needs[1].Size))/float64(need.Size), 1), nil
}

// excerptOf returns the demand of so many rows, where they come the fastest.
func excerptOf(d *flows.Demand, rows int) *flows.Demand {
	first := 0
	for row := 0; row+rows <= len(d.TimesNS); row += rows / 8 {
		if d.TimesNS[row+rows-1]-d.TimesNS[row] < d.TimesNS[first+rows-1]-d.TimesNS[first] {
			first = row
		}
	}
	return d.Excerpt(first, first+rows)
}
