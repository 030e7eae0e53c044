package trace

import "slices"

// dropUnwrapped leaves out the packets that the capture also has inside a wrapping that it cannot read: IPsec, WireGuard,
// MACsec or any tunnel over UDP. Only time and size can pair the two. Those match by chance too, so nearly all
// packets of both flows must have a partner.
func (p *preparation) dropUnwrapped(wrappedFirst bool) int {
	const fewestWrapped = 50
	isOften := p.isOften(func(stretch *Trace) (pairs int) {
		stretch.pairWrapped(p.sides, wrappedFirst, func(int, int) { pairs++ })
		return pairs
	})
	if !isOften {
		return 0
	}
	// Boyer and Moore's vote finds the flow that wraps most of each plain one's packets.
	type tally struct {
		wrapper              uint32
		lead, paired, hidden int
	}
	tallies := make([]tally, len(p.flows))
	p.pairWrapped(p.sides, wrappedFirst, func(wrapped, plain int) {
		t, wrapper := &tallies[p.flowIndexes[plain]], p.flowIndexes[wrapped]
		if t.paired++; t.lead == 0 || t.wrapper == wrapper {
			t.wrapper, t.lead = wrapper, t.lead+1
		} else {
			t.lead--
		}
	})
	loads := p.flowLoads()
	nearlyAllOf := func(flow uint32, packets int) bool { return packets > 0 && 10*packets >= 9*loads[flow].packets }
	for flow, t := range tallies {
		if nearlyAllOf(uint32(flow), t.paired) {
			tallies[t.wrapper].hidden += t.paired
		}
	}
	return p.drop(func(row int) bool {
		flow := p.flowIndexes[row]
		t := &tallies[flow]
		hidden := tallies[t.wrapper].hidden
		return nearlyAllOf(flow, t.paired) && hidden >= fewestWrapped && nearlyAllOf(t.wrapper, hidden)
	})
}

// A wrapping says how likely a packet is to hide another. It may hide one of a lower rank.
type wrapping uint8

const (
	neverWraps wrapping = iota
	// mayWrap is any UDP, GRE or unknown frame. Two streams of it may run in step, so it is only paired with TCP,
	// and only in one VLAN: the trunk to a VPN gateway does carry both forms.
	mayWrap
	encrypts
)

func (t *Trace) wrapping(row int) wrapping {
	const macsec = 0x88e5
	switch f := &t.flows[t.flowIndexes[row]]; {
	case f.Protocol == TCP:
		return neverWraps
	case f.transport() == OverESP || f.EtherType == macsec || f.Protocol == UDP && t.datagram(row).Kind == WireGuardDatagram:
		return encrypts
	}
	return mayWrap
}

// pairWrapped pairs each packet with the latest one of its queue that is longer, or shorter, by a wrapping's headers.
func (t *Trace) pairWrapped(queues sides, wrappedFirst bool, pair func(wrapped, plain int)) {
	// The overhead runs from ESP in transport mode to ESP in UDP and IPv6 (RFC 4303). A kernel decrypts a batch at a time.
	const leastOverhead, mostOverhead, withinNS, mostWaiting = 20, 130, 1e6, 64
	type packet struct {
		row    int
		length int32
		kind   wrapping
		side   uint8
		vlan   uint16
	}
	var waiting []packet
rows:
	for row, flow := range t.flowIndexes {
		own := packet{row, int32(t.lengths[row]), t.wrapping(row), queues.ofFlow[flow], t.flows[flow].VLAN}
		mayLead, mayFollow := own.kind != neverWraps, own.kind != encrypts
		if !wrappedFirst {
			mayLead, mayFollow = mayFollow, mayLead
		}
		for len(waiting) > mostWaiting || len(waiting) > 0 && t.timesNS[row]-t.timesNS[waiting[0].row] > withinNS {
			waiting = waiting[1:]
		}
		for i := len(waiting) - 1; mayFollow && i >= 0; i-- {
			wrapped, plain := waiting[i], own
			if !wrappedFirst {
				wrapped, plain = plain, wrapped
			}
			overhead := wrapped.length - plain.length
			together := wrapped.side == plain.side && (wrapped.kind == encrypts || wrapped.vlan == plain.vlan)
			if overhead >= leastOverhead && overhead <= mostOverhead && wrapped.kind > plain.kind && together {
				pair(wrapped.row, plain.row)
				waiting = slices.Delete(waiting, i, i+1)
				continue rows
			}
		}
		if mayLead {
			waiting = append(waiting, own)
		}
	}
}
