package regime

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

const (
	// Below smallBuffer packets a lattice's rounding shows, so it gets more cells, as far as widestLattice allows.
	smallBuffer, finestCells, widestLattice = 40, 4, 80
	// A sample has so many packets, and is scaled to a buffer of about so many.
	samplePackets, sampleBuffer = 1 << 16, 100
	// A sample whose bytes miss the model's by more than this logarithm lacks the rare bursts.
	mostLuck = 0.7
	// A larger bias comes from a burst that only just overloads the link, and would not last while it is tuned.
	mostBias = 0.6
	// A buffer of fewer packets overflows so often that a sample has no luck with it.
	oftenFull = 20
)

// calibrated sets the goals' biases before it tries a blueprint. Those of
// packets cost more and change less, so they may be left as they are.
func (f *fitter) calibrated(ctx context.Context, b blueprint, packetsToo bool) trial {
	stays, samples := b.stays(), map[float64]func() port.Run{}
	for _, c := range f.curves {
		samples[c.shrink()] = sync.OnceValue(func() port.Run { return f.sample(b, c.shrink()) })
	}
	parallel.Each(ctx, len(f.curves)/2, func(i int) {
		bytes, packets := f.curves[2*i], f.curves[2*i+1]
		a := b.arrivals(f.seenBy(bytes, b, stays))
		cells := 1
		if bytes[0].size < smallBuffer*f.packet(port.Bytes) {
			cells = min(finestCells, widestLattice/a.Phases())
		}
		fine := lattice.New(a, f.rateBPS(bytes[0].load)/8, cells)
		f.calibrate(bytes, fine.Needs(bytes[0].size/2, bytes.largest(), bytes.targets()...), f.quickNeeds(bytes, b, stays))
		if packetsToo && packets[len(packets)-1].size > oftenFull/2 {
			trueBytes := fine.Needs(0, packets.largest()*f.packet(port.Bytes), packets.targets()...)
			f.calibrate(packets, f.packetNeeds(ctx, packets, samples[packets.shrink()](), trueBytes), f.quickNeeds(packets, b, stays))
		}
	})
	return f.try(ctx, b, nil, everyCurve)
}

func (f *fitter) calibrate(c curve, needs, quick []float64) {
	for k := range c {
		c[k].bias = min(max(f.miss(c[k], needs[k])-f.miss(c[k], quick[k]), -mostBias), mostBias)
		if math.IsNaN(c[k].bias) {
			c[k].bias = 0
		}
	}
}

// shrink returns the factor by which all stays are cut short in a curve's sample. A large buffer is filled by rare bursts,
// of which a sample has too few; shorter stays show many more. It is a power of 2, so that curves share their samples.
func (c curve) shrink() float64 {
	return math.Exp2(max(math.Round(math.Log2(c[len(c)-1].size/sampleBuffer)), 0))
}

// sample returns packets of a blueprint at a packet a second, so that the quickest bursts keep their digits.
func (f *fitter) sample(b blueprint, shrink float64) port.Run {
	stays := b.stays()
	for i := range stays {
		stays[i].seconds /= shrink
	}
	source, nowNS := model.Model{Arrivals: b.arrivals(stays)}.Sampler(f.seed), 0.0
	run := port.Run{TimesNS: make([]int64, samplePackets), Lengths: make([]uint32, samplePackets)}
	for i := range samplePackets {
		gapS, bytes := source.Next()
		nowNS += gapS * f.ratePPS * 1e9
		run.TimesNS[i], run.Lengths[i] = int64(nowNS), uint32(bytes+0.5)
	}
	return run
}

// packetNeeds returns a model's needs in packets, from its true needs in bytes and the
// ratio of the two in a sample. They are NaN where the sample cannot tell.
func (f *fitter) packetNeeds(ctx context.Context, c curve, sample port.Run, trueBytes []float64) []float64 {
	shrink := c.shrink()
	needs := slices.Repeat([]float64{math.NaN()}, len(c))
	r, err := replay.New(sample.TimesNS, sample.Lengths, 8*f.meanBytes/c[0].load)
	if err != nil {
		return needs
	}
	inPackets, inBytes := replayedNeeds(ctx, r, port.Packets), replayedNeeds(ctx, r, port.Bytes)
	for k, g := range c {
		if g.target*samplePackets < manyEpisodes || shrink > 1 && g.size < shrink*oftenFull/2 {
			continue
		}
		packets, _ := inPackets(g.target)
		if packets < oftenFull && shrink == 1 {
			needs[k] = packets
			continue
		}
		bytes, _ := inBytes(g.target)
		if luck := bytes * shrink / trueBytes[k]; math.Abs(math.Log(luck)) < mostLuck {
			needs[k] = packets * shrink / luck
		}
	}
	return needs
}
