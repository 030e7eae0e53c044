package trace

import "slices"

// dropDecrypted leaves out the second copy that Linux shows of an incoming IPsec packet: the same, decrypted.
// Sizes can match by chance, so a flow must be made of such copies, and such flows must explain most of a queue's ESP.
func (p *preparation) dropDecrypted() int {
	isESP := func(f Flow) bool { return f.transport() == OverESP }
	if !slices.ContainsFunc(p.flows, isESP) {
		return 0
	}
	copies, ofFlow := p.findDecrypted()
	var encrypted, explained [leftOut + 1]int
	for i, l := range p.flowLoads() {
		if side := p.sides.ofFlow[i]; isESP(p.flows[i]) {
			encrypted[side] += l.packets
		} else if 10*ofFlow[i] >= 9*l.packets {
			explained[side] += ofFlow[i]
		} else {
			ofFlow[i] = 0
		}
	}
	p.loads = nil
	return p.drop(func(row int) bool {
		flow := p.flowIndexes[row]
		side := p.sides.ofFlow[flow]
		// Where both directions are one queue, only half of the ESP comes in.
		return copies.has(row) && ofFlow[flow] > 0 && 3*explained[side] > encrypted[side]
	})
}

// findDecrypted returns the rows that follow an ESP packet closely and are shorter by its headers, and their count in each flow.
func (p *preparation) findDecrypted() (copies rowSet, ofFlow []int) {
	// An outer IP header, ESP's own, an IV, padding and an ICV (RFC 4303). The kernel decrypts a batch at a time.
	const leastOverhead, mostOverhead, withinNS, mostWaiting = 40, 130, 1e6, 64
	copies, ofFlow = make(rowSet, (p.Len()+63)/64), make([]int, len(p.flows))
	var waiting []int
	for row, flow := range p.flowIndexes {
		for len(waiting) > mostWaiting || len(waiting) > 0 && p.timesNS[row]-p.timesNS[waiting[0]] > withinNS {
			waiting = waiting[1:]
		}
		if p.flows[flow].transport() == OverESP {
			waiting = append(waiting, row)
			continue
		}
		i := slices.IndexFunc(waiting, func(earlier int) bool {
			overhead := int(p.lengths[earlier]) - int(p.lengths[row])
			return overhead >= leastOverhead && overhead <= mostOverhead && p.sides.ofFlow[p.flowIndexes[earlier]] == p.sides.ofFlow[flow]
		})
		if i >= 0 {
			waiting = slices.Delete(waiting, i, i+1)
			copies.add(row)
			ofFlow[flow]++
		}
	}
	return copies, ofFlow
}
