package bufferfit

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

// DefaultSeed is that of every command and of the library.
const DefaultSeed = seed.Default

// Settings are all that decides a result. Zero values are the command's defaults.
type Settings struct {
	// Advice describes the link, the question and the fit.
	Advice advise.Options
	// Capture selects packets, and says how they arrive at the port.
	Capture trace.Options
	// Gaps says that the capture is text with one interarrival time a line.
	Gaps bool
	// Tunnels says which packet counts where one carries another.
	Tunnels ingest.Tunnels
	// RecordTimes takes each time from the file's record, even if the packet bears a better one.
	RecordTimes bool
	// Every, if set, takes a long capture in windows of this length, and sizes for the busiest.
	Every time.Duration
	// Anonymize gives files, interfaces and addresses made-up names, in results and in errors.
	Anonymize bool
	// Device names the port in the lines to paste, and Platform says whose lines come first.
	Device, Platform string
	// ReverseRateBPS is that of the link's other direction, for the lines that set both.
	ReverseRateBPS float64

	// Layout and CapturedLayout are each the path of a layout file or of a device's output, or a layout's JSON. They fill in those of Advice.
	Layout, CapturedLayout string

	// Digest makes Load take each file's SHA-256, for a Provenance.
	Digest bool

	// CountersBefore and CountersAfter are the paths of the device's output from just before and after the capture.
	// The second is by default the layout.
	CountersBefore, CountersAfter string

	// Stdin is read for the path "-".
	Stdin io.Reader
	// Inspect, if set, sees the selected packets as they were recorded.
	Inspect func(ingest.Capture) error

	// today and captured are Layout and CapturedLayout, as they were read.
	today, captured layout.File
	// names, if set, are what a result calls the captures.
	names []string
}

// Check says why Run would refuse the settings, if it would.
func (s Settings) Check() error {
	s, err := s.ReadLayouts()
	if err != nil {
		return err
	}
	if c := s.Capture; c.AsCaptured && (c.MTU != 0 || c.Framing.OverheadBytes != 0) {
		return diag.Errorf("%s leaves lengths as they are; leave out either that, or %s and %s",
			diag.ForSetting("as-captured", "taking packets as captured"),
			diag.ForSetting("framing", "the framing"), diag.ForSetting("mtu", "the MTU"))
	}
	if s.Every > 0 && s.Advice.RateBPS == 0 {
		return diag.Errorf("%s need %s, since the load differs from window to window",
			diag.ForSetting("every", "windows"), diag.ForSetting("rate", "the link's rate"))
	}
	if c := s.Advice.Counters; s.Every > 0 && c.Packets > 0 && !c.SinceBoot {
		return diag.Errorf("the counters cover the whole capture, and of %s only the busiest is judged; leave out one of the two",
			diag.ForSetting("every", "windows"))
	}
	if _, err := parseDevice(s.Device); err != nil && s.Device != "" {
		return err
	}
	return s.Advice.Check()
}

// Seed returns that of the random numbers.
func (s Settings) Seed() uint64 { return seed.Of(s.Advice.Fit.Seed) }

// Texts returns each setting of the groups, or of all, as its flag would take it.
// A text is empty if the setting is left to the capture or the method.
func (s Settings) Texts(groups ...Group) map[string]string {
	texts := map[string]string{}
	for _, f := range s.Fields(groups...) {
		texts[f.Name] = f.Value.String()
	}
	return texts
}

// Set reads texts such as Texts returns. It passes over empty ones.
func (s *Settings) Set(texts map[string]string) error {
	fields := s.Fields()
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == name })
		switch {
		case texts[name] == "":
		case i < 0:
			return fmt.Errorf("this release has no setting %s; use the release that made the file", usertext.Excerpt(name))
		default:
			if err := fields[i].Value.Set(texts[name]); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}
