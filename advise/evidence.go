package advise

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

// ladder returns about count multiples of step on a log scale, from one step to the last size.
func ladder(step, last int64, count int) (sizes []int64) {
	steps := max(float64(last)/float64(step), 2)
	for i := range count {
		sizes = append(sizes, step*int64(math.Round(math.Pow(steps, float64(i)/float64(count-1)))))
	}
	return slices.Compact(sizes)
}

// gatherEvidence sets the capture beside the models.
func (l *link) gatherEvidence(ctx context.Context, m models, advised Size, bursts []Burst) (Evidence, error) {
	e := l.compareStatistics(m)
	err := parallel.Do(ctx,
		func() error {
			e.LossByPackets = l.compareLosses(ctx, m, port.Packets, ladder(1, 2*advised.Packets, 36), advised)
			return nil
		},
		func() error {
			e.LossByBytes = l.compareLosses(ctx, m, port.Bytes, ladder(l.LongestBytes, 2*advised.Bytes, 24), advised)
			for _, size := range ladder(l.LongestBytes, l.need.Bytes, 6) {
				e.OverflowByBytes = append(e.OverflowByBytes, OverflowPoint{size, l.overflow(ctx, m, port.Bytes, size)})
			}
			e.LossIntensity = l.measureLossIntensity(e.LossByBytes, bursts)
			return nil
		},
		func() error {
			e.DelayByBytes = l.measureDelays(ladder(l.LongestBytes, 2*advised.Bytes+l.LongestBytes, 12))
			return nil
		})
	return e, err
}

func (l *link) compareLosses(ctx context.Context, m models, u port.Unit, sizes []int64, advised Size) []LossPoint {
	sizes = slices.Compact(slices.Sorted(slices.Values(append(sizes, l.need.in(u), advised.in(u)))))
	points, replayed := make([]LossPoint, len(sizes)), l.Curve(u, sizes)
	// The largest comes first, so that a solver sets itself up once.
	for i, size := range slices.Backward(sizes) {
		if ctx.Err() == nil {
			points[i] = LossPoint{size, Losses{replayed[i].Ratio, m.chosen.loss(ctx, u, size)}, m.classic.loss(ctx, u, size), m.poisson.loss(ctx, u, size)}
		}
	}
	return points
}

func (l *link) measureDelays(sizes []int64) (points []DelayPoint) {
	for i, waits := range (&port.Link{RateBPS: l.rateBPS}).Waits(l.run(), sizes) {
		points = append(points, DelayPoint{sizes[i], waits.MeanS(), waits.ExceededByS(0.01), waits.LongestS()})
	}
	return points
}

// overflow times the replay from random starts (Rusek et al., 6.2). A start that
// meets no overflow before the capture ends goes on from its beginning.
func (l *link) overflow(ctx context.Context, m models, u port.Unit, size int64) Overflow {
	const starts, resamples = 500, 1000
	result := Overflow{ModelS: m.chosen.overflowS(ctx, u, size), ClassicS: m.classic.overflowS(ctx, u, size)}
	timesNS, rng := l.trace.TimesNS(), rand.New(rand.NewPCG(l.asked.Fit.Seed, starts))
	spanNS := timesNS[len(timesNS)-1] - timesNS[0]
	momentsNS, firsts := make([]int64, starts), make([]int, 1+starts)
	for i := range momentsNS {
		momentsNS[i] = timesNS[0] + rng.Int64N(spanNS)
	}
	slices.Sort(momentsNS)
	for i, moment := range momentsNS {
		firsts[1+i], _ = slices.BinarySearch(timesNS, moment)
	}
	found := l.NextOverflows(ctx, u, size, firsts)
	if found[0] < 0 {
		return result
	}
	seconds, means := make([]float64, starts), make([]float64, resamples)
	for i, packet := range found[1:] {
		if packet < 0 {
			seconds[i], packet = float64(spanNS)/1e9, found[0]
		}
		seconds[i] += float64(timesNS[packet]-momentsNS[i]) / 1e9
	}
	for i := range means {
		for range starts {
			means[i] += seconds[rng.IntN(starts)] / starts
		}
	}
	slices.Sort(means)
	result.ReplayS, result.LowS, result.HighS = new(stat.Mean(seconds, nil)), &means[resamples/40], &means[resamples-1-resamples/40]
	return result
}
