package trace

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// sides tells which queue each flow feeds.
type sides struct {
	list []part
	// ofFlow runs parallel to the flows, and indexes the list.
	ofFlow []uint8
}

// leftOut is the side of the flows that feed no queue.
const leftOut = 0xff

func oneSide(t *Trace) sides {
	return sides{[]part{{name: diag.Textf("all packets"), flag: diag.Textf("")}}, make([]uint8, len(t.flows))}
}

// findDirections splits the capture where that is plain.
func (p *preparation) findDirections(context.Context) error {
	if p.options.OneQueue {
		return nil
	}
	if placeOf, parts := p.outer().directions(p.ownLoads); parts != nil {
		p.takeSides(placeOf, parts)
	}
	return nil
}

// checkDirections warns where it is not.
func (p *preparation) checkDirections() {
	if !p.options.OneQueue && p.keyed() {
		p.checkInterfaces(p.ownLoads())
		p.checkTwoWay(p.ownLoads())
	}
}

func (p *preparation) takeSides(placeOf func(*Flow) int, parts []part) {
	const mostQueues = 8
	// Stray packets, such as those of a loopback, make no queue worth sizing.
	count, recorded := 1, p.Len()
	for count < min(len(parts), mostQueues) && matters(parts[count], parts[0]) {
		count++
	}
	if len(parts) > 1 || parts[0].joinsPorts {
		p.sides.list = parts[:count]
	}
	kept := make([]bool, len(p.flows))
	outer := p.OuterFlows()
	for i := range outer {
		p.sides.ofFlow[i] = leftOut
		if place := placeOf(&outer[i]); place < count {
			p.sides.ofFlow[i], kept[i] = uint8(place), true
		}
	}
	if count < len(parts) {
		left := p.dropFlows(kept)
		p.change("minor_directions", left, "left out %s of %s packets, too few for queues of their own, such as those of %s (%s)",
			units.Count(left), units.Count(recorded), parts[count].name, parts[count].flag)
	}
	if count > 1 {
		names := parts[0].name
		for _, next := range parts[1:count] {
			names = diag.Textf("%s; %s", names, next.name)
		}
		p.change("directions", p.Len(), "took apart the packets of %d queues: %s", count, names)
	}
}

func matters(p, busiest part) bool {
	return p.packets > busiest.packets/100 || p.bytes > busiest.bytes/100
}

// directions divides the flows by the way they go. It returns nothing if that is not plain.
func (t *Trace) directions(loads func() []load) (placeOf func(*Flow) int, parts []part) {
	if !t.keyed() || t.Len() == 0 {
		return nil, nil
	}
	if t.shareWhere(func(f *Flow) bool { return f.Direction != NoDirection || t.interfaces[f.Interface].OneWay }) >= nearlyAll {
		placeOf, parts = t.byMarks(loads())
		// A mirror of several ports marks all alike, whichever way they go.
		if len(parts) > 1 || t.twoWayShare(loads(), oneSide(t)) <= strayShare {
			return placeOf, parts
		}
	}
	// Addresses may be made up, so they count only if they do show two ways.
	for _, divider := range []func(*Trace, func() []load) (func(*Flow) int, []part){byMAC.divide, byHost.divide} {
		if placeOf, parts = divider(t, loads); len(parts) > 1 && matters(parts[1], parts[0]) {
			return placeOf, parts
		}
	}
	return nil, nil
}

// nearlyAll leaves room for the broadcasts and the chatter that every link has.
const nearlyAll = 0.95

const orOneQueue = "; if they all do leave by one port, give --one-queue"

// checkInterfaces and checkTwoWay warn of packets that are taken as one queue and may not belong together.
func (p *preparation) checkInterfaces(loads []load) {
	if len(p.interfaces) == 1 {
		return
	}
	own := make([]load, len(loads))
	for side, queue := range p.sides.list {
		if queue.joinsPorts {
			continue
		}
		for i, l := range loads {
			if own[i] = (load{}); int(p.sides.ofFlow[i]) == side {
				own[i] = l
			}
		}
		if ports := p.interfaceParts(own); len(ports) > 1 && matters(ports[1], ports[0]) {
			p.Warnings = append(p.Warnings,
				diag.SeveralInterfaces.WarnText(diag.Textf("choose one, such as the busiest with %s"+orOneQueue, ports[0].flag),
					"%s: %d interfaces are taken as one queue, which may overstate the load", queue.name, len(ports)))
			return
		}
	}
}

func (p *preparation) checkTwoWay(loads []load) {
	twoWay := p.outer().twoWayShare(loads, p.sides)
	if twoWay <= strayShare {
		return
	}
	flag := diag.Textf("--dst and the network behind the link")
	if mac, share := byMAC.busiest(p.Trace); share > 0.5 && len(p.sides.list) == 1 {
		if _, ways := byMAC.around(mac, p.Trace, loads); len(ways) > 1 {
			flag = diag.Textf("%s or, if %s is the router, with --src-mac %[2]s", flag, addressName(mac))
		}
	}
	p.Warnings = append(p.Warnings, diag.BothDirections.WarnText(diag.Textf("choose one direction with %s"+orOneQueue, flag),
		"about %.0f%% of the packets belong to conversations that are seen both ways, "+
			"so two queues are probably taken as one and the load is overstated",
		100*twoWay))
}

// strayShare is the share of two-way packets that one direction of a link may have.
const strayShare = 0.1

// twoWayShare is that of the packets between hosts whose reverse direction is in the same queue.
// One on another VLAN does not count: a router on a trunk does send both ways through one queue.
func (t *Trace) twoWayShare(loads []load, queues sides) float64 {
	path := func(flow int, from, to *Addr) uint64 {
		return mix(pairHash(from, to), uint64(t.flows[flow].VLAN)<<8|uint64(queues.ofFlow[flow]))
	}
	awaiting, sampled := map[uint64]float64{}, 0.0 // the packets of the sample, by their reverse path
	for i, f := range t.sample {
		awaiting[path(i, &f.Dst, &f.Src)]++
		sampled++
	}
	// An ACK covers at most an offloaded train. A flow's first few packets may be only SYNs and resets, which cover nothing more.
	const mostPerACK, strayPackets = 50, 4
	twoWay := 0.0
	for i, l := range loads {
		f := &t.flows[i]
		if key := path(i, &f.Src, &f.Dst); awaiting[key] > 0 && f.Src != f.Dst {
			packets := l.packets + mostPerACK*max(l.packets-strayPackets, 0)
			covered := min(awaiting[key], float64(packets)*sampled/float64(t.Len()))
			twoWay, awaiting[key] = twoWay+covered, awaiting[key]-covered
		}
	}
	return twoWay / sampled
}
