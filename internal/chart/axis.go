package chart

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"

	"github.com/bufferfit/bufferfit/internal/units"
)

// A Unit is that of an axis's values. Ticks show it with a prefix that suits them.
type Unit string

// Plain is for a number whose label says what it counts.
const (
	Plain   Unit = ""
	Bytes   Unit = "bytes"
	Seconds Unit = "s"
	Rate    Unit = "b/s"
	Share   Unit = "share"
)

func (u Unit) format(x float64) string {
	switch {
	case x == 0:
		return "0"
	case u == Bytes:
		return units.Bytes(x)
	case u == Rate:
		return units.Rate(x)
	case u == Seconds && x < 1:
		return units.Seconds(x)
	case u == Seconds: // minutes and hours would make round ticks crooked
		return Plain.format(x) + " s"
	case u == Share && x >= 0.99e-5:
		return units.Number(100*x) + "%"
	case math.Abs(x) >= 1e6:
		return strings.NewReplacer("e+0", "e", "e+", "e").Replace(strconv.FormatFloat(x, 'g', 3, 64))
	}
	return strings.Replace(units.Number(x), "e-0", "e-", 1)
}

// span returns the ends of an axis that holds the values.
func (a Axis) span(values []float64) (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, g := range a.Guides {
		values = append(values, g.At)
	}
	for _, value := range values {
		if a.shows(value) {
			low, high = min(low, value), max(high, value)
		}
	}
	switch {
	case low > high:
		return 1, 10
	case a.Log:
		if a.shows(a.Floor) {
			low = max(low, a.Floor)
		}
		if a.shows(a.Ceiling) {
			high = min(high, a.Ceiling)
		}
		return low / 1.15, max(high, 10*low) * 1.15
	}
	if low, high = min(low, 0), max(high, 0); high-low < 1e-300 {
		return 0, 1
	}
	return low, high + (high-low)*max(a.Headroom, 1.0/30)
}

// ticks returns at most about so many round values.
func (a Axis) ticks(low, high float64, most int) (ticks plot.ConstantTicks) {
	add := func(value float64) {
		if low <= value && value <= high {
			ticks = append(ticks, plot.Tick{Value: value, Label: a.Unit.format(value)})
		}
	}
	if !a.Log {
		step := roundUp((high - low) / float64(most))
		for i := -most; i <= most; i++ {
			add(float64(i) * step)
		}
		return ticks
	}
	first, last := math.Log10(low), math.Log10(high)
	stride := int(math.Ceil((last - first) / float64(most)))
	for power := int(math.Floor(first)); power <= int(math.Ceil(last)); power++ {
		if power%stride == 0 {
			add(math.Pow10(power))
		}
		if 2*(last-first) <= float64(most) {
			add(3 * math.Pow10(power))
		}
	}
	return ticks
}

// roundUp returns the next of 1, 2, 5, 10, 20 and so on.
func roundUp(x float64) float64 {
	decade := math.Pow10(int(math.Floor(math.Log10(x))))
	for _, factor := range []float64{1, 2, 5} {
		if factor*decade >= x {
			return factor * decade
		}
	}
	return 10 * decade
}
