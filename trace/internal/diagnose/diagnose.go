// Package diagnose finds what is wrong with a capture: its clock, its missing packets, and where it was taken.
package diagnose

import (
	"math"
	"strconv"

	"github.com/bufferfit/bufferfit/diag"
)

// Packets are the columns of a trace that the checks read. Lengths is nil for gaps alone.
type Packets struct {
	TimesNS []int64
	Lengths []uint32
	// OriginNS is the time from which --from and --to count.
	OriginNS int64
	// FrameBytes is a length without what capturing added.
	FrameBytes func(row int) int64
}

func (t Packets) len() int { return len(t.TimesNS) }

func (t Packets) bytes() (sum int64) {
	for _, length := range t.Lengths {
		sum += int64(length)
	}
	return sum
}

// moment writes a time as --from reads it.
func (t Packets) moment(timeNS int64) string {
	return strconv.FormatFloat(math.Round(seconds(timeNS-t.OriginNS)*1e3)/1e3, 'f', -1, 64) + "s"
}

func seconds(ns int64) float64 { return float64(ns) / 1e9 }

func warning(code diag.Code, remedy, format string, args ...any) []diag.Warning {
	return []diag.Warning{code.Warn(remedy, format, args...)}
}
