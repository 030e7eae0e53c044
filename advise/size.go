package advise

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

func (s Size) atLeast(other Size) Size {
	return Size{max(s.Packets, other.Packets), max(s.Bytes, other.Bytes)}
}

func (s Size) atMost(other Size) Size {
	return Size{min(s.Packets, other.Packets), min(s.Bytes, other.Bytes)}
}

func (s Size) times(factor float64) Size {
	return Size{int64(math.Ceil(float64(s.Packets) * factor)), int64(math.Ceil(float64(s.Bytes) * factor))}
}

// size returns the need with 0 for what is unknown. It may be called on nil.
func (n *Need) size() (size Size) {
	if n != nil && n.Packets != nil {
		size.Packets = *n.Packets
	}
	if n != nil && n.Bytes != nil {
		size.Bytes = *n.Bytes
	}
	return size
}

func (s *Size) set(unit port.Unit, n int64) {
	if unit == port.Packets {
		s.Packets = n
	} else {
		s.Bytes = n
	}
}

func (s Size) in(unit port.Unit) int64 {
	if unit == port.Packets {
		return s.Packets
	}
	return s.Bytes
}
