package flows

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// A chain is the packets of a stream, linked through Demand.Next, and what is found out about them.
type chain struct {
	first, last uint32
	// The bytes before high have passed, but for the holes, which are in order.
	high  int64
	holes []stretch
	// ack is that of the latest new segment.
	ack uint32
	// packets counts all, resent those with nothing new, and dropped those that today's port drops in a replay.
	packets, resent, dropped int
	// fullBytes is the longest that was not pushed. TCP had more to send then, so it was a full one.
	fullBytes uint32
	// suffered says that what it resent was lost at today's port.
	suffered bool

	// roundTripNS is 0 if unknown.
	roundTripNS int64
	// mostFlight is the most segments that it had in flight, and capped says that it stayed there as if at a limit.
	mostFlight int
	capped     bool
}

type stretch struct{ from, to int64 }

// A mark is what a packet of data shows beyond its time and length.
type mark uint8

const (
	// resentMark says that it has nothing new.
	resentMark mark = 1 << iota
	pushedMark
	// promptedMark says that it acknowledges more of the peer's data than the new segment before it.
	promptedMark
)

const (
	// replayed is the link of a packet that is in no stream's chain.
	replayed = 0
	// repair is that of a packet that was only sent because today's port dropped another.
	repair    = math.MaxUint32
	mostHoles = 64
)

// link adds a packet of data to its stream's chain.
func (r *reading) link(s *stream, p *trace.Packet, row uint32) {
	from := s.offset(dataSeq(p))
	if s.chain == nil {
		s.chain = &chain{first: row, high: min(from, 0)}
	} else {
		r.Next[s.chain.last] = row
	}
	c := s.chain
	c.last, r.Next[row] = row, Last
	c.packets++
	if p.Flags&(trace.PSH|trace.FIN) == 0 {
		c.fullBytes = max(c.fullBytes, p.Length)
	}
	if !c.cover(stretch{from, from + int64(p.PayloadBytes)}) {
		r.marks[row] = resentMark
		c.resent++
		return
	}
	if p.Flags&trace.PSH != 0 {
		r.marks[row] = pushedMark
	}
	if p.Ack != c.ack {
		r.marks[row] |= promptedMark
	}
	c.ack = p.Ack
}

// cover says whether any of the bytes are new. Those that fill a hole were lost or delayed before they came here.
func (c *chain) cover(bytes stretch) bool {
	if bytes.to > c.high {
		if bytes.from > c.high {
			c.holes = append(c.holes[max(len(c.holes)-mostHoles, 0):], stretch{c.high, bytes.from})
		}
		c.high = bytes.to
		return true
	}
	i := slices.IndexFunc(c.holes, func(hole stretch) bool { return bytes.from < hole.to && bytes.to > hole.from })
	if i < 0 {
		return false
	}
	hole := c.holes[i]
	rest := slices.DeleteFunc([]stretch{{hole.from, bytes.from}, {bytes.to, hole.to}}, func(s stretch) bool { return s.from >= s.to })
	c.holes = slices.Replace(c.holes, i, i+1, rest...)
	return true
}

// rows yields the packets of a chain, and whether each is resent. The caller may change their links.
func (r *reading) rows(c *chain) func(yield func(row uint32, resent bool) bool) {
	return func(yield func(uint32, bool) bool) {
		for row := c.first; row != Last; {
			link := r.Next[row]
			if !yield(row, r.marks[row] == resentMark) {
				return
			}
			row = link
		}
	}
}

// settleLinks leaves only new data in a chain. What was lost elsewhere would be again, so its copies are replayed.
func (r *reading) settleLinks(c *chain) {
	previous := c.first
	for row, resent := range r.rows(c) {
		switch {
		case c.roundTripNS == 0 || resent && !c.suffered:
			r.Next[row] = replayed
		case resent:
			r.Next[row] = repair
		default:
			r.Next[previous] = row
			r.Next[row], previous = Last, row
		}
	}
	if c.roundTripNS > 0 {
		r.Segments += c.packets - c.resent
		r.Resent += c.resent
	}
}

// linkReplayed makes a chain of the packets that do not react.
func (d *Demand) linkReplayed() {
	d.FirstReplayed = Last
	for row, link := range slices.Backward(d.Next) {
		if link == replayed {
			d.Next[row], d.FirstReplayed = d.FirstReplayed, uint32(row)
		}
	}
}
