package port

import (
	"fmt"
	"math"
	"strings"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/units"
)

// A Unit is what a buffer's size counts.
type Unit int

const (
	// Packets is a buffer of at most so many packets, the one in service
	// included. A departure at the instant of an arrival goes first.
	Packets Unit = iota
	// Bytes is a bucket that drains continuously. A packet enters if it fits whole.
	Bytes
	// Nanoseconds is the bytes that the link sends in so long. Size.At turns it into Bytes.
	Nanoseconds
)

// A Size is that of a buffer. The zero value stands for none given.
type Size struct {
	Unit Unit
	N    int64
}

// largest keeps sizes exact in a float64.
const largest = 1e15

// ParseSize reads "64p" or "64" as packets, "1.5MB" as bytes, and "5ms" as a time.
func ParseSize(text string) (Size, error) {
	value, unit, ok := units.Split(text)
	bytes, nanoseconds := math.Round(value*units.BytesIn[unit]), math.Round(value*units.SecondsIn[unit]*1e9)
	switch {
	case !ok || value <= 0 || value > largest:
	case (unit == "" || unit == "p" || unit == "packets") && value == math.Floor(value):
		return Size{Packets, int64(value)}, nil
	case bytes >= 1 && bytes <= largest:
		return Size{Bytes, int64(bytes)}, nil
	case strings.HasSuffix(unit, "s") && units.SecondsIn[unit] > 0: // "5m" is more likely a slip for MB
		return Size{Nanoseconds, int64(min(max(nanoseconds, 1), 1<<62))}, nil
	}
	return Size{}, fmt.Errorf("%q is not a buffer size; give whole packets (64p), bytes (96000B, 1.5MB, 256KiB) or a time (5ms)", text)
}

// String writes the size as ParseSize reads it.
func (s Size) String() string {
	if s.N == 0 {
		return ""
	}
	if s.Unit == Nanoseconds {
		unit := "ns"
		for _, larger := range []string{"us", "ms", "s"} {
			if s.N%1000 == 0 {
				s.N, unit = s.N/1000, larger
			}
		}
		return fmt.Sprint(s.N, unit)
	}
	return fmt.Sprint(s.N, map[Unit]string{Packets: "p", Bytes: "B"}[s.Unit])
}

// At returns the size on a link of the given rate, in packets or bytes.
func (s Size) At(rateBPS float64) Size {
	if s.Unit == Nanoseconds {
		return Size{Bytes, int64(min(max(math.Round(float64(s.N)*rateBPS/8e9), 1), largest))}
	}
	return s
}

// In returns N if the size counts that unit, and otherwise 0.
func (s Size) In(unit Unit) int64 {
	if s.Unit != unit {
		return 0
	}
	return s.N
}

// bytes takes a packet for a full frame, for the disciplines that count only bytes.
func (s Size) bytes() int64 { return s.In(Bytes) + qdisc.FullFrameBytes*s.In(Packets) }

// room is how much of a buffer of this unit a packet takes.
func (s Size) room(p Packet) int64 {
	if s.Unit == Packets {
		return 1
	}
	return int64(p.Bytes)
}
