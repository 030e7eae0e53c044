package trace

// A copyRule tells that two packets with the same size, flags and window are one.
type copyRule struct {
	// byID, bySeq and byACK name the fields that must agree too. byACK includes the timestamps.
	byID, bySeq, byACK bool
	// test, if set, must hold as well.
	test     func(t *Trace, earlier, row int) bool
	withinNS int64
	// mostSightings is how often one packet may be seen. More is a sender that repeats itself, or a generator's flows in step.
	mostSightings int32
	// leastShare of the packets must be such copies, to be more than chance.
	leastShare float64
}

var exactCopy = copyRule{byID: true, bySeq: true, withinNS: duplicateWithinNS, mostSightings: usualCopies}

// rewrittenCopies are the rules for a packet that a tunnel, NAT or a firewall has changed. The less of it that must
// agree, the more they ask of the capture: the last two want one box, close by, that a quarter of the packets come from.
var rewrittenCopies = []copyRule{
	{byID: true, bySeq: true, test: (*Trace).keepsAnEnd, withinNS: duplicateWithinNS, mostSightings: usualCopies, leastShare: 0.01},
	{byID: true, test: (*Trace).changesPlace, withinNS: duplicateWithinNS, mostSightings: usualCopies, leastShare: 0.01},
	{byID: true, test: (*Trace).changesAnything, withinNS: duplicateWithinNS / 10, mostSightings: 2, leastShare: 0.25},
	{bySeq: true, byACK: true, test: (*Trace).changesAnEnd, withinNS: duplicateWithinNS / 10, mostSightings: 2, leastShare: 0.25},
}

// A rewrite is how two packets differ.
type rewrite struct {
	keepsSrc, keepsDst, keepsSeq, changesTunnel bool
	// twoPlaces says that they were seen at two places, and twoSenders that they came to one from two neighbours.
	twoPlaces, twoSenders bool
}

func (t *Trace) compare(earlier, row int) rewrite {
	a, b := &t.flows[t.flowIndexes[earlier]], &t.flows[t.flowIndexes[row]]
	return rewrite{
		keepsSrc:      a.Src == b.Src && a.SrcPort == b.SrcPort,
		keepsDst:      a.Dst == b.Dst && a.DstPort == b.DstPort,
		keepsSeq:      t.seqs[earlier] == t.seqs[row],
		changesTunnel: (a.Tunnel == 0) != (b.Tunnel == 0),
		twoPlaces: a.SrcMAC != b.SrcMAC && a.DstMAC != b.DstMAC || a.VLAN != b.VLAN || a.Interface != b.Interface ||
			a.Direction != b.Direction,
		twoSenders: a.SrcMAC != b.SrcMAC && a.DstMAC == b.DstMAC && a.Direction == b.Direction,
	}
}

// keepsAnEnd is a tunnel's entry, or NAT. Without an ID, a server that sends the same to each client would look like NAT.
func (t *Trace) keepsAnEnd(earlier, row int) bool {
	r := t.compare(earlier, row)
	if r.keepsSrc && r.keepsDst {
		return r.changesTunnel
	}
	return (r.keepsSrc || r.keepsDst) && !r.twoSenders && t.ids[row] != 0
}

func (t *Trace) changesPlace(earlier, row int) bool {
	r := t.compare(earlier, row)
	return r.twoPlaces && t.ids[row] != 0 && r.keepsSeq != (r.keepsSrc || r.keepsDst)
}

func (t *Trace) changesAnything(earlier, row int) bool {
	r := t.compare(earlier, row)
	isNext := t.seqs[row] == t.seqs[earlier]+t.payloadBytes(earlier)
	return !r.twoSenders && t.ids[row] != 0 && (!r.keepsSrc || !r.keepsDst || !r.keepsSeq && !isNext)
}

func (t *Trace) changesAnEnd(earlier, row int) bool {
	r := t.compare(earlier, row)
	return !r.twoSenders && t.flags[row] != 0 && (!r.keepsSrc || !r.keepsDst)
}

// identity packs the fields that a rule compares. It is 0 for a packet that has none.
func (t *Trace) identity(row int, rule *copyRule) (identity uint64) {
	if rule.bySeq || t.flags[row] == 0 { // only TCP's numbers can be moved
		identity = uint64(t.seqs[row]) << 32
	}
	if rule.byID {
		identity |= uint64(t.ids[row]) << 16
	}
	if rule.byACK && t.acks != nil {
		identity ^= uint64(t.acks[row]) << 16
	}
	if rule.byACK && t.timestamps != nil {
		identity ^= uint64(t.timestamps[row]) << 24
	}
	return identity
}
