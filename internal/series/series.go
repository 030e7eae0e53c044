// Package series measures a trace in the ways that a model predicts.
package series

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// Autocorrelation returns the correlation of values that are each of the lags apart.
// Of more than limit values it takes evenly spaced stretches. It is zero for a constant series.
func Autocorrelation(length, limit int, lags []int, value func(i int) float64) []float64 {
	const stretch = 4096
	mean := 0.0
	for i := range length {
		mean += value(i)
	}
	mean /= float64(length)
	all := (length + stretch - 1) / stretch
	taken := min(all, max(limit/stretch, 1))
	sums, centred := make([]float64, 1+len(lags)), make([]float64, stretch+slices.Max(lags))
	for k := range taken {
		first := (2*k + 1) * all / (2 * taken) * stretch
		clear(centred)
		for i := range min(len(centred), length-first) {
			centred[i] = value(first+i) - mean
		}
		for i, lag := range append([]int{0}, lags...) {
			sums[i] += floats.Dot(centred[:stretch], centred[lag:][:stretch])
		}
	}
	if sums[0] <= 1e-20*mean*mean*float64(length) {
		return make([]float64, len(lags))
	}
	linalg.Scale(sums, 1/sums[0])
	return sums[1:]
}

// GapTail returns seconds that double from about the least given, and the share of gaps that last longer.
func GapTail(timesNS []int64, leastS float64) (seconds, shares []float64) {
	var counts [65]int // by the bits of a gap less one, so that counts[k+1:] are those over 2^k ns
	for i, t := range timesNS[1:] {
		counts[bits.Len64(uint64(max(t-timesNS[i]-1, 0)))]++
	}
	longer := len(timesNS) - 1
	for k, count := range counts {
		if longer -= count; longer > 0 && math.Ldexp(1e-9, k) >= leastS {
			seconds, shares = append(seconds, math.Ldexp(1e-9, k)), append(shares, float64(longer)/float64(len(timesNS)-1))
		}
	}
	return seconds, shares
}

// Dispersion returns windows that double up to a sixteenth of the times' span,
// and the variance over the mean of the packets in each.
func Dispersion(timesNS []int64) (windowsS, indexes []float64) {
	counts := make([]float64, 1<<min(bits.Len(uint(len(timesNS))), 19))
	spanNS := float64(timesNS[len(timesNS)-1] - timesNS[0])
	for _, t := range timesNS {
		counts[min(int(float64(t-timesNS[0])/spanNS*float64(len(counts))), len(counts)-1)]++
	}
	for ; len(counts) >= 16; counts = counts[:len(counts)/2] {
		mean, variance := stat.MeanVariance(counts, nil)
		windowsS, indexes = append(windowsS, spanNS/1e9/float64(len(counts))), append(indexes, variance/mean)
		for i := range len(counts) / 2 {
			counts[i] = counts[2*i] + counts[2*i+1]
		}
	}
	return windowsS, indexes
}
