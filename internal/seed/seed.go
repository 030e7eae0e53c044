// Package seed gives every Seed field of the library the same default.
package seed

import "math"

// Default is the seed of options that leave it at zero.
const Default = 1

// zero stands in an option for a seed of 0 that was asked for.
const zero = math.MaxUint64

// Of returns the seed that an option's field asks for.
func Of(option uint64) uint64 {
	switch option {
	case 0:
		return Default
	case zero:
		return 0
	}
	return option
}

// Option returns the value of a field that asks for a seed.
func Option(seed uint64) uint64 {
	if seed == 0 {
		return zero
	}
	return seed
}
