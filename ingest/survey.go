package ingest

import (
	"fmt"
	"io"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/trace"
)

// Tunnels says which packet counts where one carries another.
type Tunnels string

const (
	// AutoTunnels takes the inner packets of a mirror, and the outer ones of any other tunnel.
	AutoTunnels Tunnels = ""
	// InnerPackets takes the inner packets, and leaves out whatever is in no tunnel.
	InnerPackets Tunnels = "inner"
	// OuterPackets takes each packet at its outer length and addresses, whatever it carries.
	OuterPackets Tunnels = "outer"
)

// ParseTunnels reads "auto", "inner" or "outer".
func ParseTunnels(text string) (Tunnels, error) {
	switch t := Tunnels(strings.ToLower(text)); t {
	case "auto":
		return AutoTunnels, nil
	case AutoTunnels, InnerPackets, OuterPackets:
		return t, nil
	}
	return AutoTunnels, fmt.Errorf("%q is not a way to read a tunnel; give auto, inner or outer", text)
}

// A sampledFrame is one of the first of a file. Its bytes are valid until the file is read on.
type sampledFrame struct {
	link          decode.LinkType
	data          []byte
	recordedBytes int
	packet        trace.Packet
	extras        decode.Extras
}

// survey parses the start of the file a first time, to choose the lens through which to read it all.
func (s *source) survey(open func(*source) (parser, error)) error {
	const mostFrames = 1000
	head, _ := s.in.look(bufferBytes) // an error comes again at the next read
	trial := &source{path: s.path, builder: new(trace.Builder), cards: cards{}, in: &input{unread: head, err: io.EOF}}
	trial.surveying, trial.lens.wantedBytes = true, wholeFrameBytes
	trial.sample = make([]sampledFrame, 0, mostFrames)
	parser, err := open(trial)
	for err == nil && len(trial.sample) < mostFrames {
		err = parser.next(new(trace.Packet))
	}
	return s.lens.choose(trial.sample, s.options)
}

func (f *sampledFrame) decode(d *decode.Decoder) {
	f.recordedBytes = int(f.packet.Length)
	f.extras = *d.Packet(f.link, f.data, &f.packet)
}

// choose sets the lens for frames like these.
func (l *lens) choose(frames []sampledFrame, options Options) error {
	l.decoder.Searches = options.Tunnels != OuterPackets && hidesTunnel(frames, options.Tunnels == InnerPackets)
	for i := range frames {
		frames[i].decode(&l.decoder)
	}
	if report := reportIn(frames); report != "" && options.Tunnels != OuterPackets {
		return diag.Errorf("it holds %s datagrams, which report on samples or totals of the traffic and cannot show its bursts; "+
			"capture the packets themselves, from a mirror or a tap, or %s if these datagrams are the traffic",
			report, diag.ForSetting("tunnel", "take the outer packets"))
	}
	isMirror := l.isMirror(frames)
	l.unwraps = options.Tunnels == InnerPackets || options.Tunnels == AutoTunnels && isMirror
	l.ownTunnels = l.unwraps || !isMirror
	l.guessed = options.Tunnels == AutoTunnels
	if l.unwraps {
		frames = l.innerFrames(frames)
	}
	l.trailer = findTrailer(frames)
	if options.RecordTimes {
		l.trailer.read = nil
	}
	l.stampsInMAC = hasStampsInMAC(frames)
	l.usesStamps = !options.RecordTimes && (l.trailer.read != nil || l.stampsInMAC || stampsKeepTime(frames))
	l.wantedBytes = decode.HeadBytes
	if l.trailer.read != nil {
		l.wantedBytes = wholeFrameBytes
	}
	l.takesPlain = !l.unwraps && !l.decoder.Searches && !l.stampsInMAC && l.trailer.bytes == 0 && l.trailer.read == nil
	return nil
}

// mostly is the share of a collector's packets that are what it collects. The rest are its own.
const mostly = 0.75

// hidesTunnel says whether most frames are in a tunnel that only a search finds or, if one is asked for, more than chance explains.
func hidesTunnel(frames []sampledFrame, asked bool) bool {
	var all, hidden load
	plain, searching := decode.Decoder{}, decode.Decoder{Searches: true}
	for _, f := range frames {
		searched := f
		f.decode(&plain)
		searched.decode(&searching)
		if !f.extras.LaterFragment {
			all.add(f.packet.Length)
		}
		if searched.extras.Tunnel.Protocol != f.extras.Tunnel.Protocol {
			hidden.add(f.packet.Length)
		}
	}
	return hidden.shareOf(all) >= mostly || asked && hidden.packets > all.packets/20
}

func reportIn(frames []sampledFrame) string {
	report, reports, fragments := "", 0, 0
	for _, f := range frames {
		switch {
		case f.extras.Report != "":
			report, reports = f.extras.Report, reports+1
		case f.extras.LaterFragment:
			fragments++
		}
	}
	if float64(reports) < mostly*float64(len(frames)-fragments) {
		return ""
	}
	return report
}

// isMirror tells copies on their way to a collector from a tunnel that is the link's own traffic.
// Only a mirror cuts its packets short, carries one twice, or sends both ways of a conversation the same way.
func (l *lens) isMirror(frames []sampledFrame) bool {
	type path struct{ outerSrc, outerDst, src, dst trace.Addr }
	paths := map[path]bool{}
	type identity struct {
		path
		id  uint16
		seq uint32
	}
	carried := map[identity]bool{}
	var all, tunnelled load
	signs, copies := 0, 0
	for _, f := range frames {
		t := &f.extras.Tunnel
		if !f.extras.LaterFragment {
			all.add(f.packet.Length)
		}
		if t.Protocol == "" {
			continue
		}
		tunnelled.add(f.packet.Length)
		inner := f.inner(&l.decoder)
		outer, flow := &f.packet.Flow, &inner.packet.Flow
		isReverse := flow.Src != flow.Dst && paths[path{outer.Src, outer.Dst, flow.Dst, flow.Src}]
		own := identity{path{outer.Src, outer.Dst, flow.Src, flow.Dst}, inner.packet.ID, inner.packet.Seq}
		repeats := carried[own] && own.id != 0
		paths[own.path], carried[own] = true, true
		if repeats {
			copies++
		}
		if t.MirrorsOnly || inner.extras.Tunnel.MirrorsOnly || isReverse || inner.extras.Sliced && !f.extras.FirstFragment {
			signs++
		}
	}
	// A generator repeats its packets too, but without end.
	copied := copies > tunnelled.packets/3 && copies < tunnelled.packets*9/10
	return tunnelled.shareOf(all) >= mostly && (signs > tunnelled.packets/20 || copied)
}

func (f *sampledFrame) inner(d *decode.Decoder) sampledFrame {
	t := &f.extras.Tunnel
	inner := sampledFrame{link: t.Link, data: t.Inner, packet: trace.Packet{TimeNS: f.packet.TimeNS, Length: uint32(t.InnerBytes)}}
	inner.decode(d)
	if t.Stamp.Source != "" {
		inner.extras.Stamp = t.Stamp
	}
	return inner
}

// innerFrames returns those of the first sender, since each has a clock of its own.
func (l *lens) innerFrames(frames []sampledFrame) (inner []sampledFrame) {
	var sender trace.Addr
	for _, f := range frames {
		if f.extras.Tunnel.Protocol != "" && (inner == nil || f.packet.Flow.Src == sender) {
			sender, inner = f.packet.Flow.Src, append(inner, f.inner(&l.decoder))
		}
	}
	return inner
}

// stampsKeepTime takes a few stamps on trust, as the clock is checked again while it runs.
func stampsKeepTime(frames []sampledFrame) bool {
	const enoughStamps = 8
	var stamps []stampedRecord
	for _, f := range frames {
		if f.extras.Stamp.Source != "" {
			stamps = append(stamps, stampedRecord{f.extras.Stamp, f.packet.TimeNS})
		}
	}
	if len(stamps) < enoughStamps {
		return true
	}
	_, ok := keepsTime(stamps)
	return ok
}

// hasStampsInMAC says whether a switch has put its time in place of each frame's source, as Arista's can.
func hasStampsInMAC(frames []sampledFrame) bool {
	// A generator that counts through its addresses does so in smaller steps.
	const enoughStamps, leastStepNS = 32, 5
	var stamps []stampedRecord
	steps := 0
	for i, f := range frames {
		stamp := stampInMAC(f.packet.Flow.SrcMAC)
		if stamp.Source == "" {
			return false
		}
		if stamps = append(stamps, stampedRecord{stamp, f.packet.TimeNS}); i > 0 && stamp.NS-stamps[i-1].stamp.NS >= leastStepNS {
			steps++
		}
	}
	if len(stamps) < enoughStamps || steps < len(stamps)*9/10 {
		return false
	}
	_, ok := keepsTime(stamps)
	return ok
}

func stampInMAC(mac trace.MAC) decode.Stamp {
	seconds, ns := int64(be.Uint16(mac[:])), int64(be.Uint32(mac[2:]))
	if ns >= 1e9 {
		return decode.Stamp{}
	}
	return decode.Stamp{Source: "the source address", NS: seconds*1e9 + ns, PeriodNS: 1e9 << 16}
}

// A load is some packets and their bytes.
type load struct {
	packets int
	bytes   int64
}

func (l *load) add(length uint32) { l.packets, l.bytes = l.packets+1, l.bytes+int64(length) }

// shareOf goes by packets or by bytes, whichever gives more.
func (l load) shareOf(all load) float64 {
	return max(float64(l.packets)/float64(max(all.packets, 1)), float64(l.bytes)/float64(max(all.bytes, 1)))
}
