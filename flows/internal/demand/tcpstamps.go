package demand

import (
	"math"

	"github.com/bufferfit/bufferfit/trace"
)

// stamps has the times at which packets were sent, by the clocks of TCP's timestamp option (RFC 7323).
type stamps struct {
	// clocks has the clock of each row, and sentNS its reading. Each connection has a clock with an origin of its own.
	clocks  []int32
	sentNS  []int64
	ticksNS []int64
}

// noClock is that of a packet without a timestamp.
const noClock = 0

// usualTicksNS are those of today's systems, and of older ones at 250 and 100 Hz.
var usualTicksNS = [...]int64{1e6, 4e6, 10e6}

// A stampClock follows one connection's timestamps.
type stampClock struct {
	number          int32
	value           uint16
	firstNS, lastNS int64
	ticks           int64
}

func (r *reading) readStamps() stamps {
	// Only 16 bits of a timestamp are kept, which wrap after 65 s. Two clocks also drift apart, by up to 1 ms in this time.
	const lifeNS = 20e9
	s := stamps{clocks: make([]int32, len(r.TimesNS)), sentNS: make([]int64, len(r.TimesNS))}
	current, all := make([]*stampClock, len(r.entries)), []*stampClock{noClock: {}}
	for row, index := range r.Flows {
		p := r.packet(uint32(row))
		if p.Timestamps == (trace.Timestamps{}) {
			continue
		}
		c := current[index]
		if c == nil || p.Flags&trace.SYN != 0 || p.TimeNS-c.firstNS > lifeNS {
			c = &stampClock{number: int32(len(all)), value: p.Timestamps.Value, firstNS: p.TimeNS}
			current[index], all = c, append(all, c)
		}
		c.ticks += int64(int16(p.Timestamps.Value - c.value))
		c.value, c.lastNS = p.Timestamps.Value, p.TimeNS
		s.clocks[row], s.sentNS[row] = c.number, c.ticks
	}
	for _, c := range all {
		s.ticksNS = append(s.ticksNS, c.tickNS())
	}
	for row, clock := range s.clocks {
		if s.sentNS[row] *= s.ticksNS[clock]; s.ticksNS[clock] == 0 {
			s.clocks[row] = noClock
		}
	}
	return s
}

// tickNS returns the usual tick that keeps pace with the capture, or 0 if none does. A short connection passes with the first.
func (c *stampClock) tickNS() int64 {
	const mostWaitNS = 2e9
	for _, tickNS := range usualTicksNS {
		if math.Abs(float64(c.lastNS-c.firstNS-c.ticks*tickNS)) < mostWaitNS {
			return tickNS
		}
	}
	return 0
}

// share returns that of the packets which have a clock.
func (s *stamps) share() float64 {
	stamped := 0
	for _, clock := range s.clocks {
		if clock != noClock {
			stamped++
		}
	}
	return float64(stamped) / float64(len(s.clocks))
}
