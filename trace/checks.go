package trace

import (
	"context"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace/internal/diagnose"
)

// CheckAgainstLink warns if the arrivals of a queue seem to have passed a link of the given rate already.
func CheckAgainstLink(queue *Trace, rateBPS float64) []diag.Warning {
	// A mirror of one direction passes for an overlay, and so keeps its wrapping.
	const vxlanBytes = 50
	if queue.outer().shareWhere(func(f *Flow) bool { return f.Protocol == UDP && f.DstPort == wire.VXLANPort }) > 0.5 {
		return queue.forDiagnosis().BehindPort(rateBPS, vxlanBytes)
	}
	return queue.forDiagnosis().BehindPort(rateBPS, 0)
}

func (t *Trace) forDiagnosis() diagnose.Packets {
	frameBytes := func(row int) int64 { return int64(t.lengths[row]) - int64(t.flows[t.flowIndex(row)].CaptureBytes) }
	return diagnose.Packets{TimesNS: t.timesNS, Lengths: t.lengths, OriginNS: t.originNS, FrameBytes: frameBytes}
}

func (p *preparation) checkTimestamps(context.Context) error {
	p.Warnings = append(p.Warnings, p.forDiagnosis().Clumps()...)
	return nil
}

// checkLossless warns of traffic that is kept from loss by pausing its senders.
func (p *preparation) checkLossless(priorityPauses int) {
	const telling = 0.01
	var found []string
	if share := p.shareWhere(func(f *Flow) bool { return f.transport() == OverRoCE }); share >= telling {
		found = append(found, units.Share(share)+" of the packets are RoCE")
	}
	if priorityPauses > 0 {
		found = append(found, "the capture has "+units.Plural(priorityPauses, "PFC frame"))
	}
	if found != nil {
		p.warn(diag.Lossless, "size a lossless class by its maker's rule for headroom, and select the other classes with --dscp",
			"%s; neither PFC's pauses nor RoCE's congestion control is modelled", strings.Join(found, ", and "))
	}
}

// checkBareACKs warns of a capture that has the ACKs of transfers, and next to none of their data.
func (p *preparation) checkBareACKs() {
	const longestMean, enoughPackets, times, widestWindow = 200, 100, 5, 1 << 24
	capturedBytes := p.Bytes()
	if p.acks == nil || p.unselected > 0 || p.Len() < enoughPackets || capturedBytes > longestMean*int64(p.Len()) {
		return
	}
	latest, ackedBytes := make([]uint32, len(p.flows)), int64(0)
	for row, flow := range p.flowIndexes {
		step := int32(p.acks[row] - latest[flow])
		if latest[flow] != 0 && step > 0 && step < widestWindow {
			ackedBytes += int64(step)
		}
		if step > 0 || step < -widestWindow || latest[flow] == 0 {
			latest[flow] = p.acks[row]
		}
	}
	if ackedBytes > times*capturedBytes {
		p.warn(diag.ACKsOnly, "if the port to size carries that data, capture its direction too, with no filter on length",
			"the capture has %s, and acknowledges %s of data that it lacks", units.Bytes(capturedBytes), units.Bytes(ackedBytes))
	}
}

func (t *Trace) checkMissing() []diag.Warning {
	if !t.keyed() {
		return nil
	}
	streamOf := make([]uint32, len(t.flows))
	for i := range streamOf {
		streamOf[i] = uint32(i)
	}
	if t.missingShare(streamOf) < diagnose.DoubtfulShare {
		return nil
	}
	// One connection is several flows if its packets take turns on the links of a bundle.
	first := map[uint64]uint32{}
	for i := range streamOf {
		way := t.flows[i].wayThere()
		if _, known := first[way]; !known {
			first[way] = uint32(i)
		}
		streamOf[i] = first[way]
	}
	return diagnose.Missing(t.missingShare(streamOf))
}

// missingShare takes, for each flow, the index of the flow whose sequence numbers it shares.
func (t *Trace) missingShare(streamOf []uint32) float64 {
	return t.forDiagnosis().MissingShare(func(yield func(diagnose.Segment) bool) {
		t.segments().rows(func(row int) bool {
			return yield(diagnose.Segment{
				TimeNS: t.timesNS[row], Stream: streamOf[t.flowIndexes[row]],
				Seq: t.seqs[row], Bytes: t.payloadBytes(row), SYN: t.flags[row]&SYN != 0,
			})
		})
	}, len(t.flows))
}

// segments returns the rows of TCP that have data, a SYN or a FIN.
func (t *Trace) segments() rowSet {
	isTCP := make([]uint8, len(t.flows)) // a small table stays in the cache
	for i := range isTCP {
		if t.flows[i].Protocol == TCP && t.flows[i].SrcPort != 0 {
			isTCP[i] = 1
		}
	}
	// With no branch, which would be hard to predict.
	set := make(rowSet, (t.Len()+63)/64)
	for row, flow := range t.flowIndexes {
		counts := min(t.payloadBytes(row)|uint32(t.flags[row]&(SYN|FIN)), 1)
		set[row>>6] |= uint64(counts&uint32(isTCP[flow])) << (row & 63)
	}
	return set
}
