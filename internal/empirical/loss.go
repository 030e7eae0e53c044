package empirical

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/port"
)

// Loss returns the share of a run's packets that a port drops.
func Loss(p port.Port, run port.Run) Estimate {
	packets, bytes := len(run.TimesNS), int64(0)
	for _, length := range run.Lengths {
		bytes += int64(length)
	}
	o := dropObserver{packets: uint64(packets), overloaded: 8e9*float64(bytes) >= p.RateBPS*float64(run.TimesNS[packets-1]-run.TimesNS[0])}
	queue := p.Open(&o)
	for i, timeNS := range run.TimesNS {
		queue.Offer(port.Packet{ArrivalNS: timeNS, Bytes: run.Lengths[i], Tag: uint64(i)})
	}
	queue.Advance(port.Never - 1)
	return o.loss()
}

// Loss is that of the function Loss, many times quicker. The caller tells whether the link is overloaded.
func (q Queue) Loss(overloaded bool) Estimate {
	o := dropObserver{packets: uint64(q.packets()), overloaded: overloaded}
	link, fifo := port.Link{RateBPS: q.RateBPS}, port.NewFIFO(q.RateBPS, q.Size)
	for _, p := range q.periods() {
		if !q.fills(p) {
			continue
		}
		// Packets go one at a time until a busy period begins in the last block, which gets all further drops.
		next, lastBlock := p.First, o.block(uint64(p.End-1))
		lastFirst := int((lastBlock*o.packets + blocks - 1) / blocks)
		o.busySince = uint64(next)
		for fifo.Reset(); p.First < lastFirst && next < p.End; next++ {
			aheadBytes, admitted := fifo.Offer(float64(q.TimesNS[next]-q.TimesNS[p.First]), float64(q.Lengths[next]))
			if !admitted {
				o.Dropped(port.Packet{Tag: uint64(next)})
			} else if aheadBytes == 0 {
				if o.busySince = uint64(next); next >= lastFirst {
					break
				}
			}
		}
		if rest := q.Slice(next, p.End); q.Size.Unit == port.Packets {
			o.tally[lastBlock] += float64(link.Packets(rest, int(q.Size.N)).Dropped)
		} else {
			o.tally[lastBlock] += float64(link.Bytes(rest, float64(q.Size.N)).Dropped)
		}
	}
	return o.loss()
}

// A dropObserver counts all drops of a busy period in the block where it began, so that one long
// overflow does not pass for several. Under overload a busy period need never end.
type dropObserver struct {
	tally
	packets, busySince uint64
	overloaded         bool
}

func (o *dropObserver) Sent(p port.Packet, startNS, _ int64) {
	if startNS <= p.ArrivalNS {
		o.busySince = p.Tag
	}
}

func (o *dropObserver) Dropped(p port.Packet) {
	if o.overloaded {
		o.busySince = p.Tag
	}
	o.tally[o.block(o.busySince)]++
}

func (o *dropObserver) block(packet uint64) uint64 { return packet * blocks / o.packets }

func (o *dropObserver) loss() Estimate {
	loss := o.drops(float64(o.packets), 1)
	if loss.Value > 0 {
		loss.High = min(loss.High, 1)
	}
	return loss
}

// A Window is a stretch of the time since a start.
type Window struct{ FromS, ToS float64 }

const (
	// startsPerWindow lets each packet be seen about equally often at each age.
	startsPerWindow = 8
	fewestStarts    = 4 * blocks
	mostStarts      = 1 << 40
	// mostOffers bounds the work of one question to about a third of a second.
	mostOffers = 1 << 25
	// MostFullPackets is the largest packet buffer that can start full.
	MostFullPackets = 1 << 22
)

// DropsPerS returns the mean rate of drops in each window, over starts all through the trace. A packet buffer that starts
// full holds the packets before the start, and begins a service. No window may end later than the trace lasts.
func (q Queue) DropsPerS(ctx context.Context, full bool, windows []Window) ([]Estimate, error) {
	l, edgesNS, narrowestS := q.loop(), []float64{}, math.Inf(1)
	for _, w := range windows {
		edgesNS, narrowestS = append(edgesNS, 1e9*w.FromS, 1e9*w.ToS), min(narrowestS, w.ToS-w.FromS)
	}
	slices.Sort(edgesNS)
	edgesNS = slices.Compact(edgesNS)
	periodS, horizonNS := float64(l.periodNS)/1e9, edgesNS[len(edgesNS)-1]
	offers := float64(q.packets())*horizonNS/float64(l.periodNS) + float64(8*len(edgesNS))
	// From empty, only the starts that overflow within the horizon need a replay.
	var overflows Overflows
	if full {
		offers += float64(q.Size.In(port.Packets))
	} else {
		overflows = q.Overflows()
		offers *= overflows.Within(horizonNS / 1e9).Value
	}
	starts := int(max(min(startsPerWindow*periodS/narrowestS, mostOffers/offers, mostStarts), fewestStarts)) / blocks * blocks
	spacingNS := float64(l.periodNS) / float64(starts)

	droppedBy, fifo, first := make([]tally, len(edgesNS)), port.NewFIFO(q.RateBPS, q.Size), 0
	for start := 0; start < starts; start++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		_, offset := math.Modf(float64(start) * math.Phi) // so that starts fall on no beat of the traffic
		startNS := (float64(start) + offset) * spacingNS
		if earliestNS := overflows.after(startNS) - horizonNS; !full && earliestNS > startNS {
			start = max(start, int(min(earliestNS/spacingNS, float64(starts)))-1)
			continue
		}
		for l.timeNS(first) < startNS {
			first++
		}
		if fifo.Reset(); full {
			q.fill(&fifo, first)
		}
		next, dropped := first, 0.0
		for e, edgeNS := range edgesNS {
			for timeNS, bytes := l.packet(next); float64(timeNS)-startNS < edgeNS; timeNS, bytes = l.packet(next) {
				if _, admitted := fifo.Offer(float64(timeNS)-startNS, bytes); !admitted {
					dropped++
				}
				next++
			}
			droppedBy[e][start*blocks/starts] += dropped
		}
	}

	estimates := make([]Estimate, len(windows))
	for i, w := range windows {
		within, widthS := droppedBy[slices.Index(edgesNS, 1e9*w.ToS)], w.ToS-w.FromS
		for block, before := range droppedBy[slices.Index(edgesNS, 1e9*w.FromS)] {
			within[block] -= before
		}
		estimates[i] = within.drops(float64(starts)*widthS, 1+blocks*widthS/periodS)
	}
	return estimates, nil
}

// fill fills an empty buffer, with the packets before one if it counts packets.
func (q Queue) fill(fifo *port.FIFO, before int) {
	if q.Size.Unit == port.Bytes {
		fifo.Offer(0, float64(q.Size.N))
	}
	for back := int(q.Size.In(port.Packets)); back > 0; back-- {
		fifo.Offer(0, float64(q.Lengths[((before-back)%q.packets()+q.packets())%q.packets()]))
	}
}
