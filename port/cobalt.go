package port

// COBALT is CAKE's AQM: CoDel, whose count decays while the delay is low, and BLUE for flows that do not slow down.

// blue is a chance of a drop, which rises each time that the flow overflows the memory, and falls each time that it empties.
type blue struct {
	chance    float64
	changedNS int64
}

const blueRise, blueFall = 1.0 / 256, 1.0 / 4096

func (c *codel) overflowed(t *tin, nowNS int64) {
	if nowNS-c.changedNS > t.targetNS {
		c.chance, c.changedNS = min(c.chance+blueRise, 1), nowNS
	}
	c.dropping, c.dropNextNS, c.count = true, nowNS, max(c.count, 1)
}

func (c *codel) emptied(t *tin, nowNS int64) {
	if c.chance > 0 && nowNS-c.changedNS > t.targetNS {
		c.chance, c.changedNS = max(c.chance-blueFall, 0), nowNS
	}
	c.dropping = false
	c.decay(t, nowNS)
}

// decay takes one off the count for each signal that would have been due.
func (c *codel) decay(t *tin, nowNS int64) {
	for c.count > 0 && nowNS >= c.dropNextNS {
		c.count, c.worn = c.count-1, true
		c.dropNextNS += c.spacingNS(t.intervalNS)
	}
}

// cobalt returns a flow's next packet to send, after the drops that are due.
func (q *cake) cobalt(t *tin, f *flowQueue, nowNS int64) *Packet {
	for {
		p := t.take(f)
		if p == nil {
			f.emptied(t, nowNS)
			return nil
		}
		if !q.drops(t, &f.codel, p, nowNS) || f.packets.Len() == 0 {
			return p
		}
		t.class.drop(p)
	}
}

func (q *cake) drops(t *tin, c *codel, p *Packet, nowNS int64) (drop bool) {
	targetNS := max(t.targetNS, 4*t.frameNS) // a wait behind a few frames is no standing queue
	due, above := c.count > 0 && nowNS >= c.dropNextNS, nowNS-p.ArrivalNS > targetNS
	switch {
	case !above:
		c.decay(t, nowNS)
	case !c.dropping:
		c.dropNextNS, c.count = nowNS, max(c.count, 1)
		// Linux sets the spacing only when the count changes, so each queue's very first signal comes with no interval's grace.
		if c.worn {
			c.dropNextNS += c.spacingNS(t.intervalNS)
		}
	}
	c.dropping = above
	if due && above {
		drop = q.NoECN || !p.mark()
		c.count, c.worn = c.count+1, true
		c.dropNextNS += c.spacingNS(t.intervalNS)
	}
	drop = drop || c.chance > 0 && q.random.Float64() < c.chance
	if !drop && c.count > 0 { // marks that are overdue are not made up for
		c.dropNextNS = max(c.dropNextNS, nowNS)
	}
	return drop
}
