package port

import "math"

// The constants of RFC 8289.
const (
	codelTargetNS   = 5e6
	codelIntervalNS = 100e6
)

// A codel is the state of one flow's AQM, which signals while the sojourn time has been over the target for a whole interval (RFC 8289).
type codel struct {
	// aboveUntilNS is when the delay will have been above the target for an interval, if isAbove.
	aboveUntilNS, dropNextNS int64
	isAbove, dropping        bool
	count, lastCount         int
	// The rest is CAKE's. worn says that the count has changed since the qdisc was installed.
	worn bool
	blue
}

// spacingNS is the control law: the time to the next signal.
func (c *codel) spacingNS(intervalNS int64) int64 {
	return int64(float64(intervalNS) / math.Sqrt(float64(max(c.count, 1))))
}

// head takes a flow's oldest packet, and says whether it may be dropped.
func (q *fqCodel) head(f *flowQueue, nowNS int64) (p *Packet, mayDrop bool) {
	switch p = q.take(f); {
	case p == nil || nowNS-p.ArrivalNS < codelTargetNS || q.class.bytes <= q.quantumBytes:
		f.isAbove = false
	case !f.isAbove:
		f.isAbove, f.aboveUntilNS = true, nowNS+codelIntervalNS
	}
	return p, f.isAbove && nowNS > f.aboveUntilNS
}

func (q *fqCodel) codel(f *flowQueue, nowNS int64) *Packet {
	p, mayDrop := q.head(f, nowNS)
	if mayDrop && !f.dropping {
		if q.NoECN || !p.mark() {
			q.class.drop(p)
			p, _ = q.head(f, nowNS)
		}
		// The rate of drops that lately held the queue is a better start than the lowest.
		recent := f.count - f.lastCount
		if recent <= 1 || nowNS-f.dropNextNS >= 16*codelIntervalNS {
			recent = 1
		}
		f.dropping, f.count, f.lastCount = true, recent, recent
		f.dropNextNS = nowNS + f.spacingNS(codelIntervalNS)
		return p
	}
	for marked := false; mayDrop && !marked && nowNS >= f.dropNextNS; {
		f.count++
		if marked = !q.NoECN && p.mark(); !marked {
			q.class.drop(p)
			p, mayDrop = q.head(f, nowNS)
		}
		if mayDrop {
			f.dropNextNS += f.spacingNS(codelIntervalNS)
		}
	}
	f.dropping = mayDrop
	return p
}
