// Package platform writes a buffer as the settings of routers, each in its
// own units and within its own limits. docs/report.md names the sources.
package platform

import (
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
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
}

// Recommended returns the buffer that a result advises.
func Recommended(r *advise.Result) Buffer {
	packets, bytes := r.Queue.Packets, r.Queue.Bytes
	if len(r.Traffic.Bursts) > 0 {
		packets, bytes = 0, 0
	}
	for _, burst := range r.Traffic.Bursts {
		packets, bytes = packets+burst.Packets, bytes+burst.Bytes
	}
	return Buffer{
		Packets: r.Recommendation.Packets, Bytes: r.Recommendation.Bytes, RateBPS: r.RateBPS,
		Framing: r.Queue.Framing, LongestBytes: max(r.Queue.LongestBytes, 1), TypicalBytes: max(float64(bytes)/float64(max(packets, 1)), 1),
	}
}

// Settings are the lines to paste on one platform.
type Settings struct {
	// ID names the platform on the command line.
	ID, Name string
	Lines    []string
	// Key is what holds the size, for where there is no room for all Lines.
	Key  []string
	Note string
	// Caution says that the size passes a limit of the platform.
	Caution string
}

// All returns the settings of each platform that can take the buffer.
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

// waiting leaves out the packet in service, which has left a router's queue.
func (b Buffer) waiting() int64 { return max(b.Packets-1, 1) }

// frameBytes leaves out the framing, which takes time on the link but no room in
// memory. The longest packets have the least of it, so the size holds for any mix.
func (b Buffer) frameBytes() int64 {
	framing := min(float64(b.Framing.OverheadBytes)/float64(b.LongestBytes), 0.5)
	return whole(float64(b.Bytes) * (1 - framing))
}

func whole(x float64) int64 { return int64(min(math.Ceil(x), 1<<62)) }

// atMost returns the size, or the platform's limit with a caution.
func (s *Settings) atMost(size, limit int64, unit string) int64 {
	if size > limit {
		s.Caution = fmt.Sprintf("%s takes at most %s %s, not the %s that are needed, so this drops more.", s.Name, units.Count(limit), unit, units.Count(size))
	}
	return min(size, limit)
}
