// Package bufferfit turns a packet capture into a router buffer size.
//
// Settings.Run does it all, as the command does. Each stage is a package that can be
// called alone: ingest reads, trace prepares, cluster, fitmap and fithmm fit a model, queue
// solves it, replay tries the packets themselves, advise decides and report writes.
package bufferfit

import (
	"cmp"
	"context"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/device"
)

// Run sizes the buffer for all the packets in the files. Settings has the other choices.
func Run(ctx context.Context, options advise.Options, paths ...string) (*advise.Result, error) {
	return Settings{Advice: options}.Run(ctx, paths...)
}

// Run sizes the buffer for the files, merged by time. The result records how to make it again.
func (s Settings) Run(ctx context.Context, paths ...string) (*advise.Result, error) {
	s, err := s.ReadLayouts()
	if err = cmp.Or(err, s.Check()); err != nil {
		return nil, err
	}
	names := s.namer(paths)
	result, files, err := s.advise(ctx, names)
	if err != nil {
		return nil, names.renameError(err)
	}
	names.renameResult(result)
	result.Platform, result.ReverseRateBPS = cmp.Or(s.Platform, device.Platforms()[0]), s.ReverseRateBPS
	if !s.Anonymize {
		result.Device = s.Device
	}
	result.Provenance = s.provenance("run", names, files)
	if result.Brief { // it has no model
		return result, nil
	}
	return result, stamp(&result.Fit.Model, result.Provenance)
}

func (s Settings) advise(ctx context.Context, names namer) (result *advise.Result, files []ingest.File, err error) {
	take := func(c *Capture) error {
		names.renameCapture(c)
		files = append(files, c.Files...)
		c.Warnings = append(c.Warnings, s.layoutWarnings()...)
		return c.AssumeLengths()
	}
	if s.Every == 0 {
		var whole Capture
		if whole, err = s.load(ctx, names.paths, true); err == nil {
			err = take(&whole)
		}
		if err != nil {
			return nil, nil, err
		}
		result, err = advise.Run(ctx, whole.Prepared, s.Advice)
	} else {
		survey := advise.Survey{Options: s.Advice}
		err = s.windows(ctx, names.paths, true, func(window Capture) error {
			if err := take(&window); err != nil {
				return err
			}
			return survey.Add(ctx, window.Offset, window.Prepared)
		})
		if err != nil {
			return nil, nil, err
		}
		result, err = survey.Run(ctx)
	}
	if err != nil {
		return nil, nil, diag.InFiles(names.paths, err)
	}
	return result, files, nil
}

// Fit fits a model to the busiest queue of the files, which is the first of the
// Capture. The model records how to make it again, and the Capture has the fit's warnings too.
func (s Settings) Fit(ctx context.Context, paths ...string) (advise.Fitted, Capture, error) {
	c, err := s.load(ctx, paths, true)
	if err != nil {
		return advise.Fitted{}, c, err
	}
	fitted, warnings, err := advise.Fit(ctx, c.Queues[0].Trace, s.Advice.Fit)
	if err != nil {
		return fitted, c, diag.InFiles(paths, err)
	}
	c.Warnings, s.Advice.Fit.Method = append(c.Warnings, warnings...), fitted.Method // gaps alone have a default of their own
	return fitted, c, stamp(&fitted.Model, s.provenance("fit", s.namer(paths), c.Files, Selecting, Reading, Fitting))
}
