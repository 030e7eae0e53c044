package trace

import (
	"fmt"
	"math"
	"slices"
	"unsafe"
)

// A Builder collects packets into a trace. The zero value is ready to use.
type Builder struct {
	// GapsOnly leaves the lengths out.
	GapsOnly bool
	// Select, if set, keeps the other packets from taking any room.
	Select *Selection

	rows chunks
	// reverse is nil unless Select is set.
	reverse *reverseKeeper

	dictionary dictionary
	unkeyed    int
	unselected int

	// These outlast Finish.
	interfaces    []Interface
	places        map[Interface]uint16
	tunnels       []Tunnel
	tunnelNumbers map[Tunnel]uint16
	originNS      int64
	hasOrigin     bool
}

// Interface returns the value that Flow.Interface must have for packets seen on port.
func (b *Builder) Interface(port Interface) (uint16, error) {
	place, known := b.places[port]
	if known {
		return place, nil
	}
	if len(b.interfaces) > math.MaxUint16 {
		return 0, fmt.Errorf("a trace holds at most %d interfaces", math.MaxUint16+1)
	}
	if b.places == nil {
		b.places = map[Interface]uint16{}
	}
	place = uint16(len(b.interfaces))
	b.places[port], b.interfaces = place, append(b.interfaces, port)
	return place, nil
}

// Len returns the number of packets kept since the last Finish.
func (b *Builder) Len() int { return b.rows.rows }

// Add appends a packet.
func (b *Builder) Add(p *Packet) {
	if !b.hasOrigin {
		b.originNS, b.hasOrigin = p.TimeNS, true
	}
	if b.Select == nil {
		b.store(&b.rows, p)
	} else {
		b.addIfSelected(p)
	}
}

// AddAll is Add for each of the packets, and faster.
func (b *Builder) AddAll(packets []Packet) {
	if b.Select != nil || b.Len() == 0 {
		for i := range packets {
			b.Add(&packets[i])
		}
		return
	}
	var places [guessesAtOnce]uint32
	for some := range slices.Chunk(packets, guessesAtOnce) {
		flows := places[:len(some)]
		b.dictionary.guess(some, flows)
		for i := range some {
			if p := &some[i]; flows[i] == unknownFlow || p.Flags&SYN != 0 || p.SegmentBytes > 0 {
				flows[i] = b.noteFlow(p, b.Len()+i)
			}
		}
		b.rows.add(some, flows)
	}
}

func (b *Builder) store(rows *chunks, p *Packet) {
	rows.add(unsafe.Slice(p, 1), []uint32{b.noteFlow(p, b.Len())})
}

// noteFlow returns the place of the flow of a packet that comes after so many, and keeps what the packet shows of that flow.
func (b *Builder) noteFlow(p *Packet, packets int) uint32 {
	d := &b.dictionary
	flow, whole := d.index(&p.Flow, packets)
	switch {
	case !whole:
		b.unkeyed++
	case p.Flags&SYN != 0:
		d.handshakes[flow] = p.Handshake
	case p.SegmentBytes > 0:
		if d.segmentBytes == nil {
			d.segmentBytes = map[uint32]uint16{}
		}
		d.segmentBytes[flow] = max(d.segmentBytes[flow], p.SegmentBytes)
	}
	return flow
}

func (b *Builder) addIfSelected(p *Packet) {
	if b.reverse == nil {
		b.reverse = &reverseKeeper{selected: connectionSet{}}
	}
	var port Interface
	if int(p.Flow.Interface) < len(b.interfaces) {
		port = b.interfaces[p.Flow.Interface]
	}
	outer := p.Flow.outer(b.tunnels)
	switch known := len(b.dictionary.flows); {
	case !b.Select.keepsTime(p.TimeNS, b.originNS):
		b.unselected++
	case !b.Select.keeps(&outer, port) || !b.Select.keepsClass(&outer, p.TOS):
		b.unselected++
		b.noteUnselected(p)
	default:
		b.store(&b.rows, p)
		if len(b.dictionary.flows) > known {
			b.noteSelected(&p.Flow)
		}
	}
}

// Grow makes room for so many more packets at once, which spares Finish a copy if they are all.
// The system supplies memory only as it is filled, so too much room costs little.
//
// Deprecated: this tunes ingest's use of memory, and other callers need only Add.
func (b *Builder) Grow(packets int) {
	const mostRowsAtOnce = 1 << 23
	if rows := b.Len() + packets; packets > 0 && b.Len() > 0 && rows <= mostRowsAtOnce {
		b.rows.join(rows)
	}
}

// Finish returns the packets in the order in which they were added. The
// builder can then go on with the next part of the same capture.
func (b *Builder) Finish() (*Trace, error) {
	b.dictionary.slots = nil
	rows, d, unkeyed, reverse := b.Len(), b.dictionary, b.unkeyed, b.reverse
	c := b.rows.take()
	b.dictionary, b.unkeyed, b.reverse = dictionary{}, 0, nil
	if b.GapsOnly {
		c.lengths = nil
	}
	t, err := New(c.timesNS, c.lengths)
	if err != nil {
		return nil, err
	}
	t.unselected, b.unselected = b.unselected, 0
	t.originNS, t.timesNS = b.originNS, c.timesNS // with its spare room
	if len(b.interfaces) > 0 {
		t.interfaces = slices.Clip(b.interfaces)
	}
	if b.GapsOnly || rows == 0 || slices.Equal(d.flows, t.flows) && c.tos == nil {
		return t, nil
	}
	for i := range d.flows {
		if int(d.flows[i].Interface) >= len(t.interfaces) {
			return nil, fmt.Errorf("a packet names interface %d, which Builder.Interface never returned", d.flows[i].Interface)
		}
		if int(d.flows[i].Tunnel) > len(b.tunnels) {
			return nil, fmt.Errorf("a packet names tunnel %d, which Builder.Tunnel never returned", d.flows[i].Tunnel)
		}
	}
	t.tunnels, t.segmentBytes = slices.Clip(b.tunnels), d.segmentBytes
	t.columns, t.flows, t.handshakes, t.unkeyed = c, d.flows, d.handshakes, unkeyed
	if reverse != nil && reverse.rows.rows > 0 {
		t.putAside(reverse.rows.take())
	}
	return t, nil
}
