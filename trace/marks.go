package trace

import (
	"slices"

	"github.com/bufferfit/bufferfit/diag"
)

// A mark is what a capture itself says of a packet's way: a one-way port, or a direction flag.
type mark struct {
	port      uint16
	direction Direction
}

func markOf(f *Flow) mark { return mark{f.Interface, f.Direction} }

// byMarks makes a queue of each mark, but one of all the ports that feed the same queue.
func (t *Trace) byMarks(loads []load) (func(*Flow) int, []part) {
	leaders := t.joinFeeders(loads)
	leader := func(f *Flow) mark {
		if m, joined := leaders[markOf(f)]; joined {
			return m
		}
		return markOf(f)
	}
	return divide(t, loads, leader, func(m mark) part {
		ports := []uint16{m.port}
		for other, its := range leaders {
			if its == m {
				ports = append(ports, other.port)
			}
		}
		slices.Sort(ports)
		return t.markedPart(ports, m.direction)
	})
}

func (t *Trace) markedPart(ports []uint16, direction Direction) part {
	p := t.interfaces[ports[0]].part()
	for _, port := range ports[1:] {
		other := t.interfaces[port]
		p.name, p.flag = diag.Textf("%s with %s", p.name, other.name()), diag.Textf("%s,%s", p.flag, other.private(other.word()))
	}
	switch {
	case direction == NoDirection:
	case len(t.interfaces) == 1:
		p.name, p.flag = diag.Textf("%sbound", direction), diag.Textf("--direction %s", direction)
	default:
		p.name, p.flag = diag.Textf("%s, %sbound", p.name, direction), diag.Textf("%s --direction %s", p.flag, direction)
	}
	p.kind, p.joinsPorts = "direction", len(ports) > 1
	return p
}

// A feeder is a port by which packets come in.
type feeder struct {
	mark
	// sampled has the receivers of its packets in the trace's sample.
	sampled []Addr
	// Of those receivers, it has packets for the first and packets from the second.
	reaches, hears map[Addr]bool
}

// shareIn returns that of the feeder's packets whose receivers are among the hosts.
func (f *feeder) shareIn(hosts map[Addr]bool) float64 {
	count := 0
	for _, receiver := range f.sampled {
		if hosts[receiver] {
			count++
		}
	}
	return float64(count) / float64(len(f.sampled))
}

// joinFeeders finds the ports whose packets go on to the same place: to the same
// receivers, or to receivers that reply through the same port, as a bridge learns them.
// It maps each to the first of its group, which is itself left out.
func (t *Trace) joinFeeders(loads []load) map[mark]mark {
	const sharedReceivers, mostReceivers = 0.25, 0.5
	feeders := t.feeders(loads)
	sameWay := func(a, b *feeder) bool {
		return a.direction == b.direction && (max(a.shareIn(b.reaches), b.shareIn(a.reaches)) >= sharedReceivers ||
			slices.ContainsFunc(feeders, func(exit *feeder) bool {
				return exit != a && exit != b && min(a.shareIn(exit.hears), b.shareIn(exit.hears)) > mostReceivers
			}))
	}
	leaders := map[mark]mark{}
	for i, f := range feeders {
		j := slices.IndexFunc(feeders[:i], func(earlier *feeder) bool { return sameWay(earlier, f) })
		if j < 0 {
			continue
		}
		leader, joined := leaders[feeders[j].mark]
		if !joined {
			leader = feeders[j].mark
		}
		leaders[f.mark] = leader
	}
	return leaders
}

func (t *Trace) feeders(loads []load) (feeders []*feeder) {
	const mostFeeders = 64
	marked, receivers := map[mark]*feeder{}, map[Addr]bool{}
	for _, f := range t.sample {
		m := markOf(f)
		if ip := f.Dst.IP(); m.direction == Outbound || !ip.IsGlobalUnicast() {
			continue
		}
		if marked[m] == nil && len(feeders) < mostFeeders {
			marked[m] = &feeder{mark: m, reaches: map[Addr]bool{}, hears: map[Addr]bool{}}
			feeders = append(feeders, marked[m])
		}
		if own := marked[m]; own != nil {
			own.sampled, receivers[f.Dst] = append(own.sampled, f.Dst), true
		}
	}
	if len(feeders) < 2 {
		return nil
	}
	for i, l := range loads {
		f := &t.flows[i]
		own := marked[markOf(f)]
		if own == nil || l.packets == 0 {
			continue
		}
		if receivers[f.Dst] {
			own.reaches[f.Dst] = true
		}
		if receivers[f.Src] {
			own.hears[f.Src] = true
		}
	}
	return feeders
}
