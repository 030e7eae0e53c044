package advise

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/trace"
)

// A Survey takes a capture that is too long for memory window by window, and
// holds on to the busiest: the one whose replay needs the most, in the unit of today's buffer. The advice covers all.
type Survey struct {
	// Options must give the link's rate.
	Options Options

	windows []Window
	busiest trace.Prepared
	lead    int
	// most is the largest need of any window, in each unit.
	most     Size
	warnings []diag.Warning
}

// A Window is one stretch of a survey, with the need of its worse direction.
type Window struct {
	FromS       float64 `json:"from_s"`
	Packets     int     `json:"packets"`
	MeanRateBPS float64 `json:"mean_rate_bps"`
	Replay      Size    `json:"replay"`
	Busiest     bool    `json:"busiest"`
}

// Add replays the window that begins so long after the capture does.
func (s *Survey) Add(ctx context.Context, from time.Duration, window trace.Prepared) error {
	if err := s.Options.Check(); err != nil {
		return err
	}
	options := s.Options.withDefaults()
	if options.RateBPS == 0 {
		return errors.New("windows can be compared only on a link of known rate; give the rate")
	}
	s.warnings = withNewCodes(s.warnings, window.Warnings)
	if len(window.Queues) == 0 {
		return nil
	}
	worse, unit := Window{}, options.unit()
	for _, q := range window.Queues {
		if lacksLengths(q) {
			return errNoLengths
		}
		l, err := newLink(q, options.RateBPS, options)
		if err != nil {
			return err
		}
		need := estimate(ctx, l.Replay, l.target())
		if need.in(unit) > worse.Replay.in(unit) {
			worse = Window{FromS: from.Seconds(), Packets: l.Packets, MeanRateBPS: l.MeanRateBPS, Replay: need}
		}
		s.most = s.most.atLeast(need)
	}
	s.windows = append(s.windows, worse)
	if checkFittable(window.Queues[0].Trace) == nil && (s.busiest.Queues == nil || worse.Replay.in(unit) > s.windows[s.lead].Replay.in(unit)) {
		s.busiest, s.lead = window, len(s.windows)-1
	}
	return ctx.Err()
}

// Run sizes the buffer for the busiest window.
func (s *Survey) Run(ctx context.Context) (*Result, error) {
	if s.busiest.Queues == nil {
		return nil, errors.New("no window has enough packets to fit a model; use longer windows")
	}
	busiest := s.busiest
	busiest.Warnings = withNewCodes(slices.Clone(busiest.Warnings), s.warnings)
	result, err := run(ctx, busiest, s.Options, s.most)
	if err != nil {
		return nil, err
	}
	result.Windows = slices.Clone(s.windows)
	result.Windows[s.lead].Busiest = true
	return result, nil
}

func withNewCodes(warnings, more []diag.Warning) []diag.Warning {
	for _, w := range more {
		if !slices.ContainsFunc(warnings, func(known diag.Warning) bool { return known.Code == w.Code }) {
			warnings = append(warnings, w)
		}
	}
	return warnings
}
