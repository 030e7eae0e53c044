package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/model"
)

type fitResult struct {
	Queue         string           `json:"queue"`
	Packets       int              `json:"packets"`
	Method        advise.Method    `json:"method"`
	States        int              `json:"states"`
	Iterations    int              `json:"iterations"`
	LogLikelihood *float64         `json:"log_likelihood_per_packet,omitzero"`
	Converged     *bool            `json:"converged,omitzero"`
	LengthStates  int              `json:"length_states,omitzero"`
	LengthError   *float64         `json:"length_autocorrelation_error,omitzero"`
	TypicalMiss   float64          `json:"typical_miss,omitzero"`
	Range         *model.Range     `json:"fitted_range,omitzero"`
	Classes       *cluster.Classes `json:"classes,omitzero"`
	Warnings      warningList      `json:"warnings"`
}

func (a *app) fitCommand() *cobra.Command {
	var f captureFlags
	var out string
	var compare bool
	var orders []int
	cmd := &cobra.Command{
		Use:   "fit CAPTURE... (--out MODEL | --compare)",
		Short: "Fit a Markov model to a capture, or compare the methods on it",
		Example: `  pipeline fit capture.pcap --out model.json
  pipeline fit gaps.txt --gaps --method mmpp --states auto --out model.json
  pipeline fit capture.pcap --compare --load 0.7 --out table.csv`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			given := cmd.Flags().Changed
			switch {
			case compare && (given("method") || given("states")):
				return usagef("--compare tries every method; choose its orders with --orders, and leave out --method and --states")
			case !compare && slices.ContainsFunc([]string{"orders", "rate", "load", "loss"}, given):
				return usagef("--orders, --rate, --load and --loss are for --compare; one model serves all rates")
			case !compare && out == "":
				return usagef("name the model's file with --out")
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			s, err := f.ready(a, paths)
			if err != nil {
				return err
			}
			if compare {
				return a.compareFits(cmd, s, orders, paths, out)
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
				Queue: q.Name, Packets: q.Trace.Len(), Method: fitted.Method, States: fitted.Model.Arrivals.Phases(),
				Iterations: fitted.Iterations, LogLikelihood: fitted.LogLikelihood, LengthError: fitted.LengthError,
				TypicalMiss: fitted.TypicalMiss, Classes: fitted.Classes, Warnings: fitWarnings(loaded, fitted.Method, s.Advice.Fit),
			}
			if fitted.Method != advise.Auto {
				r.Converged = new(!fitted.Unconverged)
			}
			if lengths := fitted.Model.Lengths; lengths != nil {
				r.LengthStates = len(lengths.Transition)
			}
			if held, known := fitted.Model.Range(); known {
				r.Range = &held
			}
			return a.print(r, r.Warnings, func(w io.Writer) { r.write(w, out) })
		},
	}
	f.register(cmd, bufferfit.Fitting)
	addFlags(cmd, f.named("rate", "load", "loss")...)
	cmd.Flags().BoolVar(&compare, "compare", false,
		"print a table of the methods and orders, with the buffers that they need at --rate or --load")
	cmd.Flags().Var(setting.Several(&orders, "counts", units.ParseWhole[int](1, fitmap.MaxStates)), "orders",
		fmt.Sprintf("the orders to compare (default %s)", strings.ReplaceAll(strings.Trim(fmt.Sprint(advise.DefaultOrders()), "[]"), " ", ",")))
	cmd.Flags().StringVar(&out, "out", "", "write the model to this `file`, or the table to a .csv or .json")
	return cmd
}

func queueWarnings(loaded bufferfit.Capture) []diag.Warning {
	warnings := loaded.Warnings
	if len(loaded.Queues) > 1 {
		warnings = append(warnings, diag.BusiestQueueOnly.Warn("select another with "+loaded.Queues[1].Flag,
			"the model is of the busiest direction, %s", loaded.Queues[0].Name))
	}
	return warnings
}

func fitWarnings(loaded bufferfit.Capture, method advise.Method, o advise.FitOptions) []diag.Warning {
	warnings := queueWarnings(loaded)
	if method == advise.Auto && (o.Restarts != 0 || o.Iterations != 0 || o.Tolerance != 0 || o.MaxPackets != 0) {
		warnings = append(warnings, diag.FlagsUnused.Warn("add --method map, mmpp or marked to fit by EM",
			"the method auto does not use EM, and ignores --restarts, --iterations, --tolerance or --fit-packets"))
	}
	if (method == advise.Auto || method == advise.Marked) && (o.LengthStates != 0 || o.UntunedLengths) {
		warnings = append(warnings, diag.FlagsUnused.Warn("add --method map or mmpp",
			"the method %s has no HMM of lengths, and ignores --length-states or --untuned-lengths", method))
	}
	return warnings
}

func (r fitResult) write(w io.Writer, out string) {
	fmt.Fprintf(w, "Packets\t%s (%s)\n", units.Count(r.Packets), r.Queue)
	fmt.Fprintf(w, "Model\t%s, %d phases\n", r.Method, r.States)
	if r.LogLikelihood != nil {
		ending := "converged"
		if !*r.Converged {
			ending = "stopped at the limit"
		}
		fmt.Fprintf(w, "Log-likelihood\t%.5f a packet; %s after %s\n", *r.LogLikelihood, ending, units.Plural(r.Iterations, "iteration"))
	}
	if r.LengthError != nil {
		fmt.Fprintf(w, "Lengths\tan HMM of %s; its autocorrelation is off by %.4f (rms over 100 lags)\n",
			units.Plural(r.LengthStates, "state"), *r.LengthError)
	}
	if held := r.Range; held != nil {
		fmt.Fprintf(w, "Fitted for\t%s to %s (loads %s to %s)\n",
			units.Rate(held.LowestRateBPS), units.Rate(held.HighestRateBPS), units.Number(held.HeaviestLoad), units.Number(held.LightestLoad))
		fmt.Fprintf(w, "Buffers\ttypically within %.2f times of the replay's, and %.1f at worst\n", held.TypicalMiss, held.WorstMiss)
	}
	fmt.Fprintf(w, "Written to\t%s\n", usertext.Terminal(out))
}
