package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
)

// captureFlags are the settings of a command that reads captures.
type captureFlags struct{ bufferfit.Settings }

// register adds the flags for selecting and reading, and those of the other groups.
func (c *captureFlags) register(cmd *cobra.Command, others ...bufferfit.Group) {
	addFlags(cmd, c.Fields(append(others, bufferfit.Selecting, bufferfit.Reading)...)...)
}

// ready returns the settings for these captures, if the command line makes sense.
func (c *captureFlags) ready(a *app, paths []string) (bufferfit.Settings, error) {
	if len(paths) == 0 {
		return c.Settings, usagef("name a capture, or - for the standard input")
	}
	s, err := c.ReadLayouts()
	if err != nil {
		return s, err
	}
	c.Settings = s // for the command to go by too
	if err := s.Check(); err != nil {
		return s, usageError{err}
	}
	s.Stdin = a.stdin
	return s, nil
}

// load reads the captures and prepares their queues.
func (c *captureFlags) load(ctx context.Context, a *app, paths []string) (bufferfit.Capture, error) {
	s, err := c.ready(a, paths)
	if err != nil {
		return bufferfit.Capture{}, err
	}
	return s.Load(ctx, paths...)
}

// windows is load for one stretch of time after another.
func (c *captureFlags) windows(ctx context.Context, a *app, paths []string, use func(bufferfit.Capture) error) error {
	whole := *c
	whole.Every = 0 // only a run needs a rate for its windows
	s, err := whole.ready(a, paths)
	if err != nil {
		return err
	}
	s.Every = c.Every
	return s.Windows(ctx, paths, use)
}

func (c *captureFlags) named(names ...string) []bufferfit.Field {
	return slices.DeleteFunc(c.Fields(), func(f bufferfit.Field) bool { return !slices.Contains(names, f.Name) })
}
