package port

import (
	"math"
	"math/rand/v2"

	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// CAKE is that of Høiland-Jørgensen, Täht and Morton (2018) with diffserv3: three tins of flow queues under COBALT. Flows share
// alike, whatever their hosts. The port's size is its memlimit, which counts the kernel's buffers.
// Its framing is that of the packets' lengths.
type CAKE struct {
	// NoECN drops where it could mark. Linux has no such setting.
	NoECN bool
}

// Open implements Discipline.
func (k CAKE) Open(rateBPS float64, size Size, observer Observer) Queue {
	return openAlone(rateBPS, size, Port{Discipline: k}.Choice(), observer)
}

// The tins, from the one that gives way to the one that goes first while it keeps below its threshold.
const (
	bestEffort = iota
	bulk
	voice
)

var (
	tinOfDSCP = [64]uint8{1: bulk, 8: bulk, 4: voice, 44: voice, 46: voice, 48: voice, 56: voice}
	// tinShares are the thresholds, as shares of the rate.
	tinShares = [...]float64{bestEffort: 1, bulk: 1.0 / 16, voice: 1.0 / 4}
)

type cake struct {
	CAKE
	tins        [len(tinShares)]tin
	memoryBytes int64
	random      *rand.Rand
}

type tin struct {
	fairQueue
	nsPerByte float64
	// dueNS is when it is below its threshold again.
	dueNS int64
	// frameNS is a full frame's time at the threshold. A slow tin's target and interval grow with it.
	frameNS, targetNS, intervalNS int64
}

func (k CAKE) open(c *class, size Size, rateBPS float64) *cake {
	const ways, leastQuantum, quantaPerS = 8, 300, 4096
	if size.N == 0 {
		size = KindCAKE.DefaultSize(rateBPS)
	}
	q := &cake{CAKE: k, random: rand.New(rand.NewPCG(1, 0))}
	q.memoryBytes = size.In(Bytes) + size.In(Packets)*qdisc.KernelBytes(qdisc.FullFrameBytes)
	for i, share := range tinShares {
		t := &q.tins[i]
		t.class, t.ways, t.aqm = c, ways, func(f *flowQueue, nowNS int64) *Packet { return q.cobalt(t, f, nowNS) }
		t.quantumBytes = int64(min(max(share*rateBPS/8/quantaPerS, leastQuantum), qdisc.FullFrameBytes))
		t.nsPerByte, t.dueNS = 8e9/(share*rateBPS), math.MinInt64
		t.frameNS = int64(qdisc.FullFrameBytes * t.nsPerByte)
		t.targetNS = max(codelTargetNS, 3*t.frameNS/2)
		t.intervalNS = max(codelIntervalNS+t.targetNS-codelTargetNS, 2*t.targetNS)
	}
	return q
}

func (q *cake) enqueue(p Packet) {
	t := &q.tins[tinOfDSCP[p.DSCP()]]
	if t.packets == 0 { // an idle tin saves up no credit
		t.dueNS = max(t.dueNS, p.ArrivalNS)
	}
	t.enqueue(p)
	for q.tins[bestEffort].memoryBytes+q.tins[bulk].memoryBytes+q.tins[voice].memoryBytes > q.memoryBytes {
		q.dropFromLongest(p.ArrivalNS)
	}
}

func (q *cake) dropFromLongest(nowNS int64) {
	var longest *flowQueue
	var its *tin
	for i := range q.tins {
		if f := q.tins[i].longest(); f != nil && (longest == nil || f.bytes > longest.bytes) {
			longest, its = f, &q.tins[i]
		}
	}
	longest.overflowed(its, nowNS)
	its.class.drop(its.take(longest))
}

// dequeue serves the highest tin that is below its threshold, or else the one that will be soonest.
func (q *cake) dequeue(nowNS int64) *Packet {
	var chosen *tin
	for i := range q.tins {
		if t := &q.tins[i]; t.packets > 0 && (chosen == nil || t.dueNS <= max(nowNS, chosen.dueNS)) {
			chosen = t
		}
	}
	if chosen == nil {
		return nil
	}
	p := chosen.dequeue(nowNS) // COBALT never drops a flow's last packet
	takesNS := int64(float64(p.Bytes) * chosen.nsPerByte)
	if chosen.dueNS < nowNS {
		chosen.dueNS += takesNS
	} else { // what it borrows while the others are idle is not held against it
		chosen.dueNS = max(chosen.dueNS, nowNS+takesNS)
	}
	return p
}
