package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/report"
)

// checkReportFolder finds out before the long work that the report can be written, and leaves nothing behind.
func checkReportFolder(dir string, inputs []string) error {
	if dir == "" {
		return nil
	}
	for _, name := range []string{"report.html", "report.json", "model.json"} {
		path := filepath.Join(dir, name)
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return diag.Errorf("%s is a folder; remove it, or give --out another",
				diag.Name{Kind: diag.Private, Text: usertext.Terminal(path), Key: name})
		}
		for _, input := range inputs {
			if sameFile(input, path) {
				return usagef("%s is also an input, and would be lost; give --out another folder",
					diag.Name{Kind: diag.Private, Text: usertext.Terminal(input), Key: name})
			}
		}
	}
	existing := dir
	for _, err := os.Lstat(existing); errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing); _, err = os.Lstat(existing) {
		existing = filepath.Dir(existing)
	}
	probe, err := os.CreateTemp(existing, ".partial-")
	if err != nil {
		return cannotWrite(dir, err)
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func cannotWrite(dir string, err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return diag.Errorf("cannot write in %s: %w; give --out another folder",
		diag.Name{Kind: diag.Private, Text: usertext.Terminal(dir), Key: "the report's folder"}, err)
}

func withoutPaths(err error, anonymize bool) error {
	if !anonymize {
		return err
	}
	return diag.Renamed(err, func(n diag.Name) diag.Name { return diag.Name{Kind: n.Kind, Text: n.Key} })
}

// runFlags are those of the commands that answer with a report.
type runFlags struct {
	captureFlags
	out, since       string
	screen           report.Screen
	failIfUndersized bool
	// earlier is the report that since names.
	earlier *advise.Result
	// captureName, if set, is what a report calls a capture that had no file.
	captureName string
}

func (a *app) runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run CAPTURE... --rate R [--buffer TODAY] [--out DIR]",
		Short: "Size the buffer for a capture, and say what to do",
		Example: `  pipeline run capture.pcap --rate 50M --buffer 64p --out report
  pipeline run capture.pcap --layout after.txt --counters-before before.txt
  pipeline run night-*.pcap.zst --rate 1G --buffer 256p --every 5m --out report
  ssh router tcpdump -s 96 -c 1000000 -w - | pipeline run - --rate 1G --out report`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if cmd.Flags().Changed("counted-packets") != cmd.Flags().Changed("counted-drops") {
				return usagef("give --counted-packets and --counted-drops together")
			}
			if err := f.prepare(cmd, a, paths); err != nil {
				return err
			}
			return f.answer(cmd, a, paths)
		},
	}
	addFlags(cmd, f.Fields()...)
	f.addFlags(cmd)
	return cmd
}

func (f *runFlags) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.out, "out", "", "write report.html, report.json and model.json in this `folder`")
	cmd.Flags().StringVar(&f.since, "since", "", "say whether the advice of this earlier `report`, or its folder, has held")
	addScreenFlags(cmd, &f.screen)
	cmd.Flags().BoolVar(&f.failIfUndersized, "fail-if-undersized", false,
		"exit with status 3 if --buffer misses the target or lacks the margin, or the capture cannot tell")
}

// prepare finds what is wrong with the flags, before the long work.
func (f *runFlags) prepare(cmd *cobra.Command, a *app, paths []string) error {
	if !cmd.Flags().Changed("brief") {
		f.Advice.Brief = f.out == "" && !f.screen.Verbose && !a.json
	}
	s, err := f.ready(a, paths)
	if err != nil {
		return err
	}
	switch {
	case f.failIfUndersized && !hasPort(s.Advice):
		return usagef("--fail-if-undersized needs today's --buffer, such as 64p or 5ms")
	case f.since != "" && (s.Advice.RateBPS == 0 || !hasPort(s.Advice) && s.Advice.Counters.Packets == 0):
		return usagef("--since needs the port as it is now: --rate and --buffer, or --layout")
	}
	return withoutPaths(cmp.Or(f.readEarlier(), checkReportFolder(f.out, paths)), s.Anonymize)
}

// hasPort reports whether today's port is known well enough to be judged.
func hasPort(o advise.Options) bool {
	return o.Buffer().N > 0 || o.Layout != nil || o.Discipline.Kind.DefaultSize(o.RateBPS).N > 0
}

func (f *runFlags) readEarlier() (err error) {
	path := f.since
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, "report.json")
	}
	if f.earlier, err = readReport(path); err != nil {
		return err
	}
	if err := f.earlier.CheckPrediction(); err != nil {
		return fmt.Errorf("%s: %w", usertext.Terminal(path), err)
	}
	return nil
}

func (f *runFlags) answer(cmd *cobra.Command, a *app, paths []string) error {
	s, err := f.ready(a, paths)
	if err != nil {
		return err
	}
	result, err := s.Run(cmd.Context(), paths...)
	if err == nil && f.earlier != nil {
		err = result.CompareWith(f.earlier)
	}
	if err != nil {
		return err
	}
	if f.captureName != "" && !s.Anonymize {
		result.Captures = []string{f.captureName}
	}
	if f.out != "" {
		if err := report.Write(f.out, result); err != nil {
			return withoutPaths(cannotWrite(f.out, err), s.Anonymize)
		}
		f.screen.Page = filepath.Join(f.out, "report.html")
	}
	err = a.printReport(result, f.screen)
	switch {
	case err != nil || !f.failIfUndersized:
	case result.Action == advise.CaptureAgain:
		err = checkError{errors.New("this capture cannot show that today's buffer is enough")}
	case result.Current.Undersized:
		err = checkError{errors.New("today's buffer misses the loss target, or lacks the margin")}
	}
	return err
}
