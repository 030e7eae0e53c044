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
	dropped := p.dropDecrypted() + p.dropRepeats(keys, nil, 1)

	for i := range keys {
		keys[i] = mix(0, uint64(p.flows[i].Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	if p.repeatsOften(keys, p.isRewritten) {
		p.loads = nil // the flows have lost their plain copies
		dropped += p.dropRepeats(keys, p.isRewritten, recorded/100)
	}

	const found = "left out %s of %s packets as copies of one just before"
	p.change("duplicates", dropped, found, units.Count(dropped), units.Count(recorded))
	if dropped > recorded/1000 {
		p.warn(diag.Duplicates, "mirror one port in one direction, or name one interface; if the copies do share the link, give --keep-duplicates",
			found, units.Count(dropped), units.Count(recorded))
	}
	return nil
}

// isRewritten says whether two rows that agree in their IP identification, window, flags and size are one packet in two forms:
// bare and in a tunnel, or before and after a box that changed its addresses, ports or sequence number.
func (t *Trace) isRewritten(earlier, row int) bool {
	a, b := &t.flows[t.flowIndexes[earlier]], &t.flows[t.flowIndexes[row]]
	keepsSrc, keepsDst := a.Src == b.Src && a.SrcPort == b.SrcPort, a.Dst == b.Dst && a.DstPort == b.DstPort
	keepsSeq := t.seqs[earlier] == t.seqs[row]
	twoSenders := a.SrcMAC != b.SrcMAC && a.DstMAC == b.DstMAC && a.Direction == b.Direction
	// A generator's flows are alike too, but all are seen in one place.
	twoPlaces := a.SrcMAC != b.SrcMAC && a.DstMAC != b.DstMAC || a.VLAN != b.VLAN || a.Interface != b.Interface || a.Direction != b.Direction
	switch {
	case t.ids[row] == 0: // a server that sends the same to each of its clients would look like NAT
		return false
	case keepsSrc && keepsDst && keepsSeq:
		return (a.Tunnel == 0) != (b.Tunnel == 0)
	case keepsSrc != keepsDst && keepsSeq:
		return !twoSenders
	}
	return twoPlaces && (keepsSeq || keepsSrc || keepsDst)
}

// repeats are the rows that are like one just before.
type repeats struct {
	rows  rowSet
	count int
	// longRuns has, for each flow that has more than the usual copies of some packet, the most.
	longRuns map[uint32]int32
}

// findRepeats compares the keys and headers of the rows, and then tries the
// test if there is one. The keys run parallel to the flows.
func (t *Trace) findRepeats(keys []uint64, test func(earlier, row int) bool) repeats {
	type sighting struct {
		key      uint64
		row, run int32
	}
	// A packet that loses its slot to another only goes unnoticed.
	const slots = 1 << 13
	recent := new([slots]sighting)
	found := repeats{rows: make(rowSet, (t.Len()+63)/64), longRuns: map[uint32]int32{}}
	for row, flow := range t.flowIndexes {
		identity := uint64(t.seqs[row])<<32 | uint64(t.ids[row])<<16
		if test != nil && t.flags[row] != 0 { // a firewall may move TCP's numbers, so the test is to compare them
			identity = uint64(t.ids[row]) << 16
		}
		key := fold(keys[flow]^identity^uint64(t.windows[row]), spread^uint64(t.payloadBytes(row))<<8^uint64(t.flags[row]))
		seen := &recent[key%slots]
		if seen.key != key || identity == 0 || test != nil && !test(int(seen.row), row) {
			*seen = sighting{key, int32(row), 1}
			continue
		}
		if t.timesNS[row]-t.timesNS[seen.row] <= duplicateWithinNS {
			found.rows.add(row)
			found.count++
		}
		seen.row, seen.run = int32(row), seen.run+1
		if seen.run > usualCopies {
			found.longRuns[flow] = max(found.longRuns[flow], seen.run)
		}
	}
	return found
}

// dropRepeats drops the repeats that are copies, unless they are too few to be more than chance.
func (p *preparation) dropRepeats(keys []uint64, test func(earlier, row int) bool, fewest int) int {
	found := p.findRepeats(keys, test)
	if found.count < fewest {
		return 0
	}
	// A longer run is a sender that repeats itself, unless the whole capture is made of such.
	longestRun := int32(usualCopies)
	if found.count > p.Len()/2 {
		longestRun = mostCopies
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

// repeatsOften tries a few stretches, to spare most captures a search.
func (t *Trace) repeatsOften(keys []uint64, test func(earlier, row int) bool) bool {
	const stretches, stretchRows, often = 4, 4096, 50
	for i := range stretches {
		from := t.Len() / stretches * i
		stretch := t.rows(from, min(from+stretchRows, t.Len()))
		found := stretch.findRepeats(keys, func(earlier, row int) bool { return test(from+earlier, from+row) })
		if found.count > stretch.Len()/often {
			return true
		}
	}
	return false
}
