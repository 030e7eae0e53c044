package simulate

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/agenda"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/port"
)

// A network is one run: the senders, the line that they share, the port and the receivers.
//
// Each sender's clock is shifted by its distance from the port, so that a
// packet is on the line as soon as it is sent, and the whole round trip lies
// on the way back. The line keeps packets in order, so a packet is offered to
// the port at once, with its later time of arrival, and needs no event of its own.
type network struct {
	demand *flows.Demand
	meter  meter
	random random

	// unheld lets every message go as fast as its sender can.
	unheld bool

	firstNS, nowNS int64
	// offered counts the packets that have reached the port.
	offered int
	// So many senders have started and ended, and open has the connection of each in between.
	started, ended int
	// startNS is when the next begins.
	startNS int64
	open    []*connection
	spare   []*connection
	// agenda has one entry for all of a connection's events, which are in order already. One that comes
	// forward gets a second entry, and the first is passed over in its turn.
	agenda agenda.Agenda
	// acting is the connection whose event is being handled.
	acting *connection
	// The events are its scratch space, which would else be allocated for each packet.
	ackEvent  ackEvent
	sendEvent sendEvent

	lineFreeNS    int64
	lineNSPerByte float64

	// queue is nil under tail drop, whose many runs go straight to the fifo.
	queue port.Queue
	fifo  port.FIFO
	// decisionNS is when the queue next has something to decide.
	decisionNS int64
	// recorded is the row of the next packet that is replayed as it was, at recordedNS.
	recorded   uint32
	recordedNS int64
	// handshakeNS has, by flow, the least time that a replayed packet spent in the port. It is nil without QUIC:
	// Linux's HyStart takes no RTT sample from a handshake.
	handshakeNS map[uint32]int64
	// arrive, if not nil, hears what is offered to the port.
	arrive func(timeNS int64, bytes uint32)
	// A run under tail drop may record a baseline, or have a focus within one.
	recorder *recorder
	focus    *focus
}

func newNetwork(demand *flows.Demand, k kinds, p port.Port, seed uint64) *network {
	n := &network{
		demand:        demand,
		meter:         newMeter(demand, k, p),
		open:          make([]*connection, len(demand.Senders)),
		firstNS:       demand.TimesNS[0],
		nowNS:         demand.TimesNS[0],
		lineFreeNS:    demand.TimesNS[0],
		lineNSPerByte: 8e9 / demand.LineBPS,
		decisionNS:    port.Never,
		random:        newRandom(seed),
	}
	if p.Traits().IsFIFO() {
		n.fifo = port.NewFIFO(p.RateBPS, p.Size)
	} else {
		n.queue = p.Open(n)
	}
	if slices.ContainsFunc(demand.Senders, func(s flows.Sender) bool { return s.OverQUIC }) {
		n.handshakeNS = map[uint32]int64{}
	}
	n.awaitRecorded(demand.FirstReplayed)
	n.findNextStart()
	return n
}

const (
	// A run is stopped once it has taken twice the capture's time and graceNS
	// more, or has offered packetFactor times its packets and gracePackets more.
	graceNS      = 120e9
	packetFactor = 4
	gracePackets = 100_000

	eventsPerReport = 1 << 16
)

// run returns whether all of the demand was delivered within the bounds.
func (n *network) run(ctx context.Context, task progress.Task) (finished bool, err error) {
	times := n.demand.TimesNS
	lastNS, mostPackets := times[len(times)-1], packetFactor*len(times)+gracePackets
	deadlineNS := lastNS + min(lastNS-times[0]+graceNS, port.Never-1-max(lastNS, 0))
	reported := 0
	for events := 0; n.offered < mostPackets && n.step(deadlineNS); events++ {
		if events%eventsPerReport == 0 {
			if ctx.Err() != nil {
				return false, ctx.Err()
			}
			done := min(n.offered, len(times))
			task.Add(int64(done - reported))
			reported = done
		}
	}
	n.replayUntil(port.Never - 1)
	if n.queue != nil {
		n.queue.Advance(port.Never)
	}
	switch {
	case n.recorder != nil:
		n.recorder.complete(&n.meter)
	case n.focus != nil:
		n.focus.complete(&n.meter)
	}
	task.Add(int64(len(times) - reported))
	return n.ended == len(n.open), nil
}

// step handles the next event, unless there is none by the deadline.
func (n *network) step(deadlineNS int64) bool {
	dueNS := min(n.startNS, n.agenda.NextNS(), n.decisionNS)
	n.nowNS = max(n.nowNS, dueNS) // jitter can put an acknowledgement before the delayed one that it follows
	switch {
	case dueNS > deadlineNS:
		return false
	case dueNS == n.decisionNS:
		n.replayUntil(n.nowNS)
		if n.decisionNS <= n.nowNS {
			n.decisionNS = n.queue.Advance(n.nowNS)
		}
	case dueNS == n.startNS:
		n.start()
	default:
		n.act()
	}
	return true
}

func (n *network) start() {
	if len(n.spare) == 0 {
		n.spare = append(n.spare, new(connection))
	}
	c := n.spare[len(n.spare)-1]
	n.spare = n.spare[:len(n.spare)-1]
	n.replayUntil(n.nowNS)
	c.begin(n, uint32(n.started))
	n.open[n.started] = c
	n.started++
	n.findNextStart()
	n.bringForward(c)
}

func (n *network) findNextStart() {
	for n.focus != nil && n.started < len(n.open) && n.focus.nextMessage(n.started, 0) == len(n.demand.Senders[n.started].Messages) {
		n.started++
		n.ended++
	}
	n.startNS = port.Never
	if n.started < len(n.open) {
		n.startNS = n.demand.TimesNS[n.demand.Senders[n.started].Messages[0].Row]
	}
}

// bringForward sees to it that the agenda has a connection's next event.
func (n *network) bringForward(c *connection) {
	if dueNS := c.dueNS(); dueNS < c.appointedNS {
		c.appointedNS = dueNS
		n.agenda.Add(dueNS, c.number)
	}
}

// act keeps the first appointment. It stays first meanwhile, as the port decides nothing for an earlier time.
func (n *network) act() {
	first := n.agenda[0]
	c := n.open[first.Who]
	if c == nil || c.appointedNS != first.DueNS {
		n.agenda.RemoveFirst()
		return
	}
	n.acting = c
	c.act(n.nowNS)
	n.acting = nil
	if n.recorder != nil {
		n.recorder.await(c, n.nowNS)
	}
	c.hearAhead(n.nowNS)
	if !c.done() {
		c.appointedNS = c.dueNS()
		n.agenda.PostponeFirst(c.appointedNS)
		return
	}
	n.agenda.RemoveFirst()
	n.open[c.number] = nil
	n.ended++
	n.spare = append(n.spare, c)
}

// prefetch is for a row that a sender will come to. It may lie far ahead of all others in use.
func (n *network) prefetch(row uint32) {
	simd.Prefetch(&n.demand.TimesNS[row], &n.demand.Lengths[row], &n.demand.Next[row])
}

// send puts a copy of a captured packet on the line.
func (n *network) send(row uint32, t tag) {
	bytes := n.demand.Lengths[row]
	arrivalNS := max(n.nowNS, n.lineFreeNS-n.demand.LineSlackNS)
	n.lineFreeNS = max(n.nowNS, n.lineFreeNS) + int64(float64(bytes)*n.lineNSPerByte)
	n.replayUntil(arrivalNS)
	n.offer(row, bytes, arrivalNS, t)
}

// replayUntil offers the packets that do not react, up to a time.
func (n *network) replayUntil(untilNS int64) {
	for n.recordedNS <= untilNS {
		n.replayNext()
	}
}

func (n *network) replayNext() {
	row, arrivalNS := n.recorded, n.recordedNS
	n.awaitRecorded(n.demand.Next[row])
	n.offer(row, n.demand.Lengths[row], arrivalNS, replayedTag)
}

func (n *network) awaitRecorded(row uint32) {
	if n.focus != nil {
		row = n.focus.nextReplayed(n.demand.Next, row)
	}
	n.recorded, n.recordedNS = row, port.Never
	if row != flows.Last {
		n.recordedNS = n.demand.TimesNS[row]
	}
}

func (n *network) offer(row, bytes uint32, arrivalNS int64, t tag) {
	n.offered++
	if n.arrive != nil {
		n.arrive(arrivalNS, bytes)
	}
	if n.queue != nil {
		n.queue.Offer(n.packet(row, arrivalNS, t))
		n.decisionNS = n.queue.Advance(arrivalNS)
		return
	}
	waitNS, sojournNS, admitted := n.fifo.Pass(arrivalNS-n.firstNS, bytes)
	switch {
	case !admitted:
		n.Dropped(n.packet(row, arrivalNS, t))
		return
	case n.recorder != nil:
		n.recorder.pass(row, n.nowNS, arrivalNS, waitNS, sojournNS)
	case n.focus == nil || !n.focus.isCalm(row):
		n.meter.passed(row, float64(waitNS))
	default:
		sojournNS = max(sojournNS, n.nowNS+n.focus.delayNS(row)-arrivalNS)
	}
	n.meter.left(bytes, waitNS, arrivalNS+sojournNS)
	if t&replayedTag == 0 {
		n.receive(t, false, arrivalNS+sojournNS)
	} else if n.handshakeNS != nil {
		n.timeHandshake(n.demand.Flows[row], sojournNS)
	}
}

func (n *network) packet(row uint32, arrivalNS int64, t tag) (p port.Packet) {
	n.meter.offer(&p, row, arrivalNS, t)
	return p
}

// Dropped implements port.Observer.
func (n *network) Dropped(p port.Packet) {
	t := tag(p.Tag)
	n.meter.Dropped(p)
	if c := n.connectionOf(t); c != nil {
		c.lose(t)
	}
}

// Sent implements port.Observer.
func (n *network) Sent(p port.Packet, startNS, endNS int64) {
	n.meter.sent(&p, startNS, endNS)
	if t := tag(p.Tag); t&replayedTag == 0 {
		n.receive(t, p.Marked(), endNS)
	} else if n.handshakeNS != nil {
		n.timeHandshake(p.Flow, endNS-p.ArrivalNS)
	}
}

func (n *network) receive(t tag, marked bool, nowNS int64) {
	c := n.open[t.sender()]
	if c == nil { // a needless copy has outlived it
		return
	}
	c.receive(t, marked, nowNS)
	if c != n.acting {
		n.bringForward(c)
	}
}

func (n *network) timeHandshake(flow uint32, sojournNS int64) {
	if leastNS, known := n.handshakeNS[flow]; !known || sojournNS < leastNS {
		n.handshakeNS[flow] = sojournNS
	}
}

// delivered counts a message whose last byte has arrived.
func (n *network) delivered(sender, message uint32, tookNS int64) {
	switch {
	case n.recorder != nil:
		n.recorder.deliver(sender, message, tookNS)
	case n.focus == nil || n.focus.messagesOf(int(sender))[message].depth >= n.focus.least:
		n.meter.transfers.Add(float64(tookNS))
	}
}

// connectionOf is nil for a replayed packet, and for a needless copy that has outlived its connection.
func (n *network) connectionOf(t tag) *connection {
	if t&replayedTag != 0 {
		return nil
	}
	return n.open[t.sender()]
}

// A tag names a packet in the port. From the lowest bit, it has the number of
// the segment (32 bits), that of the sender (26), the part of the capture (3) and three flags.
type tag uint64

const (
	senderShift, partShift = 32, 58
	mostSenders            = 1 << (partShift - senderShift)

	notECTTag   tag = 1 << 61
	probeTag    tag = 1 << 62
	replayedTag tag = 1 << 63
)

func segmentTag(sender, segment uint32) tag { return tag(sender)<<senderShift | tag(segment) }

func (t tag) inPart(part int) tag { return t | tag(part)<<partShift }
func (t tag) segment() uint32     { return uint32(t) }
func (t tag) sender() int         { return int(t >> senderShift % mostSenders) }
func (t tag) part() int           { return int(t >> partShift % Parts) }
func (t tag) isProbe() bool       { return t&probeTag != 0 }
