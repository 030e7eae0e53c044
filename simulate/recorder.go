package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// A recorder fills in a baseline while its run goes on.
type recorder struct {
	*baseline
	demand *flows.Demand
	kinds  kinds
	// period has the packets of the current busy period, which lasts at least until busyUntilNS.
	period        []passage
	busyUntilNS   int64
	mostPackets   int
	mostSojournNS int64
	// transfersNS runs parallel to the messages. It is 0 for one that has not arrived.
	transfersNS []float32
}

// A passage is one packet's way through the port.
type passage struct {
	row    uint32
	waitNS float32
	endNS  int64
}

// record has the baseline filled in by the run of a network.
func (b *baseline) record(n *network) {
	senders, count := n.demand.Senders, 0
	b.depths, b.delays = make([]depth, len(n.demand.TimesNS)), make([]delay, len(n.demand.TimesNS))
	b.firstMessages = make([]uint32, len(senders)+1)
	for i := range senders {
		count += len(senders[i].Messages)
		b.firstMessages[i+1] = uint32(count)
	}
	b.messages = make([]pastMessage, count)
	n.recorder = &recorder{baseline: b, demand: n.demand, kinds: n.meter.sorter.kinds, busyUntilNS: n.nowNS, transfersNS: make([]float32, count)}
}

func (r *recorder) open(sender uint32, message int, lateNS int64) {
	r.messages[int(r.firstMessages[sender])+message].lateS = float32(float64(lateNS) / 1e9)
}

func (r *recorder) deliver(sender, message uint32, tookNS int64) {
	r.transfersNS[r.firstMessages[sender]+message] = float32(tookNS)
}

// await keeps a busy period going for as long as a sender has data that must wait: what its ACKs meet sets its next burst.
func (r *recorder) await(c *connection, nowNS int64) {
	if c.application.readyNS <= nowNS {
		r.busyUntilNS = max(r.busyUntilNS, nowNS+c.rtt.smoothedNS)
	}
}

func (r *recorder) pass(row uint32, sentNS, arrivalNS, waitNS, sojournNS int64) {
	const leastPackets = 32 // shorter busy periods are taken together
	if len(r.period) >= leastPackets && waitNS == 0 && arrivalNS > r.busyUntilNS {
		r.endPeriod()
	}
	r.period = append(r.period, passage{row, float32(waitNS), arrivalNS + sojournNS})
	r.delays[row] = delayOf(arrivalNS + sojournNS - sentNS)
	r.mostSojournNS = max(r.mostSojournNS, sojournNS)
	// The peak in packets grows if the packet so many places back is still there.
	if r.mostPackets == 0 || r.period[len(r.period)-1-r.mostPackets].endNS > arrivalNS {
		r.mostPackets++
	}
}

func (r *recorder) endPeriod() {
	peak := depthOf(float64(r.mostSojournNS) * r.rateBPS / 8e9)
	for int(peak) >= len(r.bands) {
		r.bands = append(r.bands, &band{meter: newMeter(r.demand, r.kinds, port.Port{})})
	}
	b := r.bands[peak]
	b.mostPackets = max(b.mostPackets, int64(r.mostPackets))
	b.needed += len(r.period)
	for _, each := range r.period {
		r.depths[each.row] = peak
		b.passed(each.row, float64(each.waitNS))
	}
	r.period, r.mostPackets, r.mostSojournNS = r.period[:0], 0, 0
}

// complete ends the baseline, and gives the run's meter what the bands have counted.
func (r *recorder) complete(m *meter) {
	r.endPeriod()
	for sender := range r.demand.Senders {
		r.weighMessages(sender)
	}
	for _, each := range r.bands {
		m.add(&each.meter)
	}
	r.output = m.output
}

// weighMessages gives a sender's messages their depths. One that fits half of the initial window is sent
// alike whatever came before. Any other depends on all before it, which set the congestion window and the RTT.
func (r *recorder) weighMessages(place int) {
	sender, past, transfersNS := &r.demand.Senders[place], r.messagesOf(place), r.transfersNS[r.firstMessages[place]:]
	end, later := uint32(flows.Last), depth(0)
	for k := len(past) - 1; k >= 0; k-- {
		m, segments := &past[k], 0
		for row := sender.Messages[k].Row; row < end; row = r.demand.Next[row] {
			m.depth = max(m.depth, r.depths[row])
			r.bands[r.depths[row]].needed--
			segments++
		}
		if 2*segments > sender.InitialWindow {
			later = max(later, m.depth)
		}
		m.matters, end = max(m.depth, later), sender.Messages[k].Row
		r.bands[m.matters].needed += segments
		if transfersNS[k] > 0 {
			r.bands[m.depth].transfers.Add(float64(transfersNS[k]))
		}
	}
}
