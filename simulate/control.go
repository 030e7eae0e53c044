package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/flows"
)

// A controller is a congestion control. It hears of events, and sets the window and the pacing rate.
type controller interface {
	// onSend comes before a segment counts as in flight.
	onSend(s *congestion, e *sendEvent)
	// onPause comes when the sender stops, and says whether the window is what stopped it.
	onPause(s *congestion, nowNS int64, windowFull bool)
	onAck(s *congestion, e *ackEvent)
	// onLoss begins a recovery. Either onRecovered or onTimeout ends it, and a timeout follows onLoss too.
	onLoss(s *congestion)
	onRecovered(s *congestion)
	onTimeout(s *congestion)
}

// congestion is all that a controller sees of its connection. Windows count segments, as in Linux.
type congestion struct {
	// These two are the controller's to set. The rate is in segments a nanosecond.
	cwnd       int
	pacingRate float64

	phase phase
	rtt   rttEstimate
	// Segments from oldest up to next are not yet acknowledged in order.
	oldest, next uint32
	// inFlight counts those of them that are neither acknowledged, in any way, nor taken for lost.
	inFlight int
	// transmissions counts all that was sent, delivered all that was acknowledged, and losses all that was taken for lost.
	transmissions, delivered, losses uint32
	lastSendNS                       int64
	// cwr is the first segment after a reduction for ECN, which bears that flag. It is 0 before any.
	cwr uint32
}

// outstanding is Linux's packets_out.
func (s *congestion) outstanding() int { return int(s.next - s.oldest) }

// A sendEvent is a segment that is about to be sent.
type sendEvent struct {
	nowNS int64
	// applicationLimited says that only the lack of data kept it from being sent earlier.
	applicationLimited bool
	// stamp is for the controller to fill in, and comes back with the ACK.
	stamp *rateStamp
}

// An ackEvent is what one ACK tells, or the timer that waits for reordered segments.
type ackEvent struct {
	nowNS int64
	// acked and lost count the segments of which that is new.
	acked, lost int
	// marked counts the segments whose ECN mark it echoes.
	marked int
	// advanced says that the oldest segment was among those acknowledged.
	advanced      bool
	priorInFlight int
	// rttNS is the RTT of the newest, and 0 if the ACK gives no sample.
	rttNS int64
	// newest is the latest sent of the segments that it acknowledges.
	newest *segment
	// oldestSentNS is when the first of them was sent. The smoothed RTT goes by that one, so that it covers delayed ACKs.
	oldestSentNS int64
}

const unlimited = math.MaxInt32

// controllers holds the state of whichever is in use, which saves an allocation for each connection.
type controllers struct {
	lossBased lossBased
	bbr       *bbr
}

// begin returns the controller of a new connection.
func (all *controllers) begin(sender *flows.Sender, s *congestion, random *random) controller {
	if sender.Control != flows.BBR {
		all.lossBased.begin(sender, s, random)
		return &all.lossBased
	}
	if all.bbr == nil {
		all.bbr = new(bbr)
	}
	all.bbr.begin(s, random)
	return all.bbr
}
