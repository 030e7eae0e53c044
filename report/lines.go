package report

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// Paste is what sets a buffer on one platform.
type Paste struct {
	Lines []string `json:"lines"`
	// Note says what to do before and after.
	Note     string         `json:"note"`
	Warnings []diag.Warning `json:"warnings"`
	// Replaces says in a sentence what the lines do away with.
	Replaces string `json:"replaces,omitzero"`
	// Leaf changes only the queue of a shaper or policy that the port has already, as LeafNote explains.
	Leaf     []string `json:"leaf_lines,omitzero"`
	LeafNote string   `json:"leaf_note,omitzero"`
}

// ErrPlatform is for a platform that is unknown, or that takes no size in the unit given.
var ErrPlatform = errors.New("there are no lines for it")

// Platforms lists those that take a FIFO. Lines also knows openwrt for CAKE and fq_codel, and sonic, cumulus, arista
// and qfx for a pool's alpha.
func Platforms() []string { return device.Platforms() }

// Lines returns the lines that set a FIFO on the result's link: the advised one, if size is zero.
func Lines(r *advise.Result, platformID string, size port.Size) (Paste, error) {
	return PortLines(r, platformID, port.Port{Size: size})
}

// PortLines is Lines for any discipline. A port without a rate has the link's.
// One without a size has the advised size, or under fq_codel Linux's default.
func PortLines(r *advise.Result, platformID string, p port.Port) (Paste, error) {
	today, asked, own := r.Discipline.Traits(), p.Traits(), diag.ForSetting("buffer", "a size of your own")
	sized := p.Size.N > 0 || asked.Kind.DefaultSize(r.RateBPS).N > 0
	switch {
	case r.RateAssumed && p.RateBPS == 0:
		return Paste{}, errors.New("the report is for no known link rate, so it has no lines; run again with the link's rate")
	case sized:
	case r.Layout != nil && r.Action == advise.Keep:
		return Paste{}, diag.Errorf("today's queues are enough; keep them, or give %s", own)
	case r.Layout != nil && r.Action != advise.CaptureAgain:
		return pasteFor(layoutSettings(r), platformID)
	case r.Action == advise.CaptureAgain:
		return Paste{}, diag.Errorf("the capture cannot show what the buffer needs, so no size is advised; capture again, or give %s", own)
	case r.Outlook.Overloaded && bestPort(r) == nil:
		return Paste{}, diag.Errorf("the link is overloaded, so no buffer is advised; raise its rate, or give %s", own)
	case r.Action == advise.Keep && r.Current == nil:
		return Paste{}, diag.Errorf("the link never queues, so the buffer that it has is enough; keep it, or give %s", own)
	case r.Action == advise.Keep && !today.TailDrop:
		return Paste{}, diag.Errorf("today's %s is enough; keep it, or give %s", today.Name, own)
	case !today.Queues && asked.Queues:
		return Paste{}, diag.Errorf("a policer's burst is no advice for a queue; give %s", own)
	case today.Queues && !asked.Queues:
		return Paste{}, diag.Errorf("a FIFO's size is no advice for a policer; give %s", diag.ForSetting("buffer", "its burst"))
	}
	if shaped := r.Shaped; shaped != nil && p.RateBPS == 0 && p.Size.N == 0 { // the provider's queue takes no lines
		if p.RateBPS = shaped.RateBPS; asked.TailDrop {
			p = shaped.Port(shaped.RateBPS)
		}
	}
	return pasteFor(advised(r).For(p), platformID)
}

func pasteFor(settings []device.Settings, platformID string) (Paste, error) {
	var ids []string
	for _, s := range settings {
		if s.ID != platformID {
			ids = append(ids, s.ID)
			continue
		}
		paste := Paste{Lines: s.Lines, Note: s.Note, Warnings: []diag.Warning{}, Replaces: s.Warning, Leaf: s.Leaf, LeafNote: s.LeafNote}
		if s.Caution != "" {
			paste.Warnings = append(paste.Warnings, diag.PlatformLimit.Warn("a faster link needs less", "%s", strings.TrimSuffix(s.Caution, ".")))
		}
		return paste, nil
	}
	return Paste{}, fmt.Errorf("%s: %w; for this queue and a size in this unit, give one of %s",
		usertext.Terminal(platformID), ErrPlatform, strings.Join(ids, ", "))
}

// advisedFIFO is the size to set at today's rate.
func advisedFIFO(r *advise.Result) advise.Size {
	if r.Capacity != nil && r.Capacity.WithinDelay != (advise.Size{}) {
		return r.Capacity.WithinDelay
	}
	return r.Recommendation.Size
}

// advised is as large as today's buffer if that is to be kept, so that no line shrinks it.
func advised(r *advise.Result) device.Buffer {
	packets, bytes := r.Queue.Packets, r.Queue.Bytes
	if len(r.Traffic.Bursts) > 0 {
		packets, bytes = 0, 0
	}
	for _, burst := range r.Traffic.Bursts {
		packets, bytes = packets+burst.Packets, bytes+burst.Bytes
	}
	size := advisedFIFO(r)
	b := device.Buffer{
		Packets: size.Packets, Bytes: size.Bytes, RateBPS: r.RateBPS,
		Framing: r.Queue.Framing, LongestBytes: max(r.Queue.LongestBytes, 1), TypicalBytes: max(float64(bytes)/float64(max(packets, 1)), 1),
	}
	b.Shaped, b.ReverseRateBPS = r.Discipline.Traits().Shapes, r.ReverseRateBPS
	if r.Shaped != nil {
		b.Download, b.ReverseRateBPS = true, r.ReverseRateBPS*r.Shaped.RateBPS/r.RateBPS
	}
	// A report may come from anywhere, and these lines are run as root.
	if usertext.Shell(r.Device) == r.Device {
		b.Device = r.Device
	}
	if today := r.Current; r.Action == advise.Keep && today != nil {
		factor := max(float64(today.Packets)/float64(b.Packets), float64(today.Bytes)/float64(b.Bytes))
		b.Packets, b.Bytes = int64(math.Round(factor*float64(b.Packets))), int64(math.Round(factor*float64(b.Bytes)))
	}
	return b
}

// placeOf finds a platform's settings. One that lacks the discipline gets Linux's, which are the first.
func placeOf(settings []device.Settings, platformID string) int {
	return max(slices.IndexFunc(settings, func(s device.Settings) bool { return s.ID == platformID }), 0)
}
