package trace

import (
	"context"
	"slices"
)

// Answers returns the traces that hold the reverse direction of a queue's TCP and UDP connections, such as their ACKs:
// the other queues, and the packets that a selection left out, or that were too few for a queue of their own.
//
// Nothing is copied, so the traces may hold other packets too. Each is sorted
// by time and shares the queue's flows.
func (p Prepared) Answers(queue int) []*Trace {
	var traces []*Trace
	for i, other := range p.Queues {
		if i != queue {
			traces = append(traces, other.Trace)
		}
	}
	return append(traces, p.Queues[queue].Trace.reverse...)
}

// A connectionSet holds TCP and UDP connections, each as the hash of one of its directions.
type connectionSet map[uint64]struct{}

func (f *Flow) wayThere() uint64 {
	return mix(pairHash(&f.Src, &f.Dst), uint64(f.Protocol)<<32|uint64(f.SrcPort)<<16|uint64(f.DstPort))
}

func (f *Flow) wayBack() uint64 {
	return mix(pairHash(&f.Dst, &f.Src), uint64(f.Protocol)<<32|uint64(f.DstPort)<<16|uint64(f.SrcPort))
}

func (s connectionSet) add(f *Flow) {
	if f.Protocol == TCP || f.Protocol == UDP {
		s[f.wayThere()] = struct{}{}
	}
}

func (s connectionSet) hasReverseOf(f *Flow) bool {
	_, found := s[f.wayBack()]
	return found
}

// A reverseKeeper keeps the reverse direction of the connections that a Builder selects.
type reverseKeeper struct {
	selected connectionSet
	rows     chunks
	// openers has recent SYNs and QUIC's Initials, which come before it is known that their connection is selected.
	openers [1 << 12]Packet
}

func (k *reverseKeeper) opener(way uint64) *Packet { return &k.openers[way%uint64(len(k.openers))] }

func (b *Builder) noteSelected(f *Flow) {
	k := b.reverse
	k.selected.add(f)
	if syn := k.opener(f.wayBack()); k.selected.hasReverseOf(&syn.Flow) {
		b.store(&k.rows, syn)
		*syn = Packet{}
	}
}

func (b *Builder) noteUnselected(p *Packet) {
	switch k := b.reverse; {
	case k.selected.hasReverseOf(&p.Flow):
		b.store(&k.rows, p)
	case p.Flags&SYN != 0 || p.Datagram.Kind == QUICInitial:
		*k.opener(p.Flow.wayThere()) = *p
	}
}

// dropFlows removes the packets of the flows that are not kept, and returns
// how many they were. The reverse directions of kept flows are put aside.
func (t *Trace) dropFlows(kept []bool) int {
	connections := connectionSet{}
	for i := range t.flows {
		if kept[i] {
			connections.add(&t.flows[i])
		}
	}
	isReverse := make([]bool, len(t.flows))
	for i := range t.flows {
		isReverse[i] = !kept[i] && connections.hasReverseOf(&t.flows[i])
	}
	rows, count := rowsWhere(t.Len(), func(row int) bool { return isReverse[t.flowIndex(row)] })
	if count > 0 {
		aside := t.columns
		for _, c := range aside.all() {
			c.gather(rows, count)
		}
		t.putAside(aside)
	}
	return t.drop(func(row int) bool { return !kept[t.flowIndex(row)] })
}

func (t *Trace) putAside(rows columns) {
	aside := *t
	aside.columns, aside.reverse = rows, nil
	aside.ids = nil
	t.reverse = append(slices.Clip(t.reverse), &aside)
}

func (p *preparation) sortReverse(ctx context.Context) error {
	for _, t := range p.reverse {
		if _, err := t.sortByTime(ctx); err != nil {
			return err
		}
	}
	return nil
}
