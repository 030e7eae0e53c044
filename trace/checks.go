package trace

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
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
