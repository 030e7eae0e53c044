// Package decay finds how fast the tails of a queue fall, from the arrivals'
// generating function alone.
package decay

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// Slower reports whether the mean of exp(the sum of the events' tilts) grows
// with time more slowly than exp(rate t).
//
// That is so if elimination finds only positive pivots. Each is taken as what
// leaves its phase, so quick phases do not drown a small rate in rounding.
func Slower(a model.Arrivals, tilt func(model.Event) float64, rate float64) bool {
	n := a.Phases()
	work := linalg.Zeros(n, n+1) // the moves, then the leak
	for i := range n {
		copy(work.Row(i), a.D0[i])
		work.Row(i)[n] = rate
	}
	for _, e := range a.Events {
		factor, excess := math.Exp(tilt(e)), math.Expm1(tilt(e))
		for i, row := range e.D {
			linalg.AddScaled(work.Row(i), factor, row)
			work.Row(i)[n] -= excess * linalg.Sum(row)
		}
	}
	for k := range n {
		rest := work.Row(k)[k+1:]
		pivot := linalg.Sum(rest)
		if !(pivot > 0) {
			return false
		}
		linalg.Scale(rest, 1/pivot)
		work.View(k+1, k+1, n-k-1, n-k).MulAdd(work.View(k+1, k, n-k-1, 1), linalg.RowVector(rest))
	}
	return true
}

// Edge returns the end of the interval that starts at zero, on the side of
// guess, and in which inside holds.
func Edge(guess float64, inside func(float64) bool) float64 {
	in, out := 0.0, guess
	for doublings := 0; doublings < 200 && inside(out); doublings++ {
		in, out = out, 2*out
	}
	return Bisect(in, out, 1e-14, inside)
}

// Bisect narrows a point where inside holds and one where it does not, to a share of the latter, and returns the former.
func Bisect(in, out, share float64, inside func(float64) bool) float64 {
	for halvings := 0; halvings < 100 && math.Abs(out-in) > share*math.Abs(out); halvings++ {
		if middle := (in + out) / 2; inside(middle) {
			in = middle
		} else {
			out = middle
		}
	}
	return in
}

// PerPacket returns the tilt a packet under which the count of arrivals grows
// at the given positive rate.
func PerPacket(a model.Arrivals, rate float64) float64 {
	return Edge(1, func(tilt float64) bool {
		return Slower(a, func(e model.Event) float64 { return tilt * float64(e.BatchSize()) }, rate)
	})
}

// PerByte returns the rate at which the logarithm of the backlog's tail falls
// with its bytes, for marked arrivals on a link that can carry them.
func PerByte(a model.Arrivals, bytesPerS float64) float64 {
	return Edge(1e-3, func(tilt float64) bool {
		return Slower(a, func(e model.Event) float64 { return tilt * float64(e.BatchSize()) * e.Bytes }, tilt*bytesPerS)
	})
}
