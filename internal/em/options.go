package em

import (
	"cmp"
	"fmt"

	"github.com/bufferfit/bufferfit/internal/seed"
)

// MaxStates is the highest order.
const MaxStates = 64

// PacketsPerState is the fewest with which a fit means anything.
const PacketsPerState = 10

// Options steer a fit. Zero values are defaults.
type Options struct {
	// States is the order, and Restarts the number of random starts.
	States, Restarts int
	// Iterations bounds those of a start.
	Iterations int
	// Tolerance is the gain in log-likelihood, for each packet and iteration,
	// below which a start stops. A negative one runs every iteration.
	Tolerance float64
	Seed      uint64
	// MaxPackets bounds the work: a longer trace is fitted on evenly spaced stretches of it.
	MaxPackets int
}

// Resolve fills in the defaults, and checks that so many packets can be fitted.
func (o Options) Resolve(defaults Options, packets int) (Options, error) {
	o.States, o.Restarts = cmp.Or(o.States, defaults.States), cmp.Or(o.Restarts, defaults.Restarts)
	o.Iterations, o.Tolerance = cmp.Or(o.Iterations, defaults.Iterations), cmp.Or(o.Tolerance, defaults.Tolerance)
	o.MaxPackets, o.Seed = cmp.Or(o.MaxPackets, defaults.MaxPackets), seed.Of(o.Seed)
	if o.States < 1 || o.States > MaxStates || o.Restarts < 0 || o.Iterations < 0 || o.MaxPackets < 0 {
		return o, fmt.Errorf("a fit takes 1 to %d states, and no negative count", MaxStates)
	}
	if packets < PacketsPerState*o.States {
		return o, fmt.Errorf("%d packets are too few to fit: it takes %d for each state; capture for longer, or ask for fewer states", packets, PacketsPerState)
	}
	return o, nil
}
