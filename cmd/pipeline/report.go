package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report"
)

func (a *app) reportCommand() *cobra.Command {
	var out, plots, platformID string
	var buffer port.Size
	cmd := &cobra.Command{
		Use:   "report REPORT.json",
		Short: "Draw a report's page again, or give its plots or its lines to paste",
		Example: `  pipeline report report/report.json
  pipeline report report/report.json --plots plots
  pipeline report report/report.json --lines junos
  pipeline report report/report.json --lines linux --buffer 20ms`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			switch {
			case len(paths) != 1:
				return usagef("name one report.json, as 'pipeline run' wrote it")
			case buffer != port.Size{} && platformID == "":
				return usagef("--buffer is the size for --lines; to judge today's buffer, give it to 'pipeline run'")
			case out == "" && plots == "" && platformID == "":
				out = filepath.Join(filepath.Dir(paths[0]), "report.html")
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			result, err := readReport(paths[0])
			if err == nil && out != "" {
				err = atomicfile.Write(out, func(f *os.File) error { return report.HTML(f, result) })
			}
			if err == nil && plots != "" {
				err = report.WritePlots(cmd.Context(), plots, result)
			}
			switch {
			case err != nil:
				return err
			case platformID != "":
				return a.printLines(result, platformID, buffer)
			}
			return a.printReport(result, out)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "write the page to this `file` (default report.html beside the input)")
	flags.StringVar(&plots, "plots", "", "write each plot as SVG, PDF and CSV in this `folder`")
	flags.StringVar(&platformID, "lines", "", "print only the lines for this `platform`: "+strings.Join(report.Platforms(), ", "))
	flags.Var(bufferFlag(&buffer), "buffer", "give the lines for this size and not the advised one: 64p, 96000B or 5ms")
	_ = cmd.RegisterFlagCompletionFunc("lines", cobra.FixedCompletions(report.Platforms(), cobra.ShellCompDirectiveNoFileComp))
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

// printReport prints the answer, and where its page is if there is one.
func (a *app) printReport(result *advise.Result, page string) error {
	if result.Anonymized && page != "" {
		page = "report.html"
	}
	return a.print(result, result.Warnings, func(w io.Writer) {
		report.Text(w, result)
		if page != "" {
			fmt.Fprintf(w, "\nOpen %s for each platform's lines in full, the bursts and the evidence.\n", usertext.Terminal(page))
		}
	})
}

func (a *app) printLines(result *advise.Result, id string, size port.Size) error {
	paste, err := report.Lines(result, id, size)
	if errors.Is(err, report.ErrPlatform) {
		return usagef("--lines %w", err)
	} else if err != nil {
		return err
	}
	return a.print(paste, paste.Warnings, func(w io.Writer) {
		fmt.Fprintln(a.stderr, paste.Note)
		fmt.Fprintln(w, strings.Join(paste.Lines, "\n"))
	})
}
