package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

func (a *app) reproduceCommand() *cobra.Command {
	var private bufferfit.Settings
	cmd := &cobra.Command{
		Use:   "reproduce FILE INPUT...",
		Short: "Make a report, a model or a table again, and check that every figure is the same",
		Example: `  pipeline reproduce report/report.json capture.pcap
  pipeline reproduce model.json capture.pcap
  pipeline reproduce sweep.csv model.json
  pipeline reproduce figures/validation.json model.json capture.pcap`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) < 2 {
				return usagef("name a report.json, a model or a table, and then the files that it was made from")
			}
			o, err := readOriginal(args[0])
			if err != nil {
				return fmt.Errorf("%s: %w", usertext.Terminal(args[0]), err)
			}
			for _, name := range o.Hidden {
				if !cmd.Flags().Changed(name) {
					return usagef("the report is anonymized, and does not say what --%s was; give it again", name)
				}
				if err := o.Settings.Set(map[string]string{name: private.Texts()[name]}); err != nil {
					return err
				}
			}
			o.Settings.Stdin, o.RemakeTable = a.stdin, a.remakeTable
			r, err := o.Reproduce(cmd.Context(), args[1:]...)
			if err == nil {
				err = a.print(r, r.Warnings, func(w io.Writer) { writeReproduction(w, r) })
			}
			if err == nil && r.Outcome != bufferfit.Identical && r.Outcome != bufferfit.Close {
				return checkError{fmt.Errorf("%s was not reproduced", usertext.Terminal(args[0]))}
			}
			return err
		},
	}
	for _, f := range private.Fields(bufferfit.Selecting) {
		if f.Private() {
			f.Help = "the original's value, if --anonymize has hidden it"
			addFlags(cmd, f)
		}
	}
	return cmd
}

// remakeTable runs the command of a table's provenance, which writes and prints nothing.
func (a *app) remakeTable(ctx context.Context, p advise.Provenance, asCSV bool, paths []string) (text []byte, err error) {
	args := []string{p.Command, "--out=again.json"} // which names a folder for validate
	if asCSV {
		args[1] = "--out=again.csv"
	}
	root := (&app{stdin: a.stdin, stdout: io.Discard, stderr: io.Discard, remade: &text}).rootCommand()
	cmd, _, err := root.Find(args[:1])
	compares := p.Command == "fit" && p.Settings["compare"] == "true"
	if err != nil || !compares && !slices.Contains([]string{"solve", "replay", "validate"}, p.Command) {
		return nil, fmt.Errorf("this release makes no table by the command %s; use the release that made the file", usertext.Excerpt(p.Command))
	}
	for _, name := range slices.Sorted(maps.Keys(p.Settings)) {
		if cmd.Flags().Lookup(name) == nil || slices.Contains(unrecorded, name) {
			return nil, fmt.Errorf("this release has no setting %s; use the release that made the file", usertext.Excerpt(name))
		}
		if p.Settings[name] != "" {
			args = append(args, "--"+name+"="+p.Settings[name])
		}
	}
	root.SetArgs(slices.Concat(args, []string{"--"}, paths))
	err = root.ExecuteContext(ctx)
	return text, err
}

func readOriginal(path string) (*bufferfit.Original, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name first the report.json, the model or the table", errors.Unwrap(err))
	}
	defer func() { _ = f.Close() }() // it was only read
	return bufferfit.ReadOriginal(f)
}

func writeReproduction(w io.Writer, r bufferfit.Reproduction) {
	const mostShown = 20
	switch r.Outcome {
	case bufferfit.OtherInput:
		fmt.Fprintf(w, "The input differs.\n  %s\n", strings.Join(r.Inputs, "\n  "))
	case bufferfit.Identical:
		fmt.Fprintf(w, "Identical: all %s figures came back.\n", units.Count(r.Figures))
	case bufferfit.Close:
		fmt.Fprintf(w, "Close: all %s figures came back, %s of them within rounding or the stated error.\n",
			units.Count(r.Figures), units.Count(r.Close))
	default:
		fmt.Fprintf(w, "Differs: %s of %s figures did not come back.\n", units.Count(len(r.Differences)), units.Count(r.Figures))
		explained := slices.DeleteFunc(slices.Clone(r.Differences), func(d bufferfit.Difference) bool { return !d.ByNewerRule })
		if len(explained) > 0 {
			fmt.Fprintf(w, "The original is of an earlier release, and a newer rule is why %s of them differ. Those have a *.\n",
				units.Count(len(explained)))
		}
		fmt.Fprint(w, "\nKey\tRecorded\tNow\n")
		// The answer's own keys are the shortest.
		shown := slices.SortedStableFunc(slices.Values(r.Differences), func(a, b bufferfit.Difference) int {
			return strings.Count(a.Key, ".") - strings.Count(b.Key, ".")
		})
		for _, d := range shown[:min(len(shown), mostShown)] {
			if d.ByNewerRule {
				d.Key += " *"
			}
			fmt.Fprintf(w, "%s\t%s\t%s\n", usertext.Terminal(d.Key), d.Recorded, d.Now)
		}
		if len(shown) > mostShown {
			fmt.Fprintln(w, "--json lists them all.")
		}
	}
}
