package demand

import (
	"cmp"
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
	host            *stampTotals
	value           uint16
	firstNS, lastNS int64
	ticks           int64
}

func (r *reading) readStamps() stamps {
	// Only 16 bits of a timestamp are kept, which wrap after 65 s. Two clocks also drift apart, by up to 1 ms in this time.
	const lifeNS = 20e9
	s := stamps{clocks: make([]int32, len(r.TimesNS)), sentNS: make([]int64, len(r.TimesNS))}
	current, all := make([]*stampClock, len(r.entries)), []*stampClock{noClock: {}}
	hosts := map[trace.Addr]*stampTotals{}
	for row, index := range r.Flows {
		p := r.packet(uint32(row))
		if p.Timestamps == (trace.Timestamps{}) {
			continue
		}
		c := current[index]
		if c == nil || p.Flags&trace.SYN != 0 || p.TimeNS-c.firstNS > lifeNS {
			c = &stampClock{number: int32(len(all)), host: entry(hosts, p.Flow.Src), value: p.Timestamps.Value, firstNS: p.TimeNS}
			current[index], all = c, append(all, c)
		}
		c.ticks += int64(int16(p.Timestamps.Value - c.value))
		c.value, c.lastNS = p.Timestamps.Value, p.TimeNS
		s.clocks[row], s.sentNS[row] = c.number, c.ticks
	}
	var everyone stampTotals
	for _, c := range all[1:] {
		c.host.add(c)
		everyone.add(c)
	}
	s.ticksNS = make([]int64, len(all))
	for _, c := range all[1:] {
		s.ticksNS[c.number] = c.host.tickNS(everyone.tickNS(usualTicksNS[0]))
	}
	for row, clock := range s.clocks {
		if s.sentNS[row] *= s.ticksNS[clock]; s.ticksNS[clock] == 0 {
			s.clocks[row] = noClock
		}
	}
	return s
}

// stampTotals is how long the connections of one host lasted, by the capture's clock and by their own.
type stampTotals struct{ ns, ticks int64 }

func (t *stampTotals) add(c *stampClock) {
	t.ns += c.lastNS - c.firstNS
	t.ticks += c.ticks
}

// tickNS returns the usual tick that keeps pace with the capture, or 0 if none does. A host that was hardly seen passes with the likeliest.
func (t *stampTotals) tickNS(likeliestNS int64) int64 {
	const slackNS, tolerance = 200e6, 0.3
	for _, tickNS := range append([]int64{cmp.Or(likeliestNS, usualTicksNS[0])}, usualTicksNS[:]...) {
		if math.Abs(float64(t.ns-t.ticks*tickNS)) < slackNS+tolerance*float64(t.ns) {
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

// lowerOffsets bounds each clock's offset by the latest times at which its packets can have arrived.
func (s *stamps) lowerOffsets(offsetsNS, latestNS []int64) {
	for row, clock := range s.clocks {
		offsetsNS[clock] = min(offsetsNS[clock], latestNS[row]-s.sentNS[row])
	}
}
