package port

import (
	"cmp"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/ring"
)

// A Shaper is Linux's tbf: a FIFO whose packets wait for tokens, and then leave at once.
// Its size counts those that wait, and it drops a packet that is longer than its burst.
type Shaper struct {
	// BurstBytes is the most tokens that it saves up, by default two of the longest frames.
	BurstBytes int64
}

const usualBurstBytes = 2 * qdisc.FullFrameBytes

// Open implements Discipline.
func (s Shaper) Open(rateBPS float64, size Size, observer Observer) Queue {
	return &shaper{spent: newBucket(rateBPS, Size{}), Shaper: s, burstBytes: float64(cmp.Or(s.BurstBytes, usualBurstBytes)),
		size: size, observer: observer}
}

type shaper struct {
	Shaper
	spent      bucket
	burstBytes float64
	size       Size
	observer   Observer

	waiting ring.Ring[release]
	// held is what waits, in the size's unit.
	held int64
}

type release struct{ atNS, room int64 }

func (q *shaper) Offer(p Packet) {
	for q.waiting.Len() > 0 && q.waiting.Front().atNS <= p.ArrivalNS {
		q.held -= q.waiting.Pop().room
	}
	if q.BurstBytes == 0 {
		q.burstBytes = max(q.burstBytes, 2*float64(p.Bytes))
	}
	room := q.size.room(p)
	if float64(p.Bytes) > q.burstBytes || q.size.N > 0 && q.held+room > q.size.N {
		q.observer.Dropped(p)
		return
	}
	// It leaves as much sooner than a plain link would finish it as the burst takes to send.
	ahead, _ := q.spent.offer(p)
	atNS := p.ArrivalNS + q.spent.ns(max(ahead+float64(p.Bytes)-q.burstBytes, 0))
	if q.waiting.Len() > 0 { // a burst that has grown must not reorder
		atNS = max(atNS, q.waiting.Back().atNS)
	}
	q.held += room
	*q.waiting.Push() = release{atNS, room}
	q.observer.Sent(p, atNS, atNS)
}

func (*shaper) Advance(int64) int64 { return Never }
