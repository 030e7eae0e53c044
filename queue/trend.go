package queue

import "math"

// A trend continues a result of the sweep to larger buffers.
//
// Far from both ends of the buffer only two modes of the queue survive, so such
// a result is a + b size + c exp(growth size), where growth is known exactly.
type trend struct {
	// values[i] is the result for a buffer of i+1 packets.
	values []float64
	growth float64
	// pure says that b is zero. Leaving it out spares a difference, and its rounding.
	pure bool
}

const (
	// settledWithin is how closely two continuations must agree.
	settledWithin = 1e-9
	// saturation is where a growing result stops being followed, short of overflow.
	saturation = 1e250
)

func (t *trend) at(size float64) float64 {
	if size <= float64(len(t.values)) {
		return t.values[int(size)-1]
	}
	return t.continued(len(t.values), size)
}

// finiteAt is at, or infinity from the saturation on.
func (t *trend) finiteAt(size float64) float64 {
	if value := t.at(size); value < saturation && (size <= float64(len(t.values)) || !t.saturated()) {
		return value
	}
	return math.Inf(1)
}

// continued extends three results, the last of them for the size known.
func (t *trend) continued(known int, size float64) float64 {
	spacing := max(known/8, 1)
	f := func(back int) float64 { return t.values[max(known-1-back*spacing, 0)] }
	steps, growth := (size-float64(known))/float64(spacing), max(t.growth*float64(spacing), -40)
	if t.pure {
		if growth > 1e-100 {
			steps = math.Expm1(growth*steps) / -math.Expm1(-growth)
		}
		return f(0) + steps*(f(0)-f(1))
	}
	bend := steps * (steps + 1) / 2
	if math.Abs(growth) > 1e-100 {
		bend = (expm2(growth*steps) + steps*expm2(-growth)) / math.Pow(math.Expm1(-growth), 2)
	}
	return f(0) + steps*(f(0)-f(1)) + bend*(f(0)-2*f(1)+f(2))
}

// expm2 returns exp(x) - 1 - x.
func expm2(x float64) float64 {
	if math.Abs(x) < 1e-3 {
		return x * x / 2 * (1 + x/3*(1+x/4*(1+x/5)))
	}
	return math.Expm1(x) - x
}

func (t *trend) saturated() bool {
	return len(t.values) > 0 && !(t.values[len(t.values)-1] < saturation)
}

// settled reports whether the result for a size is known, or can be continued.
// Nothing can be before the sweep has passed the longest burst.
func (t *trend) settled(size float64, longestBurst int) bool {
	known := len(t.values)
	if size <= float64(known) || t.saturated() {
		return true
	}
	if known <= max(longestBurst, 32) || known%8 != 0 {
		return false
	}
	if t.growth > 0 {
		size = min(size, float64(known)+30/t.growth) // beyond that both grow alike
	}
	now := t.continued(known, size)
	return math.Abs(t.continued(known*3/4, size)-now) <= settledWithin*now &&
		math.Abs(t.continued(known*7/8, size)-now) <= settledWithin*now
}
