package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/ring"
	"github.com/bufferfit/bufferfit/port"
)

// A connection is a TCP sender with its application and its receiver.
type connection struct {
	network *network
	sender  flows.Sender
	// number is that of the sender in the demand, and appointedNS the time of its entry in the agenda.
	number      uint32
	appointedNS int64

	application application
	receiver    receiver
	// segments runs from the oldest that is not acknowledged to the latest that was sent.
	segments ring.Ring[segment]
	// accessNS is when its own way to the port is free, and wakeNS when to try to send again.
	accessNS, wakeNS int64

	congestion
	recovery
	pacer       pacer
	controller  controller
	controllers controllers
}

// A segment is a packet's worth of data, from its first sending until all up to it is acknowledged.
type segment struct {
	sentNS int64
	// row is that of the captured packet, and order the number of its latest transmission.
	row, order uint32
	// received is what the receiver knows, and acked what the sender has heard of it.
	received, acked bool
	lost            bool
	retransmissions uint8
	rate            rateStamp
}

// begin makes c a new connection, keeping only its memory.
func (c *connection) begin(n *network, number uint32) {
	sender := &n.demand.Senders[number]
	*c = connection{
		network:     n,
		sender:      *sender,
		number:      number,
		appointedNS: port.Never,
		application: application{transfers: c.application.transfers.Emptied()},
		receiver:    receiver{acks: c.receiver.acks.Emptied(), lastNS: n.nowNS, quickAcks: quickAcks},
		segments:    c.segments.Emptied(),
		accessNS:    n.nowNS,
		wakeNS:      n.nowNS,
		congestion:  congestion{cwnd: sender.InitialWindow, rtt: newRTTEstimate(sender.RoundTripNS), lastSendNS: n.nowNS},
		recovery:    recovery{dropped: c.dropped.Emptied(), timerNS: port.Never},
		pacer:       newPacer(sender, n.nowNS),
		controllers: controllers{bbr: c.controllers.bbr},
	}
	if sender.OverQUIC && n.demand.Flows != nil {
		if sojournNS, known := n.handshakeNS[n.demand.Flows[sender.Messages[0].Row]]; known {
			c.rtt.measure(sender.RoundTripNS + sojournNS)
		}
	}
	c.controller = c.controllers.begin(sender, &c.congestion, &n.random)
	c.openMessage(n.nowNS)
}

func (c *connection) done() bool { return c.application.row == flows.Last && c.segments.Len() == 0 }

func (c *connection) dueNS() int64 {
	dueNS := min(c.wakeNS, c.timerNS)
	if c.receiver.acks.Len() > 0 {
		return min(dueNS, c.receiver.acks.Front().arrivalNS)
	}
	return dueNS
}

// act handles what is due.
func (c *connection) act(nowNS int64) {
	acks := &c.receiver.acks
	if acks.Len() > 0 && acks.Front().arrivalNS <= nowNS {
		c.acknowledge(acks.Front(), nowNS)
		acks.Pop()
	} else if c.timerNS <= nowNS {
		c.expire(nowNS)
	}
	c.transmit(nowNS)
}

// hearAhead takes, before their time, the acknowledgements that are settled and
// can free no packet. Nothing else can tell, and most then need no event.
func (c *connection) hearAhead(nowNS int64) {
	if c.receiver.expected != c.segments.End || c.lost > 0 || c.dropped.Len() > 0 {
		return
	}
	for acks := &c.receiver.acks; acks.Len() > 0; {
		nowNS = max(nowNS, acks.Front().arrivalNS)
		if nowNS >= min(c.application.readyNS, c.timerNS) {
			return
		}
		c.act(nowNS)
	}
}

// transmit sends all that the windows, the pacing and the application allow.
func (c *connection) transmit(nowNS int64) {
	before := c.next
	windowFull := c.sendAllowed(nowNS)
	if c.next != before {
		c.armTimer(nowNS)
	}
	if c.next != before || windowFull {
		c.controller.onPause(&c.congestion, nowNS, windowFull)
	}
}

func (c *connection) sendAllowed(nowNS int64) (windowFull bool) {
	c.wakeNS = port.Never
	for c.inFlight < c.cwnd {
		readyNS := nowNS
		if c.lost == 0 {
			readyNS = c.newDataNS()
		}
		if readyNS > nowNS {
			c.pacer.endBurst()
		}
		if dueNS := max(readyNS, c.pacer.nextNS(), c.accessNS); dueNS > nowNS {
			c.wakeNS = dueNS
			return false
		}
		switch {
		case c.lost > 0:
			c.retransmit(nowNS)
		case c.pacer.offload && c.inFlight > 0 && c.pacer.defers(&c.congestion, c.segments.Front().sentNS, nowNS):
			return true
		default:
			c.sendNew(nowNS)
		}
	}
	c.pacer.endBurst()
	return true
}

// newDataNS returns when the next segment is there to be sent, or Never if that takes an acknowledgement.
func (c *connection) newDataNS() int64 {
	if c.segments.Len() >= c.sender.ReceiveWindow {
		return port.Never
	}
	return c.application.readyNS
}

func (c *connection) sendNew(nowNS int64) {
	number := c.next
	s := c.segments.Push()
	*s = segment{row: c.application.row}
	c.launch(s, nowNS)
	c.next++
	c.takeSegment()
	c.send(s.row, segmentTag(c.number, number), onPath)
}

// launch counts a segment as in flight, and sets when the next may follow.
func (c *connection) launch(s *segment, nowNS int64) {
	e := &c.network.sendEvent
	e.nowNS, e.stamp = nowNS, &s.rate
	e.applicationLimited = s.retransmissions == 0 && c.application.readyNS == nowNS && c.pacer.nextNS() < nowNS
	c.controller.onSend(&c.congestion, e)
	if c.pacer.paced || c.pacer.offload {
		c.pacer.onSend(&c.congestion, float64(c.network.demand.Lengths[s.row])/float64(c.sender.FullBytes), nowNS)
	}
	c.transmissions++
	s.sentNS, s.order = nowNS, c.transmissions
	c.inFlight++
	c.lastSendNS = nowNS
	c.accessNS = nowNS + c.accessGapNS(s.row)
}

// send hands a packet to the network, unless the path loses it. The pace of a held message has such losses in it already.
func (c *connection) send(row uint32, t tag, event chance) {
	if loss := c.sender.LossElsewhere; loss > 0 && !c.application.held && c.network.random.turnTo(row, event).happens(loss) {
		c.lose(t)
		return
	}
	c.network.send(row, t)
}

// lose takes note of a packet that will not arrive.
func (c *connection) lose(t tag) {
	if !t.isProbe() {
		*c.dropped.Push() = t.segment()
	}
}

// accessGapNS is the time that a packet takes on the sender's own way to the
// port. It is never more than the capture shows between it and the next.
func (c *connection) accessGapNS(row uint32) int64 {
	if c.sender.AccessBPS == 0 || c.pacer.paced { // the gaps that it was read from were those of pacing
		return 0
	}
	demand := c.network.demand
	next := demand.Next[row]
	if next == flows.Last {
		return 0
	}
	return min(int64(float64(demand.Lengths[row])*8e9/c.sender.AccessBPS), demand.TimesNS[next]-demand.TimesNS[row])
}
