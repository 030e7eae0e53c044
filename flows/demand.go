package flows

import (
	"context"

	"github.com/bufferfit/bufferfit/flows/internal/demand"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Setting says how a demand is read. With the zero value, the whole capture is read, and all else is inferred.
type Setting struct {
	// Today is the port that the packets met while they were captured. Its size may be unknown.
	// It is only a first guess, unless TodayKnown is set. Either way, one that the capture refutes is replaced.
	Today      port.Port
	TodayKnown bool
	// CountedLoss, unless 0, is the share of its packets that the port itself counted as dropped.
	CountedLoss float64
	// Point is the side of that port on which they were captured.
	Point Point
	// AccessBPS, unless 0, is the rate at which packets can reach the port.
	AccessBPS float64
	// Control, if set, is that of every sender.
	Control Control
	// FromNS and ToNS, unless equal, bound the packets that are read, on their own clock.
	FromNS, ToNS int64
}

// go doc shows the fields of these under flows/internal/demand.
type (
	// A Demand is what the applications asked of the network, with the senders' reaction to today's port taken out.
	Demand = demand.Demand
	// A Sender is one direction of a connection, as a simulation needs it.
	Sender = demand.Sender
	// A Message is data that an application wrote at once.
	Message = demand.Message
	// A Point is where a capture was taken. The zero value leaves that to be inferred.
	Point = demand.Point
	// A Control is a congestion control. The zero value is none in particular.
	Control = stack.Control
)

// The controls that can be told apart and simulated.
const (
	Cubic = stack.Cubic
	Reno  = stack.Reno
	BBR   = stack.BBR
	DCTCP = stack.DCTCP
)

// The two sides of a port.
const (
	Before = demand.Before
	Behind = demand.Behind
)

// ErrHiddenArrivals is the error for a capture that is said to be from behind the port, and does not show what arrived there.
var ErrHiddenArrivals = demand.ErrHiddenArrivals

// Last ends a chain of rows.
const Last = demand.Last

// ParseControl reads what Control.String writes.
func ParseControl(text string) (Control, error) { return stack.ParseControl(text) }

// ParsePoint reads what Point.String writes.
func ParsePoint(text string) (Point, error) { return demand.ParsePoint(text) }

// FindDemand reads the demand of a queue. The others are as for Find.
// It has no senders if the queue has no data whose RTT shows.
// Their controls are a first guess, from their losses alone. simulate.New fits them.
func FindDemand(ctx context.Context, setting Setting, queue *trace.Trace, others ...*trace.Trace) (*Demand, error) {
	return demand.Find(ctx, demand.Setting(setting), queue, others...)
}
