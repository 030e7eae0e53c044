package bufferfit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/trace"
)

// A Capture is what the files hold, as its queues would see it.
type Capture struct {
	trace.Prepared
	Files []ingest.File
	// StartNS, on the clock of the packets, and Offset, from the first of them, say where a window begins.
	StartNS int64
	Offset  time.Duration
}

// Load reads the files, merged by time, and prepares their queues.
func (s Settings) Load(ctx context.Context, paths ...string) (Capture, error) {
	return s.load(ctx, paths, s.Digest)
}

// Windows is Load for one stretch of Every after another, in constant memory. A
// window has the files that ended within it, and no queue if none of its packets is selected.
func (s Settings) Windows(ctx context.Context, paths []string, use func(Capture) error) error {
	return s.windows(ctx, paths, false, use)
}

func (s Settings) load(ctx context.Context, paths []string, digest bool) (Capture, error) {
	s, err := s.selectingPorts()
	if err != nil {
		return Capture{}, err
	}
	recorded, unapplied, err := s.read(ctx, paths, digest)
	if err != nil {
		return Capture{}, err
	}
	return s.prepare(ctx, recorded, unapplied, paths)
}

func (s Settings) windows(ctx context.Context, paths []string, digest bool, use func(Capture) error) error {
	s, err := s.selectingPorts()
	if err != nil {
		return err
	}
	selected := false
	err = ingest.Windows(ctx, paths, s.readOptions(digest), s.Every, func(w ingest.Window) error {
		window, err := s.prepare(ctx, w.Capture, trace.Selection{}, paths)
		if err != nil && !errors.Is(err, trace.ErrNothingSelected) {
			return err
		}
		selected = selected || err == nil
		window.StartNS, window.Offset = w.StartNS, w.Offset
		return use(window)
	})
	if err == nil && !selected {
		return diag.InFiles(paths,
			fmt.Errorf("%w in any window; 'pipeline ingest' without a selection lists what there is to select", trace.ErrNothingSelected))
	}
	return err
}

func (s Settings) readOptions(digest bool) ingest.Options {
	return ingest.Options{
		Gaps: s.Gaps, Tunnels: s.Tunnels, RecordTimes: s.RecordTimes,
		Select: s.Capture.Select, MaxPackets: s.Capture.MaxPackets, Digest: digest, Stdin: s.Stdin,
	}
}

// prepare returns what reading had to say even if it fails.
func (s Settings) prepare(ctx context.Context, recorded ingest.Capture, unapplied trace.Selection, paths []string) (Capture, error) {
	c := Capture{Prepared: trace.Prepared{Changes: recorded.Changes, Warnings: recorded.Warnings}, Files: recorded.Files}
	if s.Inspect != nil && recorded.Trace.Len() > 0 {
		if err := s.Inspect(recorded); err != nil {
			return c, err
		}
	}
	s.Capture.Select = unapplied
	prepared, err := trace.Prepare(ctx, recorded.Trace, s.Capture)
	if err != nil {
		return c, diag.InFiles(paths, err)
	}
	prepared.Changes, prepared.Warnings = slices.Concat(c.Changes, prepared.Changes), slices.Concat(c.Warnings, prepared.Warnings)
	c.Prepared = prepared
	return c, nil
}

// AssumeLengths gives a capture of gaps alone the length of full packets.
func (c *Capture) AssumeLengths() (err error) {
	const assumedBytes = 1500
	if len(c.Queues) == 0 || c.Queues[0].Trace.Lengths() != nil {
		return nil
	}
	timesNS := c.Queues[0].Trace.TimesNS()
	c.Queues[0].Trace, err = trace.New(timesNS, slices.Repeat([]uint32{assumedBytes}, len(timesNS)))
	c.Warnings = append(c.Warnings, diag.LengthsAssumed.Warn("give a capture with lengths; until then use --load, and go by the packets",
		"the capture has gaps alone, so each packet is taken to be %d bytes long", assumedBytes))
	return err
}
