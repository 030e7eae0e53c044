package units

import (
	"fmt"
	"math"
	"strconv"
)

// Count writes a whole number with its thousands apart: 18,204.
func Count[N ~int | ~int64 | ~uint32 | ~uint64](n N) string {
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Plural writes a count with its noun: 1 packet, 18,204 packets.
func Plural[N ~int | ~int64 | ~uint32 | ~uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Number writes three significant digits, with an exponent only where zeros would crowd.
func Number(x float64) string {
	x = threeDigits(x)
	switch size := math.Abs(x); {
	case size >= 1e3 && size < 1e9:
		return Count(int64(x))
	case size >= 1e-3 && size < 1e3:
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

func threeDigits(x float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64)
	return rounded
}

type step struct {
	size float64
	name string
}

// scaled writes x in the largest of the ascending steps that it fills.
func scaled(x float64, steps ...step) string {
	chosen := steps[0]
	for _, s := range steps {
		if threeDigits(x) >= s.size {
			chosen = s
		}
	}
	return Number(x/chosen.size) + " " + chosen.name
}

// Rate writes bits a second: 34.3 Mb/s.
func Rate(bps float64) string {
	return scaled(bps, step{1, "b/s"}, step{1e3, "kb/s"}, step{1e6, "Mb/s"}, step{1e9, "Gb/s"}, step{1e12, "Tb/s"})
}

// Bytes writes a size in decimal units: 1.5 MB.
func Bytes[N ~int | ~int64 | ~float64](n N) string {
	return scaled(float64(n), step{1, "B"}, step{1e3, "kB"}, step{1e6, "MB"}, step{1e9, "GB"}, step{1e12, "TB"})
}

// Seconds writes a time: 4.2 ms.
func Seconds(s float64) string {
	if s == 0 {
		return "0 s"
	}
	return scaled(s, step{1e-9, "ns"}, step{1e-6, "µs"}, step{1e-3, "ms"}, step{1, "s"},
		step{60, "min"}, step{3600, "h"}, step{86400, "days"}, step{365.25 * 86400, "years"})
}

// Share writes a share in percent, or with an exponent when it is tiny.
func Share(x float64) string {
	if x > 0 && x < 1e-5 {
		return Number(x)
	}
	return Number(100*x) + "%"
}

// AddMethod appends to a list how one result was found, with its relative error if it has one.
func AddMethod(list, what, method string, relativeError float64) string {
	if list != "" {
		list += "; "
	}
	list += what + ": " + method
	if relativeError > 0 {
		list += fmt.Sprintf(", error about %.2g%%", 100*relativeError)
	}
	return list
}
