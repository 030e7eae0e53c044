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
	// mostCopies is a packet seen going into and out of two devices.
	mostCopies = 4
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
	type tally struct {
		key              uint64
		packets, repeats int32
		monotonous       bool
	}
	flows := make([]tally, len(p.flows))
	for i := range flows {
		// A copy may have been routed, so the link's headers are left out.
		f := &p.flows[i]
		flows[i].key = mix(pairHash(&f.Src, &f.Dst), uint64(f.SrcPort)<<32|uint64(f.DstPort)<<16|uint64(f.Protocol)<<8|uint64(p.sides.ofFlow[i]))
	}
	type sighting struct {
		key    uint64
		timeNS int64
		copies int
	}
	// A packet that loses its slot to another only goes unnoticed.
	const slots = 1 << 13
	recent := new([slots]sighting)
	repeats, _ := rowsWhere(p.Len(), func(row int) bool {
		flow := &flows[p.flowIndexes[row]]
		flow.packets++
		if p.ids[row] == 0 && p.seqs[row] == 0 {
			return false
		}
		key := mix(mix(flow.key, uint64(p.seqs[row])<<32|uint64(p.ids[row])<<16|uint64(p.windows[row])), uint64(p.payloadBytes(row))<<8|uint64(p.flags[row]))
		seen := &recent[key%slots]
		if seen.key != key {
			*seen = sighting{key, p.timesNS[row], 1}
			return false
		}
		near := p.timesNS[row]-seen.timeNS <= duplicateWithinNS
		seen.timeNS, seen.copies = p.timesNS[row], seen.copies+1
		flow.monotonous = flow.monotonous || seen.copies > mostCopies
		if near {
			flow.repeats++
		}
		return near
	})
	recorded := p.Len()
	dropped := p.drop(func(row int) bool {
		if !repeats.has(row) {
			return false
		}
		flow := &flows[p.flowIndexes[row]]
		return !flow.monotonous && flow.repeats > flow.packets/3
	})
	const found = "left out %s of %s packets as copies of one just before"
	p.change("duplicates", dropped, found, units.Count(dropped), units.Count(recorded))
	if dropped > recorded/1000 {
		p.warn(diag.Duplicates, "mirror one port in one direction, or name one interface; if the copies do share the link, give --keep-duplicates",
			found, units.Count(dropped), units.Count(recorded))
	}
	return nil
}
