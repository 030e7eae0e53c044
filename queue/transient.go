package queue

import (
	"cmp"
	"context"
	"math"
	"math/cmplx"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// The functions of time that are inverted together. The levels follow them.
const (
	overflowByThen = iota
	lossesByThen
	overflowDensity
	lossIntensity
	firstLevel
)

// transforms returns the Laplace transform of each function at s, and of the part of it that is the opening's.
func (s *system) transforms(work *meter, size int, start Start, at complex128) (whole, part []complex128) {
	c, law := newCycle(s, work, size, at), s.startLaw(start)
	stopping, lossy := newSweep(c, true, true), newSweep(c, false, true)
	for lossy.size() < size && work.err == nil {
		stopping.step()
		lossy.step()
	}
	if work.err != nil {
		return nil, nil
	}
	out := make([]complex128, firstLevel)
	out[overflowByThen] = 1 / at
	if start.Packets < size {
		out[overflowDensity] = gains(stopping.from(law, start.Packets)).Data[harm]
		out[overflowByThen] *= out[overflowDensity]
	}
	future := lossy.from(law, start.Packets)
	out[lossIntensity] = gains(future).Data[harm]
	out[lossesByThen] = out[lossIntensity] / at

	landed := linalg.New[complex128](size+1, s.phases())
	if start.Packets > 0 {
		copy(landed.Row(start.Packets), pathFrom[complex128](law).Data)
	}
	if s.jumps(start) {
		part = openingTransforms(stopping, lossy, law, start.Packets, landed.Clone())
	}
	return append(out, lossy.timeAtLevels(lossy.starts(moves(future).Row(0), landed))...), part
}

// reachable returns size or, if the queue has no chance to get that far before
// a few periods have passed, a smaller buffer that behaves the same.
func (s *system) reachable(ctx context.Context, size int, start Start, period float64) (int, error) {
	work := s.newMeter(ctx)
	work.expect(fewestTerms * spanWork[complex128](s, float64(size)))
	levels, law := newSweep(newCycle(s, work, size, slowDiscount(period)), true, true), s.startLaw(start)
	for check := start.Packets + 64; levels.size() < size && work.err == nil; {
		if levels.size() == check {
			if gains(levels.from(law, start.Packets)).Data[harm] < 1e-24 {
				break
			}
			check += (check - start.Packets) / 4
		}
		// Each term of the inversion repeats this sweep twice, in complex numbers.
		work.expect(8 * fewestTerms * float64(levels.size()) * levels.levelCost(levels.size()/2))
		levels.step()
	}
	work.hold(16 * fewestTerms * float64(levels.size()))
	return levels.size(), work.err
}

func slowDiscount(period float64) float64 { return 1 / (3 * period) }

// effort returns the work that may go into a result's last digits.
func (s *system) effort(work float64) float64 {
	if s.rough {
		return work / 10
	}
	return work
}

func (e *exact) transient(ctx context.Context, size int64, start Start, times []float64) ([]Transient, error) {
	left := slices.Compact(slices.Sorted(slices.Values(times)))
	reach, err := e.reachable(ctx, int(size), start, left[len(left)-1])
	if err != nil {
		return nil, err
	}
	if e.rough {
		if err := e.weighInversions(ctx, reach, start, left); err != nil {
			return nil, err
		}
	}
	// No series follows a jump, so the opening is found apart.
	opened, found := e.opening(ctx, reach, start, left, e.effort(openingWork)), map[float64]Transient{}
	for len(left) > 0 {
		first, _ := slices.BinarySearch(left, sharedFrom*left[len(left)-1])
		part := opening{ripple: opened.ripple}
		if followed := len(opened.values); len(left) > followed {
			first = max(first, followed)
		} else {
			part.values = opened.values[first:len(left)]
		}
		if reach, err = e.reachable(ctx, reach, start, left[len(left)-1]); err != nil {
			return nil, err
		}
		group, err := e.transientGroup(ctx, reach, start, left[first:], part)
		if err != nil {
			return nil, err
		}
		for _, t := range group {
			t.Distribution = append(t.Distribution, make([]float64, int(size)-reach)...)
			found[t.TimeS] = t
		}
		left = left[:first]
	}
	results := make([]Transient, len(times))
	for i, t := range times {
		results[i] = found[t]
	}
	return results, nil
}

// sharedFrom is the share of a time from which earlier ones can use its samples.
const sharedFrom = 0.6

// weighInversions holds all the ascending times together to the limit of work, by what one sample takes.
func (e *exact) weighInversions(ctx context.Context, reach int, start Start, times []float64) error {
	last, sample, whole := times[len(times)-1], e.admitted(ctx), e.newMeter(ctx)
	groups := min(1+math.Log(times[0]/last)/math.Log(sharedFrom), float64(len(times)))
	e.transforms(sample, reach, start, complex(slowDiscount(last), 0))
	whole.refuse(groups * fewestTerms * sample.spent)
	return cmp.Or(sample.err, whole.err)
}

// polishWork is spent, beyond the fewest terms, on an inversion that has not converged.
const polishWork = 1e10

// transientGroup solves ascending times that lie close enough to share their samples.
// If the opening has no values for them, it is inverted too, which smooths its ripple away.
func (e *exact) transientGroup(ctx context.Context, reach int, start Start, times []float64, opened opening) ([]Transient, error) {
	period, work := times[len(times)-1], e.admitted(ctx)
	slow := slowDiscount(period)
	wide, _ := e.transforms(work, reach, start, complex(slow, 0))
	if work.err != nil {
		return nil, work.err
	}
	scales := filled(len(wide), 1.0)
	for i := range firstLevel {
		scales[i] = max(math.E*slow*cmplx.Abs(wide[i]), 1e-12)
	}
	scales[overflowByThen] = min(scales[overflowByThen], 1)
	scales[overflowDensity] = max(scales[overflowDensity], scales[overflowByThen]/period)

	known := opened.values != nil
	if !known {
		scales = append(scales, scales...)
	}
	values, errs, err := inversion{
		period: period, scales: scales, firstRough: overflowDensity,
		mostTerms: int(min(max(e.effort(polishWork)/work.spent, e.effort(60)), 2000, max(e.maxWork/work.spent, fewestTerms))),
		transform: func(s complex128) ([]complex128, error) {
			work := e.admitted(ctx)
			whole, part := e.transforms(work, reach, start, s)
			if !known {
				return append(whole, part...), work.err
			}
			linalg.AddScaled(whole, -1, part)
			return whole, work.err
		},
	}.at(ctx, times)
	if err != nil {
		return nil, err
	}
	results := make([]Transient, len(times))
	for i, t := range times {
		value, limits := values.Row(i)[:len(wide)], errs.Row(i)[:len(wide)]
		for j := range value {
			if known {
				value[j] += opened.values[i][j]
			}
			if value[j] <= limits[j] {
				value[j] = 0
			}
			if !known {
				limits[j] += opened.ripple[j] * math.Abs(values.Row(i)[len(wide)+j])
			}
		}
		measured := func(j int) Measured { return Measured{value[j], limits[j]} }
		value[overflowByThen] = min(value[overflowByThen], 1)
		results[i] = Transient{
			TimeS: t, Method: "inverted transform",
			OverflowProbability: measured(overflowByThen), OverflowDensityPerS: measured(overflowDensity),
			ExpectedLosses: measured(lossesByThen), LossIntensityPPS: measured(lossIntensity),
			Distribution: make([]float64, reach+1), DistributionError: slices.Max(limits[firstLevel:]),
		}
		for level, share := range value[firstLevel:] {
			results[i].Distribution[level] = min(share, 1)
		}
	}
	return results, nil
}
