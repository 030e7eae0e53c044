package setting

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A Scale reads a quantity, and takes it to a number and back.
type Scale[T comparable] struct {
	Parse  func(string) (T, error)
	Number func(T) float64
	// Like returns a number in the unit of another value.
	Like func(other T, number float64) T
}

// Numbers returns the scale of a quantity that has one unit.
func Numbers(parse func(string) (float64, error)) Scale[float64] {
	return Scale[float64]{parse, func(x float64) float64 { return x }, func(_, x float64) float64 { return x }}
}

// MostSwept is the longest that a sweep may be.
const MostSwept = 10_000

// Sweep binds values and ranges, with commas between them. A range is FIRST..LAST:STEP, or FIRST..LAST:xFACTOR.
// A later text takes the place of an earlier one, unless the Value is made a List.
func Sweep[T comparable](target *[]T, kind string, scale Scale[T]) *Value {
	var items []string
	v := &Value{Kind: kind, get: func() string { return strings.Join(items, ",") }}
	v.set = func(text string) error {
		if !v.List {
			items, *target = nil, nil
		}
		for item := range strings.SplitSeq(text, ",") {
			values, err := scale.expand(strings.TrimSpace(item))
			if err != nil {
				return err
			}
			items, *target = append(items, strings.TrimSpace(item)), append(*target, values...)
			if !scale.sameUnit((*target)[0], values[0]) {
				return fmt.Errorf("%s mixes units; give each value the same, and write numbers without commas", usertext.Excerpt(text))
			}
			if len(*target) > MostSwept {
				return fmt.Errorf("%s has over %s values; take longer steps", usertext.Excerpt(text), units.Count(MostSwept))
			}
		}
		return nil
	}
	return v
}

func (s Scale[T]) sameUnit(a, b T) bool { return s.Like(a, s.Number(b)) == b }

func (s Scale[T]) expand(text string) (values []T, err error) {
	firstText, rest, isRange := strings.Cut(text, "..")
	first, err := s.Parse(firstText)
	if !isRange || err != nil {
		return []T{first}, err
	}
	lastText, stepText, _ := strings.Cut(rest, ":")
	last, err := s.Parse(lastText)
	step, factor := s.Like(first, 0), 1.0
	if factorText, multiplies := strings.CutPrefix(stepText, "x"); err == nil && multiplies {
		factor, err = units.ParseFactor(factorText)
	} else if err == nil {
		step, err = s.Parse(stepText)
	}
	rises := s.Number(last) >= s.Number(first) && (factor > 1 || s.Number(step) > 0)
	if err != nil || !rises || !s.sameUnit(first, last) || !s.sameUnit(first, step) {
		return nil, fmt.Errorf("%s is not a rising range in one unit; write it as 8p..168p:8p, 0.5..0.9:0.1 or 1kB..1MB:x2",
			usertext.Excerpt(text))
	}
	for x := s.Number(first); x <= s.Number(last); x = rounded(x*factor + s.Number(step)) {
		if values = append(values, s.Like(first, x)); len(values) > MostSwept {
			return values, nil
		}
	}
	return slices.Compact(values), nil
}

// rounded makes 0.1 + 0.2 the 0.3 that a user would type.
func rounded(x float64) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 15, 64), 64)
	return x
}
