package demand

import (
	"cmp"
	"math"
	"slices"
)

// A writer gathers what an application wrote to one flow.
type writer struct {
	messages []Message
	// writes are the stretches that end where TCP ran out of data, and was free to send the next when it came.
	writes  []write
	answers int
	// The current message has had so many segments, which waited for so long in all.
	segments int
	waitedNS int64
	// forgottenAt is the count of segments from which the latest loss at today's port no longer shows.
	forgottenAt int
}

type write struct {
	row      uint32
	segments int32
	// message is the place of the one that it belongs to.
	message int32
}

func (w *writer) emptied() writer { return writer{messages: w.messages[:0], writes: w.writes[:0]} }

// seeMessages begins a message where the peer has asked for one, or the sender had long been free to send.
func (t *study) seeMessages(p *transmission) {
	const delayedAckNS, fewPackets = 250e6, 6
	w, previous, rttNS := &t.writer, &t.previous, t.sender.RoundTripNS
	ranOut := !previous.full || previous.pushed
	slackNS := min((previous.ackNS-previous.timeNS)/4, rttNS/2)
	idleNS := p.idleNS
	if !t.flow.lostAtPort { // the time to repair a loss elsewhere is part of the pause
		idleNS = p.timeNS - previous.ackNS
	}
	switch {
	case t.segments == 0:
		t.beginMessage(Message{Row: p.row})
	case p.prompted && ranOut && idleNS > -slackNS:
		t.beginMessage(Message{Row: p.row, Answers: true, OffsetS: float32(idleNS) / 1e9})
		w.answers++
	case ranOut && p.idleNS > rttNS/2, p.idleNS > rttNS+delayedAckNS:
		t.beginMessage(Message{Row: p.row})
	}
	if (w.segments == 0 || !previous.full && !t.recovery.open) && t.flow.lostAtPort {
		w.writes = append(w.writes, write{row: p.row, message: int32(len(w.messages) - 1)})
	}
	if len(w.writes) > 0 {
		w.writes[len(w.writes)-1].segments++
	}
	w.segments++
	if t.sojourns != nil { // a wait behind a few packets is no standing queue
		w.waitedNS += max(t.sojourns.ns(p.row)-int64(fewPackets*8e9*float64(t.sender.FullBytes)/t.Today.RateBPS), 0)
	}
}

func (t *study) beginMessage(m Message) {
	w := &t.writer
	t.endMessage()
	m.Unhindered = t.segments >= w.forgottenAt && !t.Departures
	w.messages, w.segments, w.waitedNS = append(w.messages, m), 0, 0
}

func (t *study) endMessage() {
	const tolerated = 0.05 // of the round trip
	w := &t.writer
	if w.segments > 0 && float64(w.waitedNS)/float64(w.segments) > tolerated*float64(t.sender.RoundTripNS) {
		w.messages[len(w.messages)-1].Unhindered = false
	}
}

func (w *writer) seeRetransmission(lostAtPort bool, segments int) {
	// A loss lowers the threshold for good, but a window that has carried this much since is no longer what holds the sender.
	const memorySegments = 5000
	if lostAtPort {
		w.messages[len(w.messages)-1].Unhindered, w.forgottenAt = false, segments+memorySegments
	}
}

// finishMessages returns them all. An application that writes at a steady pace
// goes on while TCP retransmissions a loss, and the capture shows those writes as one.
// They are parted again, by the usual size and period of the others.
func (t *study) finishMessages() []Message {
	const leastWrites = 5
	w := &t.writer
	t.endMessage()
	if len(w.writes) < leastWrites*(1+w.answers) {
		return w.messages
	}
	sizes, periodsNS := make([]int, len(w.writes)), make([]int64, len(w.writes))
	for i, write := range w.writes {
		endRow := t.flow.last
		if i+1 < len(w.writes) {
			endRow = w.writes[i+1].row
		}
		sizes[i], periodsNS[i] = int(write.segments), t.TimesNS[endRow]-t.TimesNS[write.row]
	}
	usualSize, usualNS := float64(median(slices.Clone(sizes))), float64(max(median(slices.Clone(periodsNS)), 1))
	regular := 0
	for _, periodNS := range periodsNS {
		if math.Abs(float64(periodNS)-usualNS) <= usualNS/4 {
			regular++
		}
	}
	if 3*regular < len(w.writes) {
		return w.messages
	}
	for i, write := range w.writes {
		if m := w.messages[write.message]; m.Row != write.row {
			w.messages = append(w.messages, Message{Row: write.row, Unhindered: m.Unhindered})
		}
		parts := int(math.Round(min(float64(sizes[i])/usualSize, float64(periodsNS[i])/usualNS)))
		if parts > 1 {
			t.part(write, parts, periodsNS[i])
		}
	}
	t.sender.WritesAtOnce = true
	slices.SortFunc(w.messages, func(a, b Message) int { return cmp.Compare(a.Row, b.Row) })
	return w.messages
}

// part spreads a write evenly over a time.
func (t *study) part(whole write, parts int, overNS int64) {
	segment, part := 0, 1
	for row, retransmitted := range t.rows(&flow{first: whole.row}) {
		if part == parts {
			return
		}
		if retransmitted {
			continue
		}
		if segment == (part*int(whole.segments)+parts/2)/parts {
			writtenNS := t.TimesNS[whole.row] + overNS/int64(parts)*int64(part)
			t.writer.messages = append(t.writer.messages, Message{Row: row, OffsetS: float32(writtenNS-t.TimesNS[row]) / 1e9})
			part++
		}
		segment++
	}
}
