package advise

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/empirical"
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
			e.LossIntensity = l.measureLossIntensity(ctx, e.LossByBytes, bursts)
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
	points := make([]LossPoint, len(sizes))
	// The largest comes first, so that a solver sets itself up once.
	for i, size := range slices.Backward(sizes) {
		if ctx.Err() == nil {
			losses := l.completeLosses(ctx, m, u, size, Losses{})
			points[i] = LossPoint{size, losses, m.classic.loss(ctx, u, size), m.poisson.loss(ctx, u, size)}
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

func (l *link) buffer(u port.Unit, size int64) empirical.Queue {
	return empirical.Queue{Run: l.run(), RateBPS: l.rateBPS, Size: port.Size{Unit: u, N: size}, Periods: l.Overflowing(port.Packets, 0)}
}

// completeLosses gives the replay's loss with its interval, and the model's.
func (l *link) completeLosses(ctx context.Context, m models, u port.Unit, size int64, losses Losses) Losses {
	losses.Model = m.chosen.loss(ctx, u, size)
	if measured := l.buffer(u, size).Loss(l.load() >= 1); measured.Value > 0 {
		losses.Replay = measured.Value
		losses.Low, losses.High = finite(measured.Low), finite(measured.High)
	}
	return losses
}

func (l *link) overflow(ctx context.Context, m models, u port.Unit, size int64) Overflow {
	mean := l.buffer(u, size).Overflows().MeanS()
	return Overflow{
		ReplayS: finite(mean.Value), LowS: finite(mean.Low), HighS: finite(mean.High), EveryStart: true,
		ModelS: m.chosen.overflowS(ctx, u, size), ClassicS: m.classic.overflowS(ctx, u, size),
	}
}
