package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/units"
)

// fitComparison is what fit --compare prints and writes.
type fitComparison struct {
	Format int    `json:"format"`
	Queue  string `json:"queue"`
	advise.FitTable
	Warnings warningList `json:"warnings"`
}

func (a *app) compareFits(ctx context.Context, s bufferfit.Settings, orders []int, paths []string, out string) error {
	ending := strings.ToLower(filepath.Ext(out))
	if out != "" && ending != ".csv" && ending != ".json" {
		return usagef("--compare writes a table, not a model; give --out a name that ends in .csv or .json")
	}
	loaded, err := s.Load(ctx, paths...)
	if err != nil {
		return err
	}
	table, warnings, err := advise.CompareFits(ctx, loaded.Queues[0].Trace, s.Advice, orders...)
	if err != nil {
		return diag.InFiles(paths, err)
	}
	c := fitComparison{1, loaded.Queues[0].Name, table, append(queueWarnings(loaded), warnings...)}
	if out != "" {
		if err := c.save(out, ending); err != nil {
			return err
		}
	}
	return a.print(c, c.Warnings, c.write)
}

func (c fitComparison) save(path, ending string) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	write := func() error { return encoder.Encode(c) }
	if ending == ".csv" {
		write = func() error { return csv.NewWriter(&text).WriteAll(c.records()) }
	}
	if err := write(); err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, text.Bytes())
}

func (c fitComparison) records() [][]string {
	records := [][]string{strings.Fields(`method states parameters log_likelihood_per_packet bic gap_moment_1_s gap_moment_2_s2 gap_moment_3_s3
		gap_autocorrelation_1 gap_autocorrelation_10 gap_autocorrelation_100 needed_packets needed_bytes load loss_target`)}
	add := func(f advise.FitFigures, record ...string) {
		for _, value := range slices.Concat(f.GapMomentsS[:], f.GapAutocorrelation[:]) {
			record = append(record, fmt.Sprint(value))
		}
		for _, need := range []*int64{f.NeededPackets, f.NeededBytes} {
			cell := ""
			if need != nil {
				cell = fmt.Sprint(*need)
			}
			record = append(record, cell)
		}
		records = append(records, append(record, fmt.Sprint(c.Load), fmt.Sprint(c.LossTarget)))
	}
	add(c.Trace, "trace", "", "", "", "")
	for _, r := range c.Fits {
		add(r.FitFigures, string(r.Method), fmt.Sprint(r.States), fmt.Sprint(r.Parameters), fmt.Sprint(r.LogLikelihood), strconv.FormatFloat(r.BIC, 'f', 2, 64))
	}
	return records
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
		fmt.Fprintf(w, "%s\t%.2f\t%s\t%.3f\t%.3f\t%s\t%s\n", start, math.Sqrt(variance)/m[0], skewness, rounded(f.GapAutocorrelation[0]), rounded(f.GapAutocorrelation[1]),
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
