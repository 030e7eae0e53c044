// Package flows finds the TCP connections in a trace, and measures each
// direction that carries data: its size, its segments, its window and its losses.
//
// Find needs only the first 16 bytes of each TCP header. FindDemand goes on to
// what the applications asked of TCP, which package simulate carries anew.
package flows

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// A Flow is one direction of a connection.
type Flow struct {
	// Index is the place in Trace.Flows of its addresses and ports.
	Index uint32
	// Bytes is the stretch of sequence numbers that it sent, so each byte counts once.
	Bytes int64
	// Cut says that it began before the capture or went on after it, so that it has at least Bytes.
	Cut bool
	// MSS is the payload of a full segment, and HeaderBytes what else such a packet has.
	MSS, HeaderBytes int
	// WindowBytes is the largest window that its receiver offered, or 0 if that direction was not seen.
	WindowBytes int
	// WindowExact says that the handshake showed how the window is scaled. If not, it is taken as unscaled.
	WindowExact bool

	// Packets counts those with data, retransmissions included.
	Packets int
	// ACKs counts the receiver's packets without data.
	ACKs int
	// LossEvents counts the bursts of data out of sequence, and SingleLosses those of one packet.
	LossEvents, SingleLosses int
}

// Segments returns the size in full segments, of which the last may be short.
func (f Flow) Segments() int64 { return (f.Bytes + int64(f.MSS) - 1) / int64(f.MSS) }

// A Census is the TCP in one queue.
type Census struct {
	// Connections counts those of the whole capture, with data or without.
	Connections int
	// Flows are those that send data through the queue, in the order of their first.
	Flows []Flow
	// TCPBytes sums the lengths of the queue's TCP packets, and DataBytes of those with data in Flows.
	TCPBytes, DataBytes int64
}

// Find follows the connections in a queue. The other queues of the same
// capture, as trace.Prepare returns them, show the opposite directions; the
// queue itself may be among them. Each must be sorted by time.
func Find(ctx context.Context, queue *trace.Trace, others ...*trace.Trace) (Census, error) {
	if queue.FlowIndexes() == nil {
		return Census{}, nil
	}
	traces, err := together(queue, others)
	if err != nil {
		return Census{}, err
	}
	tracked := newTracker(queue.Flows())
	err = inOrder(ctx, traces, math.MinInt64, math.MaxInt64, func(p *trace.Packet, index uint32, row int) { tracked.see(p, index, row >= 0) })
	if err != nil {
		return Census{}, err
	}
	return tracked.census(), nil
}

// together returns the queue and then each of the others once, if they can be read as one capture.
func together(queue *trace.Trace, others []*trace.Trace) ([]*trace.Trace, error) {
	traces := []*trace.Trace{queue}
	for _, other := range others {
		if other.Len() > 0 && !slices.Contains(traces, other) {
			traces = append(traces, other)
		}
	}
	for _, t := range traces {
		if t.FlowIndexes() == nil || &t.Flows()[0] != &queue.Flows()[0] {
			return nil, errors.New("the traces are not queues of one capture; read its files together")
		}
		if !slices.IsSorted(t.TimesNS()) {
			return nil, errors.New("the packets are out of order; sort them by time first")
		}
	}
	return traces, nil
}

// inOrder hands over the packets of all traces by time, from one time up to
// another, with their row if they are of the first trace and otherwise -1.
func inOrder(ctx context.Context, traces []*trace.Trace, fromNS, toNS int64, see func(p *trace.Packet, index uint32, row int)) error {
	rows := make([]int, len(traces))
	for i, t := range traces {
		rows[i], _ = slices.BinarySearch(t.TimesNS(), fromNS)
	}
	var p trace.Packet
	for seen := 0; ; seen++ {
		if seen%(1<<16) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		next, earliestNS := -1, toNS
		for i, t := range traces {
			if times := t.TimesNS(); rows[i] < len(times) && times[rows[i]] < earliestNS {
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
		p = traces[next].Packet(rows[next])
		see(&p, traces[next].FlowIndexes()[rows[next]], row)
		rows[next]++
	}
}
