package trace

import (
	"context"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// dropPauses leaves out the frames of flow control, which a port makes itself and never queues.
func (p *preparation) dropPauses(context.Context) error {
	const pfcOpcode = 0x0101 // IEEE 802.1Qbb
	priorityPauses := 0
	defer func() { p.checkLossless(priorityPauses) }()
	isPause := func(f Flow) bool { return f.EtherType == wire.MACControl }
	if !slices.ContainsFunc(p.flows, isPause) {
		return nil
	}
	pauses, count := rowsWhere(p.Len(), func(row int) bool { return isPause(p.flows[p.flowIndexes[row]]) })
	for row := range pauses.rows {
		if p.seqs[row] == pfcOpcode {
			priorityPauses++
		}
	}
	if count < p.Len() {
		p.dropRows(pauses, count)
		p.change("pause_frames", count, "left out %s, which wait in no queue; flow control may be holding the senders back",
			units.Plural(count, "PAUSE frame"))
	}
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
