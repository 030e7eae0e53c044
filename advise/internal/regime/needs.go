package regime

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/replay"
)

const (
	// Below smallBuffer packets a lattice's rounding shows, so it gets more cells, as far as widestLattice allows.
	smallBuffer, finestCells, widestLattice = 100, 6, 128
	// A sample whose bytes miss the model's by more than this logarithm lacks the rare bursts.
	mostLuck = 0.7
	// A buffer of fewer packets overflows so often that a sample has no luck with it.
	oftenFull = 20
)

// quickNeeds solves a curve on the coarsest lattice.
func (f *fitter) quickNeeds(c curve, a model.Arrivals, stays []stay) []float64 {
	bytesPerS := f.rateBPS(c[0].load) / 8
	if c[0].unit == replay.Bytes {
		return lattice.New(a, bytesPerS, 1).Needs(c[0].size/2, c.largest(), c.targets()...)
	}
	// For packets, each phase's clock counts services. A burst that overloads the link
	// serves its own packets. The other phases share what is left of the true capacity.
	d0, d1 := linalg.FromRows(a.D0), linalg.FromRows(a.WithoutLengths().Events[0].D)
	ownPPS, slack := make([]float64, len(stays)), make([]float64, len(stays))
	leftPPS, slackTime := bytesPerS/f.meanBytes, linalg.Tiny
	for i, s := range stays {
		ownPPS[i] = bytesPerS / linalg.Dot(s.mix, f.classBytes)
		slack[i] = math.Pow(max(1-s.ratePPS/ownPPS[i], 0), 2)
		share := s.timeShare / float64(s.stages*s.beats)
		leftPPS, slackTime = leftPPS-share*(1-slack[i])*ownPPS[i], slackTime+share*slack[i]
	}
	for i := range stays {
		servedPPS := (1-slack[i])*ownPPS[i] + slack[i]*max(leftPPS/slackTime, 0.2*bytesPerS/f.meanBytes)
		linalg.Scale(d0.Row(i), 1/servedPPS)
		linalg.Scale(d1.Row(i), 1/servedPPS)
	}
	counted := model.Arrivals{D0: d0.ToRows(), Events: []model.Event{{D: d1.ToRows(), Bytes: 1}}}
	return lattice.New(counted, 1, 1).Needs(c[0].size/2, c.largest(), c.targets()...)
}

// misses returns, goal by goal, the logarithm of the model's need over the
// replay's. It is NaN on the curves that are not wanted.
func (f *fitter) misses(ctx context.Context, b blueprint, wanted func(curve) bool) []float64 {
	a, stays := b.arrivals()
	needs, _ := parallel.Map(ctx, len(f.curves), func(i int) ([]float64, error) {
		if !wanted(f.curves[i]) {
			return slices.Repeat([]float64{math.NaN()}, len(f.curves[i])), nil
		}
		return f.quickNeeds(f.curves[i], a, stays), nil
	})
	misses := make([]float64, len(f.goals))
	for i, size := range slices.Concat(needs...) {
		misses[i] = math.Log(size/f.goals[i].size) + f.goals[i].bias
	}
	return misses
}

// calibrated sets the goals' biases before it tries a blueprint. Those of
// packets cost more and change less, so they may be left as they are.
func (f *fitter) calibrated(ctx context.Context, b blueprint, packetsToo bool) trial {
	a, stays := b.arrivals()
	var sample sample
	if packetsToo {
		sample = f.sample(a)
	}
	parallel.Each(ctx, len(f.curves), func(i int) {
		c, cells := f.curves[i], 2
		if c[0].unit == replay.Packets && !packetsToo {
			return
		}
		if c[0].size < smallBuffer || c[0].unit == replay.Bytes && c[0].size < smallBuffer*f.meanBytes {
			cells = min(finestCells, widestLattice/a.Phases())
		}
		needs := lattice.New(a, f.rateBPS(c[0].load)/8, cells).Needs(0, c.largest()*slices.Max(f.classBytes), c.targets()...)
		if c[0].unit == replay.Packets {
			needs = sample.packetNeeds(ctx, c, needs)
		}
		for k, quick := range f.quickNeeds(c, a, stays) {
			if c[k].bias = math.Log(needs[k] / quick); math.IsNaN(c[k].bias - c[k].bias) {
				c[k].bias = 0
			}
		}
	})
	return f.try(ctx, b)
}

// A sample is packets of a model, a millisecond apart on average.
type sample struct {
	timesNS   []int64
	lengths   []uint32
	meanBytes float64
}

func (f *fitter) sample(a model.Arrivals) sample {
	const packets = 1 << 18
	s, source, now := sample{make([]int64, packets), make([]uint32, packets), f.meanBytes}, model.Model{Arrivals: a}.Sampler(f.seed), 0.0
	for i := range packets {
		gapS, bytes := source.Next()
		now += gapS * f.ratePPS * 1e6
		s.timesNS[i], s.lengths[i] = int64(now), uint32(bytes+0.5)
	}
	return s
}

// packetNeeds returns the packets that the sample needs, corrected by how far
// its bytes are from the model's own. They are NaN where the two are far apart,
// as when the sample lacks the rare bursts.
func (s sample) packetNeeds(ctx context.Context, c curve, trueBytes []float64) []float64 {
	needs := slices.Repeat([]float64{math.NaN()}, len(c))
	r, err := replay.New(s.timesNS, s.lengths, 8e3*s.meanBytes/c[0].load)
	for k := 0; k < len(c) && err == nil; k++ {
		if luck := float64(r.Estimate(ctx, replay.Bytes, c[k].target)) / trueBytes[k]; math.Abs(math.Log(luck)) < mostLuck {
			if needs[k] = float64(r.Estimate(ctx, replay.Packets, c[k].target)) - 0.5; needs[k] >= oftenFull {
				needs[k] /= luck
			}
		}
	}
	return needs
}
