package port

import (
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/ring"
)

const flowBits = 10

// A fairQueue gives each of 1,024 flows a queue. They take turns, new ones first (RFC 8290, 4.2).
// Both fq_codel and each tin of CAKE are one.
type fairQueue struct {
	class *class
	// aqm returns a flow's next packet to send, after the drops that are due.
	aqm func(f *flowQueue, nowNS int64) *Packet
	// quantumBytes is what a flow may send in its turn. A flow may take any of so many ways, neighbouring queues, that is free.
	quantumBytes int64
	ways         uint32

	flows              [1 << flowBits]flowQueue
	newFlows, oldFlows ring.Ring[*flowQueue]
	// memoryBytes is what the kernel needs for the packets.
	packets, memoryBytes int64
}

type flowQueue struct {
	packets             ring.Ring[Packet]
	bytes, deficitBytes int64
	flow                uint32
	listed              bool
	codel
}

func (q *fairQueue) enqueue(p Packet) {
	f := q.queueOf(p.Flow)
	*f.packets.Push() = p
	q.count(f, &p, 1)
	if !f.listed {
		f.flow, f.listed, f.deficitBytes = p.Flow, true, q.quantumBytes
		*q.newFlows.Push() = f
	}
}

func (q *fairQueue) queueOf(flow uint32) *flowQueue {
	hash := uint32(uint64(flow) * 0x9e3779b97f4a7c15 >> (64 - flowBits))
	var free *flowQueue
	for way := range q.ways {
		f := &q.flows[hash^way]
		if f.flow == flow {
			return f
		}
		if free == nil && !f.listed {
			free = f
		}
	}
	if free == nil {
		return &q.flows[hash]
	}
	return free
}

func (q *fairQueue) count(f *flowQueue, p *Packet, more int64) {
	f.bytes += more * int64(p.Bytes)
	q.packets, q.memoryBytes = q.packets+more, q.memoryBytes+more*qdisc.KernelBytes(int64(p.Bytes))
}

// take removes a flow's oldest packet, or returns nil.
func (q *fairQueue) take(f *flowQueue) *Packet {
	if f.packets.Len() == 0 {
		return nil
	}
	p := f.packets.Pop()
	q.count(f, p, -1)
	q.class.count(p, -1)
	return p
}

// longest returns the flow with the most bytes, or nil if none has a packet.
func (q *fairQueue) longest() (longest *flowQueue) {
	for _, list := range []*ring.Ring[*flowQueue]{&q.newFlows, &q.oldFlows} {
		for i := list.First; i != list.End; i++ {
			if f := *list.At(i); f.packets.Len() > 0 && (longest == nil || f.bytes > longest.bytes) {
				longest = f
			}
		}
	}
	return longest
}

func (q *fairQueue) dequeue(nowNS int64) *Packet {
	for q.newFlows.Len()+q.oldFlows.Len() > 0 {
		list := &q.newFlows
		if list.Len() == 0 {
			list = &q.oldFlows
		}
		f := *list.Front()
		if f.deficitBytes <= 0 {
			f.deficitBytes += q.quantumBytes
			list.Pop()
			*q.oldFlows.Push() = f
			continue
		}
		if p := q.aqm(f, nowNS); p != nil {
			f.deficitBytes -= int64(p.Bytes)
			return p
		}
		list.Pop()
		// A new flow that has emptied waits a round among the old, or it could starve them.
		f.listed = list == &q.newFlows && q.oldFlows.Len() > 0
		if f.listed {
			*q.oldFlows.Push() = f
		}
	}
	return nil
}
