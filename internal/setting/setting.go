// Package setting binds typed values to their text, as a flag, a YAML file and a report's provenance have it.
package setting

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
)

// A Value is a variable with its text. It is a pflag.Value.
type Value struct {
	// Kind is what help calls the value. A List adds to itself each time it is set.
	Kind string
	List bool
	// Default is the text of the zero value.
	Default string
	get     func() string
	set     func(string) error
}

// New returns a Value that is kept wherever the two functions keep it. Get returns "" for the default.
func New(kind string, get func() string, set func(string) error) *Value {
	return &Value{Kind: kind, get: get, set: set}
}

func (v *Value) String() string { return cmp.Or(v.get(), v.Default) }

// Set reads a text.
func (v *Value) Set(text string) error { return v.set(text) }

// Type returns the Kind.
func (v *Value) Type() string { return v.Kind }

// Or sets the Default.
func (v *Value) Or(text string) *Value {
	v.Default = text
	return v
}

// One binds a variable. With no format, it prints as fmt.Sprint does.
func One[T any](target *T, kind string, parse func(string) (T, error), format func(T) string) *Value {
	get := func() string {
		switch {
		case reflect.ValueOf(target).Elem().IsZero():
			return ""
		case format == nil:
			return fmt.Sprint(*target)
		}
		return format(*target)
	}
	return New(kind, get, func(text string) (err error) { *target, err = parse(text); return err })
}

// Switch binds a flag that is on or off.
func Switch(target *bool) *Value { return One(target, "bool", strconv.ParseBool, nil).Or("false") }

// Several binds a list, whose text has commas.
func Several[T any](target *[]T, kind string, parse func(string) (T, error)) *Value {
	get := func() string {
		var texts []string
		for _, value := range *target {
			texts = append(texts, fmt.Sprint(value))
		}
		return strings.Join(texts, ",")
	}
	return &Value{Kind: kind, List: true, get: get, set: func(text string) error {
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return err
			}
			*target = append(slices.Clip(*target), value)
		}
		return nil
	}}
}

// Rate binds bits a second.
func Rate(bps *float64) *Value { return One(bps, "rate", units.ParseRate, units.ExactRate) }

// Share binds a number between 0 and 1.
func Share(share *float64) *Value { return One(share, "share", units.ParseShare, units.ExactNumber) }

// Factor binds a number above 0.
func Factor(factor *float64) *Value {
	return One(factor, "number", units.ParseFactor, units.ExactNumber)
}

// Seconds binds a time above 0.
func Seconds(seconds *float64) *Value {
	return One(seconds, "time", units.ParseSeconds, units.ExactSeconds)
}

// Count binds a whole number in a range.
func Count(n *int, least, most int) *Value {
	return One(n, "count", units.ParseWhole[int](least, most), nil)
}

// Bytes binds a size that only bytes can give.
func Bytes(bytes *int64) *Value { return One(bytes, "bytes", units.ParseBytes, nil) }
