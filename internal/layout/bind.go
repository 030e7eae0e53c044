package layout

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// This file applies a layout to the packets of a capture.

// Lone returns the one queue of a layout that has nothing else.
func Lone(l *port.Layout) (p port.Port, c port.Class, is bool) {
	if l.Pool != nil || len(l.Ports) > 1 || len(l.Ports[0].Queues) > 1 {
		return p, c, false
	}
	c = l.Ports[0].Queues[0]
	return port.Port{RateBPS: l.RateBPS(), Size: c.Size, Discipline: c.Choice.Discipline()}, c, true
}

// Selection returns the words for the packets that some port takes, or "" if that is all.
func Selection(l *port.Layout) string {
	var filters []string
	for _, p := range l.Ports {
		if p.Filter == "" {
			return ""
		}
		filters = append(filters, "("+p.Filter+")")
	}
	return strings.Join(filters, " or ")
}

// Bind applies a layout's filters to the packets of a queue, and of the others of its capture.
func Bind(l *port.Layout, q trace.Queue) (*port.Layout, error) {
	matching := func(words string) ([]bool, error) {
		if q.Trace.FlowIndexes() == nil {
			return nil, diag.Errorf("the capture has no addresses for the filters of %s; give one with headers",
				diag.ForSetting("layout", "the layout"))
		}
		filter, err := trace.ParseFilter(words)
		return q.Trace.Matching(filter), err
	}
	return l.For(port.Traffic{Flows: len(q.Trace.Flows()), OverheadBytes: q.Framing.OverheadBytes, Matching: matching})
}

// For returns the port that a layout is to the packets of a queue, at a rate or else at its own.
func For(l *port.Layout, q trace.Queue, rateBPS float64) (port.Port, error) {
	p, _, lone := Lone(l)
	if !lone {
		bound, err := Bind(l, q)
		if err != nil {
			return p, err
		}
		p = bound.Port()
	}
	p.RateBPS = cmp.Or(rateBPS, p.RateBPS)
	return p, nil
}

// CheckPlace warns if a queue's packets seem to have passed the port already. Of a layout's several ports, it asks about the busiest.
func CheckPlace(queue *trace.Trace, p port.Port) []diag.Warning {
	l, _ := p.Discipline.(*port.Layout)
	if !p.Traits().SeveralPorts {
		return trace.CheckAgainstLink(queue, p.RateBPS)
	}
	loads := make([]float64, len(l.Ports))
	for row, flow := range queue.FlowIndexes() {
		at := l.PortOf(flow)
		loads[at] += float64(queue.Lengths()[row]) / l.Ports[at].RateBPS
	}
	busiest := slices.Index(loads, slices.Max(loads))
	var timesNS []int64
	var lengths []uint32
	for row, flow := range queue.FlowIndexes() {
		if l.PortOf(flow) == busiest {
			timesNS, lengths = append(timesNS, queue.TimesNS()[row]), append(lengths, queue.Lengths()[row])
		}
	}
	own, err := trace.New(timesNS, lengths)
	if err != nil {
		return nil
	}
	return trace.CheckAgainstLink(own, l.Ports[busiest].RateBPS*p.RateBPS/l.RateBPS())
}
