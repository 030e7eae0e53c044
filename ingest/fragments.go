package ingest

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// fragments follows the datagrams that IP has split. Only the first fragment of each has the ports,
// and the others get them too, so that a selection keeps them together.
type fragments struct {
	// recent has first fragments, by their identification.
	recent        *[1 << 10]fragment
	firsts, lasts int
	// orphanAt is the offset of the latest packet, if it is a fragment that has come before its first, and otherwise 0.
	orphanAt int
	// ahead has such a fragment and the packets that were read in search of its first, and aheadErr what ended the search.
	ahead    []fragment
	aheadErr error
}

// A fragment is a packet and an offset in its datagram: where a later fragment starts, or a first one's payload.
type fragment struct {
	trace.Packet
	at int
}

func (f *fragments) count(extras *decode.Extras) {
	if extras.FirstFragment {
		f.firsts++
	} else if extras.LastFragment {
		f.lasts++
	}
}

func (f *fragments) see(extras *decode.Extras, p *trace.Packet) {
	if !extras.FirstFragment && !extras.LaterFragment {
		return
	}
	f.count(extras)
	if f.recent == nil {
		f.recent = new([1 << 10]fragment)
	}
	if extras.FirstFragment {
		f.recent[int(p.ID)%len(f.recent)] = fragment{*p, extras.BodyEnd - int(p.PayloadBytes)}
	} else if !f.adopt(p, extras.BodyStart) {
		f.orphanAt = extras.BodyStart
	}
}

// adopt gives a later fragment what its first one says, and returns false if that has not been seen.
func (f *fragments) adopt(p *trace.Packet, at int) bool {
	first := &f.recent[int(p.ID)%len(f.recent)]
	own, its := &p.Flow, &first.Flow
	if first.ID != p.ID || own.Src != its.Src || own.Dst != its.Dst || own.Protocol != its.Protocol {
		return false
	}
	own.SrcPort, own.DstPort = its.SrcPort, its.DstPort
	switch own.Protocol {
	case trace.UDP:
		p.Datagram.Kind = trace.OtherDatagram
	case trace.TCP: // it carries on the stream, as a segment would
		p.Seq, p.Ack, p.Window = first.Seq+uint32(at-first.at), first.Ack, first.Window
		p.Flags, p.Timestamps = first.Flags&trace.ACK, first.Timestamps
	}
	return true
}

func (f *fragments) isIdle() bool { return len(f.ahead) == 0 && f.aheadErr == nil }

// read is readRecord, but looks ahead for a first fragment that is late. Some stacks send it last.
func (s *source) read(p *trace.Packet) error {
	const mostAhead = 128 // a datagram has up to 45 fragments on Ethernet
	f := &s.lens.fragments
	if f.isIdle() {
		if err := s.readRecord(p); err != nil || f.orphanAt == 0 {
			return err
		}
		f.ahead, f.orphanAt = append(f.ahead, fragment{*p, f.orphanAt}), 0
	}
	if len(f.ahead) == 0 {
		return f.aheadErr
	}
	for f.ahead[0].at > 0 && !f.adopt(&f.ahead[0].Packet, f.ahead[0].at) && len(f.ahead) < mostAhead && f.aheadErr == nil {
		if f.aheadErr = s.readRecord(p); f.aheadErr == nil {
			f.ahead, f.orphanAt = append(f.ahead, fragment{*p, f.orphanAt}), 0
		}
	}
	*p, f.ahead = f.ahead[0].Packet, f.ahead[1:]
	return nil
}

// reportFragments tells of datagrams that have only one of their ends. Each stands for at least one missing packet.
func (s *source) reportFragments() {
	const fewest, doubtfulShare, blindingShare = 10, 0.02, 0.1
	f := &s.lens.fragments
	broken := max(f.firsts-f.lasts, f.lasts-f.firsts)
	share := float64(broken) / float64(max(s.Packets, 1))
	if broken < fewest || share < doubtfulShare {
		return
	}
	code, present := diag.CaptureDrops, "first"
	if f.lasts > f.firsts {
		present = "last"
	} else if share >= blindingShare {
		code = diag.MissingPackets
	}
	s.warn(code, "capture without a filter on ports, or add to it: or ip[6:2] & 0x1fff != 0",
		"%s of the packets are %s fragments of datagrams that lack others, so the need comes out too small", units.Share(share), present)
}
