package queue

import (
	"context"
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
)

const (
	// A simulated rate at time t is its mean from (1 - window) t to (1 + window) t.
	window = 0.05
	// fewestRepeats is for each stream.
	fewestRepeats = 16
)

// replicas holds a stream's means over its repeats, at each moment.
type replicas struct {
	overflowed, lost []float64
	levels           []map[int]float64
}

// transient repeats the first seconds of the queue's life many times.
func (s simulation) transient(ctx context.Context, size int64, start Start, times []float64) ([]Transient, error) {
	var moments []float64
	for _, t := range times {
		moments = append(moments, (1-window)*t, t, (1+window)*t)
	}
	slices.Sort(moments)
	each := s.arrivals.RatePPS()*slices.Max(moments) + float64(start.Packets+8*len(moments))
	repeats := float64(s.streamPackets()) / each
	if repeats < fewestRepeats/8 {
		return nil, tooRare("that time takes a simulation of at least %s packets", units.Number(each*streams*fewestRepeats/8))
	}
	count := max(int(repeats), fewestRepeats)
	runs, err := parallel.Map(ctx, streams, func(stream int) (replicas, error) {
		return s.replicate(ctx, stream, size, start, moments, count)
	})
	if err != nil {
		return nil, err
	}
	// What was never seen may still happen in 3 of so many repeats.
	unseen := 3 / float64(count*streams)
	results := make([]Transient, len(times))
	for i, t := range times {
		before, now, after := slices.Index(moments, (1-window)*t), slices.Index(moments, t), slices.Index(moments, (1+window)*t)
		measure := func(per float64, value func(replicas) float64) Measured {
			values := make([]float64, streams)
			for stream, run := range runs {
				values[stream] = value(run) / per
			}
			m := scatter(values)
			return Measured{m.Value, max(m.Error, unseen/per)}
		}
		results[i] = Transient{
			TimeS: t, Method: fmt.Sprintf("simulation of %s repeats", units.Count(count*streams)),
			OverflowProbability: measure(1, func(r replicas) float64 { return r.overflowed[now] }),
			OverflowDensityPerS: measure(2*window*t, func(r replicas) float64 { return r.overflowed[after] - r.overflowed[before] }),
			ExpectedLosses:      measure(1, func(r replicas) float64 { return r.lost[now] }),
			LossIntensityPPS:    measure(2*window*t, func(r replicas) float64 { return r.lost[after] - r.lost[before] }),
		}
		if s.unit == Packets {
			results[i].Distribution = make([]float64, size+1)
			for _, run := range runs {
				for level, share := range run.levels[now] {
					results[i].Distribution[level] += share / streams
				}
			}
			likeliest := slices.Index(results[i].Distribution, slices.Max(results[i].Distribution))
			results[i].DistributionError = measure(1, func(r replicas) float64 { return r.levels[now][likeliest] }).Error
		}
	}
	return results, nil
}

func (s simulation) replicate(ctx context.Context, stream int, size int64, start Start, moments []float64, count int) (replicas, error) {
	r := replicas{make([]float64, len(moments)), make([]float64, len(moments)), make([]map[int]float64, len(moments))}
	for i := range r.levels {
		r.levels[i] = map[int]float64{}
	}
	st, restart := s.station(stream, size, start)
	for range count {
		if err := ctx.Err(); err != nil {
			return r, err
		}
		restart()
		now := 0.0
		for i, moment := range moments {
			st.run(moment - now)
			if now = moment; st.overflowed {
				r.overflowed[i]++
			}
			r.lost[i] += float64(st.lost)
			r.levels[i][st.present()] += 1 / float64(count)
		}
	}
	linalg.Scale(r.lost, 1/float64(count))
	for i := range r.overflowed {
		r.overflowed[i] /= float64(count)
	}
	return r, nil
}
