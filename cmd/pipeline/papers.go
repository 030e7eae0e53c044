package main

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/papers"
	"github.com/bufferfit/bufferfit/internal/chart"
)

func (a *app) papersCommand() *cobra.Command {
	var plots string
	cmd := &cobra.Command{
		Use:   "papers",
		Short: "Solve the papers' examples, and compare with what they print",
		Example: `  pipeline papers
  pipeline papers --plots figures`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rows, err := papers.Tables(cmd.Context())
			if err == nil && plots != "" {
				err = writeFigures(cmd.Context(), plots)
			}
			if err != nil {
				return err
			}
			return a.printPapers(rows)
		},
	}
	cmd.Flags().StringVar(&plots, "plots", "", "also write the papers' figures as SVG, PDF and CSV in this `folder`")
	return cmd
}

func (a *app) printPapers(rows []papers.Row) error {
	missed := 0
	result := struct {
		Rows     []papers.Row `json:"rows"`
		Warnings warningList  `json:"warnings"`
	}{Rows: rows}
	err := a.print(result, nil, func(w io.Writer) {
		fmt.Fprintln(w, "source\tquantity\tprinted\tours\tdifference\tremark")
		for _, row := range rows {
			if !agrees(row) {
				row.Remark = fmt.Sprintf("MORE THAN THE EXPECTED %.1e", row.Expected)
			}
			fmt.Fprintf(w, "%s\t%s\t%.8g\t%.8g\t%+.1e\t%s\n", row.Source, row.Quantity, row.Printed, row.Ours, row.Difference, row.Remark)
		}
	})
	for _, row := range rows {
		if !agrees(row) {
			missed++
		}
	}
	if err == nil && missed > 0 {
		return checkError{fmt.Errorf("%d of %d values differ from the papers' by more than is expected", missed, len(rows))}
	}
	return err
}

func agrees(row papers.Row) bool { return math.Abs(row.Difference) <= row.Expected }

func writeFigures(ctx context.Context, dir string) error {
	figures, err := papers.Figures(ctx)
	if err != nil {
		return err
	}
	return chart.Save(ctx, dir, figures)
}
