package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// parsed is a flag whose text goes through one of the parsers in package units.
type parsed[T any] struct {
	target *T
	kind   string
	text   string
	parse  func(string) (T, error)
}

func (p *parsed[T]) String() string { return p.text }
func (p *parsed[T]) Type() string   { return p.kind }

func (p *parsed[T]) Set(text string) (err error) {
	p.text = text
	*p.target, err = p.parse(text)
	return err
}

func rateFlag(bps *float64) pflag.Value {
	return &parsed[float64]{target: bps, kind: "rate", parse: units.ParseRate}
}

func shareFlag(share *float64) pflag.Value {
	return &parsed[float64]{target: share, kind: "share", parse: units.ParseShare}
}

func factorFlag(factor *float64) pflag.Value {
	return &parsed[float64]{target: factor, kind: "number", parse: units.ParseFactor}
}

func secondsFlag(seconds *float64) pflag.Value {
	return &parsed[float64]{target: seconds, kind: "time", parse: units.ParseSeconds}
}

func bufferFlag(buffer *port.Size) pflag.Value {
	return &parsed[port.Size]{target: buffer, kind: "size", parse: port.ParseSize}
}

func single[T any](target *T, kind string, parse func(string) (T, error)) pflag.Value {
	return &parsed[T]{target: target, kind: kind, parse: parse}
}

// several is a flag that takes a list with commas, and may be given more than once.
func several[T any](target *[]T, kind string, parse func(string) (T, error)) pflag.Value {
	return listFlag{new([]string), single(target, kind, func(text string) ([]T, error) {
		list := *target
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			list = append(list, value)
		}
		return list, nil
	})}
}

// A listFlag adds to its value each time it is set.
type listFlag struct {
	texts *[]string
	pflag.Value
}

func (l listFlag) String() string { return strings.Join(*l.texts, ",") }

func (l listFlag) Set(text string) error {
	*l.texts = append(*l.texts, text)
	return l.Value.Set(text)
}

func wholeNumber[N int | uint16](least, most int) func(string) (N, error) {
	return func(text string) (N, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, most)
		}
		return N(n), nil
	}
}

// parseCount reads a whole number, also as 1e6 or 1,000,000.
func parseCount(text string) (int, error) {
	n, err := strconv.ParseFloat(strings.ReplaceAll(text, ",", ""), 64)
	if err != nil || !(n >= 1 && n <= 1e15) || n != math.Round(n) {
		return 0, fmt.Errorf("%q is not a whole number above 0", text)
	}
	return int(n), nil
}
