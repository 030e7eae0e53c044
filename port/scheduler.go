package port

import (
	"cmp"
	"math"
	"math/bits"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/ring"
)

// A scheduler serves a port's priority queues first, in order, and the others by deficit round robin (Shreedhar and Varghese, 1995).
type scheduler struct {
	all []class
	// urgent has a bit for each priority queue that has packets, and round the others that do.
	urgent uint64
	round  ring.Ring[*class]
}

// A turn is a class's place with the scheduler.
type turn struct {
	// bit is 0 unless it has priority.
	bit                        uint64
	quantumBytes, deficitBytes int64
	listed                     bool
}

// open gives the lightest class a full frame in each round.
func (s *scheduler) open(classes []class, of []Class) {
	s.all = classes
	least := math.Inf(1)
	for _, c := range of {
		if !c.Priority {
			least = min(least, cmp.Or(c.Weight, 1))
		}
	}
	for i, c := range of {
		if c.Priority {
			classes[i].bit = 1 << i
		} else {
			classes[i].quantumBytes = int64(min(qdisc.FullFrameBytes*cmp.Or(c.Weight, 1)/least, 1<<40))
		}
	}
}

func (s *scheduler) activate(c *class) {
	s.urgent |= c.bit
	if c.bit == 0 && !c.listed {
		c.listed, c.deficitBytes = true, c.quantumBytes
		*s.round.Push() = c
	}
}

// next returns no packet if all queues are empty.
func (s *scheduler) next(nowNS int64) (*class, *Packet) {
	for s.urgent != 0 {
		c := &s.all[bits.TrailingZeros64(s.urgent)]
		if p := c.dequeue(nowNS); p != nil {
			return c, p
		}
		s.urgent &^= c.bit
	}
	for s.round.Len() > 0 {
		c := *s.round.Front()
		if c.deficitBytes <= 0 && c.packets > 0 {
			c.deficitBytes += c.quantumBytes
			s.round.Pop()
			*s.round.Push() = c
			continue
		}
		if p := c.dequeue(nowNS); p != nil {
			c.deficitBytes -= int64(p.Bytes)
			return c, p
		}
		s.round.Pop()
		c.listed = false
	}
	return nil, nil
}
