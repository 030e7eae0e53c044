package port

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/ring"
)

// The constants of RFC 8289.
const (
	codelTargetNS   = 5e6
	codelIntervalNS = 100e6
)

// A codel is one flow's queue, which drops from its head while packets have waited too long for a whole interval (RFC 8289).
type codel struct {
	packets ring.Ring[Packet]
	bytes   int64

	// aboveUntilNS is when the delay will have been above the target for an interval, if isAbove.
	aboveUntilNS, dropNextNS int64
	isAbove, dropping        bool
	count, lastCount         int
}

// take removes the head, and says whether it may be dropped. The backlog is that of all flows.
func (c *codel) take(q *fqCodel, nowNS int64) (p Packet, found, mayDrop bool) {
	if c.packets.Len() == 0 {
		c.isAbove = false
		return p, false, false
	}
	p = q.remove(c)
	switch {
	case nowNS-p.ArrivalNS < codelTargetNS || q.bytes <= quantumBytes:
		c.isAbove = false
	case !c.isAbove:
		c.isAbove, c.aboveUntilNS = true, nowNS+codelIntervalNS
	}
	return p, true, c.isAbove && nowNS > c.aboveUntilNS
}

// dequeue returns the next packet to send, after the drops that are due.
func (c *codel) dequeue(q *fqCodel, nowNS int64) (Packet, bool) {
	p, found, mayDrop := c.take(q, nowNS)
	if mayDrop && !c.dropping {
		q.observer.Dropped(p)
		p, found, _ = c.take(q, nowNS)
		// The rate of drops that lately held the queue is a better start than the lowest.
		recent := c.count - c.lastCount
		if recent <= 1 || nowNS-c.dropNextNS >= 16*codelIntervalNS {
			recent = 1
		}
		c.dropping, c.count, c.lastCount = true, recent, recent
		c.dropNextNS = nowNS + c.spacingNS()
		return p, found
	}
	for mayDrop && nowNS >= c.dropNextNS {
		q.observer.Dropped(p)
		c.count++
		p, found, mayDrop = c.take(q, nowNS)
		if mayDrop {
			c.dropNextNS += c.spacingNS()
		}
	}
	c.dropping = mayDrop
	return p, found
}

func (c *codel) spacingNS() int64 { return int64(codelIntervalNS / math.Sqrt(float64(c.count))) }
