package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/redact"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report"
)

// runFlags say how to turn captures into a Result.
type runFlags struct {
	captures  captureFlags
	link      linkFlags
	advice    advise.Options
	every     time.Duration
	anonymize bool
	recipe
}

func (f *runFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.link.register(flags, "the share of packets that may be dropped (default 1e-3)", "the buffer that the link has today")
	flags.Var(factorFlag(&f.advice.Margin), "margin", "the factor on the need, for traffic that differs; 1 is none (default 2)")
	flags.Var(secondsFlag(&f.advice.MaxDelayS), "max-delay", "the longest that a buffer may hold a packet (default 100ms)")
	flags.Var(single(&f.advice.Growth, "factor", parseGrowth), "growth", "also size for more traffic: 1.5, or 50% for the same")
	flags.Var(windowFlag(&f.every), "every", "take a long capture in windows of this length, and size for the busiest")
	flags.BoolVar(&f.anonymize, "anonymize", false, "leave addresses and the names of files and interfaces out of all output")
	registerFit(flags, &f.advice.Fit)
	f.captures.register(cmd)
	f.captures.digest, f.recipe = true, recipeOf(cmd)
}

func parseGrowth(text string) (float64, error) {
	factor, err := units.ParseFactor(strings.TrimSuffix(text, "x"))
	if strings.HasSuffix(strings.TrimSpace(text), "%") {
		factor++
	}
	return factor, err
}

func (f *runFlags) check() error {
	switch {
	case f.advice.Margin != 0 && f.advice.Margin < 1:
		return usagef("--margin %g would be below the need; give a factor of 1 or more", f.advice.Margin)
	case f.every > 0 && f.link.rateBPS == 0:
		return usagef("--every needs the link's --rate, since the load differs from window to window")
	}
	return f.link.checkRate(false)
}

func (f *runFlags) options() advise.Options {
	o, l := f.advice, f.link
	o.RateBPS, o.Load, o.LossTarget = l.rateBPS, l.load, l.loss
	o.BufferPackets, o.BufferBytes, o.BufferS = l.buffer.In(port.Packets), l.buffer.In(port.Bytes), float64(l.buffer.In(port.Nanoseconds))/1e9
	return o
}

// result runs every stage on the captures.
func (f *runFlags) result(ctx context.Context, a *app, paths []string) (*advise.Result, error) {
	names := redact.New(paths, f.anonymize)
	result, err := f.study(ctx, a, paths, names)
	if err != nil {
		return nil, f.hide(names, err)
	}
	if names.Result(result); f.anonymize {
		anonymize(result.Provenance, result.Captures)
	}
	return result, stamp(&result.Fit.Model, result.Provenance)
}

// hide keeps an error's kind, and with --anonymize takes the names out of its words.
func (f *runFlags) hide(names *redact.Redactor, err error) error {
	if f.anonymize {
		return names.Error(err)
	}
	return err
}

func (f *runFlags) study(ctx context.Context, a *app, paths []string, names *redact.Redactor) (*advise.Result, error) {
	var files []ingest.File
	named := func(result *advise.Result, err error) (*advise.Result, error) {
		if err != nil {
			return nil, fmt.Errorf("%s: %w", captureName(paths), err)
		}
		result.Provenance = f.provenance("run", f.advice.Fit.Seed, paths, files)
		return result, nil
	}
	if f.every == 0 {
		loaded, err := f.captures.load(ctx, a, paths)
		if err == nil {
			err = assumeLengths(&loaded.Prepared)
		}
		if err != nil {
			return nil, err
		}
		names.Learn(loaded.Prepared)
		files = loaded.Files
		return named(advise.Run(ctx, loaded.Prepared, f.options()))
	}
	survey := advise.Survey{Options: f.options()}
	if err := f.captures.windows(ctx, a, paths, f.every, func(w window) error {
		if err := assumeLengths(&w.Prepared); err != nil {
			return err
		}
		names.Learn(w.Prepared)
		files = append(files, w.Files...)
		return survey.Add(ctx, w.Offset, w.Prepared)
	}); err != nil {
		return nil, err
	}
	return named(survey.Run(ctx))
}

// checkReportFolder finds out before the long work that the report can be written, and leaves nothing behind.
func checkReportFolder(dir string, inputs []string) error {
	for _, name := range []string{"report.html", "report.json", "model.json"} {
		path := filepath.Join(dir, name)
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder; remove it, or give --out another", usertext.Terminal(path))
		}
		for _, input := range inputs {
			if sameFile(input, path) {
				return usagef("%s is also an input, and would be lost; give --out another folder", usertext.Terminal(input))
			}
		}
	}
	existing := dir
	for _, err := os.Lstat(existing); errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing); _, err = os.Lstat(existing) {
		existing = filepath.Dir(existing)
	}
	probe, err := os.CreateTemp(existing, ".partial-")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w; give --out another folder", usertext.Terminal(dir), errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (a *app) runCommand() *cobra.Command {
	var f runFlags
	var out string
	var failIfUndersized bool
	cmd := &cobra.Command{
		Use:   "run CAPTURE... --rate R --out DIR",
		Short: "Size the buffer for a capture, and write the report",
		Example: `  pipeline run capture.pcap --rate 50M --loss 1e-3 --out report
  pipeline run night-*.pcap.zst --rate 1G --buffer 256p --every 5m --out report
  ssh router tcpdump -s 96 -c 1000000 -w - | pipeline run - --rate 1G --out report`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if out == "" {
				return usagef("name a folder for the report with --out")
			}
			if failIfUndersized && !f.link.hasBuffer() {
				return usagef("--fail-if-undersized needs today's --buffer, such as 64p or 5ms")
			}
			if err := f.check(); err != nil {
				return err
			}
			names := redact.New(append(paths, out), f.anonymize)
			if err := checkReportFolder(out, paths); err != nil {
				return f.hide(names, err)
			}
			result, err := f.result(cmd.Context(), a, paths)
			if err != nil {
				return err
			}
			if err := report.Write(out, result); err != nil {
				return f.hide(names, err)
			}
			err = a.printReport(result, filepath.Join(out, "report.html"))
			if err == nil && failIfUndersized && result.Current.Undersized {
				return checkError{errors.New("today's buffer is below the recommendation")}
			}
			return err
		},
	}
	f.register(cmd)
	cmd.Flags().StringVar(&out, "out", "", "write report.html, report.json and model.json in this `folder`")
	cmd.Flags().BoolVar(&failIfUndersized, "fail-if-undersized", false, "exit with status 3 if --buffer is below the recommendation")
	return cmd
}
