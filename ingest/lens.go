package ingest

import (
	"fmt"

	"github.com/bufferfit/bufferfit/ingest/internal/decode"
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

// see decodes a frame into p. It returns the interface if the frame itself names one.
func (s *source) see(link decode.LinkType, data []byte, p *trace.Packet) *trace.Interface {
	if s.lens.takesPlain && link == decode.Ethernet && decode.Plain(data, p) {
		s.lens.seen.notePlain(p)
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
