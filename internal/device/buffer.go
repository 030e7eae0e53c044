// Package device has the syntax of routers. It writes a buffer as their settings, each in its
// own units and within its own limits. docs/platforms.md names the sources.
package device

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"strings"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Buffer is to be set on a link. Its lengths are bytes on the wire.
type Buffer struct {
	// Packets includes the one in service. A size of 0 leaves out the platforms that count in it.
	Packets, Bytes int64
	RateBPS        float64
	Framing        trace.Framing
	LongestBytes   int64
	// TypicalBytes is the mean length of the packets that fill the buffer.
	TypicalBytes float64
	// Device is the port's name. Without one, the lines have a placeholder.
	Device string
	// Shaped says that a shaper sets the rate, and not the port itself.
	Shaped bool
	// Download says that the link is a gateway's way in. ReverseRateBPS is what to shape its other direction to, if that is known.
	Download       bool
	ReverseRateBPS float64
}

// Settings are the lines to paste on one platform.
type Settings struct {
	// ID names the platform on the command line.
	ID, Name string
	Lines    []string
	// Key is the one or two lines that hold the size, for where there is no room for all Lines.
	Key []string
	// KeyIsPart says that it leaves out some queues.
	KeyIsPart bool
	// Warning is a short sentence on what the lines replace. It goes wherever Lines or Key do.
	Warning string
	// Note says what to do before and after.
	Note string
	// Caution says that the size passes a limit of the platform.
	Caution string
	// Leaf changes only the queue of a shaper that the port has already, as LeafNote explains. Not every platform has one.
	Leaf     []string
	LeafNote string
}

// All returns the settings of each platform that can take the buffer as a FIFO.
func All(b Buffer) (all []Settings) {
	for _, platform := range []struct {
		size  int64
		write func() Settings
	}{
		{b.Bytes, b.linuxBytes}, {b.Packets, b.linuxPackets},
		{b.Packets, b.ios}, {b.Packets, b.iosXE}, {b.Bytes, b.iosXR}, {b.Bytes, b.junos}, {b.Packets, b.ns3},
	} {
		if platform.size > 0 {
			all = append(all, platform.write())
		}
	}
	return all
}

// Platforms lists the IDs of All.
func Platforms() (ids []string) {
	for _, s := range All(Buffer{Packets: 1, Bytes: 1, RateBPS: 1, LongestBytes: 1, TypicalBytes: 1}) {
		ids = append(ids, s.ID)
	}
	return ids
}

// For returns the settings that make a port of the buffer's link, Linux's first.
// A port without a size or a rate has the buffer's, except that fq_codel and CAKE have Linux's default size.
func (b Buffer) For(p port.Port) []Settings {
	b.RateBPS = cmp.Or(p.RateBPS, b.RateBPS)
	size := p.Size.At(b.RateBPS)
	if size.N > 0 {
		b.Packets, b.Bytes = size.In(port.Packets), size.In(port.Bytes)
	}
	switch discipline := p.Discipline.(type) {
	case port.FQCodel:
		return []Settings{b.linuxFQCodel(discipline, size), b.openWrt("fq_codel", "simplest.qos")}
	case port.CAKE:
		return []Settings{b.linuxCAKE(discipline, size), b.openWrt("cake", "layer_cake.qos")}
	case port.RED:
		return []Settings{b.linuxRED(discipline)}
	case port.Shaper:
		all := []Settings{b.linuxShaper(discipline)}
		b.Shaped, b.Packets = true, cmp.Or(b.Packets, whole(float64(b.Bytes)/b.TypicalBytes))
		return append(all, b.iosXE())
	case port.Policer:
		return []Settings{b.linuxPolicer(), b.iosXEPolicer(), b.junosPolicer()}
	}
	return All(b)
}

// waiting leaves out the packet in service, which has left a router's queue.
func (b Buffer) waiting() int64 { return max(b.Packets-1, 1) }

// wireBytes is the size for what counts only bytes. Like package port, it takes a packet for a full frame.
func (b Buffer) wireBytes() int64 {
	return cmp.Or(b.Bytes, b.Packets*qdisc.FullFrameBytes)
}

// frameBytes leaves out the framing, which takes time on the link but no room in
// memory. The longest packets have the least of it, so the size holds for any mix.
func (b Buffer) frameBytes(wireBytes int64) int64 {
	framing := min(float64(b.Framing.OverheadBytes)/float64(b.LongestBytes), 0.5)
	return whole(float64(wireBytes) * (1 - framing))
}

func whole(x float64) int64 { return int64(min(math.Ceil(x), 1<<62)) }

// atMost returns the size, or the platform's limit with a caution.
func (s *Settings) atMost(size, limit int64, unit string) int64 {
	if size > limit {
		s.Caution = fmt.Sprintf("%s takes at most %s %s, not the %s that are needed, so this drops more.",
			s.Name, units.Count(limit), unit, units.Count(size))
	}
	return min(size, limit)
}

// routerPort is the port as a router's lines have it.
func (b Buffer) routerPort() string { return cmp.Or(b.Device, "INTERFACE") }

func (b Buffer) routerPortNote() string {
	if b.Device != "" {
		return ""
	}
	return "Put the outgoing port in place of INTERFACE. "
}

// policyName is for a policy or a scheduler, whose names are global in a router. It comes from the
// port's name, or else from what it sets, so that one link's lines never resize another's.
func (b Buffer) policyName(setting string) string {
	const mostLetters = 36
	own := strings.NewReplacer("/", "-", ".", "-u", ":", "-c", "@", "-a", "_", "-s").Replace(b.Device)
	name := "BUFFERFIT-" + cmp.Or(own, fmt.Sprintf("%.0fk-%s", b.RateBPS/1000, setting))
	if len(name) <= mostLetters {
		return name
	}
	sum := fmt.Sprintf("-%08x", crc32.ChecksumIEEE([]byte(name)))
	return name[:mostLetters-len(sum)] + sum
}
