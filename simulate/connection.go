package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/ring"
	"github.com/bufferfit/bufferfit/port"
)

// A connection is a TCP sender with its application and its receiver. Windows count segments, as in Linux.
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
	// inFlight counts those that are neither acknowledged, in any way, nor taken for lost.
	inFlight int
	// transmissions counts all that was sent, and delivered all that was acknowledged.
	transmissions, delivered uint32
	lastSendNS               int64
	// pacedNS is when pacing lets the next packet go, and wakeNS when to try to send again.
	pacedNS, wakeNS int64

	window
	recovery
	roundTrip roundTrip
	control   control
	// controls holds the state of whichever is in use, which saves an allocation for each connection.
	controls struct {
		cubic cubic
		bbr   *bbr
	}
}

// A segment is a packet's worth of data, from its first sending until all up to it is acknowledged.
type segment struct {
	sentNS int64
	// row is that of the captured packet, and order the number of its latest transmission.
	row, order uint32
	// received is what the receiver knows, and acked what the sender has heard of it.
	received, acked bool
	lost, resent    bool
	rate            rateStamp
}

// A control is a congestion control: it sets a connection's window, and may pace it.
type control interface {
	// onSend comes before a segment is counted as in flight. It returns how long a full one keeps the next waiting.
	onSend(c *connection, s *segment, nowNS int64) (gapNS float64)
	onAck(c *connection, news *ackNews)
	// onLoss sets the threshold when a recovery begins, and onTimeout follows it if a timeout was the cause.
	onLoss(c *connection)
	onTimeout(c *connection)
}

// begin makes c a new connection, keeping only its memory.
func (c *connection) begin(n *network, number uint32) {
	sender, spareBBR := &n.demand.Senders[number], c.controls.bbr
	*c = connection{
		network:     n,
		sender:      *sender,
		number:      number,
		appointedNS: port.Never,
		application: application{transfers: c.application.transfers.Emptied()},
		receiver:    receiver{acks: c.receiver.acks.Emptied(), lastNS: n.nowNS, quickAcks: quickAcks},
		segments:    c.segments.Emptied(),
		lastSendNS:  n.nowNS,
		pacedNS:     n.nowNS,
		wakeNS:      n.nowNS,
		window:      window{cwnd: sender.InitialWindow, ssthresh: unlimited, restartWindow: sender.InitialWindow, validatedNS: n.nowNS},
		recovery:    recovery{dropped: c.dropped.Emptied(), timerNS: port.Never},
		roundTrip:   newRoundTrip(sender.RoundTripNS),
	}
	if sender.Underway {
		c.ssthresh, c.restartWindow = c.cwnd, usualInitialWindow
	}
	c.controls.bbr = spareBBR
	switch sender.Control {
	case flows.Reno:
		c.control = reno{}
	case flows.BBR:
		if spareBBR == nil {
			c.controls.bbr = new(bbr)
		}
		c.controls.bbr.begin(c, n.nowNS)
		c.control = c.controls.bbr
	default:
		c.control = &c.controls.cubic
	}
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
	c.wakeNS = port.Never
	before := c.segments.End
	for c.inFlight < c.cwnd {
		readyNS := nowNS
		if c.lost == 0 {
			readyNS = c.newDataNS()
		}
		if max(readyNS, c.pacedNS) > nowNS {
			c.wakeNS = max(readyNS, c.pacedNS)
			break
		}
		if c.lost > 0 {
			c.resendLost(nowNS)
		} else {
			c.sendNew(nowNS)
		}
	}
	if c.segments.End != before {
		c.armTimer(nowNS)
	}
	if c.segments.End != before || c.inFlight >= c.cwnd {
		c.validateWindow(nowNS)
	}
}

// newDataNS returns when the next segment is there to be sent, or Never if that takes an acknowledgement.
func (c *connection) newDataNS() int64 {
	if c.segments.Len() >= c.sender.ReceiveWindow {
		return port.Never
	}
	return c.application.readyNS
}

func (c *connection) sendNew(nowNS int64) {
	if c.segments.Len() == 0 {
		c.restartAfterIdle(nowNS)
	}
	number := c.segments.End
	s := c.segments.Push()
	*s = segment{row: c.application.row}
	c.launch(s, nowNS)
	c.takeSegment()
	c.network.send(s.row, segmentTag(c.number, number))
}

// launch counts a segment as in flight, and sets when the next may follow.
func (c *connection) launch(s *segment, nowNS int64) {
	pacingNS := c.control.onSend(c, s, nowNS)
	c.transmissions++
	s.sentNS, s.order = nowNS, c.transmissions
	c.inFlight++
	c.sentInRecovery++
	c.lastSendNS = nowNS
	c.pacedNS = nowNS + max(c.accessGapNS(s.row), int64(pacingNS))
}

// accessGapNS is the time that a packet takes on the sender's own way to the
// port. It is never more than the capture shows between it and the next.
func (c *connection) accessGapNS(row uint32) int64 {
	if c.sender.AccessBPS == 0 {
		return 0
	}
	demand := c.network.demand
	next := demand.Next[row]
	if next == flows.Last {
		return 0
	}
	return min(int64(float64(demand.Lengths[row])*8e9/c.sender.AccessBPS), demand.TimesNS[next]-demand.TimesNS[row])
}
