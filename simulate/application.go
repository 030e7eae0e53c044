package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/ring"
	"github.com/bufferfit/bufferfit/port"
)

// An application hands a sender's messages to TCP, a segment at a time.
type application struct {
	// row is that of the next segment, which is there from readyNS on.
	row     uint32
	readyNS int64
	// opened counts the messages that have begun.
	opened int
	// lateNS is how far it runs behind the capture.
	lateNS int64
	// held says that no segment of this message comes before its time in the capture, plus lateNS.
	held bool
	// awaitsDelivery says that the next message is an answer, to a request that is not sent until all has arrived.
	awaitsDelivery bool
	transfers      ring.Ring[transfer]
}

// A transfer is a message on its way.
type transfer struct {
	startNS int64
	// end is the number of the segment after its last, or 0 while some are still to be sent.
	end uint32
	// message is its place among the sender's.
	message uint32
}

// openMessage begins the next message.
func (c *connection) openMessage(startNS int64) {
	a, n := &c.application, c.network
	if n.recorder != nil {
		n.recorder.open(c.number, a.opened, a.lateNS)
	}
	if n.focus != nil {
		if startNS = n.focus.skipCalm(c, startNS); a.opened == len(c.sender.Messages) {
			c.abandon()
			return
		}
	}
	m := &c.sender.Messages[a.opened]
	*a.transfers.Push() = transfer{startNS: startNS, message: uint32(a.opened)}
	if a.opened++; a.opened < len(c.sender.Messages) {
		n.prefetch(c.sender.Messages[a.opened].Row)
	}
	a.row, a.readyNS = m.Row, startNS
	a.held = m.Unhindered && !n.unheld
}

// takeSegment moves on from the segment that was just sent.
func (c *connection) takeSegment() {
	a, demand, messages := &c.application, c.network.demand, c.sender.Messages
	emptied := demand.Lengths[a.row] < c.sender.FullBytes && !c.sender.WritesAtOnce
	a.row = demand.Next[a.row]
	endsMessage := a.row == flows.Last || a.opened < len(messages) && messages[a.opened].Row == a.row
	if !endsMessage {
		c.network.prefetch(a.row)
		if a.held || emptied {
			a.readyNS = demand.TimesNS[a.row] + a.lateNS
		}
		return
	}
	a.transfers.Back().end, a.readyNS = c.segments.End, port.Never
	switch {
	case a.row == flows.Last:
	case messages[a.opened].Answers:
		a.awaitsDelivery = true
	default:
		c.openMessage(demand.TimesNS[a.row] + a.lateNS + offsetNS(&messages[a.opened]))
	}
}

// abandon sends no more new data.
func (c *connection) abandon() {
	a := &c.application
	a.row, a.readyNS, a.awaitsDelivery = flows.Last, port.Never, false
}

// deliver takes note that all segments before the given one have left the port.
func (c *connection) deliver(end uint32, nowNS int64) {
	a := &c.application
	knownNS := nowNS + c.sender.RoundTripNS
	for a.transfers.Len() > 0 && a.transfers.Front().end != 0 && a.transfers.Front().end <= end {
		t := a.transfers.Pop()
		c.network.delivered(c.number, t.message, knownNS-t.startNS)
	}
	if a.awaitsDelivery && a.transfers.Len() == 0 {
		startNS := knownNS + offsetNS(&c.sender.Messages[a.opened])
		a.awaitsDelivery, a.lateNS = false, startNS-c.network.demand.TimesNS[a.row]
		c.openMessage(startNS)
		c.wakeNS = min(c.wakeNS, a.readyNS)
		c.receiver.acknowledgeBy(startNS)
	}
}

func offsetNS(m *flows.Message) int64 { return int64(float64(m.OffsetS) * 1e9) }
