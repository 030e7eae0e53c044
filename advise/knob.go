package advise

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// A knob is a Limit of a layout, as a search turns it.
type knob struct {
	Limit
	// queues are those that it answers for, by their numbers in the layout.
	queues []int
	// A search tries values, which set puts in a layout. size is what a value lets a queue hold, and value the least that holds a size.
	curve search.Curve
	goal  search.Goal
	unit  port.Unit
	set   func(l *port.Layout, value int64)
	size  func(value float64) int64
	value func(size int64) int64
	// usualMost, unless 0, is the largest value that a margin may take it to.
	usualMost int64
}

// Switches take powers of two for alpha. All go from 1/128 to 8, and some on to 64. A knob's value is alpha over the least.
const leastAlpha, usualMostAlpha, mostAlpha = 1.0 / 128, 8, 64

func classesOf(l *port.Layout) (ports []*port.LayoutPort, classes []*port.Class) {
	for p, c := range l.Classes {
		ports, classes = append(ports, p), append(classes, c)
	}
	return ports, classes
}

// takesAlpha reports that the pool limits a queue, and not a size of its own.
func takesAlpha(l *port.Layout, c *port.Class) bool {
	return l.Pool != nil && (c.Alpha > 0 || c.Size.N == 0)
}

// knobsOf returns those of the queues that carry packets. The queues of one name share an alpha, as a switch's profile has it.
func (l *link) knobsOf(layout *port.Layout, today simulate.Summary) (knobs []*knob) {
	ports, classes := classesOf(layout)
	for i, c := range classes {
		limit := Limit{Queue: c.Name, LossTarget: cmp.Or(c.LossTarget, l.target()), MaxDelayS: cmp.Or(c.MaxDelayS, l.asked.MaxDelayS)}
		shared := slices.IndexFunc(knobs, func(k *knob) bool { return k.Port == "" && k.Queue == c.Name })
		switch {
		case today.Queues[i].Offered == 0:
		case !takesAlpha(layout, c):
			limit.Port = ports[i].Name
			knobs = append(knobs, l.sizeKnob(limit, i, c.Size.At(ports[i].RateBPS)))
		case shared < 0:
			knobs = append(knobs, alphaKnob(limit, i, layout.Pool.Bytes))
		default:
			k := knobs[shared]
			k.queues, k.LossTarget, k.MaxDelayS = append(k.queues, i), min(k.LossTarget, limit.LossTarget), min(k.MaxDelayS, limit.MaxDelayS)
		}
	}
	return knobs
}

func plainKnob(limit Limit, unit port.Unit, least, guess int64) *knob {
	const widestBracket, mostOverLeast = 1.3, 1 << 22
	k := &knob{Limit: limit, unit: unit, curve: search.Curve{Least: least, Most: max(mostOverLeast*least, guess), OnGrid: true}}
	k.goal = search.Goal{Within: widestBracket, Guess: guess}
	k.size = func(value float64) int64 { return int64(math.Ceil(value)) }
	k.value = func(size int64) int64 { return size }
	return k
}

// sizeKnob makes a queue a FIFO, in the unit that it has today.
// Its search does not start from today's size, so that the advice, once applied, finds the same need.
func (l *link) sizeKnob(limit Limit, queue int, today port.Size) *knob {
	const usualPackets = 64
	unit := cmp.Or(today, port.Size{Unit: port.Bytes}).Unit
	least := Size{1, l.LongestBytes}.in(unit)
	k := plainKnob(limit, unit, least, usualPackets*least)
	k.queues, k.set = []int{queue}, func(layout *port.Layout, size int64) {
		_, classes := classesOf(layout)
		classes[queue].Size, classes[queue].Choice = port.Size{Unit: unit, N: size}, port.Choice{}
	}
	return k
}

// alphaKnob goes up from the least, since too large an alpha lets one port starve the others.
func alphaKnob(limit Limit, queue int, poolBytes int64) *knob {
	k := &knob{Limit: limit, queues: []int{queue}, unit: port.Bytes, usualMost: usualMostAlpha / leastAlpha}
	k.curve, k.goal = search.Curve{Least: 1, Most: mostAlpha / leastAlpha}, search.Goal{Within: 2, Scan: true, Lasting: 1}
	k.size = func(value float64) int64 { return port.Pool{Bytes: poolBytes}.HeldAlone(value * leastAlpha) }
	k.value = func(size int64) int64 {
		value := int64(1)
		for value < k.curve.Most && k.size(float64(value)) < size {
			value *= 2
		}
		return value
	}
	k.set = func(layout *port.Layout, value int64) {
		_, classes := classesOf(layout)
		for _, queue := range k.queues {
			c := classes[queue]
			c.Alpha, c.Size, c.Choice = float64(value)*leastAlpha, port.Size{}, port.Choice{}
		}
	}
	return k
}

// poolKnob sizes the pool for the queues of some alphas, each at the largest that every switch takes.
func poolKnob(alphas []*knob, todayBytes int64) *knob {
	k := plainKnob(Limit{Queue: "pool", LossTarget: 1, MaxDelayS: math.MaxFloat32}, port.Bytes, todayBytes, 2*todayBytes)
	for _, each := range alphas {
		k.queues, k.LossTarget = append(k.queues, each.queues...), min(k.LossTarget, each.LossTarget)
	}
	k.set = func(layout *port.Layout, bytes int64) {
		layout.Pool.Bytes = bytes
		for _, each := range alphas {
			each.set(layout, each.usualMost)
		}
	}
	return k
}

// worst returns the number of its queue that loses most in a trial.
func (k *knob) worst(s simulate.Summary) int {
	return slices.MaxFunc(k.queues, func(a, b int) int { return cmp.Compare(s.Queues[a].LossRatio, s.Queues[b].LossRatio) })
}

func (k *knob) outcome(s simulate.Summary) Outcome { return queueOutcome(s, k.worst(s)) }

// queueOutcome has the transfer times of all queues together, which tell that senders react.
func queueOutcome(s simulate.Summary, queue int) Outcome {
	q := s.Queues[queue]
	return Outcome{LossRatio: q.LossRatio, MarkedRatio: q.MarkedRatio, WaitS: q.WaitS,
		TransferS: outcomeOf(s.Result).TransferS, Unfinished: s.Unfinished}
}

// spread is that of the needs of the capture's parts, as far as they have packets for these queues.
func (k *knob) spread(tried map[int64]simulate.Summary, least int64) float64 {
	const fewestPackets, fewestParts, unknown = 100, 3, 0.5
	var needs []int64
	for part := range parts {
		var curve search.Curve
		offered := 0.0
		for value, s := range tried {
			var sum simulate.Part
			for _, queue := range k.queues {
				sum.Offered, sum.Dropped = sum.Offered+s.Queues[queue].Parts[part].Offered, sum.Dropped+s.Queues[queue].Parts[part].Dropped
			}
			curve.Add(value, sum.Dropped/max(sum.Offered, 1))
			offered = max(offered, sum.Offered)
		}
		if offered >= fewestPackets {
			needs = append(needs, k.size(curve.Read(k.goal).Exact))
		}
	}
	if len(needs) < fewestParts {
		return unknown
	}
	return spreadOf(needs, least)
}

// shareOf is the part of a port that a queue is sure of: all for a priority queue, and else its weight's share.
func shareOf(p *port.LayoutPort, c *port.Class) float64 {
	if c.Priority {
		return 1
	}
	sum := 0.0
	for _, other := range p.Queues {
		if !other.Priority {
			sum += cmp.Or(other.Weight, 1)
		}
	}
	return cmp.Or(c.Weight, 1) / sum
}
