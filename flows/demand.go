package flows

import (
	"context"

	"github.com/bufferfit/bufferfit/flows/internal/demand"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/trace"
)

type (
	// A Setting says how a demand is read. Its zero value reads the whole capture.
	Setting = demand.Setting
	// A Demand is what the applications asked of the network, with the senders' reaction to today's port taken out.
	Demand = demand.Demand
	// A Sender is one direction of a connection, as a simulation needs it.
	Sender = demand.Sender
	// A Message is data that an application wrote at once.
	Message = demand.Message
	// A Control is a congestion control. The zero value is none in particular.
	Control = stack.Control
)

// The controls that can be told apart and simulated.
const (
	Cubic = stack.Cubic
	Reno  = stack.Reno
	BBR   = stack.BBR
)

// Last ends a chain of rows.
const Last = demand.Last

// ParseControl reads what Control.String writes.
func ParseControl(text string) (Control, error) { return stack.ParseControl(text) }

// FindDemand reads the demand of a queue. The others are as for Find.
// It has no senders if the queue has no data whose RTT shows.
func FindDemand(ctx context.Context, setting Setting, queue *trace.Trace, others ...*trace.Trace) (*Demand, error) {
	return demand.Find(ctx, setting, queue, others...)
}
