package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

type fitResult struct {
	Queue         string           `json:"queue"`
	Packets       int              `json:"packets"`
	Method        advise.Method    `json:"method"`
	States        int              `json:"states"`
	Iterations    int              `json:"iterations"`
	LogLikelihood *float64         `json:"log_likelihood_per_packet,omitzero"`
	TypicalMiss   float64          `json:"typical_miss,omitzero"`
	Classes       *cluster.Classes `json:"classes,omitzero"`
	Warnings      warningList      `json:"warnings"`
}

func (a *app) fitCommand() *cobra.Command {
	var f captureFlags
	var out string
	cmd := &cobra.Command{
		Use:   "fit CAPTURE... --out MODEL",
		Short: "Fit a Markov model to a capture",
		Example: `  pipeline fit capture.pcap --out model.json
  pipeline fit gaps.txt --gaps --method mmpp --states auto --out model.json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if out == "" {
				return usagef("name the model's file with --out")
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			s, err := f.ready(a, paths)
			if err != nil {
				return err
			}
			fitted, loaded, err := s.Fit(cmd.Context(), paths...)
			if err != nil {
				return err
			}
			if err := fitted.Model.Save(out); err != nil {
				return err
			}
			q := loaded.Queues[0]
			r := fitResult{
				q.Name, q.Trace.Len(), fitted.Method, fitted.Model.Arrivals.Phases(), fitted.Iterations,
				fitted.LogLikelihood, fitted.TypicalMiss, fitted.Classes, fitWarnings(loaded, fitted.Method, s.Advice.Fit),
			}
			return a.print(r, r.Warnings, func(w io.Writer) { r.write(w, out) })
		},
	}
	f.register(cmd, bufferfit.Fitting)
	cmd.Flags().StringVar(&out, "out", "", "write the model to this `file`")
	return cmd
}

func fitWarnings(loaded bufferfit.Capture, method advise.Method, o advise.FitOptions) []diag.Warning {
	warnings := loaded.Warnings
	if len(loaded.Queues) > 1 {
		warnings = append(warnings, diag.BusiestQueueOnly.Warn("select another with "+loaded.Queues[1].Flag, "the model is of the busiest direction, %s", loaded.Queues[0].Name))
	}
	if method == advise.Auto && (o.Restarts != 0 || o.Iterations != 0 || o.Tolerance != 0) {
		warnings = append(warnings, diag.FlagsUnused.Warn("add --method map, mmpp or marked to fit by EM", "the method auto is no EM, and takes no --restarts, --iterations or --tolerance"))
	}
	return warnings
}

func (r fitResult) write(w io.Writer, out string) {
	fmt.Fprintf(w, "Packets\t%s (%s)\n", units.Count(r.Packets), r.Queue)
	fmt.Fprintf(w, "Model\t%s, %d phases\n", r.Method, r.States)
	if r.LogLikelihood != nil {
		fmt.Fprintf(w, "Log-likelihood\t%.5f a packet, after %d iterations\n", *r.LogLikelihood, r.Iterations)
	} else {
		fmt.Fprintf(w, "Buffers\ttypically within %.2f times of the replay's\n", r.TypicalMiss)
	}
	fmt.Fprintf(w, "Written to\t%s\n", usertext.Terminal(out))
}
