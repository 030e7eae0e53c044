// Package units reads and writes the quantities that people type: rates,
// shares and times.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var quantity = regexp.MustCompile(`^\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*$`)

// Split cuts "2.5Gbit/s" into its number, which is finite and not negative, and its unit.
func Split(text string) (value float64, unit string, ok bool) {
	parts := quantity.FindStringSubmatch(text)
	if parts == nil {
		return 0, "", false
	}
	value, err := strconv.ParseFloat(parts[1], 64)
	return value, parts[2], err == nil
}

var (
	decimalPrefixes = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
	rateUnit        = regexp.MustCompile(`^([kKmMgGtT]?)(|b|bps|b/s|(?i:bits?(?:/s|/sec)?))$`)
	// BytesIn has the worth of each unit of size.
	BytesIn = map[string]float64{
		"B": 1, "bytes": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9,
		"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30,
	}
	// SecondsIn has the worth of each unit of time.
	SecondsIn = map[string]float64{
		"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400,
	}
)

// ParseRate reads a link rate in bits a second. It refuses a capital B, which means bytes.
func ParseRate(text string) (bps float64, err error) {
	value, unit, ok := Split(text)
	if parts := rateUnit.FindStringSubmatch(unit); ok && parts != nil {
		if bps = value * decimalPrefixes[strings.ToLower(parts[1])]; bps >= 1 && bps <= 1e15 {
			return bps, nil
		}
	}
	return 0, fmt.Errorf("%q is not a link rate; give bits a second, such as 50M, 2.5Gbit/s or 100Mbps", text)
}

// ParseBytes reads 30000, 30000B or 30kB.
func ParseBytes(text string) (int64, error) {
	value, unit, ok := Split(text)
	if unit != "" {
		value *= BytesIn[unit]
	}
	if !ok || value < 1 || value > 1e15 {
		return 0, fmt.Errorf("%q is not a number of bytes; write it as 30000B or 30kB", text)
	}
	return int64(math.Round(value)), nil
}

// ParseShare reads a share strictly between 0 and 1, plain or in percent.
func ParseShare(text string) (float64, error) {
	value, unit, ok := Split(text)
	if unit == "%" {
		value, unit = value/100, ""
	}
	if !ok || unit != "" || value <= 0 || value >= 1 {
		return 0, fmt.Errorf("%q is not a share above 0 and below 1; write it as 1e-4 or 0.01%%", text)
	}
	return value, nil
}

// ParseFactor reads a positive number, plain or in percent.
func ParseFactor(text string) (float64, error) {
	value, unit, ok := Split(text)
	if unit == "%" {
		value, unit = value/100, ""
	}
	if !ok || unit != "" || value <= 0 {
		return 0, fmt.Errorf("%q is not a number above 0; write it as 0.7 or 70%%", text)
	}
	return value, nil
}

// ParseSeconds reads a positive time. A bare number is seconds.
func ParseSeconds(text string) (float64, error) {
	value, unit, ok := Split(text)
	if unit != "" {
		value *= SecondsIn[unit]
	}
	if !ok || value <= 0 || math.IsInf(value, 0) {
		return 0, fmt.Errorf("%q is not a time above 0; write it as 0.25, 5ms or 2h", text)
	}
	return value, nil
}

// ExactSeconds writes a time as ParseSeconds reads it, in the largest unit that leaves it whole.
func ExactSeconds(seconds float64) string {
	for _, unit := range []string{"h", "m", "s", "ms", "us", "ns"} {
		n := math.Round(seconds / SecondsIn[unit])
		if n*SecondsIn[unit] == seconds {
			return strconv.FormatFloat(n, 'f', -1, 64) + unit
		}
	}
	return strconv.FormatFloat(seconds, 'g', -1, 64) + "s"
}

// ExactRate writes a rate as ParseRate reads it, with the largest prefix that loses nothing.
func ExactRate(bps float64) string {
	for _, prefix := range []string{"T", "G", "M", "k"} {
		worth := decimalPrefixes[strings.ToLower(prefix)]
		if n := bps / worth; n >= 1 && n*worth == bps {
			return strconv.FormatFloat(n, 'f', -1, 64) + prefix
		}
	}
	return strconv.FormatFloat(bps, 'f', -1, 64)
}

// ExactNumber writes a number so that it reads back the same: 0.7, or 1e-3.
func ExactNumber(x float64) string {
	if x >= 0.01 {
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return strings.Replace(strconv.FormatFloat(x, 'e', -1, 64), "e-0", "e-", 1)
}

// ParseWhole returns a parser of the whole numbers in a range.
func ParseWhole[N int | uint16](least, most int) func(string) (N, error) {
	return func(text string) (N, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, most)
		}
		return N(n), nil
	}
}
