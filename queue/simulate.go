package queue

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/internal/alias"
	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
)

// A simulation answers by sampling the model, in independent streams whose
// scatter gives the error.
type simulation struct {
	System
	unit      Unit
	arrivals  model.Arrivals
	ownPhases func(law []float64) []float64
	bytesPerS float64
	// lengths and shares are the traffic's law of bytes, from short to long.
	lengths, shares []float64
}

const streams = 8

func newSimulation(s System, unit Unit) (sim simulation, err error) {
	sim = simulation{System: s, unit: unit, bytesPerS: s.Traffic.RateBPS() / 8 / s.Load}
	sim.lengths, sim.shares = s.Traffic.LengthShares()
	sim.arrivals, sim.ownPhases, err = withMarks(s.Traffic, s.Traffic.Arrivals.RatePPS()/s.Load)
	return sim, err
}

func (s simulation) meanBytes() float64 { return linalg.Dot(s.shares, s.lengths) }

func (s simulation) method() string {
	return fmt.Sprintf("simulation of %s packets", units.Count(s.SimulatedPackets))
}

func (s simulation) streamPackets() int { return max(s.SimulatedPackets/streams, 1024) }

// ofOneSize returns the simulation with one size's share of the packets.
func (s simulation) ofOneSize() simulation {
	const fewestPackets = 1 << 18
	s.SimulatedPackets = max(s.SimulatedPackets/max(s.Sizes, 1), min(s.SimulatedPackets, fewestPackets))
	return s
}

func (s simulation) decayPerByte() float64 { return decay.PerByte(s.arrivals, s.bytesPerS) }

// leastLoss returns the loss that overload forces even if only the longest packets are dropped.
func (s simulation) leastLoss() float64 {
	return (1 - 1/s.Load) * s.meanBytes() / slices.Max(s.lengths)
}

func (s simulation) startLaw(start Start) []float64 {
	return s.ownPhases(phaseLaw(s.Traffic.Arrivals, start))
}

func (s simulation) sampler(stream int) *model.Sampler {
	return model.Model{Arrivals: s.arrivals}.Sampler(s.Seed*streams + uint64(stream))
}

// station returns a stream's buffer, and a function that puts it in the starting state.
// The packets present at the start have the stationary law of lengths.
func (s simulation) station(stream int, size int64, start Start) (st *station, restart func()) {
	st = &station{source: s.sampler(stream), size: port.Size{Unit: s.unit, N: size}, bytesPerS: s.bytesPerS}
	st.fifo = port.NewFIFO(8*s.bytesPerS, st.size)
	random, phases, lengths := rand.NewPCG(s.Seed, uint64(stream)), alias.New(s.startLaw(start)), alias.New(s.shares)
	return st, func() {
		st.restart(phases.Pick(random.Uint64()))
		if start.Full && s.unit == Bytes {
			st.offer(float64(size))
		}
		for range start.Packets {
			st.offer(s.lengths[lengths.Pick(random.Uint64())])
		}
	}
}

// scatter returns the mean of the streams' values, and its standard error.
func scatter(values []float64) Measured {
	mean, deviation := stat.MeanStdDev(values, nil)
	return Measured{mean, deviation / math.Sqrt(float64(len(values)))}
}

func (m Measured) estimate(method string) Estimate {
	return Estimate{m.Value, m.Error / max(m.Value, linalg.Tiny), method}
}

// checkEvery is how many packets a simulation takes between looks at its context.
const checkEvery = 1 << 16

// A longRun is what the streams of a stationary simulation saw.
type longRun struct {
	loss       Measured
	shares     []float64
	meanDelayS float64
	// waits holds a sorted sample for each stream.
	waits [][]float64
}

// longRun simulates a buffer. It starts full under overload, and leaves out the first eighth.
func (s simulation) longRun(ctx context.Context, size int64) (run longRun, err error) {
	start, packets := Start{}, s.streamPackets()
	places := size
	if s.unit == Bytes {
		places = int64(float64(size) / s.meanBytes())
	}
	if s.Load > 1 {
		start.Packets = int(places)
	}
	if places > maxPackets || start.Packets > packets/8 {
		return run, tooRare("simulating this buffer takes at least %s packets", units.Count(8*streams*places))
	}
	losses, delays := make([]float64, streams), make([]float64, streams)
	run.waits = make([][]float64, streams)
	times, err := parallel.Map(ctx, streams, func(stream int) ([]float64, error) {
		st, restart := s.station(stream, size, start)
		restart()
		for range packets / 8 {
			st.next()
		}
		if st.lost = 0; s.unit == Packets {
			st.timeAt = make([]float64, size+1)
		}
		for i := range packets {
			if _, waitS := st.next(); waitS >= 0 {
				if delays[stream] += waitS; i%(1+packets>>17) == 0 {
					run.waits[stream] = append(run.waits[stream], waitS)
				}
			}
			if i%checkEvery == 0 && ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
		losses[stream], delays[stream] = float64(st.lost)/float64(packets), delays[stream]/float64(max(packets-st.lost, 1))
		return st.timeAt, nil
	})
	if err != nil {
		return run, err
	}
	for _, more := range times[1:] {
		linalg.AddScaled(times[0], 1, more)
	}
	run.loss, run.shares, run.meanDelayS = scatter(losses), linalg.Normalize(times[0]), stat.Mean(delays, nil)
	return run, nil
}

func (s simulation) delayQuantile(ctx context.Context, size int64, share float64) (Estimate, error) {
	run, err := s.longRun(ctx, size)
	if err != nil {
		return Estimate{}, err
	}
	quantile := func(waits []float64) float64 {
		return stat.Quantile(share, stat.Empirical, slices.Sorted(slices.Values(append(waits, 0))), nil)
	}
	each := make([]float64, streams)
	for stream, waits := range run.waits {
		each[stream] = quantile(waits)
	}
	return Measured{quantile(slices.Concat(run.waits...)), scatter(each).Error}.estimate(s.method()), nil
}

// fewestOverflows is how many a stream must see for their mean to count.
const fewestOverflows = 4

// overflowTimes returns the mean and the variance of the time to overflow.
func (s simulation) overflowTimes(ctx context.Context, size int64, start Start) (mean, variance Measured, err error) {
	share := s.ofOneSize().streamPackets()
	runs, err := parallel.Map(ctx, streams, func(stream int) (times []float64, err error) {
		st, restart := s.station(stream, size, start)
		for len(times) < fewestOverflows || (st.offered < share && len(times) < 1<<17) {
			seconds := 0.0
			for restart(); !st.overflowed; {
				gapS, _ := st.next()
				seconds += gapS
				if st.offered%checkEvery == 0 && ctx.Err() != nil {
					return nil, ctx.Err()
				}
				if st.offered > 8*s.streamPackets() {
					return nil, tooRare("the buffer overflows too seldom in a %s", s.method())
				}
			}
			times = append(times, seconds)
		}
		return times, nil
	})
	if err != nil {
		return mean, variance, err
	}
	times := slices.Concat(runs...)
	mean = scatter(times)
	for i, t := range times {
		times[i] = (t - mean.Value) * (t - mean.Value)
	}
	return mean, scatter(times), nil
}

func (s simulation) overflowVariance(ctx context.Context, size int64, start Start) (Estimate, error) {
	_, variance, err := s.overflowTimes(ctx, size, start)
	return variance.estimate(s.ofOneSize().method()), err
}
