package main

import (
	"errors"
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
			return diag.Errorf("%s is a folder; remove it, or give --out another", diag.Name{Kind: diag.Private, Text: usertext.Terminal(path), Key: name})
		}
		for _, input := range inputs {
			if sameFile(input, path) {
				return usagef("%s is also an input, and would be lost; give --out another folder", diag.Name{Kind: diag.Private, Text: usertext.Terminal(input), Key: name})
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
	return diag.Errorf("cannot write in %s: %w; give --out another folder", diag.Name{Kind: diag.Private, Text: usertext.Terminal(dir), Key: "the report's folder"}, err)
}

func withoutPaths(err error, anonymize bool) error {
	if !anonymize {
		return err
	}
	return diag.Renamed(err, func(n diag.Name) diag.Name { return diag.Name{Kind: n.Kind, Text: n.Key} })
}

func (a *app) runCommand() *cobra.Command {
	var f captureFlags
	var out string
	var screen report.Screen
	var failIfUndersized bool
	cmd := &cobra.Command{
		Use:   "run CAPTURE... --rate R [--buffer TODAY] [--out DIR]",
		Short: "Size the buffer for a capture, and say what to do",
		Example: `  pipeline run capture.pcap --rate 50M --buffer 64p --out report
  pipeline run night-*.pcap.zst --rate 1G --buffer 256p --every 5m --out report
  ssh router tcpdump -s 96 -c 1000000 -w - | pipeline run - --rate 1G --out report`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if !cmd.Flags().Changed("brief") {
				f.Advice.Brief = out == "" && !screen.Verbose && !a.json
			}
			s, err := f.ready(a, paths)
			if err != nil {
				return err
			}
			if failIfUndersized && s.Advice.Buffer().N == 0 && s.Advice.Layout == nil {
				return usagef("--fail-if-undersized needs today's --buffer, such as 64p or 5ms")
			}
			if err := checkReportFolder(out, paths); err != nil {
				return withoutPaths(err, s.Anonymize)
			}
			result, err := s.Run(cmd.Context(), paths...)
			if err != nil {
				return err
			}
			if out != "" {
				if err := report.Write(out, result); err != nil {
					return withoutPaths(cannotWrite(out, err), s.Anonymize)
				}
				screen.Page = filepath.Join(out, "report.html")
			}
			err = a.printReport(result, screen)
			switch {
			case err != nil || !failIfUndersized:
			case result.Action == advise.CaptureAgain:
				err = checkError{errors.New("this capture cannot show that today's buffer is enough")}
			case result.Current.Undersized:
				err = checkError{errors.New("today's buffer misses the loss target, or lacks the margin")}
			}
			return err
		},
	}
	addFlags(cmd, f.Fields()...)
	cmd.Flags().StringVar(&out, "out", "", "write report.html, report.json and model.json in this `folder`")
	addScreenFlags(cmd, &screen)
	cmd.Flags().BoolVar(&failIfUndersized, "fail-if-undersized", false, "exit with status 3 if --buffer misses the target or lacks the margin, or the capture cannot tell")
	return cmd
}
