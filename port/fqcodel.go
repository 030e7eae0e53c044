package port

import (
	"cmp"

	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// FQCodel is fq_codel (RFC 8290) with Linux's defaults: flows hash to 1,024 queues that take
// turns, each under CoDel. The port's size bounds what waits in all.
type FQCodel struct {
	// NoECN drops where it could mark.
	NoECN bool
	// MemoryBytes is its memory_limit, which counts the kernel's buffers and not the packets' lengths. It is 32 MiB if 0.
	MemoryBytes int64
}

// FQCodelPackets is Linux's default size.
const FQCodelPackets = 10240

// Open implements Discipline.
func (f FQCodel) Open(rateBPS float64, size Size, observer Observer) Queue {
	return openAlone(rateBPS, size, Port{Discipline: f}.Choice(), observer)
}

type fqCodel struct {
	FQCodel
	fairQueue
	size Size
}

func (f FQCodel) open(c *class, size Size) *fqCodel {
	f.MemoryBytes = cmp.Or(f.MemoryBytes, qdisc.FQCodelMemoryBytes)
	q := &fqCodel{FQCodel: f, size: size}
	q.class, q.aqm, q.quantumBytes, q.ways = c, q.codel, qdisc.FullFrameBytes, 1
	return q
}

func (q *fqCodel) enqueue(p Packet) {
	// Both the quantum and the backlog that CoDel leaves alone are the device's MTU, for which the longest frame stands.
	q.quantumBytes = max(q.quantumBytes, int64(p.Bytes))
	q.fairQueue.enqueue(p)
	for q.memoryBytes > q.MemoryBytes || q.size.N > 0 && q.held() > q.size.N {
		q.halveLongest()
	}
}

func (q *fqCodel) held() int64 {
	if q.size.Unit == Packets {
		return q.packets
	}
	return q.class.bytes
}

func (q *fqCodel) halveLongest() {
	const mostAtOnce = 64
	longest := q.longest()
	keptBytes := longest.bytes - longest.bytes/2
	for dropped := 0; dropped == 0 || dropped < mostAtOnce && longest.bytes > keptBytes; dropped++ {
		q.class.drop(q.take(longest))
	}
}
