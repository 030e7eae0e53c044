package trace

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace/internal/diagnose"
)

// checkBareACKs warns of ACKs whose data the capture lacks. A capture of one direction has many such, so
// they count only if they are nearly all of it, or if it does have the data of other connections.
func (p *preparation) checkBareACKs() []diag.Warning {
	const enoughPackets, enoughBytes, times, tellingShare = 100, 10_000, 5, 0.2
	// A selection of one direction has put the data aside.
	if p.acks == nil || p.unselected > 0 && len(p.reverse) > 0 || p.Len() < enoughPackets {
		return nil
	}
	unseen, ackedBytes := map[uint64]int64{}, int64(0) // by the direction of the data
	for i, bytes := range p.ackedBytes() {
		if way := p.flows[i].wayBack; bytes >= enoughBytes {
			ackedBytes += max(bytes-unseen[way()], 0)
			unseen[way()] = max(unseen[way()], bytes)
		}
	}
	if ackedBytes == 0 {
		return nil
	}
	var capturedBytes, seenBytes int64
	for i, l := range p.ownLoads() {
		capturedBytes += l.bytes
		if f := &p.flows[i]; f.Protocol == TCP && l.packets > 0 {
			way := f.wayThere()
			if seen := min(unseen[way], l.bytes); seen > 0 {
				seenBytes, unseen[way] = seenBytes+seen, unseen[way]-seen
			}
		}
	}
	lackingBytes := ackedBytes - seenBytes
	hasBothWays := len(p.sides.list) > 1 && seenBytes > capturedBytes/2
	if lackingBytes > times*capturedBytes || hasBothWays && float64(lackingBytes) > tellingShare*float64(ackedBytes) {
		return []diag.Warning{diag.ACKsOnly.Warn(
			"if the port to size carries that data, capture all of its links in that direction, with no filter",
			"the capture has %s, and acknowledges %s of data that it lacks", units.Bytes(capturedBytes), units.Bytes(lackingBytes))}
	}
	return nil
}

// ackedBytes runs parallel to the flows, and has how far each one's ACKs advance.
// ACKs are cumulative, so a sample of a long trace will do.
func (t *Trace) ackedBytes() []int64 {
	const widestWindow, longestStride = 1 << 24, 32
	latest, acked := newCounters[uint32](len(t.flows)), newCounters[int64](len(t.flows))
	strides := uint64(min(t.Len()>>16+1, longestStride))
	for row := 0; row < t.Len(); row += 1 + int(mix(0, uint64(row))%strides) {
		flow, ack := t.flowIndexes[row], t.acks[row]
		step := int32(ack - latest[flow])
		if ack != 0 && latest[flow] != 0 && step > 0 && step < widestWindow {
			acked[flow] += int64(step)
		}
		if ack != 0 && (step > 0 || step < -widestWindow || latest[flow] == 0) {
			latest[flow] = ack
		}
	}
	return acked
}

func (t *Trace) checkMissing() []diag.Warning {
	if !t.keyed() {
		return nil
	}
	streamOf, streams := make([]uint32, len(t.flows)), uint32(0)
	for i := range streamOf {
		if f := &t.flows[i]; f.Protocol == TCP && f.SrcPort != 0 {
			streams++
			streamOf[i] = streams
		}
	}
	if t.missingShare(streamOf) < diagnose.DoubtfulShare {
		return nil
	}
	// One connection is several flows if its packets take turns on the links of a bundle.
	first := map[uint64]uint32{}
	for i, stream := range streamOf {
		way := t.flows[i].wayThere()
		first[way] = cmp.Or(first[way], stream)
		streamOf[i] = first[way]
	}
	return diagnose.Missing(t.missingShare(streamOf))
}

// missingShare takes, for each flow of TCP, the stream whose sequence numbers it has, from 1. Other flows have 0.
func (t *Trace) missingShare(streamOf []uint32) float64 {
	holes, n := t.forDiagnosis().NewHoles(int(slices.Max(streamOf))+1), t.Len()
	lengths, overheads, flags := t.lengths[:n], t.overheads[:n], t.flags[:n]
	for row, flow := range t.flowIndexes[:n] {
		stream, bytes := streamOf[flow], payload(lengths[row], overheads[row])
		if uint64(stream)*uint64(bytes|uint32(flags[row]&(SYN|FIN))) != 0 { // one branch, as it is hard to predict
			holes.See(stream, t.timesNS[row], t.seqs[row], bytes, flags[row]&SYN != 0)
		}
	}
	return holes.MissingShare(t.Bytes())
}
