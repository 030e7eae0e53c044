package demand

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/trace"
)

// A rebuilding works out, from the packets that left a FIFO, when they arrived and which were dropped.
//
// A TCP timestamp tells when its packet was sent, to a tick and up to an offset for each connection. The least delay
// of the connection bounds that offset. So do the packets of others, since a FIFO keeps the order of arrival.
type rebuilding struct {
	// reading is of the capture as it is, so that its times are those of departure.
	*reading
	rateBPS, accessBPS float64
	stamps             stamps
	unstamped          bool
	// busySinceNS is when the port was last idle before each packet, which cannot have arrived earlier.
	busySinceNS []int64
	// latestNS is a bound on each packet's arrival, and arrivalNS the estimate.
	latestNS, arrivalNS []int64
	// fullNS is the wait in a full queue.
	fullNS int64
	drops  []arrival
}

// An arrival is a packet of the capture, or a dropped one that was like it.
type arrival struct {
	timeNS int64
	row    uint32
	// header is the row whose ACK number and timestamps it has.
	header uint32
}

// arrivals is the capture that a tap before the port would have taken.
type arrivals struct {
	source         conntrack.Packets
	firstRow       int
	unstamped      bool
	list           []arrival
	timesNS        []int64
	lengths, flows []uint32
}

func (a *arrivals) TimesNS() []int64      { return a.timesNS }
func (a *arrivals) Lengths() []uint32     { return a.lengths }
func (a *arrivals) FlowIndexes() []uint32 { return a.flows }

func (a *arrivals) TOS() (column []trace.TOS) {
	if source := a.source.TOS(); source != nil {
		for _, one := range a.list {
			column = append(column, source[a.firstRow+int(one.row)])
		}
	}
	return column
}

func (a *arrivals) Packet(row int) trace.Packet {
	one := a.list[row]
	p := a.source.Packet(a.firstRow + int(one.row))
	if one.header != one.row {
		header := a.source.Packet(a.firstRow + int(one.header))
		p.Ack, p.Timestamps = header.Ack, header.Timestamps
	}
	p.TimeNS = one.timeNS
	return p
}

// rebuild returns nil if neither timestamps nor losses tell how long the packets waited.
func (r *reading) rebuild(rateBPS, accessBPS float64) *arrivals {
	const leastStampedShare = 0.2
	b := rebuilding{reading: r, rateBPS: rateBPS, accessBPS: accessBPS, stamps: r.readStamps()}
	b.findBusyPeriods()
	b.ignoreDelayedHosts()
	b.boundArrivals()
	b.unstamped = b.stamps.share() < leastStampedShare
	if b.fullNS = b.longestWaitNS(); b.unstamped {
		b.fullNS = b.waitOfRepairsNS()
	}
	if b.fullNS <= 0 {
		return nil
	}
	b.estimateArrivals()
	b.dropIntoHoles()
	a := &arrivals{source: r.source, firstRow: r.firstRow, unstamped: b.unstamped, list: make([]arrival, 0, len(r.TimesNS)+len(b.drops))}
	for row, timeNS := range b.arrivalNS {
		a.list = append(a.list, arrival{timeNS, uint32(row), uint32(row)})
	}
	a.list = append(a.list, b.drops...)
	slices.SortStableFunc(a.list, func(x, y arrival) int { return cmp.Compare(x.timeNS, y.timeNS) })
	a.timesNS, a.lengths, a.flows = make([]int64, len(a.list)), make([]uint32, len(a.list)), make([]uint32, len(a.list))
	for i, one := range a.list {
		a.timesNS[i], a.lengths[i], a.flows[i] = one.timeNS, r.Lengths[one.row], r.Flows[one.row]
	}
	return a
}

func (b *rebuilding) accessNS(row uint32) int64 {
	return max(int64(float64(b.Lengths[row])*8e9/b.accessBPS), 1)
}

func (b *rebuilding) waitNS(row uint32) int64 { return b.TimesNS[row] - b.arrivalNS[row] }

func (b *rebuilding) findBusyPeriods() {
	const jitterNS = 200e3
	b.busySinceNS = make([]int64, len(b.TimesNS))
	var sinceNS, untilNS int64 = 0, math.MinInt64
	for row, leftNS := range b.TimesNS {
		// The tap may stamp either end of a packet, and a host is not punctual.
		serviceNS := int64(float64(b.Lengths[row]) * 8e9 / b.rateBPS)
		if leftNS-2*serviceNS-jitterNS-b.tickNS > untilNS {
			sinceNS = leftNS
		}
		b.busySinceNS[row], untilNS = sinceNS, max(untilNS, leftNS+serviceNS)
	}
}

// ignoreDelayedHosts takes the timestamps from any host whose packets seem to wait far longer than most. They queue elsewhere too.
func (b *rebuilding) ignoreDelayedHosts() {
	const longest, farLonger, slackNS = 0.99, 2, 5e6
	s := &b.stamps
	offsetsNS := slices.Repeat([]int64{math.MaxInt64}, len(s.ticksNS))
	s.lowerOffsets(offsetsNS, b.TimesNS)
	waits := map[trace.Addr]*samples{}
	waitsOf := func(row int) *samples { return entry(waits, b.pathOf(uint32(row)).src) }
	for row, clock := range s.clocks {
		if clock != noClock {
			waitsOf(row).add(1 + b.TimesNS[row] - s.sentNS[row] - offsetsNS[clock])
		}
	}
	var byPacket histogram
	for _, own := range waits {
		for range own.ns {
			byPacket.Add(float64(own.quantile(longest)))
		}
	}
	mostNS := int64(farLonger*byPacket.exceededBy(0.5)) + slackNS
	for row, clock := range s.clocks {
		if clock != noClock && waitsOf(row).quantile(longest) > mostNS {
			s.clocks[row] = noClock
		}
	}
}

// boundArrivals passes bounds back and forth between the connections' offsets and the order of the queue.
func (b *rebuilding) boundArrivals() {
	const rounds = 3
	s := &b.stamps
	b.latestNS = slices.Clone(b.TimesNS)
	offsetsNS := slices.Repeat([]int64{math.MaxInt64}, len(s.ticksNS))
	for range rounds {
		s.lowerOffsets(offsetsNS, b.latestNS)
		nextNS := int64(math.MaxInt64)
		for row, clock := range slices.Backward(s.clocks) {
			if clock != noClock {
				nextNS = min(nextNS, s.sentNS[row]+s.ticksNS[clock]+offsetsNS[clock])
			}
			// What a packet waited further upstream must not count here.
			nextNS = min(max(nextNS, b.busySinceNS[row]), b.latestNS[row])
			b.latestNS[row] = nextNS
		}
	}
}

// estimateArrivals has each packet come as early as its timestamp, the access rate and the size of the queue allow.
func (b *rebuilding) estimateArrivals() {
	s := &b.stamps
	b.arrivalNS = make([]int64, len(b.TimesNS))
	freeNS := int64(math.MinInt64)
	burst := 0
	for i, leftNS := range b.TimesNS {
		row := uint32(i)
		earliestNS := leftNS - b.fullNS
		if clock := s.clocks[row]; clock != noClock {
			earliestNS = b.latestNS[row] - s.ticksNS[clock]
		}
		earliestNS = max(earliestNS, b.busySinceNS[row])
		if burst++; row == 0 || b.Flows[row] != b.Flows[row-1] || earliestNS == leftNS {
			burst = 0
		}
		if b.Next[row] == replayed && s.clocks[row] == noClock && burst > 0 {
			b.dropWithinBurst(row, burst, freeNS, earliestNS)
		}
		b.arrivalNS[row] = min(max(earliestNS, freeNS), leftNS)
		freeNS = b.arrivalNS[row] + b.accessNS(row)
	}
}

// longestWaitNS is taken for that of a full queue.
func (b *rebuilding) longestWaitNS() int64 {
	var waits histogram
	for row, clock := range b.stamps.clocks {
		if clock != noClock {
			waits.Add(float64(b.TimesNS[row] - b.latestNS[row] + b.stamps.ticksNS[clock]/2))
		}
	}
	return int64(waits.exceededBy(0.01))
}

// waitOfRepairsNS stands in for it where there are no timestamps, or is 0 if there are few losses. The packet after
// a hole makes the sender repair it, and the repair comes back an RTT later, through a queue that is often still full.
func (b *rebuilding) waitOfRepairsNS() int64 {
	const leastRepairs, stillFull = 10, 0.75
	rttsNS := map[uint32]int64{}
	for _, f := range b.flows {
		rttsNS[b.Flows[f.first]] = f.rttNS
	}
	var waitsNS []int64
	repairedNS := map[uint32]int64{}
	for _, f := range b.fills {
		// Only a recovery's first repair is sent at once.
		if flow := b.Flows[f.row]; b.TimesNS[f.after] > repairedNS[flow] && rttsNS[flow] > 0 {
			waitsNS = append(waitsNS, b.TimesNS[f.row]-b.TimesNS[f.after]-rttsNS[flow])
		}
		repairedNS[b.Flows[f.row]] = b.TimesNS[f.row]
	}
	if len(waitsNS) < leastRepairs {
		return 0
	}
	slices.Sort(waitsNS)
	return waitsNS[int(stillFull*float64(len(waitsNS)))]
}

// dropWithinBurst fills a gap in a burst that has no sequence numbers. One that filled the queue at the access rate
// is taken to have gone on so, and to have lost what found no room. A burst far longer than the queue is a steady stream.
func (b *rebuilding) dropWithinBurst(row uint32, packetsBefore int, fromNS, toNS int64) {
	const longestBursts = 2
	burstNS := float64(packetsBefore) * float64(b.Lengths[row]) * 8e9 / b.rateBPS
	if burstNS > longestBursts*float64(b.fullNS) || len(b.fills) < fewPredictions || b.unstamped {
		return
	}
	for gapNS := b.accessNS(row - 1); fromNS+gapNS <= toNS && len(b.drops) < len(b.TimesNS); fromNS += gapNS {
		b.drops = append(b.drops, arrival{fromNS, row - 1, row - 1})
	}
}

// dropIntoHoles puts back the first copy of each segment that filled a hole.
// It came in the burst of one of its neighbours, and that is the one which met the fuller queue.
func (b *rebuilding) dropIntoHoles() {
	for _, f := range b.fills {
		gapNS := b.accessNS(f.row)
		beforeNS, afterNS := b.arrivalNS[f.before], b.arrivalNS[f.after]
		sameMessage := f.before != f.after && b.marks[f.after]&promptedMark == 0
		drop := arrival{afterNS - int64(f.segments-f.place)*gapNS, f.row, f.after}
		switch {
		case !sameMessage:
		case afterNS-beforeNS < b.fullNS/2:
			drop.timeNS = beforeNS + (afterNS-beforeNS)*int64(f.place+1)/int64(f.segments+1)
		case b.waitNS(f.before) > b.waitNS(f.after):
			drop.timeNS, drop.header = beforeNS+int64(f.place+1)*gapNS, f.before
		}
		if f.before != f.after {
			drop.timeNS = min(max(drop.timeNS, beforeNS+1), afterNS-1)
		}
		b.drops = append(b.drops, drop)
	}
}

// raiseRTTs corrects the RTTs that were read from rebuilt arrivals. The least of many samples is the one
// whose arrival was put the most too early. Those read from the departures are exact, unless the queue never emptied.
func (r *reading) raiseRTTs(departures *reading) {
	mostErrorNS := int64(5e6)
	if r.Unstamped {
		mostErrorNS = longestSojournNS
	}
	asCapturedNS := map[path]int64{}
	for _, f := range departures.flows {
		p := departures.pathOf(f.first)
		asCapturedNS[p] = leastKnown(asCapturedNS[p], f.rttNS)
	}
	for _, f := range r.flows {
		if f.rttNS > 0 {
			f.rttNS = min(max(f.rttNS, asCapturedNS[r.pathOf(f.first)]), f.rttNS+mostErrorNS)
		}
	}
}
