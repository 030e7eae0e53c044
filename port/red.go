package port

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// RED is Random Early Detection (Floyd and Jacobson, 1993) as Linux has it: in
// bytes, not gentle, and without ECN. The port's size is its hard limit. Zero values are tc's defaults.
type RED struct {
	// Between these two averages of the queue, the chance of a drop rises from 0 to Probability. Above, all is dropped.
	MinBytes    int64   `json:"min_bytes"`
	MaxBytes    int64   `json:"max_bytes"`
	Probability float64 `json:"probability"`
	// Weight is that of each new length in the average.
	Weight float64 `json:"weight"`
}

// REDPacketBytes is tc's avpkt: an idle queue's average decays as if packets of this length kept finding it empty.
const REDPacketBytes = qdisc.REDPacketBytes

// For fills in the defaults for a buffer of this size, in packets or bytes.
func (r RED) For(size Size) RED {
	r.MaxBytes = cmp.Or(r.MaxBytes, 3*r.MinBytes, max(size.bytes()/4, 2))
	r.MinBytes = cmp.Or(r.MinBytes, max(r.MaxBytes/3, 1))
	r.Probability = cmp.Or(r.Probability, 0.02)
	if r.Weight == 0 {
		r.Weight = math.Ldexp(1, -qdisc.REDHalvings(r.MinBytes, r.BurstPackets()))
	}
	return r
}

// BurstPackets is the burst from which tc, as For, derives the weight.
func (r RED) BurstPackets() int64 {
	return max((2*r.MinBytes+r.MaxBytes)/(3*REDPacketBytes), r.MinBytes/REDPacketBytes+1)
}

// Open implements Discipline.
func (r RED) Open(rateBPS float64, size Size, observer Observer) Queue {
	return &red{RED: r.For(size), tailDrop: tailDrop{newBucket(rateBPS, size), observer}, random: rand.New(rand.NewPCG(1, 0))}
}

type red struct {
	RED
	tailDrop
	random       *rand.Rand
	averageBytes float64
	// count is the packets since the last drop, and the next comes when count times the chance reaches draw.
	count, draw float64
	// idleBytes is how much of the present idle spell the average has seen.
	idleBytes float64
}

func (q *red) Offer(p Packet) {
	if backlog := q.backlogBytes(p.ArrivalNS); backlog >= 0 {
		q.averageBytes += q.Weight * (backlog - q.averageBytes)
	} else {
		q.averageBytes *= math.Pow(1-q.Weight, (-backlog-q.idleBytes)/REDPacketBytes)
		q.idleBytes = -backlog
	}
	if q.drops() {
		q.observer.Dropped(p)
		return
	}
	q.idleBytes = 0
	q.tailDrop.Offer(p)
}

// drops spaces its drops evenly between 1 and 1/chance packets apart.
func (q *red) drops() bool {
	rise := (q.averageBytes - float64(q.MinBytes)) / float64(q.MaxBytes-q.MinBytes)
	if rise < 0 || rise >= 1 {
		q.count = 0
		return rise >= 1
	}
	drop := q.count > 0 && q.count*rise*q.Probability >= q.draw
	if drop || q.count == 0 {
		q.count, q.draw = 0, q.random.Float64()
	}
	q.count++
	return drop
}
