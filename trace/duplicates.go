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

func (p *preparation) dropsCopies() bool { return p.ids != nil && !p.options.KeepDuplicates }

func (p *preparation) findExactCopies() {
	if !p.dropsCopies() {
		return
	}
	keys := make([]uint64, len(p.flows))
	for i := range keys {
		// A copy may have been routed, so the link's headers are left out. An overlay sends a broadcast once in each tunnel.
		f := &p.flows[i]
		keys[i] = mix(f.wayThere(), uint64(f.Tunnel)<<8|uint64(p.sides.ofFlow[i]))
	}
	p.exactCopies = p.findRepeats(keys, exactCopy)
}

// dropDuplicates keeps the first of the copies that a mirror of two ports, or
// "tcpdump -i any", makes of a packet.
//
// Dropping a real packet makes the buffer too small, so a repeat counts only
// in a flow that is copied throughout, and whose packets otherwise differ.
func (p *preparation) dropDuplicates(context.Context) error {
	if !p.dropsCopies() {
		return nil
	}
	recorded := p.Len()
	dropped := p.dropRepeats(p.exactCopies, exactCopy)

	keys := make([]uint64, len(p.flows))
	for i := range keys {
		keys[i] = mix(0, uint64(p.flows[i].Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	for _, rule := range rewrittenCopies {
		if p.isOften(func(stretch *Trace) int { return stretch.findRepeats(keys, rule).count }) {
			dropped += p.dropRepeats(p.findRepeats(keys, rule), rule)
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

// A sighting is the latest packet with a fingerprint, and the last of a run of so many.
type sighting struct {
	fingerprint uint64
	row, run    int32
}

// findRepeats compares the rows by their keys, which run parallel to the flows, and by the rule.
func (t *Trace) findRepeats(keys []uint64, rule copyRule) repeats {
	// A packet that loses its slot to another only goes unnoticed.
	const slots, blockRows = 1 << 13, 256
	var recent [slots]sighting
	var block [blockRows]uint64
	series := numberings{}
	found := repeats{rows: make(rowSet, (t.Len()+63)/64), longRuns: map[uint32]int32{}}
	for first := 0; first < t.Len(); first += blockRows {
		prints := block[:min(blockRows, t.Len()-first)]
		t.fingerprints(first, prints, keys, &rule, series)
		for i, fingerprint := range prints {
			seen, row := &recent[fingerprint%slots], first+i
			if seen.fingerprint != fingerprint || !found.note(t, &rule, seen, row) {
				*seen = sighting{fingerprint, int32(row), 1}
			}
		}
	}
	return found
}

// fingerprints hashes all that must agree in a copy, for the rows from first on. One without an identity agrees with no other.
func (t *Trace) fingerprints(first int, prints, keys []uint64, rule *copyRule, series numberings) {
	n := len(prints)
	seqs, ids := t.seqs[first:][:n], t.ids[first:][:n]
	for i := range prints {
		prints[i] = uint64(seqs[i])<<32 | uint64(ids[i])<<16
	}
	for i := 0; i < n && rule.test != nil; i++ { // the exact rule sees every packet of every capture, and is spared the call
		prints[i] = t.identity(first+i, rule, series)
	}
	flows, windows, flags := t.flowIndexes[first:][:n], t.windows[first:][:n], t.flags[first:][:n]
	lengths, overheads := t.lengths[first:][:n], t.overheads[first:][:n]
	for i, identity := range prints {
		unique := uint64(first+i+1) << 32
		if identity != 0 {
			unique = 0
		}
		shape := uint64(payload(lengths[i], overheads[i]))<<8 ^ uint64(flags[i])
		prints[i] = unique ^ fold(keys[flows[i]]^identity^uint64(windows[i]), spread^shape)
	}
}

// note adds a row to the run of one with the same fingerprint, if the rule allows it.
func (r *repeats) note(t *Trace, rule *copyRule, seen *sighting, row int) bool {
	isRecent := t.timesNS[row]-t.timesNS[seen.row] <= rule.withinNS
	if rule.test != nil && (!isRecent || !rule.test(t, int(seen.row), row)) {
		return false
	}
	if isRecent {
		r.rows.add(row)
		r.count++
	}
	if seen.run++; seen.run > rule.mostSightings {
		for _, f := range [...]uint32{t.flowIndexes[seen.row], t.flowIndexes[row]} {
			r.longRuns[f] = max(r.longRuns[f], seen.run)
		}
	}
	seen.row = int32(row)
	return true
}

// dropRepeats drops the repeats that are copies, unless they are too few to be more than chance.
func (p *preparation) dropRepeats(found repeats, rule copyRule) int {
	fewest := max(int(rule.leastShare*float64(p.Len())), 1)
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
