package demand

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// A flow is the packets of data that one end of a connection sends, whatever the protocol. They are linked through Demand.Next.
type flow struct {
	first, last uint32
	// candidates are the stacks that its protocol has.
	candidates []stack.Candidate
	// packets counts all, and retransmitted those with nothing new.
	packets, retransmitted int
	// showsLosses says that its lost packets are marked. lostAtPort says that today's port dropped some.
	showsLosses, lostAtPort bool
	// lossesElsewhere counts the runs of packets that were lost outside the port.
	lossesElsewhere int
	// opened says that the capture has its handshake.
	opened bool
	// timer and peerTimer time the two ends of its connection. They are nil if it is not to react.
	timer, peerTimer *rttTimer
	overQUIC         bool

	// fullBytes is the length of a full packet, and payloadBytes the data in one.
	fullBytes    uint32
	payloadBytes int
	// offeredBytes is the receiver's largest window, and rttNS leaves out today's queue. Each is 0 if unknown.
	offeredBytes int
	rttNS        int64
	// mostFlight is the most segments that it had in flight, and capped says that it stayed there as if at a limit.
	mostFlight int
	capped     bool
}

// A mark is what a packet of data shows beyond its time and length.
type mark uint8

const (
	// retransmittedMark says that it has nothing new.
	retransmittedMark mark = 1 << iota
	pushedMark
	// promptedMark says that it acknowledges more of the peer's data than the new segment before it.
	promptedMark
	// lostMark says that its data was sent again later.
	lostMark
	// afterHoleMark says that data before it was lost on its way here.
	afterHoleMark
	// Each lostAgainMark, of up to three, stands for a retransmission of its data that was lost too.
	lostAgainMark
)

func (m mark) losses() int {
	if m&(lostMark|afterHoleMark) == 0 {
		return 0
	}
	return 1 + int(m/lostAgainMark)
}

// A fill is a segment that came late into a hole. Its first copy belonged
// between two rows, at a place among so many segments. The rows are equal at the start of a flow.
type fill struct {
	row, before, after uint32
	place, segments    int
}

const (
	// replayed is the link of a packet that is in no flow's chain.
	replayed = 0
	// repair is that of a packet that was only sent because today's port dropped another.
	repair = math.MaxUint32
)

// link adds a packet of data to its flow.
func (r *reading) link(f *flow, row uint32, marks mark) {
	if f.packets == 0 {
		f.first = row
	} else {
		r.Next[f.last] = row
	}
	f.last, r.Next[row], r.marks[row] = row, Last, marks
	f.packets++
	if marks&retransmittedMark != 0 {
		f.retransmitted++
	}
}

// rows yields the packets of a chain, and whether each is retransmitted. The caller may change their links.
func (r *reading) rows(f *flow) func(yield func(row uint32, retransmitted bool) bool) {
	return func(yield func(uint32, bool) bool) {
		for row := f.first; row != Last; {
			link := r.Next[row]
			if !yield(row, r.marks[row]&retransmittedMark != 0) {
				return
			}
			row = link
		}
	}
}

// settleLinks leaves only new data in a chain. What was lost elsewhere would be again, so its copies are replayed.
func (r *reading) settleLinks(f *flow) {
	previous := f.first
	for row, retransmitted := range r.rows(f) {
		switch {
		case f.rttNS == 0 || retransmitted && !f.lostAtPort:
			r.Next[row] = replayed
		case retransmitted:
			r.Next[row] = repair
		default:
			r.Next[previous] = row
			r.Next[row], previous = Last, row
		}
	}
}

// linkReplayed makes a chain of the packets that do not react.
func (d *Demand) linkReplayed() {
	d.FirstReplayed = Last
	for row, link := range slices.Backward(d.Next) {
		if link == replayed {
			d.Next[row], d.FirstReplayed = d.FirstReplayed, uint32(row)
		}
	}
}
