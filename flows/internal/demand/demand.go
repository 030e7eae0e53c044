// Package demand infers what the applications asked of the network, from a capture of what their senders made of it.
//
// A reader for each protocol (tcp*.go, quic*.go) links the packets of data into flows, and takes RTT samples. The rest knows no protocol.
package demand

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Setting is a flows.Setting.
type Setting struct {
	Today        port.Port
	TodayKnown   bool
	CountedLoss  float64
	Point        Point
	AccessBPS    float64
	Control      stack.Control
	FromNS, ToNS int64
}

// A Demand is what the applications asked of the network, with TCP's answer to today's port taken out:
// the idea of Tmix (Weigle et al., 2006) and Swing (Vishwanath and Vahdat, 2006).
type Demand struct {
	// TimesNS, Lengths and Flows are views of the trace's columns, which rows index.
	TimesNS        []int64
	Lengths, Flows []uint32
	// TOS is one too, or nil if no packet has a DSCP or ECN.
	TOS []trace.TOS
	// Next has, for each segment of a sender, the row of its next or else Last. The packets that do not
	// react are linked likewise, from FirstReplayed. Repairs of today's drops are in no chain.
	Next          []uint32
	FirstReplayed uint32
	// Senders are in the order of their first segment.
	Senders []Sender
	// Hosts groups them by the stack that they share. Package simulate picks among the candidates for each.
	Hosts []stack.Host
	// LineBPS is the rate at which packets can reach the port, from all senders together.
	// A burst may run ahead of that by LineSlackNS.
	LineBPS     float64
	LineSlackNS int64
	// Today is the port that the capture bears out: the one given, another, or none.
	// Shown says that drops or waits in the capture confirm it.
	Today port.Port
	Shown bool
	// Behind says that the capture was taken behind it. The columns then hold the arrivals that were rebuilt, dropped ones included.
	Behind bool
	// Unstamped says that it had no TCP timestamps either, so that the arrivals show the demand, but not how it was paced.
	Unstamped bool
	// Departures says that no arrivals could be rebuilt, as with QUIC. The columns hold what left the port, and its drops are unknown.
	Departures bool
	// LineAssumed says that LineBPS was neither given nor seen.
	LineAssumed bool
	// Dropped counts the packets that it drops in a replay.
	Dropped int
	// Segments counts the senders' packets of new data, and Resent those that had passed before.
	Segments, Resent int

	sojourns sojourns
	marks    []mark
}

// Fate returns how long today's port held the packet in a row, and how often its data was lost, there or elsewhere.
func (d *Demand) Fate(row uint32) (sojournNS int64, losses int) {
	return d.sojourns.ns(row), d.marks[row].losses()
}

// Fill makes p the packet in a row, but for its time. An ECN mark that it bore already says only that it allows one.
func (d *Demand) Fill(p *port.Packet, row uint32) {
	p.Bytes = d.Lengths[row]
	if d.Flows != nil {
		p.Flow = d.Flows[row]
	}
	if d.TOS != nil {
		if p.TOS = uint8(d.TOS[row]); p.Marked() {
			p.TOS--
		}
	}
}

// Last ends a chain of rows.
const Last = math.MaxInt32

// A Sender is one direction of a connection, as a simulation needs it. Windows count segments.
type Sender struct {
	Messages []Message
	// RoundTripNS leaves out today's queue.
	RoundTripNS int64
	// AccessBPS is the rate at which its packets can reach the port, or 0 if only the line limits them.
	AccessBPS float64
	// Bytes sums the lengths of its packets in the capture, and FullBytes is that of a full segment.
	Bytes     int64
	FullBytes uint32

	InitialWindow, ReceiveWindow int
	Control                      stack.Control
	// Options are its pacing, its offload and its way out of slow start.
	Options stack.Options
	// LossElsewhere is the chance that the path loses a packet, outside the port.
	LossElsewhere float32
	// Assumed says that it is taken for Cubic with no loss to show it, and might as well be Reno.
	Assumed bool
	// Underway says that it was sending when the capture began, so that its initial window is the one that it had reached.
	Underway bool
	// WritesAtOnce says that each write is a message. If not, a short segment shows that the next had not been written yet.
	WritesAtOnce bool
	// KeepsWindow says that its window does not decay while it is idle.
	KeepsWindow bool
	// OverQUIC says that its receiver acknowledges as QUIC's do, and not as Linux's TCP.
	OverQUIC bool
}

// A Message is data that an application wrote at once. It lasts until the next begins.
type Message struct {
	// Row is that of its first segment.
	Row uint32
	// OffsetS is, for an answer, the pause after all before it is acknowledged.
	// Any other message was written so long after its first segment's time in the capture.
	OffsetS float32
	// Answers says that it waited for a request, which waited for the message before it.
	Answers bool
	// Unhindered says that today's port neither dropped nor delayed it, so that
	// the capture shows how fast the rest of the path lets it come.
	Unhindered bool
}

// Find reads the demand of a queue. The others are as for flows.Find.
// It has no senders if the queue has no data of TCP or QUIC whose round trip shows.
func Find(ctx context.Context, setting Setting, queue *trace.Trace, others ...*trace.Trace) (*Demand, error) {
	if queue.FlowIndexes() == nil || queue.Lengths() == nil {
		return &Demand{}, nil
	}
	packets, err := conntrack.Together(queue, others)
	if err != nil {
		return nil, err
	}
	if setting.FromNS == setting.ToNS {
		setting.FromNS, setting.ToNS = math.MinInt64, math.MaxInt64
	}
	r, err := read(ctx, setting, dictionaryOf(queue, others), packets)
	if err != nil {
		return nil, err
	}
	if setting.Point != Behind {
		r.Shown = r.fitPort(ctx, setting.Today, setting.TodayKnown)
	}
	r.settleRTTs()
	if setting.Point != Before && !r.Shown {
		if r, err = r.orFromBehind(ctx, setting, queue, packets); err != nil {
			return nil, err
		}
	}
	r.quic.markRetransmissions()
	if err := r.findSenders(ctx, setting.Control); err != nil {
		return nil, err
	}
	r.linkReplayed()
	return r.Demand, nil
}

// ErrHiddenArrivals is the error for a capture that is said to be from behind the port, and does not show what arrived there.
var ErrHiddenArrivals = errors.New("the port's arrivals cannot be rebuilt")

// orFromBehind reads the capture anew as the port's arrivals, if it holds the departures.
func (r *reading) orFromBehind(ctx context.Context, setting Setting, queue *trace.Trace, packets []conntrack.Packets) (*reading, error) {
	rateBPS := r.upstreamRate(setting, queue)
	var rebuilt *arrivals
	lineAssumed := setting.AccessBPS == 0
	if rateBPS > 0 {
		setting.AccessBPS = max(cmp.Or(setting.AccessBPS, usualAccess*rateBPS), rateBPS)
		if r.quic.prevails() {
			r.takeAsDepartures(setting, rateBPS)
			r.LineAssumed = lineAssumed
			return r, nil
		}
		rebuilt = r.rebuild(rateBPS, setting.AccessBPS)
	}
	switch {
	case rebuilt == nil && setting.Point == Behind:
		return nil, fmt.Errorf("%w: that takes a port that is busy at times, with QUIC, or with TCP that has timestamps or losses; "+
			"capture with tcpdump -s 128, or before the port", ErrHiddenArrivals)
	case rebuilt == nil:
		return r, nil
	}
	setting.FromNS = min(setting.FromNS, rebuilt.timesNS[0])
	behind, err := read(ctx, setting, r.dictionary, slices.Concat([]conntrack.Packets{rebuilt}, packets[1:]))
	if err != nil {
		return nil, err
	}
	setting.Today.RateBPS = rateBPS
	behind.Behind, behind.Unstamped, behind.LineAssumed = true, rebuilt.unstamped, lineAssumed
	behind.Shown = behind.fitPort(ctx, setting.Today, true)
	if !behind.Shown && setting.Point != Behind {
		return r, nil
	}
	behind.settleRTTs()
	behind.raiseRTTs(r)
	return behind, nil
}

// A dictionary has the capture's flows, and says which of them are QUIC.
type dictionary struct {
	entries []trace.Flow
	// isQUIC is nil if none is.
	isQUIC []bool
}

// A reading is a Demand in the making.
type reading struct {
	*Demand
	dictionary
	// source has the packets, of which that in firstRow is row 0 of the demand.
	source   conntrack.Packets
	firstRow int
	// tickNS is the resolution of the capture's clock.
	tickNS int64
	// busyBPS is the rate that its fast trains of packets keep, or 0.
	busyBPS    float64
	lineStated bool
	tcp        *tcpReader
	quic       *quicReader
	// countedLoss is the setting's.
	countedLoss float64
	// flows are in the order of their first packets.
	flows []*flow
	// samples are some of the times that packets of the queue took to be acknowledged.
	samples []rttSample
	fills   []fill
}

// read links the first of the packets, those of the queue, into flows.
func read(ctx context.Context, setting Setting, d dictionary, packets []conntrack.Packets) (*reading, error) {
	queue := packets[0]
	first, _ := slices.BinarySearch(queue.TimesNS(), setting.FromNS)
	end, _ := slices.BinarySearch(queue.TimesNS(), setting.ToNS)
	if first >= end {
		return nil, errors.New("no packet lies between the two times; choose others")
	}
	r := &reading{dictionary: d, source: queue, firstRow: first, countedLoss: setting.CountedLoss, Demand: &Demand{
		TimesNS: queue.TimesNS()[first:end], Lengths: queue.Lengths()[first:end], Flows: queue.FlowIndexes()[first:end],
		Next: make([]uint32, end-first), marks: make([]mark, end-first),
	}}
	if tos := queue.TOS(); tos != nil {
		r.TOS = tos[first:end]
	}
	link := func() error { return r.linkFlows(ctx, setting, packets) }
	measure := func() error {
		r.tickNS = tickNS(r.TimesNS)
		r.busyBPS = r.busyRate(setting.Today.RateBPS)
		if r.LineBPS, r.lineStated = setting.AccessBPS, setting.AccessBPS > 0; !r.lineStated {
			r.setLine(lineRate(r.TimesNS, r.Lengths, r.tickNS))
		}
		return nil
	}
	return r, parallel.Do(ctx, link, measure)
}

func (r *reading) linkFlows(ctx context.Context, setting Setting, packets []conntrack.Packets) error {
	r.tcp, r.quic = newTCPReader(r), newQUICReader(r)
	ignored := make([]bool, len(r.entries))
	for i := range ignored {
		ignored[i] = r.entries[i].Protocol != trace.TCP && (r.quic.ends == nil || r.quic.ends[i] == nil)
	}
	see := func(p *trace.Packet, index uint32, row int) {
		if p.Flow.Protocol == trace.UDP {
			r.quic.see(p, index, int32(max(row-r.firstRow, -1)))
		} else {
			r.tcp.see(p, index, int32(max(row-r.firstRow, -1)))
		}
	}
	if err := conntrack.InOrder(ctx, packets, ignored, setting.FromNS, setting.ToNS, see); err != nil {
		return err
	}
	r.tcp.finish(ctx)
	r.quic.finish()
	return ctx.Err()
}

func (r *reading) packet(row uint32) trace.Packet { return r.source.Packet(r.firstRow + int(row)) }

// A path is a source and a destination.
type path struct{ src, dst trace.Addr }

func (p path) reversed() path { return path{p.dst, p.src} }

func (r *reading) pathOf(row uint32) path {
	f := &r.entries[r.Flows[row]]
	return path{f.Src, f.Dst}
}

// entry returns the value of a key, which it adds if need be.
func entry[K comparable, V any](values map[K]*V, key K) *V {
	value := values[key]
	if value == nil {
		value = new(V)
		values[key] = value
	}
	return value
}
