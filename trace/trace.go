// Package trace holds packets as Arrow columns, and turns the packets that a
// capture recorded into the arrivals of a queue.
package trace

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
)

// A Trace is a table with a row for each packet.
//
// Each column is one Arrow value buffer. The methods that return a slice
// return a view of it, which the caller must not change.
type Trace struct {
	columns
	// flows is the dictionary that the flow column indexes.
	flows []Flow
	// handshakes runs parallel to flows.
	handshakes []Handshake
	// segmentBytes has the largest Packet.SegmentBytes of each flow that has one.
	segmentBytes map[uint32]uint16
	interfaces   []Interface
	tunnels      []Tunnel
	// originNS is the time of the capture's first record, even if the trace is only a part of it.
	originNS int64
	// unkeyed counts the packets whose addresses the dictionary had no room for.
	unkeyed int
	// unselected counts the packets that a selection has left out.
	unselected int
	// reverse holds the packets that were left out, but are the reverse direction of connections that were kept.
	reverse []*Trace
}

// New returns a trace of packets that have only a time and a length, or only
// a time if lengths is nil. The trace takes over the slices.
func New(timesNS []int64, lengths []uint32) (*Trace, error) {
	if lengths != nil && len(lengths) != len(timesNS) {
		return nil, fmt.Errorf("a trace needs one length for each time, but there are %d times and %d lengths", len(timesNS), len(lengths))
	}
	if len(timesNS) > math.MaxInt32 {
		return nil, fmt.Errorf("a trace holds at most %d packets, not %d", math.MaxInt32, len(timesNS))
	}
	t := &Trace{columns: columns{timesNS: slices.Clip(timesNS), lengths: slices.Clip(lengths)}, flows: []Flow{{}}, interfaces: []Interface{{}}}
	earliestNS, latestNS := t.SpanNS()
	if latestNS-earliestNS < 0 {
		return nil, errors.New("the times of a trace must lie within 292 years of each other")
	}
	if t.Len() > 0 {
		t.originNS = timesNS[0]
	}
	return t, nil
}

// Len returns the number of packets.
func (t *Trace) Len() int { return len(t.timesNS) }

// TimesNS returns each packet's time: since 1970, if the capture had a date.
func (t *Trace) TimesNS() []int64 { return slices.Clip(t.timesNS) }

// Lengths returns each packet's length in bytes, or nil for a trace of gaps alone.
func (t *Trace) Lengths() []uint32 { return slices.Clip(t.lengths) }

// FlowIndexes returns each packet's place in Flows, or nil if the packets have only times and lengths.
func (t *Trace) FlowIndexes() []uint32 { return slices.Clip(t.flowIndexes) }

// TOS returns each packet's DSCP and ECN, or nil if all are 0.
func (t *Trace) TOS() []TOS { return slices.Clip(t.tos) }

// Flows returns the dictionary of flows. The queues of one capture share it,
// so it may hold flows that have no packet in this trace.
func (t *Trace) Flows() []Flow { return t.flows }

// Interfaces returns the list that Flow.Interface indexes.
func (t *Trace) Interfaces() []Interface { return t.interfaces }

// SpanNS returns the earliest and the latest time, which are 0 without packets.
func (t *Trace) SpanNS() (earliest, latest int64) {
	if t.Len() == 0 {
		return 0, 0
	}
	earliest, latest = t.timesNS[0], t.timesNS[0]
	for _, timeNS := range t.timesNS {
		earliest, latest = min(earliest, timeNS), max(latest, timeNS)
	}
	return earliest, latest
}

// DurationS returns the latest time minus the earliest.
func (t *Trace) DurationS() float64 {
	earliestNS, latestNS := t.SpanNS()
	return seconds(latestNS - earliestNS)
}

// Bytes returns the sum of the lengths.
func (t *Trace) Bytes() int64 {
	var sum int64
	for _, length := range t.lengths {
		sum += int64(length)
	}
	return sum
}

// Packet returns row i.
func (t *Trace) Packet(i int) (p Packet) {
	p.TimeNS = t.timesNS[i]
	if t.lengths != nil {
		p.Length = t.lengths[i]
	}
	if !t.keyed() {
		return p
	}
	p.Flow = t.flows[t.flowIndexes[i]]
	p.PayloadBytes = t.payloadBytes(i)
	p.Seq, p.Window, p.Flags = t.seqs[i], t.windows[i], t.flags[i]
	p.TOS = t.tosAt(i)
	if p.Flow.Protocol == UDP {
		p.Window, p.Datagram = 0, t.datagram(i)
	}
	if t.ids != nil {
		p.ID = t.ids[i]
	}
	if t.acks != nil {
		p.Ack = t.acks[i]
	}
	if t.timestamps != nil {
		p.Timestamps = Timestamps{Value: uint16(t.timestamps[i] >> 16), Echo: uint16(t.timestamps[i])}
	}
	if t.segmentBytes != nil && p.PayloadBytes > uint32(t.segmentBytes[t.flowIndexes[i]]) {
		p.SegmentBytes = t.segmentBytes[t.flowIndexes[i]]
	}
	if p.Flags&SYN != 0 {
		p.Handshake = t.handshakes[t.flowIndexes[i]]
	}
	return p
}

// Record returns the columns time_ns, length and flow, those that the trace
// has, as an Arrow record that shares its memory.
func (t *Trace) Record() arrow.Record {
	var fields []arrow.Field
	var arrays []arrow.Array
	add := func(name string, kind arrow.DataType, values []byte) {
		data := array.NewData(kind, t.Len(), []*memory.Buffer{nil, memory.NewBufferBytes(values)}, nil, 0, 0)
		fields = append(fields, arrow.Field{Name: name, Type: kind})
		arrays = append(arrays, array.MakeFromData(data))
	}
	add("time_ns", arrow.PrimitiveTypes.Int64, arrow.GetBytes(t.timesNS))
	if t.lengths != nil {
		add("length", arrow.PrimitiveTypes.Uint32, arrow.GetBytes(t.lengths))
	}
	if t.keyed() {
		add("flow", arrow.PrimitiveTypes.Uint32, arrow.GetBytes(t.flowIndexes))
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), arrays, int64(t.Len()))
}

// rows returns a view of the packets from one row up to another.
func (t *Trace) rows(from, to int) *Trace {
	view := *t
	view.cut(from, to)
	return &view
}

func seconds(ns int64) float64 { return float64(ns) / 1e9 }
