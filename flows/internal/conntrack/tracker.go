package conntrack

import (
	"bytes"
	"cmp"

	"github.com/bufferfit/bufferfit/trace"
)

// A Tracker sorts packets into connections and streams.
type Tracker struct {
	// routes runs parallel to the trace's dictionary of flows.
	routes []route
	// current holds the latest connection of each pair of sockets, and lanes the latest stream of each lane.
	current []*connection
	lanes   []*Stream

	streams         []*Stream
	counts          Census
	firstNS, lastNS int64
	hasPackets      bool
}

// A route says where the packets of one entry in the dictionary belong.
//
// A lane is one direction between two sockets on one VLAN. Packets that are
// routed back over a trunk pass twice, and would else look retransmitted.
type route struct {
	pair, lane int32
	end        uint8
	tracked    bool
}

type socket struct {
	addr trace.Addr
	port uint16
}

// NewTracker takes the dictionary of flows that the packets index.
func NewTracker(dictionary []trace.Flow) *Tracker {
	type lane struct {
		pair      int32
		end, vlan uint16
	}
	t := &Tracker{routes: make([]route, len(dictionary))}
	pairs, lanes := make(map[[2]socket]int32, len(dictionary)/4), make(map[lane]int32, len(dictionary)/2)
	for i, f := range dictionary {
		// Later fragments, and the packets of a flood that lost their addresses, have no ports.
		if f.Protocol != trace.TCP || f.SrcPort == 0 && f.DstPort == 0 {
			continue
		}
		r, ends := route{tracked: true}, [2]socket{{f.Src, f.SrcPort}, {f.Dst, f.DstPort}}
		if cmp.Or(bytes.Compare(f.Src[:], f.Dst[:]), cmp.Compare(f.SrcPort, f.DstPort)) > 0 {
			r.end, ends = 1, [2]socket{ends[1], ends[0]}
		}
		r.pair = number(pairs, ends)
		r.lane = number(lanes, lane{r.pair, uint16(r.end), f.VLAN})
		t.routes[i] = r
	}
	t.current, t.lanes = make([]*connection, len(pairs)), make([]*Stream, len(lanes))
	return t
}

// number returns the place of key in the order in which keys were first given.
func number[K comparable](places map[K]int32, key K) int32 {
	place, known := places[key]
	if !known {
		place = int32(len(places))
		places[key] = place
	}
	return place
}

// An End is one side of a connection. Connections are numbered from 1, so the zero value is none.
type End struct {
	Connection int32
	// Side is 0 or 1.
	Side uint8
}

// See returns the end that sent the packet, if it is TCP, and its stream, if it has data for the queue.
func (t *Tracker) See(p *trace.Packet, index uint32, queued bool) (End, *Stream) {
	if !t.hasPackets {
		t.firstNS, t.hasPackets = p.TimeNS, true
	}
	t.lastNS = p.TimeNS
	if queued && p.Flow.Protocol == trace.TCP {
		t.counts.TCPBytes += int64(p.Length)
	}
	r := t.routes[index]
	if !r.tracked {
		return End{}, nil
	}
	c := t.current[r.pair]
	if c != nil && c.ignores(p, r.end) {
		return End{}, nil
	}
	if c == nil || c.isReopenedBy(p, r.end) {
		if c != nil {
			c.aborted = true
		}
		t.counts.Connections++
		c = &connection{firstNS: p.TimeNS, number: int32(t.counts.Connections)}
		t.current[r.pair] = c
	}
	c.see(p, r.end)
	// The text that some stacks put in a reset is not data.
	if queued && p.Flags&trace.RST == 0 && (p.PayloadBytes > 0 || p.Flags&trace.FIN != 0) {
		return End{c.number, r.end}, t.carry(p, index, c)
	}
	return End{c.number, r.end}, nil
}

// mostStrays is the most packets in a row that may lie far outside a stream which then goes on.
const mostStrays = 8

// carry gives a packet with data or a FIN to its stream, which it returns if there was data.
func (t *Tracker) carry(p *trace.Packet, index uint32, c *connection) *Stream {
	r, seq := t.routes[index], DataSeq(p)
	s := t.lanes[r.lane]
	if s != nil && s.connection != c {
		s = nil
	}
	switch {
	case s != nil && s.reaches(seq):
	case s != nil && s.before != nil && s.Packets <= mostStrays && s.before.reaches(seq):
		s.Stray, s = true, s.before
		t.lanes[r.lane] = s
	case p.PayloadBytes == 0:
		return nil
	default:
		// A leap in the sequence is a new use of the ports whose handshake was missed, unless the old one goes on.
		s = newStream(c, r.end, index, seq, s)
		s.Number = len(t.streams)
		t.lanes[r.lane], t.streams = s, append(t.streams, s)
	}
	if !s.see(p, seq) {
		return nil
	}
	t.counts.DataBytes += int64(p.Length)
	return s
}

// DataSeq returns the number of a packet's first byte of data, which follows that of a SYN.
func DataSeq(p *trace.Packet) uint32 {
	if p.Flags&trace.SYN != 0 {
		return p.Seq + 1
	}
	return p.Seq
}
