package ingest

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// sightings counts what the frames of a file had besides a plain packet.
type sightings struct {
	tunnelled, sliced, stamped, undecoded int
	// chatter counts the frames that seem to be ARP, STP or the like.
	chatter int
	// tunnel and stamp are the latest of each.
	tunnel, stamp string
	mirrorsOnly   int
}

func (s *sightings) noteTunnel(t *decode.Tunnel) {
	if t.Protocol != "" {
		s.tunnelled, s.tunnel = s.tunnelled+1, t.Protocol
	}
	if t.MirrorsOnly {
		s.mirrorsOnly++
	}
}

func (s *sightings) note(extras *decode.Extras, p *trace.Packet) {
	if extras.Sliced {
		s.sliced++
	}
	if extras.Undecoded {
		s.undecoded++
	} else if p.Flow.Dst == (trace.Addr{}) && p.Flow.Protocol == 0 && p.Flow.Link != trace.UnknownLink {
		s.chatter++
	}
}

func (s *sightings) notePlain(p *trace.Packet) {
	if p.Flow.Protocol == 0 {
		s.chatter++
	}
}

// reportLens says which reading of the frames was taken, and whether the whole file bore it out.
func (s *source) reportLens() {
	l, seen := &s.lens, &s.lens.seen
	switch {
	case l.unwraps:
		s.change("inner_packets", s.Packets,
			"took the packets inside %s, as a mirror's; --tunnel outer takes them as the link's own traffic", seen.tunnel)
	case seen.tunnelled > s.Packets/4:
		s.change("outer_packets", seen.tunnelled,
			"took %s in %s whole, as the link's own traffic; if they are a mirror's copies, give --tunnel inner",
			units.Plural(seen.tunnelled, "packet"), seen.tunnel)
	}
	outside := s.omitted[outsideTunnel]
	if l.guessed && (l.unwraps && outside > s.Packets || !l.unwraps && seen.mirrorsOnly > s.Packets/2) {
		s.warn(diag.PartlyMirrored, "give --tunnel inner to size the mirrored link, or --tunnel outer to size the one that was captured",
			"it mixes a mirror in %s with other traffic, so it is not plain which of the two is meant", seen.tunnel)
	}
	s.change("sliced", seen.sliced, "took the length from the IP header for %s cut short before the capture",
		units.Plural(seen.sliced, "packet"))
	if l.trailer.bytes > 0 {
		advice := ""
		if !s.options.RecordTimes && l.trailer.read == nil {
			advice = "; if it holds a time, capture whole frames to have that"
		}
		s.change("trailer", s.Packets, "found a trailer of %d bytes after each frame, which was not on the link%s", l.trailer.bytes, advice)
	}
	s.change("packet_times", seen.stamped, "took the times of %s from %s; --record-times takes the file's own",
		units.Plural(seen.stamped, "packet"), seen.stamp)
	resets := 0
	for _, session := range l.sessions {
		resets += session.clock.resets
	}
	if resets > 0 {
		s.warn(diag.PacketClock, "give --record-times, or set the clock and its granularity on the device that stamps the packets",
			"the clock in %s ran away from the file's own %s, so the times may be wrong", seen.stamp, units.Plural(resets, "time"))
	}
	// No link has hardly anything but chatter, so that is another link's frames under this one's type.
	const enoughPackets = 20
	undecoded := seen.undecoded
	if undecoded+seen.chatter > s.Packets*9/10 {
		undecoded += seen.chatter
	}
	if undecoded >= enoughPackets && undecoded > s.Packets/5 {
		s.warn(diag.Undecoded, "capture at least 128 bytes of each frame, before any encryption of the link; "+
			"if the file has the wrong link type, mend it with editcap -T; or select one direction by --src-mac",
			"%s of the packets could not be decoded as far as IP, so directions, copies and missing packets may go unseen",
			units.Share(float64(undecoded)/float64(s.Packets)))
	}
}

// describeFrames says what the file was taken to hold.
func (s *source) describeFrames() string {
	l, content := &s.lens, "packets as captured"
	switch {
	case l.unwraps:
		content = "a mirror's packets, inside " + l.seen.tunnel
	case l.seen.tunnelled > s.Packets/4:
		content = "a link's own " + l.seen.tunnel + " packets, taken whole"
	}
	if l.seen.sliced > s.Packets/100 {
		content += ", sliced"
	}
	if l.seen.stamped > 0 {
		content += ", timed by " + l.seen.stamp
	}
	return content
}
