package flows

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// A tracker sorts packets into connections and streams.
type tracker struct {
	// routes runs parallel to the trace's dictionary of flows.
	routes []route
	// current holds the latest connection of each pair of sockets, and lanes the latest stream of each lane.
	current []*connection
	lanes   []*stream

	streams         []*stream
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

func newTracker(dictionary []trace.Flow) *tracker {
	type lane struct {
		pair      int32
		end, vlan uint16
	}
	t, pairs, lanes := &tracker{routes: make([]route, len(dictionary))}, map[[2]socket]int32{}, map[lane]int32{}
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
	t.current, t.lanes = make([]*connection, len(pairs)), make([]*stream, len(lanes))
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

// see returns the packet's connection, if it is TCP, and its stream, if it has data for the queue.
func (t *tracker) see(p *trace.Packet, index uint32, queued bool) (*connection, *stream) {
	if !t.hasPackets {
		t.firstNS, t.hasPackets = p.TimeNS, true
	}
	t.lastNS = p.TimeNS
	if queued && p.Flow.Protocol == trace.TCP {
		t.counts.TCPBytes += int64(p.Length)
	}
	r := t.routes[index]
	if !r.tracked {
		return nil, nil
	}
	c := t.current[r.pair]
	if c != nil && c.ignores(p, r.end) {
		return nil, nil
	}
	if c == nil || c.isReopenedBy(p, r.end) {
		if c != nil {
			c.aborted = true
		}
		c = &connection{firstNS: p.TimeNS}
		t.current[r.pair] = c
		t.counts.Connections++
	}
	c.see(p, r.end)
	// The text that some stacks put in a reset is not data.
	if queued && p.Flags&trace.RST == 0 && (p.PayloadBytes > 0 || p.Flags&trace.FIN != 0) {
		return c, t.carry(p, index, c)
	}
	return c, nil
}

// mostStrays is the most packets in a row that may lie far outside a stream which then goes on.
const mostStrays = 8

// carry gives a packet with data or a FIN to its stream, which it returns if there was data.
func (t *tracker) carry(p *trace.Packet, index uint32, c *connection) *stream {
	r, seq := t.routes[index], dataSeq(p)
	s := t.lanes[r.lane]
	if s != nil && s.connection != c {
		s = nil
	}
	switch {
	case s != nil && s.reaches(seq):
	case s != nil && s.before != nil && s.Packets <= mostStrays && s.before.reaches(seq):
		s.stray, s = true, s.before
		t.lanes[r.lane] = s
	case p.PayloadBytes == 0:
		return nil
	default:
		// A leap in the sequence is a new use of the ports whose handshake was missed, unless the old one goes on.
		s = newStream(c, r.end, index, seq, s)
		t.lanes[r.lane], t.streams = s, append(t.streams, s)
	}
	if !s.see(p, seq) {
		return nil
	}
	t.counts.DataBytes += int64(p.Length)
	return s
}

// dataSeq returns the number of a packet's first byte of data, which follows that of a SYN.
func dataSeq(p *trace.Packet) uint32 {
	if p.Flags&trace.SYN != 0 {
		return p.Seq + 1
	}
	return p.Seq
}

// idleNS is the silence after which a connection counts as over, the usual
// timeout of flow measurement (Claffy, Braun and Polyzos, 1995).
const idleNS = 64e9

func (t *tracker) census() Census {
	usual := usualMSS(t.streams)
	t.counts.Flows = slices.Grow(t.counts.Flows, len(t.streams))
	for _, s := range t.streams {
		if s.Packets == 0 || s.stray {
			continue
		}
		c := s.connection
		own, peer := &c.ends[s.end], &c.ends[1-s.end]
		f := s.Flow
		f.Bytes, f.MSS, f.ACKs = s.high-s.low, s.mss(usual), int(peer.bareACKs)
		f.WindowBytes, f.WindowExact = peer.largestWindow(own)
		began := own.opened || peer.opened || c.firstNS-t.firstNS > idleNS
		ended := own.finished || c.aborted || t.lastNS-c.lastNS > idleNS
		f.Cut = !began || !ended || s.before != nil
		t.counts.Flows = append(t.counts.Flows, f)
	}
	return t.counts
}
