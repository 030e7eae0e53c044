// Package port is what a router's port does with a packet: it has a rate, a
// size and a discipline, and tells an observer what it drops and what it sends.
//
// Open takes packets one at a time, under any discipline. A Link is the fast
// path, for recorded packets under tail drop.
package port

import "math"

// A Port is a link with the queue before it.
type Port struct {
	RateBPS float64
	Size    Size
	// Discipline is TailDrop if nil.
	Discipline Discipline
}

// A Packet is what a port knows of one.
type Packet struct {
	ArrivalNS int64
	// Bytes is its length on the wire.
	Bytes uint32
	// Flow is equal for the packets of one flow.
	Flow uint32
	// Tag is the caller's own.
	Tag uint64
	// TOS is the IP header's byte: the DSCP, and the two bits of ECN.
	TOS uint8
	// Queue is set by a Layout, to the number of the one that takes the packet.
	Queue uint16
}

// congestionExperienced is ECN's mark (RFC 3168).
const congestionExperienced = 3

// DSCP is the packet's class of service.
func (p *Packet) DSCP() uint8 { return p.TOS >> 2 }

// Marked reports whether it bears ECN's mark of congestion.
func (p *Packet) Marked() bool { return p.TOS&congestionExperienced == congestionExperienced }

// mark reports whether the sender takes a mark in place of a drop.
func (p *Packet) mark() bool {
	if p.TOS&congestionExperienced == 0 {
		return false
	}
	p.TOS |= congestionExperienced
	return true
}

// An Observer hears of each packet once. It must not call the Queue back.
type Observer interface {
	Dropped(p Packet)
	// Sent comes in each port's order of departure, as soon as that is decided, which may be before startNS.
	Sent(p Packet, startNS, endNS int64)
}

// A Discipline decides which packets to drop, and in which order to send the rest.
type Discipline interface {
	// Open returns an empty queue, whose size is in packets or bytes.
	Open(rateBPS float64, size Size, observer Observer) Queue
}

// A Queue is a port in use. Its times must not go back.
type Queue interface {
	// Offer brings a packet, at its ArrivalNS.
	Offer(p Packet)
	// Advance makes the decisions that are due by nowNS, and returns when the next is due, or Never.
	Advance(nowNS int64) (nextNS int64)
}

// Never is later than any time.
const Never = math.MaxInt64

// Replay offers a run of one flow's packets, and returns their drops and waits.
func (p Port) Replay(run Run) *Waits {
	waits := new(Waits)
	queue := p.Open(waits)
	for i, nowNS := range run.TimesNS {
		queue.Offer(Packet{ArrivalNS: nowNS, Bytes: run.Lengths[i]})
	}
	queue.Advance(Never - 1)
	return waits
}

// Open returns the port, empty.
func (p Port) Open(observer Observer) Queue {
	if p.Discipline == nil {
		p.Discipline = TailDrop{}
	}
	return p.Discipline.Open(p.RateBPS, p.Size.At(p.RateBPS), observer)
}
