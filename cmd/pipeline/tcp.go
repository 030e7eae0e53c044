package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fitgeom"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/tcpmodel"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

type tcpFlags struct {
	capture        captureFlags
	options        tcpstudy.Options
	link           linkFlags
	means, weights []float64
	delayedACKs    bool
}

func (a *app) tcpCommand() *cobra.Command {
	var f tcpFlags
	cmd := &cobra.Command{
		Use:   "tcp [CAPTURE...] --load X",
		Short: "Predict the queue from the sizes of TCP flows, at any load",
		Long: `Predict the queue from the sizes of TCP flows, by the model of Garetto and Towsley.

With a capture, it measures the flows, and a flag replaces what it measured;
--rate and --load together ask about a load that was not observed. Without a
capture, --flow-means gives the flows, and --rate turns packets into times.`,
		Example: `  pipeline tcp capture.pcap --load 0.6
  pipeline tcp capture.pcap --rate 1G --load 0.8 --buffer 256p --delay 5ms
  pipeline tcp --flow-means 10,100,1000 --flow-weights .89,.1,.01 --load 0.7 --rate 100M`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if cmd.Flags().Changed("delayed-acks") {
				f.options.DelayedACKs = &f.delayedACKs
			}
			f.options.Load, f.options.RateBPS, f.options.LossTarget = f.link.load, f.link.rateBPS, f.link.loss
			return a.studyTCP(cmd.Context(), &f, paths)
		},
	}
	f.register(cmd.Flags())
	f.capture.register(cmd)
	return cmd
}

func (f *tcpFlags) register(flags *pflag.FlagSet) {
	o := &f.options
	f.link.register(flags, "size the buffer for this share of packets dropped (default 1e-3)",
		"give the loss of this buffer, before and after the flows react")
	flags.Lookup("load").Usage = "the share of the link that is in use, below 1"
	flags.Var(setting.Seconds(&o.DelayBoundS), "delay", "give the share of packets that wait longer than this")
	flags.Var(setting.Several(&f.means, "packets", units.ParseFactor), "flow-means", "the mean flow size of each geometric law")
	flags.Var(setting.Several(&f.weights, "shares", parseProbability), "flow-weights", "the share of the flows that follow each law")
	flags.Var(setting.One(&o.LossEvent, "share", optionalProbability, nil), "loss-event",
		"the probability that a packet starts a loss event (default measured, or 0.01)")
	flags.Var(setting.One(&o.SingleLoss, "share", optionalProbability, nil), "single-loss",
		"the share of loss events that cost one packet (default measured, or 1)")
	flags.Var(setting.One(&o.WindowSegments, "segments", units.ParseWhole[int](2, tcpmodel.MaxWindow), nil), "window",
		"the largest window (default measured, or 32)")
	flags.BoolVar(&f.delayedACKs, "delayed-acks", false, "receivers acknowledge every second packet (default measured, or not)")
	flags.Var(setting.One(&o.PacketBytes, "bytes", units.ParseWhole[int](64, 65535), nil), "packet-bytes",
		"the length of a full segment on the link (default measured, or 1538)")
	flags.Var(setting.One(&o.Fit.Order, "count", units.ParseWhole[int](1, fitgeom.MaxOrder), nil), "flow-order",
		"fit this many laws to the flow sizes (default chosen by BIC)")
	flags.Var(setting.One(&o.Fit.Method, "method", parseFlowFit, nil), "flow-fit", "fit the flow sizes by em or feldmann-whitt (default em)")
	flags.Var(setting.One(&o.QueueModel, "name", parseQueueModel, nil), "queue-model",
		"the queue to solve in full: batch, spread or spread-erlang (default spread)")
}

// parseProbability reads a share that may also be 0 or 1.
func parseProbability(text string) (float64, error) {
	if zero, err := strconv.ParseFloat(text, 64); text == "0%" || err == nil && zero == 0 {
		return 0, nil
	}
	if share, err := units.ParseFactor(text); err == nil && share <= 1 {
		return share, nil
	}
	return 0, fmt.Errorf("%q is not a share from 0 to 1; write it as 0.01 or 1%%", text)
}

func optionalProbability(text string) (*float64, error) {
	share, err := parseProbability(text)
	return &share, err
}

func parseFlowFit(text string) (fitgeom.Method, error) {
	if method, ok := map[string]fitgeom.Method{"em": fitgeom.EM, "feldmann-whitt": fitgeom.FeldmannWhitt}[text]; ok {
		return method, nil
	}
	return 0, errors.New("give em or feldmann-whitt")
}

func parseQueueModel(text string) (tcpstudy.QueueModel, error) {
	name := tcpstudy.QueueModel(text)
	if slices.Contains([]tcpstudy.QueueModel{tcpstudy.BatchQueue, tcpstudy.SpreadQueue, tcpstudy.SpreadErlangQueue}, name) {
		return name, nil
	}
	return "", errors.New("give batch, spread or spread-erlang")
}

func (f *tcpFlags) check(hasCapture bool) error {
	switch o := f.options; {
	case !hasCapture && f.means == nil:
		return usagef("name a capture, or describe the flows with --flow-means")
	case !hasCapture && o.Load == 0:
		return usagef("give the --load, such as 0.7")
	case o.Load == 0 && o.RateBPS == 0:
		return usagef("give the --load, such as 0.7, or the link's --rate")
	case o.Load >= 1:
		return usagef("--load %g: the queue would grow without end; give a load below 1", o.Load)
	case o.LossEvent != nil && *o.LossEvent == 1:
		return usagef("--loss-event 1: no packet would get through; give a share below 1")
	case !hasCapture && o.RateBPS == 0 && (o.DelayBoundS > 0 || f.link.buffer.Unit == port.Nanoseconds):
		return usagef("a time in --delay or --buffer needs the link's --rate")
	}
	return nil
}

// mixture returns nil if the flows are not described.
func (f *tcpFlags) mixture() (laws model.Mixture, err error) {
	// Weights are typed rounded, as .33,.33,.33 is.
	const mostLaws, rounding = 64, 0.0101
	weights := f.weights
	if weights == nil && len(f.means) == 1 {
		weights = []float64{1}
	}
	total := linalg.Sum(weights)
	switch {
	case len(weights) != len(f.means):
		return nil, usagef("--flow-means has %d values and --flow-weights %d; give one weight for each mean", len(f.means), len(weights))
	case len(weights) == 0:
		return nil, nil
	case len(weights) > mostLaws:
		return nil, usagef("--flow-means has %d values; give at most %d", len(weights), mostLaws)
	case math.Abs(total-1) > rounding:
		return nil, usagef("--flow-weights sum to %.6g; make them sum to 1", total)
	}
	for i, mean := range f.means {
		laws = append(laws, model.Geometric{Weight: weights[i] / total, MeanPackets: mean})
	}
	if err := laws.Validate(); err != nil {
		return nil, usagef("--flow-means: %w", err)
	}
	return laws, nil
}

func (a *app) studyTCP(ctx context.Context, f *tcpFlags, paths []string) (err error) {
	options := f.options
	if err := f.check(len(paths) > 0); err != nil {
		return err
	}
	if options.Mixture, err = f.mixture(); err != nil {
		return err
	}
	var (
		result  tcpResult
		busiest *trace.Trace
		queues  []*trace.Trace
	)
	rateBPS := options.RateBPS
	if len(paths) > 0 {
		loaded, err := f.capture.load(ctx, a, paths)
		if err != nil {
			return err
		}
		for _, q := range loaded.Queues {
			queues = append(queues, q.Trace)
		}
		busiest, result.Queue, result.Warnings = queues[0], loaded.Queues[0].Name, loaded.Warnings
		result.queues = len(queues)
		if rateBPS, err = f.link.rateFor(busiest); err != nil {
			return diag.InFiles(paths, err)
		}
	}
	options.BufferPackets, options.BufferBytes = int(f.link.buffer.In(port.Packets)), f.link.buffer.At(rateBPS).In(port.Bytes)

	var warnings []diag.Warning
	switch result.Result, warnings, err = tcpstudy.Run(ctx, busiest, queues, options); {
	case err != nil:
		return err
	case result.Result == nil:
		return diag.InFiles(paths,
			fmt.Errorf("%s has no TCP headers; select packets that do, or give --flow-means and no capture", result.subject()))
	}
	result.Warnings = slices.Concat(result.Warnings, warnings, result.Doubts)
	return a.print(result, result.Warnings, result.write)
}
