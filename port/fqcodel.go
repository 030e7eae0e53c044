package port

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/ring"
)

// FQCodel is fq_codel (RFC 8290) with Linux's defaults, and without ECN: flows
// hash to 1,024 queues that take turns, new ones first. The port's size bounds what waits in all.
type FQCodel struct{}

// FQCodelPackets is Linux's default for that size.
const FQCodelPackets = 10240

const (
	flowBits = 10
	// quantumBytes is what a queue may send in its turn: Ethernet's MTU with its header.
	quantumBytes = 1514
	// mostAtOnce bounds the packets that the longest queue loses when the port is full.
	mostAtOnce = 64
)

// Open implements Discipline.
func (FQCodel) Open(rateBPS float64, size Size, observer Observer) Queue {
	return &fqCodel{link: newBucket(rateBPS, Size{}), size: size, observer: observer, freeNS: math.MinInt64}
}

type flowQueue struct {
	codel
	deficitBytes int64
	listed       bool
}

type fqCodel struct {
	link     bucket
	size     Size
	observer Observer
	// freeNS is when the link has sent what it was given.
	freeNS int64

	flows              [1 << flowBits]flowQueue
	newFlows, oldFlows ring.Ring[*flowQueue]
	// held is what waits, in the size's unit.
	bytes, held int64
}

func (q *fqCodel) Offer(p Packet) {
	q.Advance(p.ArrivalNS)
	f := &q.flows[uint64(p.Flow)*0x9e3779b97f4a7c15>>(64-flowBits)]
	*f.packets.Push() = p
	f.bytes, q.bytes, q.held = f.bytes+int64(p.Bytes), q.bytes+int64(p.Bytes), q.held+q.size.room(p)
	if !f.listed {
		f.listed, f.deficitBytes = true, quantumBytes
		*q.newFlows.Push() = f
	}
	q.freeNS = max(q.freeNS, p.ArrivalNS)
	q.Advance(p.ArrivalNS)
	for q.size.N > 0 && q.held > q.size.N {
		q.halveLongest()
	}
}

func (q *fqCodel) halveLongest() {
	longest := &q.flows[0]
	for i := range q.flows {
		if f := &q.flows[i]; f.packets.Len() > 0 && f.bytes >= longest.bytes {
			longest = f
		}
	}
	keptBytes := longest.bytes - longest.bytes/2
	for dropped := 0; dropped == 0 || dropped < mostAtOnce && longest.bytes > keptBytes; dropped++ {
		q.observer.Dropped(q.remove(&longest.codel))
	}
}

func (q *fqCodel) remove(c *codel) Packet {
	p := *c.packets.Pop()
	c.bytes, q.bytes, q.held = c.bytes-int64(p.Bytes), q.bytes-int64(p.Bytes), q.held-q.size.room(p)
	return p
}

func (q *fqCodel) Advance(nowNS int64) int64 {
	for q.freeNS <= nowNS {
		p, found := q.next(q.freeNS)
		if !found {
			return Never
		}
		startNS := q.freeNS
		ahead, _ := q.link.offer(Packet{ArrivalNS: startNS, Bytes: p.Bytes})
		q.freeNS += int64((ahead + float64(p.Bytes)) * q.link.nsPerByte) // the next packet makes up what this rounds off
		q.observer.Sent(p, startNS, q.freeNS)
	}
	if q.held == 0 {
		return Never
	}
	return q.freeNS
}

// next is the deficit round robin.
func (q *fqCodel) next(nowNS int64) (Packet, bool) {
	for q.newFlows.Len()+q.oldFlows.Len() > 0 {
		list := &q.newFlows
		if list.Len() == 0 {
			list = &q.oldFlows
		}
		f := *list.Front()
		if f.deficitBytes <= 0 {
			f.deficitBytes += quantumBytes
			*q.oldFlows.Push() = f
			list.Pop()
			continue
		}
		if p, found := f.dequeue(q, nowNS); found {
			f.deficitBytes -= int64(p.Bytes)
			return p, true
		}
		list.Pop()
		// A new flow that has emptied waits a round among the old, or it could starve them.
		f.listed = list == &q.newFlows && q.oldFlows.Len() > 0
		if f.listed {
			*q.oldFlows.Push() = f
		}
	}
	return Packet{}, false
}
