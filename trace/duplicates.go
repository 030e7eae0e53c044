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
		// A copy may have been routed, so the link's headers are left out.
		f := &p.flows[i]
		keys[i] = mix(f.wayThere(), uint64(f.Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	dropped := p.dropRepeats(keys, nil, 1)

	for i := range keys {
		keys[i] = mix(0, uint64(p.flows[i].Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	if p.repeatsOften(keys, p.isTranslation) {
		dropped += p.dropRepeats(keys, p.isTranslation, recorded/100)
	}

	const found = "left out %s of %s packets as copies of one just before"
	p.change("duplicates", dropped, found, units.Count(dropped), units.Count(recorded))
	if dropped > recorded/1000 {
		p.warn(diag.Duplicates, "mirror one port in one direction, or name one interface; if the copies do share the link, give --keep-duplicates",
			found, units.Count(dropped), units.Count(recorded))
	}
	return nil
}

// isTranslation says whether two rows that agree in all but their flows are one packet before and after NAT.
func (t *Trace) isTranslation(earlier, row int) bool {
	a, b := &t.flows[t.flowIndexes[earlier]], &t.flows[t.flowIndexes[row]]
	keepsSrc, keepsDst := a.Src == b.Src && a.SrcPort == b.SrcPort, a.Dst == b.Dst && a.DstPort == b.DstPort
	twoSenders := a.SrcMAC != b.SrcMAC && a.DstMAC == b.DstMAC && a.Direction == b.Direction
	// Without an identification, a server that sends the same to each of its clients would look like NAT.
	return keepsSrc != keepsDst && !twoSenders && t.ids[row] != 0
}

// A tally is what the search for repeats finds in one flow.
type tally struct {
	packets, repeats, longestRun int32
}

// findRepeats marks the rows whose key and headers are those of a row just
// before, and which pass the test if there is one. The keys run parallel to the flows.
func (t *Trace) findRepeats(keys []uint64, test func(earlier, row int) bool) (repeats rowSet, tallies []tally, count int) {
	type sighting struct {
		key      uint64
		row, run int32
	}
	// A packet that loses its slot to another only goes unnoticed.
	const slots = 1 << 13
	recent := new([slots]sighting)
	repeats, tallies = make(rowSet, (t.Len()+63)/64), make([]tally, len(keys))
	for row, flow := range t.flowIndexes {
		own := &tallies[flow]
		own.packets++
		id, seq := t.ids[row], t.seqs[row]
		if id == 0 && seq == 0 {
			continue
		}
		key := mix(mix(keys[flow], uint64(seq)<<32|uint64(id)<<16|uint64(t.windows[row])), uint64(t.payloadBytes(row))<<8|uint64(t.flags[row]))
		seen := &recent[key%slots]
		if seen.key != key || test != nil && !test(int(seen.row), row) {
			*seen = sighting{key, int32(row), 1}
			continue
		}
		if t.timesNS[row]-t.timesNS[seen.row] <= duplicateWithinNS {
			repeats.add(row)
			own.repeats++
			count++
		}
		seen.row, seen.run = int32(row), seen.run+1
		own.longestRun = max(own.longestRun, seen.run)
	}
	return repeats, tallies, count
}

// dropRepeats drops the repeats that are copies, unless they are too few to be more than chance.
func (t *Trace) dropRepeats(keys []uint64, test func(earlier, row int) bool, fewest int) int {
	repeats, tallies, count := t.findRepeats(keys, test)
	// A longer run is a sender that repeats itself, unless the whole capture is made of such.
	longestRun := int32(usualCopies)
	if count > t.Len()/2 {
		longestRun = mostCopies
	}
	for row := range repeats.rows {
		if flow := &tallies[t.flowIndexes[row]]; flow.longestRun > longestRun || flow.repeats <= flow.packets/3 {
			repeats.remove(row)
			count--
		}
	}
	if count < fewest {
		return 0
	}
	t.dropRows(repeats, count)
	return count
}

// repeatsOften tries a few stretches, to spare most captures a search.
func (t *Trace) repeatsOften(keys []uint64, test func(earlier, row int) bool) bool {
	const stretches, stretchRows, often = 4, 4096, 50
	for i := range stretches {
		from := t.Len() / stretches * i
		stretch := t.rows(from, min(from+stretchRows, t.Len()))
		_, _, count := stretch.findRepeats(keys, func(earlier, row int) bool { return test(from+earlier, from+row) })
		if count > stretch.Len()/often {
			return true
		}
	}
	return false
}
