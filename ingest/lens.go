package ingest

import (
	"fmt"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// A lens sees, in a recorded frame, the packet as it was on the link: without
// the wrapping that brought it to the capture, and at the best time that it bears.
type lens struct {
	decoder, innerDecoder decode.Decoder

	// The survey of the file's first frames sets these.
	unwraps, guessed, usesStamps, stampsInMAC bool
	trailer                                   trailer
	// ownTunnels says that a tunnel in the packets is no mirror, so that its senders feel the port.
	ownTunnels bool
	// takesPlain says that an ordinary frame needs no more than decode.Plain. It ends with the first stamp.
	takesPlain bool
	// wantedBytes is how much of a frame is of use.
	wantedBytes int

	// sessions has the tunnels seen so far. Frames in none share the zero key.
	sessions map[sessionKey]*session
	// sequences are by sender, since its sessions may share one.
	sequences map[trace.Addr]*sequence
	seen      sightings
	fragments fragments
}

// wholeFrameBytes reaches the trailer of a jumbo frame.
const wholeFrameBytes = 16 << 10

type sessionKey struct {
	sender trace.Addr
	number uint32
}

// A session is the frames that one device sends through one tunnel.
type session struct {
	seenOn trace.Interface
	clock  packetClock
}

// sightings counts what the frames of a file had besides a plain packet.
type sightings struct {
	tunnelled, sliced, stamped, undecoded int
	// chatter counts the frames that seem to be ARP, STP or the like.
	chatter int
	// tunnel and stamp are the latest of each.
	tunnel, stamp string
	mirrorsOnly   int
}

// see decodes a frame into p. It returns the interface if the frame itself names one.
func (s *source) see(link decode.LinkType, data []byte, p *trace.Packet) *trace.Interface {
	if s.lens.takesPlain && link == decode.Ethernet && decode.Plain(data, p) {
		return nil
	}
	return s.seeThrough(link, data, p)
}

func (s *source) seeThrough(link decode.LinkType, data []byte, p *trace.Packet) *trace.Interface {
	l, recordedBytes := &s.lens, int(p.Length)
	if s.surveying {
		s.sample = append(s.sample, sampledFrame{link: link, data: data, packet: *p})
		return nil
	}
	extras := l.decoder.Packet(link, data, p)
	if p.Flow.Link == trace.UnknownLink {
		s.noteUnknownLink("link type", int(link))
	}
	key := sessionKey{}
	l.seen.noteTunnel(&extras.Tunnel)
	switch {
	case !l.unwraps:
	case extras.LaterFragment:
		s.leaveOut(mirrorFragment)
		return nil
	case extras.Tunnel.Protocol == "":
		s.leaveOut(outsideTunnel)
		return nil
	default:
		tunnel := extras.Tunnel // decoding overwrites the extras
		key = sessionKey{p.Flow.Src, tunnel.Session}
		extras = l.unwrap(&tunnel, key, p)
		if !tunnel.MirrorsOnly && extras.Tunnel.MirrorsOnly { // an overlay has brought the mirror
			tunnel, key = extras.Tunnel, sessionKey{p.Flow.Src, extras.Tunnel.Session}
			extras = l.unwrap(&tunnel, key, p)
		}
		data, recordedBytes = tunnel.Inner, tunnel.InnerBytes
	}
	if l.ownTunnels && extras.Tunnel.Protocol != "" && !extras.Tunnel.MirrorsOnly && !extras.FirstFragment {
		s.enter(&extras.Tunnel, p)
	}
	if l.stampsInMAC {
		extras.Stamp, p.Flow.SrcMAC = stampInMAC(p.Flow.SrcMAC), trace.MAC{}
	}
	l.takeTrailer(data, recordedBytes, extras, p)
	l.seen.note(extras, p)
	l.fragments.see(extras, p)
	if l.usesStamps && (extras.Stamp.Source != "" || l.seen.stamped > 0) {
		p.TimeNS = l.session(key).clock.time(extras.Stamp, p.TimeNS)
		if extras.Stamp.Source != "" {
			l.seen.stamped, l.seen.stamp, l.takesPlain = l.seen.stamped+1, extras.Stamp.Source, false
		}
	}
	if extras.HasInterface {
		return &extras.Interface
	}
	return nil
}

// unwrap makes p the packet within it. The wrapping stays in its length, as bytes that capturing added.
func (l *lens) unwrap(t *decode.Tunnel, key sessionKey, p *trace.Packet) *decode.Extras {
	if t.IsNumbered {
		l.sequence(key.sender).add(t.Number)
	}
	wrappingBytes := min(p.Length-uint32(t.InnerBytes), decode.HeadBytes)
	*p = trace.Packet{TimeNS: p.TimeNS, Length: uint32(t.InnerBytes)}
	extras := l.decoder.Packet(t.Link, t.Inner, p)
	p.Length += wrappingBytes
	p.Flow.CaptureBytes += uint16(wrappingBytes)
	p.Flow.Direction = t.Direction
	if p.Flow.VLAN == 0 {
		p.Flow.VLAN = t.VLAN
	}
	if t.Stamp.Source != "" {
		extras.Stamp = t.Stamp
	}
	extras.Interface, extras.HasInterface = l.session(key).seenOn, true
	return extras
}

// enter gives p the TCP or UDP that it carries. Its length, link and TOS stay the outer packet's.
func (s *source) enter(t *decode.Tunnel, p *trace.Packet) {
	inner, f := trace.Packet{Length: uint32(t.InnerBytes)}, p.Flow
	extras := s.lens.innerDecoder.Packet(t.Link, t.Inner, &inner)
	s.lens.fragments.count(extras)
	if !extras.HasTransport || extras.Sliced {
		return
	}
	tunnel := trace.Tunnel{Src: f.Src, Dst: f.Dst, Protocol: f.Protocol, DstPort: f.DstPort}
	if f.SrcPort == f.DstPort {
		tunnel.SrcPort = f.SrcPort
	}
	if f.Tunnel = s.builder.Tunnel(tunnel); f.Tunnel == 0 {
		return
	}
	f.Src, f.Dst, f.Protocol = inner.Flow.Src, inner.Flow.Dst, inner.Flow.Protocol
	f.SrcPort, f.DstPort = inner.Flow.SrcPort, inner.Flow.DstPort
	inner.TimeNS, inner.Length, inner.TOS, inner.Flow = p.TimeNS, p.Length, p.TOS, f
	*p = inner
}

func (l *lens) takeTrailer(frame []byte, recordedBytes int, extras *decode.Extras, p *trace.Packet) {
	if extras.TrailerBytes >= l.trailer.bytes {
		p.Flow.CaptureBytes += uint16(l.trailer.bytes)
	}
	// A frame that passed no tap may stand among those that did.
	hasTrailer := extras.TrailerBytes >= l.trailer.bytes || extras.Sliced || p.Flow.EtherType != 0
	if l.trailer.read != nil && hasTrailer && len(frame) == recordedBytes {
		extras.Stamp = l.trailer.stamp(frame)
	}
}

func (l *lens) session(key sessionKey) *session {
	found := l.sessions[key]
	if found == nil {
		if l.sessions == nil {
			l.sessions = map[sessionKey]*session{}
		}
		found = &session{seenOn: trace.Interface{Number: key.number, Name: fmt.Sprintf("%s/%d", key.sender, key.number)}}
		l.sessions[key] = found
	}
	return found
}

func (l *lens) sequence(sender trace.Addr) *sequence {
	if l.sequences == nil {
		l.sequences = map[trace.Addr]*sequence{}
	}
	if l.sequences[sender] == nil {
		l.sequences[sender] = new(sequence)
	}
	return l.sequences[sender]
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

// reportLens says which reading of the frames was taken, and whether the whole file bore it out.
func (s *source) reportLens() {
	l, seen := &s.lens, &s.lens.seen
	switch {
	case l.unwraps:
		s.change("inner_packets", s.Packets, "took the packets inside %s, as a mirror's; --tunnel outer takes them as the link's own traffic", seen.tunnel)
	case seen.tunnelled > s.Packets/4:
		s.change("outer_packets", seen.tunnelled, "took %s in %s whole, as the link's own traffic; if they are a mirror's copies, give --tunnel inner",
			units.Plural(seen.tunnelled, "packet"), seen.tunnel)
	}
	outside := s.omitted[outsideTunnel]
	if l.guessed && (l.unwraps && outside > s.Packets || !l.unwraps && seen.mirrorsOnly > s.Packets/2) {
		s.warn(diag.PartlyMirrored, "give --tunnel inner to size the mirrored link, or --tunnel outer to size the one that was captured",
			"it mixes a mirror in %s with other traffic, so it is not plain which of the two is meant", seen.tunnel)
	}
	s.change("sliced", seen.sliced, "took the length from the IP header for %s cut short before the capture", units.Plural(seen.sliced, "packet"))
	if l.trailer.bytes > 0 {
		advice := ""
		if !s.options.RecordTimes && l.trailer.read == nil {
			advice = "; if it holds a time, capture whole frames to have that"
		}
		s.change("trailer", s.Packets, "found a trailer of %d bytes after each frame, which was not on the link%s", l.trailer.bytes, advice)
	}
	s.change("packet_times", seen.stamped, "took the times of %s from %s; --record-times takes the file's own", units.Plural(seen.stamped, "packet"), seen.stamp)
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
