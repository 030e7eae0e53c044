package port

import (
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// The most that a Layout may have.
const (
	MostPorts        = 1024
	MostQueuesOfPort = 64
)

// A Layout is one or more ports with their queues, which may share a pool of memory. It is a Discipline, whose rate is the
// sum of its ports'. At another rate they all scale alike.
type Layout struct {
	// Pool is nil if each queue has its own memory.
	Pool  *Pool
	Ports []LayoutPort

	// routes has, for each flow, the queue that the filters choose. Without it, the first port takes all.
	routes []route
	// framingBytes is what a packet's length has beyond its frame and check sequence.
	framingBytes int64
}

// A Pool is memory that ports share. A frame with its check sequence takes whole cells until its last bit has left.
type Pool struct {
	Bytes     int64
	CellBytes int64
}

// HeldAlone returns the bytes that a queue may hold while the others are empty. With no alpha, that is all.
func (p Pool) HeldAlone(alpha float64) int64 {
	if alpha == 0 {
		return p.Bytes
	}
	return max(int64(float64(p.Bytes)*alpha/(1+alpha)), 1)
}

// A LayoutPort is a link with its queues. Priority queues go first, in order, and the others share the rest by deficit round robin.
type LayoutPort struct {
	Name string
	// Filter, in tcpdump's words, selects its packets. The first port that matches takes a packet.
	Filter  string
	RateBPS float64
	// The first of the Queues that matches takes a packet, and the last takes the rest.
	Queues []Class
}

// A Class is one queue of a port.
type Class struct {
	Name string
	// It takes the packets that have one of the DSCP, or pass the Filter.
	DSCP   []int
	Filter string

	Priority bool
	// Weight is 1 if 0.
	Weight float64
	// Size is its own limit, or zero for none. In a pool, it also takes a packet only while it holds less than Alpha times
	// what is free, unless that is 0.
	Size  Size
	Alpha float64
	// Choice is tail drop, RED, fq_codel or CAKE.
	Choice Choice

	// Handle is that of its class in Linux's tc, such as 1:10, for the lines to paste.
	Handle string
	// LossTarget and MaxDelayS, unless 0, are what is asked of this class in place of the link's.
	LossTarget float64
	MaxDelayS  float64
}

// RateBPS sums the ports' rates.
func (l *Layout) RateBPS() (sum float64) {
	for _, p := range l.Ports {
		sum += p.RateBPS
	}
	return sum
}

// Port returns the layout as one.
func (l *Layout) Port() Port { return Port{RateBPS: l.RateBPS(), Discipline: l} }

// Classes yields each port's queues in order. Packet.Queue counts them so.
func (l *Layout) Classes(yield func(*LayoutPort, *Class) bool) {
	for i := range l.Ports {
		for k := range l.Ports[i].Queues {
			if !yield(&l.Ports[i], &l.Ports[i].Queues[k]) {
				return
			}
		}
	}
}

// Clone returns a layout whose pool, ports and queues may be changed.
func (l *Layout) Clone() *Layout {
	clone := *l
	if clone.Ports = slices.Clone(l.Ports); l.Pool != nil {
		clone.Pool = new(*l.Pool)
	}
	for i := range clone.Ports {
		clone.Ports[i].Queues = slices.Clone(l.Ports[i].Queues)
	}
	return &clone
}

// Traffic is what a layout must know of the packets that it will be offered.
type Traffic struct {
	// Flows counts the values of Packet.Flow, and Matching says which of them pass a filter.
	Flows    int
	Matching func(filter string) ([]bool, error)
	// OverheadBytes is the framing in each length.
	OverheadBytes int
}

// A route is a port, and the first of its queues whose filter matches, or else the last.
type route struct {
	port  uint16
	queue uint8
}

// For returns the layout with its filters applied to some traffic. A flow that no port's filter takes goes to the last port.
func (l *Layout) For(t Traffic) (*Layout, error) {
	bound := l.Clone()
	bound.framingBytes, bound.routes = int64(t.OverheadBytes-wire.FCSBytes), make([]route, t.Flows)
	passing := map[string][]bool{"": slices.Repeat([]bool{true}, t.Flows)}
	match := func(filter string) (err error) {
		if passing[filter] == nil {
			passing[filter], err = t.Matching(filter)
		}
		return err
	}
	for p, c := range l.Classes {
		if err := errors.Join(match(p.Filter), match(c.Filter)); err != nil {
			return nil, err
		}
	}
	for i, p := range slices.Backward(l.Ports) {
		for flow, passes := range passing[p.Filter] {
			if !passes && i < len(l.Ports)-1 {
				continue
			}
			queue := slices.IndexFunc(p.Queues, func(c Class) bool { return c.Filter != "" && passing[c.Filter][flow] })
			if queue < 0 {
				queue = len(p.Queues) - 1
			}
			bound.routes[flow] = route{uint16(i), uint8(queue)}
		}
	}
	return bound, nil
}

// PortOf returns the place of the port that a flow leaves by, after For.
func (l *Layout) PortOf(flow uint32) int {
	if int(flow) >= len(l.routes) {
		return len(l.Ports) - 1
	}
	return int(l.routes[flow].port)
}

// Open implements Discipline. The size is not used, since each queue has its own.
func (l *Layout) Open(rateBPS float64, _ Size, observer Observer) Queue {
	s := &device{observer: observer, routes: l.routes, ports: make([]egress, len(l.Ports))}
	if l.Pool != nil {
		s.pool = &pool{freeBytes: l.Pool.Bytes, cellBytes: max(l.Pool.CellBytes, 1), framingBytes: l.framingBytes}
	}
	first := 0
	for i, p := range l.Ports {
		s.ports[i].open(s, p.Queues, first, p.RateBPS*(rateBPS/l.RateBPS()))
		first += len(p.Queues)
	}
	return s
}

// openAlone opens a port with one queue.
func openAlone(rateBPS float64, size Size, choice Choice, observer Observer) Queue {
	alone := Layout{Ports: []LayoutPort{{RateBPS: rateBPS, Queues: []Class{{Size: size, Choice: choice}}}}}
	return alone.Open(rateBPS, Size{}, observer)
}
