package conntrack

import (
	"context"
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// Together returns the queue and then each of the others once, if they can be read as one capture.
func Together(queue *trace.Trace, others []*trace.Trace) ([]Packets, error) {
	traces := []*trace.Trace{queue}
	for _, other := range others {
		if other.Len() > 0 && !slices.Contains(traces, other) {
			traces = append(traces, other)
		}
	}
	var all []Packets
	for _, t := range traces {
		if all = append(all, t); t.FlowIndexes() == nil || &t.Flows()[0] != &queue.Flows()[0] {
			return nil, errors.New("the traces are not queues of one capture; read its files together")
		}
		if !slices.IsSorted(t.TimesNS()) {
			return nil, errors.New("the packets are out of order; sort them by time first")
		}
	}
	return all, nil
}

// Packets are the columns of a queue, in order of time.
type Packets interface {
	TimesNS() []int64
	Lengths() []uint32
	FlowIndexes() []uint32
	TOS() []trace.TOS
	Packet(row int) trace.Packet
}

// InOrder hands over the packets of all traces by time, from one time up to
// another, with their row if they are of the first trace and otherwise -1.
// ignored runs parallel to the flows.
func InOrder(ctx context.Context, traces []Packets, ignored []bool, fromNS, toNS int64,
	see func(p *trace.Packet, index uint32, row int),
) error {
	rows, timesNS, indexes := make([]int, len(traces)), make([][]int64, len(traces)), make([][]uint32, len(traces))
	for i, t := range traces {
		timesNS[i], indexes[i] = t.TimesNS(), t.FlowIndexes()
		rows[i], _ = slices.BinarySearch(t.TimesNS(), fromNS)
	}
	var p trace.Packet
	for seen := 0; ; seen++ {
		if seen%(1<<16) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		next, earliestNS := -1, toNS
		for i, times := range timesNS {
			if rows[i] < len(times) && times[rows[i]] < earliestNS {
				next, earliestNS = i, times[rows[i]]
			}
		}
		if next < 0 {
			return nil
		}
		row := -1
		if next == 0 {
			row = rows[0]
		}
		if index := indexes[next][rows[next]]; !ignored[index] {
			p = traces[next].Packet(rows[next])
			see(&p, index, row)
		}
		rows[next]++
	}
}
