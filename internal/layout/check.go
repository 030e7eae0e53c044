package layout

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// A Fault is a mistake in a layout, in the port and queue of those places. Either is -1 if it is in none.
type Fault struct {
	Port, Queue int
	error
}

func (f Fault) Unwrap() error { return f.error }

// Check returns the first Fault, if there is one.
func Check(l *port.Layout) error {
	if len(l.Ports) == 0 || len(l.Ports) > port.MostPorts {
		return Fault{-1, -1, fmt.Errorf("a layout has from 1 to %d ports; %s", port.MostPorts, form)}
	}
	if err := checkPool(l.Pool); err != nil {
		return Fault{-1, -1, err}
	}
	for i, p := range l.Ports {
		if err := checkPort(l, i); err != nil {
			return Fault{i, -1, fmt.Errorf("the port %s: %w", usertext.Excerpt(p.Name), err)}
		}
		for k, c := range p.Queues {
			if err := checkClass(l, p.Queues, k); err != nil {
				return Fault{i, k, fmt.Errorf("the queue %s: %w", usertext.Excerpt(c.Name), err)}
			}
		}
	}
	return nil
}

func checkPool(pool *port.Pool) error {
	const mostCellBytes = 1 << 16
	switch {
	case pool == nil:
	case pool.Bytes <= 0:
		return errors.New("the pool has no size; write it as 'pool: {size: 12MB, cell: 208B}'")
	case pool.CellBytes < 0 || pool.CellBytes > min(pool.Bytes, mostCellBytes):
		return errors.New("the pool's cell is too large; give the chip's, such as 208B")
	}
	return nil
}

func checkPort(l *port.Layout, i int) error {
	switch p := l.Ports[i]; {
	case !(p.RateBPS >= 1) || math.IsInf(p.RateBPS, 0):
		return errors.New("it has no rate; add one, as 'rate: 20M'")
	case len(p.Queues) == 0 || len(p.Queues) > port.MostQueuesOfPort:
		return fmt.Errorf("it needs from 1 to %d queues; add them, as 'queues: [{name: default, buffer: 64p}]'", port.MostQueuesOfPort)
	case p.Filter == "" && i < len(l.Ports)-1:
		return errors.New("it has no filter, and would leave no packet for the next port; add one, as 'filter: dst net 192.0.2.0/24'")
	case slices.ContainsFunc(l.Ports[:i], func(earlier port.LayoutPort) bool { return earlier.Name == p.Name }):
		return errors.New("an earlier port has that name; give it another")
	}
	return nil
}

// TCHandle matches the handle of a class in tc, such as 1:10.
var TCHandle = regexp.MustCompile(`^[0-9a-fA-F]{1,4}:[0-9a-fA-F]{1,4}$`)

func checkClass(l *port.Layout, queues []port.Class, k int) error {
	c := queues[k]
	_, _, lone := Lone(l)
	for _, earlier := range queues[:k] {
		if earlier.Name == c.Name {
			return errors.New("an earlier queue of the port has that name; give it another")
		}
	}
	switch traits := c.Choice.Kind.Traits(); {
	case c.Priority && c.Weight != 0:
		return errors.New("a priority queue goes first whatever its weight; leave out one of the two")
	case !(c.Weight >= 0 && c.Alpha >= 0 && c.MaxDelayS >= 0 && c.LossTarget >= 0 && c.LossTarget < 1) || c.Size.N < 0:
		return errors.New("a number is out of range; give one above 0")
	case c.Alpha > 0 && l.Pool == nil:
		return errors.New("an alpha is a share of a pool; add 'pool: {size: 12MB, cell: 208B}' at the top, or give a buffer")
	case traits.Shapes && !lone:
		return fmt.Errorf("a %s has a rate of its own, which one class among others cannot have here; put a shaper's rate on the port",
			traits.Name)
	case c.Handle != "" && !TCHandle.MatchString(c.Handle):
		return errors.New("its handle is not one of tc's; write it as \"1:10\"")
	}
	size := c.Size.At(l.RateBPS())
	if l.Pool != nil {
		size = cmp.Or(size, port.Size{Unit: port.Bytes, N: l.Pool.Bytes})
	}
	if size.N == 0 && c.Choice.Kind == port.KindRED && c.Choice.RED.MinBytes+c.Choice.RED.MaxBytes == 0 {
		return errors.New("RED has nothing to take its thresholds from; give its buffer, or red-min and red-max")
	}
	return c.Choice.Check(size)
}
