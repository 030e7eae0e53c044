package main

import (
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
)

// fitComparison is what fit --compare prints and writes.
type fitComparison struct {
	Queue string `json:"queue"`
	advise.FitTable
	Warnings warningList `json:"warnings"`
	record
}

func (a *app) compareFits(cmd *cobra.Command, s bufferfit.Settings, orders []int, paths []string, out string) error {
	if err := checkTableName(out, paths); err != nil {
		return err
	}
	s.Digest = true
	loaded, err := s.Load(cmd.Context(), paths...)
	if err != nil {
		return err
	}
	fits, warnings, err := advise.CompareFits(cmd.Context(), loaded.Queues[0].Trace, s.Advice, orders...)
	if err != nil {
		return diag.InFiles(paths, err)
	}
	c := fitComparison{loaded.Queues[0].Name, fits, append(queueWarnings(loaded), warnings...), recordOf(cmd, s, paths, loaded.Files)}
	return a.deliver(c, c.Warnings, out)
}

func (c fitComparison) tableRows() (rows []table.Row) {
	add := func(r advise.FitRow, states, parameters float64) {
		var row table.Row
		row.Text("method", string(r.Method))
		row.Number("states", states)
		row.Number("parameters", parameters)
		row.Number("log_likelihood_per_packet", r.LogLikelihood)
		row.Number("bic", r.BIC)
		for i, column := range []string{"gap_moment_1_s", "gap_moment_2_s2", "gap_moment_3_s3"} {
			row.Number(column, r.GapMomentsS[i])
		}
		for i, column := range []string{"gap_autocorrelation_1", "gap_autocorrelation_10", "gap_autocorrelation_100"} {
			row.Number(column, r.GapAutocorrelation[i])
		}
		row.Count("needed_packets", r.NeededPackets)
		row.Count("needed_bytes", r.NeededBytes)
		row.Number("load", c.Load)
		row.Number("loss_target", c.LossTarget)
		rows = append(rows, row)
	}
	none := math.NaN()
	add(advise.FitRow{Method: "trace", LogLikelihood: none, BIC: none, FitFigures: c.Trace}, none, none)
	for _, r := range c.Fits {
		add(r, float64(r.States), float64(r.Parameters))
	}
	return rows
}

func (c fitComparison) write(w io.Writer) {
	fmt.Fprintf(w, "%s packets (%s), %s apart on average. Buffers for a loss of %g at load %s.\n\n",
		units.Count(c.Packets), c.Queue, units.Seconds(c.Trace.GapMomentsS[0]), c.LossTarget, units.Number(c.Load))
	fmt.Fprintln(w, "Method\tStates\tLog-lik.\tΔBIC\tCV\tSkew\tLag 1\tLag 10\tPackets\t/replay\tBytes\t/replay")
	line := func(start string, f advise.FitFigures) {
		m := f.GapMomentsS
		variance := max(m[1]-m[0]*m[0], 0)
		skewness := "-"
		if variance > 1e-9*m[1] {
			skewness = units.Number((m[2] - 3*m[0]*variance - m[0]*m[0]*m[0]) / math.Pow(variance, 1.5))
		}
		rounded := func(x float64) float64 { return math.Round(x*1e3)/1e3 + 0 } // never -0.000
		fmt.Fprintf(w, "%s\t%.2f\t%s\t%.3f\t%.3f\t%s\t%s\n",
			start, math.Sqrt(variance)/m[0], skewness, rounded(f.GapAutocorrelation[0]), rounded(f.GapAutocorrelation[1]),
			besideReplay(f.NeededPackets, c.Trace.NeededPackets), besideReplay(f.NeededBytes, c.Trace.NeededBytes))
	}
	line("trace\t\t\t", c.Trace)
	best := math.Inf(1)
	for _, r := range c.Fits {
		best = min(best, r.BIC)
	}
	for _, r := range c.Fits {
		line(fmt.Sprintf("%s\t%d\t%.4f\t%s", r.Method, r.States, r.LogLikelihood, units.Count(int64(r.BIC-best+0.5))), r.FitFigures)
	}
	fmt.Fprintln(w, "\nThe log-likelihood is for each gap. ΔBIC is over the best. CV, skewness and correlations are those of the gaps.")
}

func besideReplay(need, replayed *int64) string {
	if need == nil {
		return "-\t-"
	}
	return fmt.Sprintf("%s\t%s", units.Count(*need), units.Number(float64(*need)/float64(*replayed)))
}
