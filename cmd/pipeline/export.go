package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/export"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/model"
)

func (a *app) exportCommand() *cobra.Command {
	const endings = ".py for NumPy, .m for MATLAB or Octave, .R for R, or .tex for LaTeX"
	var out string
	cmd := &cobra.Command{
		Use:   "export MODEL --out FILE",
		Short: "Write a model for NumPy, MATLAB, Octave, R or LaTeX",
		Example: `  pipeline export report/model.json --out traffic.py
  pipeline export report/model.json --out traffic.m`,
		RunE: func(_ *cobra.Command, paths []string) error {
			i := slices.IndexFunc(export.Languages, func(l export.Language) bool { return strings.EqualFold(l.Extension, filepath.Ext(out)) })
			switch {
			case len(paths) != 1:
				return usagef("name one model file, as 'pipeline fit' or 'pipeline run' wrote it")
			case i < 0:
				return usagef("give --out a name that ends in %s", endings)
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			m, warnings, err := model.Load(paths[0])
			if err != nil {
				return err
			}
			language := export.Languages[i]
			if err := atomicfile.WriteBytes(out, language.Source(m)); err != nil {
				return err
			}
			return a.print(map[string]any{"language": language.Name, "warnings": warningList(warnings)}, warnings, func(w io.Writer) {
				fmt.Fprintf(w, "Written to\t%s\n", usertext.Terminal(out))
			})
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "write this `file`: "+endings)
	return cmd
}
