package port

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// RED is Random Early Detection (Floyd and Jacobson, 1993) as Linux has it under a
// shaper: in bytes, and not gentle. The port's size is its hard limit. Zero values are tc's defaults.
type RED struct {
	// Between these two averages of the queue, the chance of a drop rises from 0 to Probability. Above, all is dropped.
	MinBytes    int64   `json:"min_bytes"`
	MaxBytes    int64   `json:"max_bytes"`
	Probability float64 `json:"probability"`
	// Weight is that of each new length in the average.
	Weight float64 `json:"weight"`
	// ECN marks the packets that allow it, in place of an early drop.
	ECN bool `json:"ecn,omitzero"`
}

// REDPacketBytes is tc's avpkt, from which it derives the weight.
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
	return openAlone(rateBPS, size, Choice{Kind: KindRED, RED: r}, observer)
}

type red struct {
	RED
	random       *rand.Rand
	averageBytes float64
	// count is the packets since the last drop, and the next comes when count times the chance reaches draw.
	count, draw float64
}

func (r RED) open(size Size) *red { return &red{RED: r.For(size), random: rand.New(rand.NewPCG(1, 0))} }

// admits may mark the packet. The average moves only with arrivals: a shaper never asks an
// empty queue for a packet, so Linux's RED never learns that it is idle.
func (q *red) admits(p *Packet, waitingBytes int64) bool {
	q.averageBytes += q.Weight * (float64(waitingBytes) - q.averageBytes)
	return !q.drops() || q.ECN && p.mark()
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
