package diagnose

import (
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// BehindPort warns if the arrivals of a queue seem to have passed a link
// of the given rate already. Such traffic often runs at just that rate, and
// above it only for as long as a shaper's bucket lasts.
// The lengths may include so many bytes of a mirror's wrapping.
//
// It was tuned on 57 captures, real and synthetic, sent through a simulated port at loads of 0.1 and 0.5. Of the cases in which
// 1% of the packets waited behind 32 full frames or more, it noticed 84 of 84 with exact times or 100 µs of jitter, 83 with
// times in whole milliseconds, and 78 in steps of 10 ms; behind a shaper, 79 of 81 with a bucket of 15 kB and 69 of 73 with 100 kB.
func (t Packets) BehindPort(rateBPS, wrappingBytes float64) []diag.Warning {
	share, bucketBytes := t.heldAt(rateBPS, wrappingBytes)
	if share == 0 {
		share, bucketBytes = t.heldInTrains(rateBPS)
	}
	if share == 0 {
		return nil
	}
	above := "next to none above it"
	if bucketBytes > 0 {
		above = "above it only for about " + units.Bytes(int64(bucketBytes)) + " at a time, as from a shaper's bucket"
	}
	return []diag.Warning{diag.AfterBottleneck.Warn("capture where the traffic enters the router, on the faster side",
		"%s of the traffic runs at just the link's %s and %s, so the capture was probably taken after the queue and cannot show the need",
		units.Share(share), units.Rate(rateBPS), above)}
}

// A stretch is some packets in a row, timed from the packet before them.
type stretch struct {
	packets, bytes, durationNS float32
	// hurried counts the packets that followed the one before at over twice the link's rate.
	hurried float32
}

// heldAt returns the share of the traffic that something holds at the rate, or
// 0 if nothing does, and the size of its bucket if it has one.
func (t Packets) heldAt(rateBPS, wrappingBytes float64) (share, bucketBytes float64) {
	// Short stretches find brief busy periods, and long ones see through a host's jitter.
	const shortestPackets, longPackets, jitterS, shortFrameBytes = 8, 128, 0.005, 1000
	if len(t.Lengths) < shortestPackets {
		return 0, 0
	}
	meanBytes := float64(t.bytes()) / float64(t.len())
	longestPackets := max(longPackets, 2*rateBPS/8*jitterS/meanBytes)
	// The lengths may lack the framing that the port counts, or have what a shaper does not.
	framings := []float64{0}
	if meanBytes < shortFrameBytes {
		framings = []float64{0, -24, 24}
	}
	if wrappingBytes > 0 {
		framings = append(framings, -wrappingBytes)
	}
	stretches := t.stretches(shortestPackets, rateBPS)
	for packets := float64(shortestPackets); packets <= longestPackets && len(stretches) > 1; packets *= joinedStretches {
		for _, framingBytes := range framings {
			p := pace{rateBPS / 8e9, framingBytes}
			if share, bucketBytes = p.holds(stretches); share > 0 {
				return share, bucketBytes
			}
		}
		stretches = joinStretches(stretches)
	}
	return 0, 0
}

// stretches cuts the trace only where the time changes, so that each has whole ticks of a coarse clock.
func (t Packets) stretches(leastPackets int, rateBPS float64) []stretch {
	all := make([]stretch, 0, len(t.Lengths)/leastPackets)
	tickNS, halfByteNS := t.tickNS(), 4e9/rateBPS
	bytes, hurried, before := 0, 0, 0
	for row := 1; row < len(t.Lengths)-1; row++ {
		bytes += int(t.Lengths[row])
		if float64(t.TimesNS[row]-t.TimesNS[row-1]+tickNS) < halfByteNS*float64(min(t.Lengths[row-1], t.Lengths[row])) {
			hurried++
		}
		if row-before >= leastPackets && t.TimesNS[row+1] > t.TimesNS[row] {
			all = append(all, stretch{float32(row - before), float32(bytes), float32(t.TimesNS[row] - t.TimesNS[before]), float32(hurried)})
			bytes, hurried, before = 0, 0, row
		}
	}
	return all
}

const joinedStretches = 4

// joinStretches makes one of every few, in place.
func joinStretches(short []stretch) []stretch {
	long := short[:0]
	for few := range slices.Chunk(short, joinedStretches) {
		var sum stretch
		for _, s := range few {
			sum = stretch{sum.packets + s.packets, sum.bytes + s.bytes, sum.durationNS + s.durationNS, sum.hurried + s.hurried}
		}
		long = append(long, sum)
	}
	return long
}

// A pace is how fast a port sends.
type pace struct{ bytesPerNS, framingBytes float64 }

const paceTolerance = 0.05

// sizes returns the bytes of a stretch, and how many the port could send in its time.
func (p pace) sizes(s stretch) (bytes, capacity float64) {
	return float64(s.bytes) + p.framingBytes*float64(s.packets), p.bytesPerNS * float64(s.durationNS)
}

// holds says whether the stretches pile up at the pace, and pass it seldom or only by a bucket.
func (p pace) holds(stretches []stretch) (share, bucketBytes float64) {
	const leastStretches, leastShare = 8, 0.01
	var below, at, above int
	for _, s := range stretches {
		switch bytes, capacity := p.sizes(s); {
		case bytes > (1+paceTolerance)*capacity:
			above++
		case bytes >= (1-paceTolerance)*capacity:
			at++
		case bytes >= (1-3*paceTolerance)*capacity:
			below++
		}
	}
	share = float64(at) / float64(len(stretches))
	switch {
	case at < leastStretches || share < leastShare || at <= 2*below:
		return 0, 0
	case 10*above <= at:
		return share, 0
	}
	if bucketBytes = p.bucket(stretches); bucketBytes == 0 {
		return 0, 0
	}
	return share, bucketBytes
}

// bucket returns the size of a bucket that explains the traffic above the pace, or 0.
//
// Behind a shaper, each burst runs ahead of the pace by the same amount, and is
// then held to it packet by packet. TCP that is clocked by a port further on keeps the pace too, but in pairs.
func (p pace) bucket(stretches []stretch) float64 {
	const leastBursts, heldStretches = 5, 2
	var leads, heldLeads []float64 // the most that each burst ran ahead, and each that was then held
	var ahead, lead, slack float64
	run, wasHeld := 0, false
	for i, s := range stretches {
		bytes, capacity := p.sizes(s)
		ahead = max(ahead+bytes-(1+paceTolerance)*capacity, 0)
		switch {
		case bytes > (1+paceTolerance)*capacity:
			lead, run, slack = max(lead, ahead), 0, max(slack, bytes)
		case bytes >= (1-paceTolerance)*capacity && s.hurried <= s.packets/8:
			run++
			wasHeld = wasHeld || run >= heldStretches && lead > 0
		default:
			run = 0
		}
		if lead > 0 && (ahead == 0 || i == len(stretches)-1) {
			leads = append(leads, lead)
			if wasHeld {
				heldLeads = append(heldLeads, lead)
			}
			lead, wasHeld = 0, false
		}
	}
	if len(heldLeads) < leastBursts {
		return 0
	}
	slices.Sort(leads)
	slices.Sort(heldLeads)
	typical := heldLeads[len(heldLeads)/2]
	if leads[len(leads)-1-len(heldLeads)/50] > 1.1*typical+slack {
		return 0
	}
	return typical
}
