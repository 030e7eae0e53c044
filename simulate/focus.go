package simulate

import (
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// A focus confines a run to the busy periods that can overflow its buffer, and to what they depend on. The rest is calm, and left out.
type focus struct {
	*baseline
	// least is the depth from which a period is simulated.
	least depth
	// delayScale is the baseline's rate over the port's.
	delayScale float64
}

// focusOn takes a FIFO that is at least as fast. It returns nil if the baseline is the run itself, or if there is too little to leave out.
func (b *baseline) focusOn(p port.Port) *focus {
	// Drops shift the senders, so a period that comes near the size can overflow too.
	const nearlyFull, mostShare = 0.7, 0.6
	if b.result.Unfinished || p.Size.N == 0 || p.RateBPS == b.rateBPS && b.result.fitsIn(p.Size) {
		return nil
	}
	near, least, needed := nearlyFull*float64(p.Size.N), len(b.bands), 0
	for d, each := range slices.Backward(b.bands) {
		if p.Size.Unit == port.Bytes && depth(d) >= depthOf(near) || p.Size.Unit == port.Packets && float64(each.mostPackets) > near {
			least = d
		}
	}
	for _, each := range b.bands[least:] {
		needed += each.needed
	}
	if float64(needed) > mostShare*float64(len(b.depths)) {
		return nil
	}
	return &focus{b, depth(least), b.rateBPS / p.RateBPS}
}

func (f *focus) attach(n *network) {
	n.focus = f
	n.awaitRecorded(n.recorded)
	n.findNextStart()
}

func (f *focus) isCalm(row uint32) bool { return f.depths[row] < f.least }

// delayNS is what a calm packet met in the baseline. The traffic that caused it is left out, but its sender must still hear of it.
func (f *focus) delayNS(row uint32) int64 { return int64(f.delayScale * f.delays[row].ns()) }

// nextReplayed returns the first row of a chain, from the given one on, that is not calm.
func (f *focus) nextReplayed(next []uint32, row uint32) uint32 {
	for row != flows.Last && f.isCalm(row) {
		row = next[row]
	}
	return row
}

// nextMessage returns the place of a sender's first message, from the given one on, that matters. It is past the last if none does.
func (f *focus) nextMessage(sender, from int) int {
	past := f.messagesOf(sender)
	for from < len(past) && past[from].matters < f.least {
		from++
	}
	return from
}

// skipCalm moves an application on to its next message that matters, and returns when that is written.
// After a calm time that is as in the baseline, so that it meets the same traffic.
func (f *focus) skipCalm(c *connection, startNS int64) int64 {
	a, past := &c.application, f.messagesOf(int(c.number))
	next := f.nextMessage(int(c.number), a.opened)
	a.opened = next
	if next == 0 || next == len(past) || past[next-1].depth >= f.least {
		return startNS
	}
	m := &c.sender.Messages[next]
	capturedNS := c.network.demand.TimesNS[m.Row]
	if !m.Answers {
		capturedNS += offsetNS(m)
	}
	startNS = max(startNS, capturedNS+int64(float64(past[next].lateS)*1e9))
	a.lateNS = startNS - capturedNS
	return startNS
}

// complete adds the calm periods to what a run has measured.
func (f *focus) complete(m *meter) {
	for _, each := range f.bands[:f.least] {
		m.add(&each.meter)
	}
	m.output = f.output
}
