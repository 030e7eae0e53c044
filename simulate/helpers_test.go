package simulate

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	ms     = int64(1e6)
	sample = "../samples/transfers.pcap.zst"
)

var controls = []flows.Control{flows.Cubic, flows.Reno, flows.BBR}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

func fifo(rateBPS float64, packets int64) port.Port {
	return port.Port{RateBPS: rateBPS, Size: port.Size{Unit: port.Packets, N: packets}}
}

// A view is another way in which the same traffic might have been captured.
type view func([]trace.Packet) []trace.Packet

// each makes a view of a function that may change a packet, and says whether to keep it.
func each(keep func(*trace.Packet) bool) view {
	return func(all []trace.Packet) (kept []trace.Packet) {
		for _, p := range all {
			if keep(&p) {
				kept = append(kept, p)
			}
		}
		return kept
	}
}

// read returns the busier direction of a capture and its answers, as a view shows them.
func read(tb testing.TB, path string, v view) (*trace.Trace, []*trace.Trace) {
	tb.Helper()
	packets := must(ingest.Read(tb.Context(), []string{path}, ingest.Options{})).Trace
	if v != nil {
		all := make([]trace.Packet, packets.Len())
		for i := range all {
			all[i] = packets.Packet(i)
		}
		var builder trace.Builder
		for _, p := range v(all) {
			builder.Add(&p)
		}
		packets = must(builder.Finish())
	}
	prepared := must(trace.Prepare(tb.Context(), packets, trace.Options{}))
	return prepared.Queues[0].Trace, prepared.Answers(0)
}

// A draft is a demand that is written by hand, in order of time.
type draft struct {
	flows.Demand
	replayed []uint32
}

// add adds a sender of full segments. Its messages have these sizes, and follow each other at once.
func (d *draft) add(control flows.Control, roundTripNS, startNS int64, sizes ...int) *flows.Sender {
	s := flows.Sender{RoundTripNS: roundTripNS, FullBytes: fullBytes, InitialWindow: 10, ReceiveWindow: 1 << 14, Control: control}
	for i, size := range sizes {
		s.Messages = append(s.Messages, flows.Message{Row: uint32(len(d.Next)), Answers: i > 0})
		for range size {
			d.packet(startNS, fullBytes)
			d.Next[len(d.Next)-1], d.Flows[len(d.Next)-1] = uint32(len(d.Next)), uint32(len(d.Senders))
		}
	}
	d.Next[len(d.Next)-1] = flows.Last
	d.Senders = append(d.Senders, s)
	return &d.Senders[len(d.Senders)-1]
}

func (d *draft) replay(timeNS int64, bytes uint32) {
	d.replayed = append(d.replayed, uint32(len(d.Next)))
	d.packet(timeNS, bytes)
}

func (d *draft) packet(timeNS int64, bytes uint32) {
	d.TimesNS, d.Lengths, d.Flows, d.Next = append(d.TimesNS, timeNS), append(d.Lengths, bytes), append(d.Flows, 0), append(d.Next, flows.Last)
}

func (d *draft) traffic() *Traffic {
	d.LineBPS = cmp.Or(d.LineBPS, math.Inf(1))
	d.FirstReplayed = flows.Last
	for _, row := range slices.Backward(d.replayed) {
		d.Next[row], d.FirstReplayed = d.FirstReplayed, row
	}
	return newTraffic(&d.Demand)
}

// A tap is a discipline that notes the senders' packets, and loses some before they reach another.
type tap struct {
	port.Discipline
	// loses is asked of each packet, with the count of those before it.
	loses              func(count int, t tag) bool
	offered, delivered []port.Packet

	port.Queue
	port.Observer
}

func (t *tap) Open(rateBPS float64, size port.Size, observer port.Observer) port.Queue {
	t.Observer = observer
	t.Queue = port.Port{RateBPS: rateBPS, Size: size, Discipline: t.Discipline}.Open(t)
	return t
}

func (t *tap) Offer(p port.Packet) {
	t.offered = append(t.offered, p)
	if t.loses != nil && t.loses(len(t.offered)-1, tag(p.Tag)) {
		t.Dropped(p)
	} else {
		t.Queue.Offer(p)
	}
}

func (t *tap) Sent(p port.Packet, startNS, endNS int64) {
	t.delivered = append(t.delivered, p)
	t.Observer.Sent(p, startNS, endNS)
}

// unlimited is a port in which nothing waits.
func (t *tap) unlimited() port.Port { return port.Port{RateBPS: noQueueBPS, Discipline: t} }

// rounds counts the packets between gaps of half a round trip.
func (t *tap) rounds(roundTripNS int64) (sizes []int) {
	for i, p := range t.offered {
		if i == 0 || p.ArrivalNS-t.offered[i-1].ArrivalNS > roundTripNS/2 {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1]++
	}
	return sizes
}

// sendings returns the times at which a segment was offered.
func (t *tap) sendings(segment uint32) (timesNS []int64) {
	for _, p := range t.offered {
		if tag(p.Tag).segment() == segment {
			timesNS = append(timesNS, p.ArrivalNS)
		}
	}
	return timesNS
}

func losing(counts ...int) *tap {
	return &tap{loses: func(count int, _ tag) bool { return slices.Contains(counts, count) }}
}
