// Package flows finds the TCP connections in a trace, and measures each
// direction that carries data: its size, its segments, its window and its losses.
//
// Find needs only the first 16 bytes of each TCP header. FindDemand goes on to
// what the applications asked of TCP, which package simulate carries anew.
package flows

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/trace"
)

// A Flow is one direction of a connection.
type Flow = conntrack.Flow

// A Census is the TCP in one queue.
type Census = conntrack.Census

// Find follows the connections in a queue. The other queues of the same
// capture, as trace.Prepare returns them, show the opposite directions; the
// queue itself may be among them. Each must be sorted by time.
func Find(ctx context.Context, queue *trace.Trace, others ...*trace.Trace) (Census, error) {
	if queue.FlowIndexes() == nil {
		return Census{}, nil
	}
	traces, err := conntrack.Together(queue, others)
	if err != nil {
		return Census{}, err
	}
	tracked := conntrack.NewTracker(queue.Flows())
	see := func(p *trace.Packet, index uint32, row int) { tracked.See(p, index, row >= 0) }
	if err := conntrack.InOrder(ctx, traces, make([]bool, len(queue.Flows())), math.MinInt64, math.MaxInt64, see); err != nil {
		return Census{}, err
	}
	return tracked.Census(), nil
}
