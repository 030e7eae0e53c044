package simulate

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Breakdown has what happened to each kind of packet.
type Breakdown struct {
	// Queues has each queue of each port, in the order of a layout. Any other port has one.
	Queues []QueueResult `json:"queues"`
	// ByDSCP has each class that the capture has.
	ByDSCP []DSCPResult `json:"by_dscp"`
}

// A QueueResult is that of one queue.
type QueueResult struct {
	Port string `json:"port,omitzero"`
	Name string `json:"name,omitzero"`
	Part
	LossRatio   float64 `json:"loss_ratio"`
	MarkedRatio float64 `json:"marked_ratio"`
	WaitS       Times   `json:"wait_s"`
	// The rest is set only for a layout. Parts and Episodes are as in a Result, and TypicalBytes is the length of the packet
	// that a byte is in, on average.
	Parts                  [Parts]Part `json:"-"`
	Episodes, TypicalBytes float64     `json:"-"`
}

// A DSCPResult is that of the packets of one class of service.
type DSCPResult struct {
	DSCP      int     `json:"dscp"`
	LossRatio float64 `json:"loss_ratio"`
	WaitS     Times   `json:"wait_s"`
}

func (b *Breakdown) figures() (all []*float64) {
	for i := range b.Queues {
		q := &b.Queues[i]
		all = append(append(all, &q.Offered, &q.Dropped, &q.LossRatio, &q.MarkedRatio, &q.Episodes, &q.TypicalBytes), q.WaitS.figures()...)
		for k := range q.Parts {
			all = append(all, &q.Parts[k].Offered, &q.Parts[k].Dropped)
		}
	}
	for i := range b.ByDSCP {
		all = append(append(all, &b.ByDSCP[i].LossRatio), b.ByDSCP[i].WaitS.figures()...)
	}
	return all
}

// kinds are what tells a demand's packets apart.
type kinds struct {
	// dscps has a bit for each that occurs.
	dscps uint64
	// light has 1 for each flow that is. It is nil if next to none are.
	light []uint8
	// ofRow has the kind of each packet, where many runs will ask for it.
	ofRow []kind
}

// A kind is twice the DSCP, plus 1 in a light flow.
type kind uint8

func (k *kinds) of(p *port.Packet) kind {
	if k.light == nil {
		return kind(2 * p.DSCP())
	}
	return kind(2*p.DSCP() + k.light[p.Flow])
}

func kindsOf(d *flows.Demand) kinds {
	k := kinds{light: lightFlows(d)}
	for _, tos := range d.TOS {
		k.dscps |= 1 << tos.DSCP()
	}
	k.dscps = cmp.Or(k.dscps, 1)
	return k
}

func (k kinds) withRows(d *flows.Demand) kinds {
	k.ofRow = make([]kind, len(d.TimesNS))
	for row := range k.ofRow {
		var p port.Packet
		d.Fill(&p, uint32(row))
		k.ofRow[row] = k.of(&p)
	}
	return k
}

// lightFlows takes a flow for light if it never runs more than three full frames ahead of 1 Mb/s:
// a call, a game, DNS or bare ACKs, and no transfer.
func lightFlows(d *flows.Demand) []uint8 {
	const bytesPerNS, burstBytes, fewest = 1e6 / 8e9, 3 * qdisc.FullFrameBytes, 100
	if d.Flows == nil {
		return nil
	}
	type bucket struct {
		emptyNS int64
		packets int32
		heavy   bool
	}
	buckets := make([]bucket, slices.Max(d.Flows)+1)
	for row, flow := range d.Flows {
		b, nowNS := &buckets[flow], d.TimesNS[row]-d.TimesNS[0]
		b.emptyNS = max(b.emptyNS, nowNS) + int64(float64(d.Lengths[row])/bytesPerNS)
		b.packets, b.heavy = b.packets+1, b.heavy || b.emptyNS-nowNS > burstBytes/bytesPerNS
	}
	light, packets := make([]uint8, len(buckets)), 0
	for flow, b := range buckets {
		if !b.heavy {
			light[flow], packets = 1, packets+int(b.packets)
		}
	}
	if packets < max(fewest, len(d.Flows)/fewest) {
		return nil
	}
	return light
}

// A sorter counts the packets of each kind apart. Each goes into one histogram, and the sums are taken at the end.
type sorter struct {
	kinds
	byKind [256]*port.Waits
	layout *port.Layout
	queues []*queueMeter
	marked int
}

type queueMeter struct {
	waits               port.Waits
	parts               [Parts]Part
	marked              int
	bytes, squaredBytes float64
}

func newSorter(k kinds, p port.Port) sorter {
	s := sorter{kinds: k}
	if s.layout, _ = p.Discipline.(*port.Layout); s.layout != nil {
		for range s.layout.Classes {
			s.queues = append(s.queues, nil) // most of a switch's queues are never used
		}
	}
	return s
}

func made[T any](place **T) *T {
	if *place == nil {
		*place = new(T)
	}
	return *place
}

func (s *sorter) waitsOf(k kind) *port.Waits { return made(&s.byKind[k]) }

func (s *sorter) drop(p *port.Packet) {
	s.waitsOf(s.of(p)).Drops++
	if s.queues != nil {
		q := made(&s.queues[p.Queue])
		part := &q.parts[tag(p.Tag).part()]
		part.Offered, part.Dropped = part.Offered+1, part.Dropped+1
		q.waits.Dropped(*p)
	}
}

func (s *sorter) send(p *port.Packet, startNS int64) {
	marked := 0
	if p.Marked() {
		marked = 1
	}
	s.marked += marked
	s.waitsOf(s.of(p)).Add(float64(startNS - p.ArrivalNS))
	if s.queues != nil {
		q, bytes := made(&s.queues[p.Queue]), float64(p.Bytes)
		q.parts[tag(p.Tag).part()].Offered++
		q.marked, q.bytes, q.squaredBytes = q.marked+marked, q.bytes+bytes, q.squaredBytes+bytes*bytes
		q.waits.Sent(*p, startNS, 0)
	}
}

func merged(parts ...*port.Waits) *port.Waits {
	sum := new(port.Waits)
	for _, w := range parts {
		if w != nil {
			sum.Merge(w)
		}
	}
	return sum
}

func (s *sorter) totals() (all, light *port.Waits) {
	var others, lights []*port.Waits
	for pair := range slices.Chunk(s.byKind[:], 2) {
		others, lights = append(others, pair[0]), append(lights, pair[1])
	}
	return merged(append(others, lights...)...), merged(lights...)
}

// breakdown takes a lone queue's figures from the whole result.
func (s *sorter) breakdown(whole Result) (b Breakdown) {
	for dscp := range 64 {
		if s.dscps>>dscp&1 != 0 {
			w := merged(s.byKind[2*dscp], s.byKind[2*dscp+1])
			b.ByDSCP = append(b.ByDSCP, DSCPResult{dscp, float64(w.Drops) / float64(max(w.Drops+w.Entered, 1)), timesOf(w)})
		}
	}
	if s.layout == nil {
		b.Queues = []QueueResult{{Part: whole.Part, LossRatio: whole.LossRatio, MarkedRatio: whole.MarkedRatio, WaitS: whole.WaitS}}
		return b
	}
	for p, c := range s.layout.Classes {
		r := QueueResult{Port: p.Name, Name: c.Name}
		if q := s.queues[len(b.Queues)]; q != nil {
			r.Part = Part{float64(q.waits.Entered + q.waits.Drops), float64(q.waits.Drops)}
			r.LossRatio, r.MarkedRatio, r.WaitS = r.lossRatio(), float64(q.marked)/r.Offered, timesOf(&q.waits)
			r.Parts, r.Episodes, r.TypicalBytes = q.parts, float64(q.waits.Episodes), q.squaredBytes/max(q.bytes, 1)
		}
		b.Queues = append(b.Queues, r)
	}
	return b
}

// Replay is Traffic.Try for packets that all stay as they were recorded.
func Replay(ctx context.Context, queue *trace.Trace, p port.Port) (Summary, error) {
	if err := checkPort(p); err != nil {
		return Summary{}, err
	}
	d := &flows.Demand{TimesNS: queue.TimesNS(), Lengths: queue.Lengths(), Flows: queue.FlowIndexes(), TOS: queue.TOS()}
	if len(d.Lengths) == 0 {
		return Summary{}, errors.New("a replay needs packets with lengths")
	}
	m := newMeter(d, kindsOf(d), p)
	open := p.Open(&m)
	for row, nowNS := range d.TimesNS {
		if row%eventsPerReport == 0 && ctx.Err() != nil {
			return Summary{}, ctx.Err()
		}
		var p port.Packet
		m.offer(&p, uint32(row), nowNS, replayedTag)
		open.Offer(p)
	}
	open.Advance(port.Never)
	return m.summary(p.RateBPS), nil
}
