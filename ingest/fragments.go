package ingest

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// fragments follows the datagrams that IP has split. Only the first fragment of each has its ports.
type fragments struct {
	// recent has first fragments, by their identification.
	recent         *[1 << 10]trace.Packet
	firsts, laters int
}

// see gives a later fragment of UDP the ports of its first, so that a selection keeps them together.
func (f *fragments) see(extras *decode.Extras, p *trace.Packet) {
	if !extras.FirstFragment && !extras.LaterFragment {
		return
	}
	if f.recent == nil {
		f.recent = new([1 << 10]trace.Packet)
	}
	first := &f.recent[int(p.ID)%len(f.recent)]
	if extras.FirstFragment {
		*first = *p
		f.firsts++
		return
	}
	f.laters++
	if own, its := &p.Flow, &first.Flow; first.ID == p.ID && own.Src == its.Src && own.Dst == its.Dst && own.Protocol == trace.UDP {
		own.SrcPort, own.DstPort, p.Datagram.Kind = its.SrcPort, its.DstPort, trace.OtherDatagram
	}
}

// reportFragments tells of first fragments that nothing follows. Each stands for at least one missing packet.
func (s *source) reportFragments() {
	const fewest, doubtfulShare, blindingShare = 10, 0.02, 0.1
	alone := s.lens.fragments.firsts - s.lens.fragments.laters
	share := float64(alone) / float64(max(s.Packets, 1))
	if alone < fewest || share < doubtfulShare {
		return
	}
	code := diag.CaptureDrops
	if share >= blindingShare {
		code = diag.MissingPackets
	}
	s.warn(code, "capture without a filter on ports, or add to it: or ip[6:2] & 0x1fff != 0",
		"%s of the packets are first fragments whose others are missing, so the need comes out too small", units.Share(share))
}
