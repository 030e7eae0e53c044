package trace

import "slices"

// dropDecrypted leaves out the second copy that Linux shows of an incoming IPsec packet: the same, decrypted.
// Sizes can match by chance, so a flow must be made of such copies, and such flows must explain most of a queue's ESP.
func (p *preparation) dropDecrypted() int {
	isESP := make([]bool, len(p.flows))
	for i := range p.flows {
		isESP[i] = p.flows[i].transport() == OverESP
	}
	if !slices.Contains(isESP, true) {
		return 0
	}
	copies, ofFlow := p.findDecrypted(isESP)
	var encrypted, explained [leftOut + 1]int
	for i, l := range p.ownLoads() {
		if side := p.sides.ofFlow[i]; isESP[i] {
			encrypted[side] += l.packets
		} else if 10*ofFlow[i] >= 9*l.packets {
			explained[side] += ofFlow[i]
		} else {
			ofFlow[i] = 0
		}
	}
	dropped := 0
	for row := range copies.rows {
		flow := p.flowIndexes[row]
		// Where both directions are one queue, only half of the ESP comes in.
		if side := p.sides.ofFlow[flow]; ofFlow[flow] > 0 && 3*explained[side] > encrypted[side] {
			dropped++
		} else {
			copies.remove(row)
		}
	}
	p.dropRows(copies, dropped)
	return dropped
}

// findDecrypted returns the rows that follow an ESP packet closely and are shorter by its headers, and their count in each flow.
func (p *preparation) findDecrypted(isESP []bool) (copies rowSet, ofFlow []int) {
	// An outer IP header, ESP's own, an IV, padding and an ICV (RFC 4303). The kernel decrypts a batch at a time.
	const leastOverhead, mostOverhead, withinNS, mostWaiting = 40, 130, 1e6, 64
	copies, ofFlow = make(rowSet, (p.Len()+63)/64), make([]int, len(p.flows))
	var waiting []int
	for row, flow := range p.flowIndexes {
		if len(waiting) == 0 && !isESP[flow] {
			continue
		}
		for len(waiting) > mostWaiting || len(waiting) > 0 && p.timesNS[row]-p.timesNS[waiting[0]] > withinNS {
			waiting = waiting[1:]
		}
		if isESP[flow] {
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
