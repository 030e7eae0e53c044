package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report"
)

func (a *app) reportCommand() *cobra.Command {
	var out, plots string
	var lines linesWanted
	var screen report.Screen
	cmd := &cobra.Command{
		Use:   "report REPORT.json",
		Short: "Print a report's lines to paste, or redraw its page and plots",
		Example: `  pipeline report report/report.json
  pipeline report report/report.json --plots plots
  pipeline report report/report.json --lines junos --device xe-0/0/1
  pipeline report report/report.json --lines linux --buffer 20ms
  pipeline report report/report.json --lines linux --discipline fq_codel --leaf`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if len(paths) != 1 {
				return usagef("name one report.json, as 'pipeline run' wrote it")
			}
			if err := lines.check(); err != nil {
				return usagef("%w", err)
			}
			if out == "" && plots == "" && lines.platformID == "" {
				out = filepath.Join(filepath.Dir(paths[0]), "report.html")
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			result, err := readReport(paths[0])
			if err != nil {
				return err
			}
			result.Platform = cmp.Or(lines.Platform, result.Platform)
			if out != "" {
				err = atomicfile.Write(out, func(f *os.File) error { return report.HTML(f, result) })
			}
			if err == nil && plots != "" {
				err = report.WritePlots(cmd.Context(), plots, result)
			}
			switch {
			case err != nil:
				return err
			case lines.platformID != "":
				return a.printLines(result, lines)
			}
			screen.Page = out
			return a.printReport(result, screen)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "write the page to this `file` (default report.html beside the input)")
	flags.StringVar(&plots, "plots", "", "write each plot as SVG, PDF and CSV in this `folder`")
	flags.StringVar(&lines.platformID, "lines", "", "print only the lines for this `platform`: "+strings.Join(device.AllPlatforms(), ", "))
	flags.Var(bufferFlag(&lines.size), "buffer", "give the lines for this size and not the advised one: 64p, 96000B or 5ms")
	flags.BoolVar(&lines.leaf, "leaf", false, "give only the line that changes the queue of a shaper or policy that the port has already")
	addFlags(cmd, lines.named("device", "platform")...)
	addScreenFlags(cmd, &screen)
	addFlags(cmd, lines.Fields(bufferfit.Discipline)...)
	_ = cmd.RegisterFlagCompletionFunc("lines", cobra.FixedCompletions(device.AllPlatforms(), cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// readReport reads the report.json at a path.
func readReport(path string) (*advise.Result, error) {
	var result *advise.Result
	f, err := os.Open(path)
	if err == nil {
		defer func() { _ = f.Close() }()
		result, err = report.Read(f)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf("%w; name the report.json that 'pipeline run' wrote", pathErr.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", usertext.Terminal(path), err)
	}
	return result, nil
}

// linesWanted is what the flags ask of the lines to paste. Of the settings, only the device, the platform and the discipline count.
type linesWanted struct {
	captureFlags
	platformID string
	size       port.Size
	leaf       bool
}

func (l linesWanted) check() error {
	switch {
	case l.platformID != "":
		return nil
	case l.size != port.Size{}:
		return errors.New("--buffer is the size for --lines; to judge today's buffer, give it to 'pipeline run'")
	case l.leaf || l.Device != "" || l.Advice.Discipline != port.Choice{}:
		return errors.New("--device, --leaf and the discipline are for --lines; name a platform with it")
	}
	return nil
}

func (a *app) printLines(result *advise.Result, want linesWanted) error {
	result.Device = cmp.Or(want.Device, result.Device)
	choice := want.Advice.Discipline
	if choice.Kind == "" && result.Discipline.Traits().TailDrop {
		choice.Kind = result.Discipline
	}
	if err := choice.Check(cmp.Or(want.size.At(result.RateBPS), port.Size{Unit: port.Bytes, N: result.Recommendation.Bytes})); err != nil {
		return usagef("%w", err)
	}
	paste, err := report.PortLines(result, want.platformID, port.Port{Size: want.size, Discipline: choice.Discipline()})
	switch {
	case errors.Is(err, report.ErrPlatform):
		return usagef("--lines %w", err)
	case err != nil:
		return err
	case want.leaf && paste.Leaf == nil:
		return usagef("these lines go under no shaper or policy; leave out --leaf")
	case want.leaf:
		paste = report.Paste{Lines: paste.Leaf, Note: paste.LeafNote, Warnings: paste.Warnings}
	}
	return a.print(paste, paste.Warnings, func(w io.Writer) {
		fmt.Fprintln(a.stderr, strings.TrimSpace(paste.Replaces+" "+paste.Note))
		if paste.Leaf != nil {
			fmt.Fprintln(a.stderr, "If the port has a shaper or a policy already, --leaf gives the line that changes only its queue.")
		}
		fmt.Fprintln(w, strings.Join(paste.Lines, "\n"))
	})
}
