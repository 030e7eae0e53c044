package layout

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// Counts are a queue's own counters. Packets are those offered, the dropped ones among them.
type Counts struct{ Packets, Drops int64 }

// A Place names a queue of a layout.
type Place struct{ Port, Queue string }

// Plus adds two queues' counters.
func (c Counts) Plus(other Counts) Counts {
	return Counts{c.Packets + other.Packets, c.Drops + other.Drops}
}

// MostCounted leaves room to add the counters of all queues.
const MostCounted = 1 << 46

func countsKeys(c *Counts) []Key {
	return []Key{{Name: "packets", Value: Counter(&c.Packets)}, {Name: "drops", Value: Counter(&c.Drops)}}
}

// Counter binds the value of a counter.
func Counter(n *int64) *setting.Value { return setting.One(n, "count", parseCounter, nil) }

func parseCounter(text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > MostCounted {
		return 0, fmt.Errorf("%s is not a counter's value; give a whole number, without separators", usertext.Excerpt(text))
	}
	return n, nil
}

func (c Counts) check() error {
	if c.Drops > c.Packets {
		return errors.New("it counted more drops than packets; give the packets that were offered, which are those sent and those dropped")
	}
	return nil
}

// Total adds up the counters of all queues.
func (f File) Total() (sum Counts) {
	for _, c := range f.Counted {
		sum = sum.Plus(c)
	}
	return sum
}

// CountedSince returns how far the counters have moved since an earlier output of the same port.
func (f File) CountedSince(before File) (sum Counts, err error) {
	if len(f.Counted) == 0 || len(before.Counted) == 0 {
		return sum, errors.New("an output has no counters of packets; tc prints them with -s")
	}
	for place, now := range f.Counted {
		if len(f.Ports) == 1 && len(before.Ports) == 1 && (f.Ports[0].Name == UnnamedPort || before.Ports[0].Name == UnnamedPort) {
			place.Port = before.Ports[0].Name
		}
		was, found := before.Counted[place]
		if !found || len(before.Counted) != len(f.Counted) {
			return sum, errors.New("the two outputs are not of the same port and queues; take both by the same command, " +
				"and change nothing between them")
		}
		moved := Counts{now.Packets - was.Packets, now.Drops - was.Drops}
		if moved.Drops < 0 || moved.Packets < moved.Drops {
			return sum, errors.New("a counter has gone down; either the outputs are in the wrong order, " +
				"or it was cleared or has wrapped between them")
		}
		sum = sum.Plus(moved)
	}
	if sum.Packets == 0 {
		return sum, errors.New("the counters have not moved; take one output before the capture and one after it")
	}
	return sum, nil
}
