package trace

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

const (
	// duplicateWithinNS allows for a queue between the two places that a mirror
	// copies from, and is half of Linux's shortest retransmission timeout.
	duplicateWithinNS = 100_000_000
	// usualCopies is a packet seen going into and out of two devices.
	usualCopies = 4
	// mostCopies is one that is logged at every layer of a host's stack.
	mostCopies = 32
)

// dropDuplicates keeps the first of the copies that a mirror of two ports, or
// "tcpdump -i any", makes of a packet.
//
// Dropping a real packet makes the buffer too small, so a repeat counts only
// in a flow that is copied throughout, and whose packets otherwise differ.
func (p *preparation) dropDuplicates(context.Context) error {
	if p.ids == nil || p.options.KeepDuplicates {
		return nil
	}
	recorded := p.Len()
	keys := make([]uint64, len(p.flows))
	for i := range keys {
		// A copy may have been routed, so the link's headers are left out. An overlay sends a broadcast once in each tunnel.
		f := &p.flows[i]
		keys[i] = mix(f.wayThere(), uint64(f.Tunnel)<<8|uint64(p.sides.ofFlow[i]))
	}
	dropped := p.dropRepeats(keys, exactCopy)

	for i := range keys {
		keys[i] = mix(0, uint64(p.flows[i].Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	for _, rule := range rewrittenCopies {
		if p.isOften(func(stretch *Trace) int { return stretch.findRepeats(keys, rule).count }) {
			dropped += p.dropRepeats(keys, rule)
		}
	}
	dropped += p.dropUnwrapped(true) + p.dropUnwrapped(false)

	const found = "left out %s of %s packets as copies of one just before"
	p.change("duplicates", dropped, found, units.Count(dropped), units.Count(recorded))
	if dropped > recorded/1000 {
		p.warn(diag.Duplicates, "mirror one port in one direction, or name one interface; "+
			"if the copies do share the link, give --keep-duplicates", found, units.Count(dropped), units.Count(recorded))
	}
	return nil
}

// repeats are the rows that are like one just before.
type repeats struct {
	rows  rowSet
	count int
	// longRuns has the most sightings of one packet, for each flow that has more than the rule allows.
	longRuns map[uint32]int32
}

// findRepeats compares the rows by their keys, which run parallel to the flows, and by the rule.
func (t *Trace) findRepeats(keys []uint64, rule copyRule) repeats {
	type sighting struct {
		key      uint64
		row, run int32
	}
	// A packet that loses its slot to another only goes unnoticed.
	const slots = 1 << 13
	recent, series := new([slots]sighting), numberings{}
	found := repeats{rows: make(rowSet, (t.Len()+63)/64), longRuns: map[uint32]int32{}}
	for row, flow := range t.flowIndexes {
		identity := uint64(t.seqs[row])<<32 | uint64(t.ids[row])<<16
		if rule.test != nil { // the exact rule sees every packet of every capture, and is spared the call
			identity = t.identity(row, &rule, series)
		}
		key := fold(keys[flow]^identity^uint64(t.windows[row]), spread^uint64(t.payloadBytes(row))<<8^uint64(t.flags[row]))
		seen := &recent[key%slots]
		isRecent := func() bool { return t.timesNS[row]-t.timesNS[seen.row] <= rule.withinNS }
		if seen.key != key || identity == 0 || rule.test != nil && (!isRecent() || !rule.test(t, int(seen.row), row)) {
			*seen = sighting{key, int32(row), 1}
			continue
		}
		if isRecent() {
			found.rows.add(row)
			found.count++
		}
		if seen.run++; seen.run > rule.mostSightings {
			for _, f := range [...]uint32{t.flowIndexes[seen.row], flow} {
				found.longRuns[f] = max(found.longRuns[f], seen.run)
			}
		}
		seen.row = int32(row)
	}
	return found
}

// dropRepeats drops the repeats that are copies, unless they are too few to be more than chance.
func (p *preparation) dropRepeats(keys []uint64, rule copyRule) int {
	found, fewest := p.findRepeats(keys, rule), max(int(rule.leastShare*float64(p.Len())), 1)
	if found.count < fewest {
		return 0
	}
	// Longer runs are copies too if the whole capture is made of such.
	longestRun := rule.mostSightings
	if found.count > p.Len()/2 && longestRun == usualCopies {
		longestRun = mostCopies
	}
	if rule.test != nil {
		p.loads = nil // the flows may have lost other copies
	}
	loads, ofFlow := p.ownLoads(), make([]int32, len(p.flows))
	for row := range found.rows.rows {
		ofFlow[p.flowIndexes[row]]++
	}
	for flow, run := range found.longRuns {
		if run > longestRun {
			ofFlow[flow] = 0
		}
	}
	for row := range found.rows.rows {
		if flow := p.flowIndexes[row]; int(ofFlow[flow]) <= loads[flow].packets/3 {
			found.rows.remove(row)
			found.count--
		}
	}
	if found.count < fewest {
		return 0
	}
	p.dropRows(found.rows, found.count)
	return found.count
}

// isOften counts in a few stretches of the trace, to spare most captures a search of the whole.
func (t *Trace) isOften(count func(stretch *Trace) int) bool {
	const stretches, stretchRows, often = 4, 2048, 50
	for i := range stretches {
		from := t.Len() / stretches * i
		if stretch := t.rows(from, min(from+stretchRows, t.Len())); count(stretch) > stretch.Len()/often {
			return true
		}
	}
	return false
}
