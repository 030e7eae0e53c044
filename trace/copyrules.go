package trace

// A copyRule tells that two packets with the same size, flags and window are one.
type copyRule struct {
	// byID, bySeq and byACK name the fields that must agree too. byACK includes the timestamps.
	byID, bySeq, byACK bool
	// byProgress compares how far TCP's numbers have advanced, instead.
	byProgress bool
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
// agree, the more they ask of the capture: the last three want one box, close by, that a quarter of the packets come from.
var rewrittenCopies = []copyRule{
	{byID: true, bySeq: true, test: (*Trace).keepsAnEnd, withinNS: duplicateWithinNS, mostSightings: usualCopies, leastShare: 0.01},
	{byID: true, test: (*Trace).changesPlace, withinNS: duplicateWithinNS, mostSightings: usualCopies, leastShare: 0.01},
	{byID: true, test: (*Trace).changesAnything, withinNS: duplicateWithinNS / 10, mostSightings: 2, leastShare: 0.25},
	{bySeq: true, byACK: true, test: (*Trace).changesAnEnd, withinNS: duplicateWithinNS / 10, mostSightings: 2, leastShare: 0.25},
	{byProgress: true, test: (*Trace).changesOnlyNumbers, withinNS: duplicateWithinNS / 10, mostSightings: 2, leastShare: 0.25},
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

func (t *Trace) changesOnlyNumbers(earlier, row int) bool {
	r := t.compare(earlier, row)
	return r.keepsSrc && r.keepsDst && !r.keepsSeq
}

// numberings follows, for each flow, the two series of TCP's numbers that it has if it is seen on both sides of a firewall.
type numberings map[uint32]*[2]numbering

type numbering struct{ firstSeq, firstAck, latestSeq uint32 }

// progress packs how far a row's numbers are from the first of their series. It is 0 for that first one.
func (n numberings) progress(t *Trace, row int) uint64 {
	const longestStep = 1 << 18
	flow, seq := t.flowIndexes[row], t.seqs[row]
	if t.flags[row]&ACK == 0 || t.acks == nil {
		return 0
	}
	if n[flow] == nil {
		n[flow] = new([2]numbering)
	}
	both := n[flow]
	for i := range both {
		if s := &both[i]; s.firstAck != 0 && seq-s.latestSeq+longestStep < 2*longestStep {
			s.latestSeq = seq
			return uint64(seq-s.firstSeq)<<32 ^ uint64(t.acks[row]-s.firstAck)<<16
		}
	}
	both[0], both[1] = numbering{seq, t.acks[row], seq}, both[0]
	return 0
}

// identity packs the fields that a rule compares. It is 0 for a packet that has none.
func (t *Trace) identity(row int, rule *copyRule, series numberings) (identity uint64) {
	if rule.byProgress {
		return series.progress(t, row)
	}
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
