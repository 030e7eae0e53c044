package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

type simulateFlags struct {
	captureFlags
	runs int
	out  string
}

func (a *app) simulateCommand() *cobra.Command {
	f := simulateFlags{}
	cmd := &cobra.Command{
		Use:   "simulate CAPTURE... ((--rate R | --load X) --buffer B | --layout F)",
		Short: "Predict what the capture's TCP and QUIC senders do at another buffer or rate",
		Long: `Take the demand from a capture, and let simulated TCP senders carry it through a port.
All other packets are replayed. The capture may be from before or behind a port that
queued or dropped it. That port, and each server's TCP, are fitted to the capture.`,
		Example: `  pipeline simulate capture.pcap --rate 50M --buffer 64p
  pipeline simulate capture.pcap --captured-rate 20M --captured-buffer 32p --rate 20M --buffer 128p`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if _, err := f.ready(a, paths); err != nil {
				return err
			}
			if err := f.check(paths); err != nil {
				return err
			}
			loaded, err := f.load(cmd.Context(), a, paths)
			if err != nil {
				return err
			}
			result, err := f.simulate(cmd.Context(), loaded)
			if err != nil {
				return diag.InFiles(paths, err)
			}
			if f.out != "" {
				err = atomicfile.Write(f.out, func(file *os.File) error { return result.writeArrivals(cmd.Context(), file, f.Seed()) })
			}
			if err != nil {
				return err
			}
			return a.print(result, result.Warnings, result.write)
		},
	}
	addFlags(cmd, f.named("rate", "load", "buffer", "layout",
		"captured-rate", "captured-buffer", "captured-layout", "capture-point", "access-rate", "control", "seed")...)
	flags := cmd.Flags()
	flags.Lookup("buffer").Usage = "the buffer to try: 64p, 96000B, 1.5MB or 5ms"
	flags.Lookup("captured-rate").Usage = "the port's rate while the capture was taken (default: fitted to the capture)"
	flags.Lookup("captured-buffer").Usage = "the port's buffer during the capture (default: fitted)"
	flags.Var(setting.Count(&f.runs, 1, 10_000), "runs", "how many runs to take the mean of (default 5, or up to 30 on a short capture)")
	flags.StringVar(&f.out, "out", "", "write the first run's arrivals at the port to this CSV `file`")
	f.register(cmd, bufferfit.Discipline)
	return cmd
}

func (f *simulateFlags) link() *linkFlags {
	return &linkFlags{rateBPS: f.Advice.RateBPS, load: f.Advice.Load, buffer: f.Advice.Buffer()}
}

func (f *simulateFlags) check(paths []string) error {
	if err := f.link().checkRate(); err != nil {
		return err
	}
	switch {
	case f.Advice.Buffer().N == 0 && f.Advice.Layout == nil && f.Advice.Discipline.Kind.DefaultSize(1).N == 0:
		return usagef("give the --buffer to try, such as 64p")
	case f.Advice.CapturedBuffer.N > 0 && f.Advice.CapturedRateBPS == 0:
		return usagef("--captured-buffer needs the --captured-rate too")
	case f.out != "" && !strings.EqualFold(filepath.Ext(f.out), ".csv"):
		return usagef("give an --out that ends in .csv")
	}
	return refuseToReplace(f.out, paths)
}

// A simulateResult leads with the direction that loses the most.
type simulateResult struct {
	simulatedQueue
	RateBPS     float64          `json:"rate_bps"`
	Discipline  port.Kind        `json:"discipline"`
	OtherQueues []simulatedQueue `json:"other_queues,omitempty"`
	Warnings    warningList      `json:"warnings"`
	port        port.Port
}

type simulatedQueue struct {
	Queue string `json:"queue"`
	simulate.Summary
	LossRange simulate.Range `json:"loss_range"`
	simulate.Senders
	Check    simulate.Check `json:"check"`
	traffic  *simulate.Traffic
	warnings []diag.Warning
}

func (f *simulateFlags) simulate(ctx context.Context, loaded bufferfit.Capture) (result simulateResult, err error) {
	if result.RateBPS, err = f.link().rateFor(loaded.Queues[0].Trace); err != nil {
		return result, err
	}
	if result.port, err = portOf(f.Advice, loaded.Queues[0], result.RateBPS); err != nil {
		return result, err
	}
	result.Discipline = result.port.Traits().Kind
	var queues []simulatedQueue
	var noTCP error
	for i, queue := range loaded.Queues {
		q, err := f.simulateQueue(ctx, loaded, i, result.port)
		switch {
		case errors.Is(err, simulate.ErrNoTCP), i > 0 && errors.Is(err, flows.ErrHiddenArrivals):
			noTCP = err
			const bareACKs = 10 // a direction with less than one part in so many of the bytes
			if bareACKs*queue.Trace.Bytes() > loaded.Queues[0].Trace.Bytes() {
				loaded.Warnings = append(loaded.Warnings, diag.SendersPartly.Warn("replay tells what it loses",
					"the direction %s has no senders, and is left out", queue.Name))
			}
		case err != nil:
			return result, err
		default:
			queues = append(queues, q)
		}
	}
	if len(queues) == 0 {
		return result, noTCP
	}
	slices.SortStableFunc(queues, func(a, b simulatedQueue) int { return cmp.Compare(b.LossRatio, a.LossRatio) })
	result.simulatedQueue, result.OtherQueues = queues[0], queues[1:]
	result.Warnings = slices.Concat(loaded.Warnings, result.warnings, result.Check.Warnings, result.Summary.Warnings)
	return result, nil
}

func (f *simulateFlags) simulateQueue(ctx context.Context, loaded bufferfit.Capture, index int, p port.Port) (q simulatedQueue, err error) {
	o, queue := f.Advice, loaded.Queues[index]
	captured := flows.Setting{
		Today: port.Port{RateBPS: cmp.Or(o.CapturedRateBPS, p.RateBPS), Size: o.CapturedBuffer}, TodayKnown: o.CapturedRateBPS > 0,
		Point: o.CapturePoint, AccessBPS: o.AccessBPS, Control: o.Control,
	}
	if p.Traits().SeveralPorts && !captured.TodayKnown {
		captured.Today = p
	}
	if o.CapturedLayout != nil {
		if captured.Today, err = layout.For(o.CapturedLayout, queue, o.CapturedRateBPS); err != nil {
			return q, err
		}
		captured.TodayKnown = true
	}
	if q.traffic, err = simulate.New(ctx, captured, queue.Trace, loaded.Answers(index)...); err != nil {
		return q, err
	}
	q.Queue, q.Senders, q.warnings = queue.Name, q.traffic.Senders, q.traffic.Warnings
	if q.Captured == nil && o.CapturePoint == 0 {
		q.warnings = slices.Concat(layout.CheckPlace(queue.Trace, captured.Today), q.warnings)
	}
	if q.Check, err = q.traffic.Check(ctx, p.RateBPS, f.Seed()); err != nil {
		return q, err
	}
	// One run in several may overshoot a large buffer, and decide the mean. A short capture can afford enough to tell how often.
	const fewestRuns, mostRuns, cheapPackets = 5, 30, 1_000_000
	runs := cmp.Or(f.runs, min(max(cheapPackets/queue.Trace.Len(), fewestRuns), mostRuns))
	if q.Summary, err = q.traffic.Runs(ctx, p, f.Seed(), runs); err != nil {
		return q, err
	}
	q.LossRange, err = q.traffic.LossRange(progress.With(ctx, nil), p, f.Seed(), q.LossRatio)
	return q, err
}

// writeArrivals counts time from the first packet.
func (r simulateResult) writeArrivals(ctx context.Context, w io.Writer, seed uint64) error {
	buffered := bufio.NewWriterSize(w, 1<<16)
	write, err := startCSV(buffered)
	if err != nil {
		return err
	}
	firstNS := int64(port.Never)
	err = r.traffic.Arrivals(ctx, r.port, seed, func(timeNS int64, bytes uint32) {
		firstNS = min(firstNS, timeNS)
		_ = write(timeNS-firstNS, int(bytes)) // Flush reports it
	})
	return errors.Join(err, buffered.Flush())
}

func (r simulateResult) write(w io.Writer) {
	fmt.Fprintf(w, "Port\t%s, %s", units.Rate(r.RateBPS), r.Discipline)
	if r.port.Size.N > 0 {
		fmt.Fprintf(w, ", with a buffer of %s", r.port.Size)
	}
	fmt.Fprintln(w)
	for _, q := range append([]simulatedQueue{r.simulatedQueue}, r.OtherQueues...) {
		if len(r.OtherQueues) > 0 {
			fmt.Fprintf(w, "\nQueue\t%s\n", q.Queue)
		}
		q.write(w)
	}
}

func (q simulatedQueue) write(w io.Writer) {
	withSpread := func(format func(float64) string, mean, spread float64) string {
		if spread <= mean/1000 { // below the digits that are shown
			return format(mean)
		}
		return format(mean) + " ± " + format(spread)
	}
	fmt.Fprintf(w, "Senders\t%s with %s of the bytes\n", units.Count(q.Count), units.Share(q.ReactingShare))
	fmt.Fprintf(w, "Fitted\t%s\n", q.Fitted())
	if q.Check.Holds {
		fmt.Fprintf(w, "Check\tholds: at the port that the capture met, they behave as the captured ones did\n")
	} else {
		fmt.Fprintf(w, "Check\tFAILS, so do not rely on what follows: %s\n", q.Check.Warnings[0].Message)
	}
	fmt.Fprintf(w, "Loss\t%s of %s packets, over %s\n", withSpread(units.Share, q.LossRatio, q.Spread.LossRatio),
		units.Count(int64(q.Offered)), units.Plural(q.Runs, "run"))
	fmt.Fprintf(w, "Range\t%s to %s, with 80%% confidence\n", units.Share(q.LossRange.Low), units.Share(q.LossRange.High))
	if q.MarkedRatio > 0 {
		fmt.Fprintf(w, "Marked\t%s, with ECN\n", units.Share(q.MarkedRatio))
	}
	fmt.Fprintf(w, "Delay\tmean %s, median %s, p99 %s, longest %s\n", withSpread(units.Seconds, q.WaitS.Mean, q.Spread.WaitS.Mean),
		units.Seconds(q.WaitS.P50), units.Seconds(q.WaitS.P99), units.Seconds(q.WaitS.Longest))
	writeBreakdown(w, q.Summary)
	fmt.Fprintf(w, "Transfers\tmean %s, median %s, p99 %s\n", withSpread(units.Seconds, q.TransferS.Mean, q.Spread.TransferS.Mean),
		units.Seconds(q.TransferS.P50), units.Seconds(q.TransferS.P99))
	fmt.Fprintf(w, "Utilisation\t%s, with a throughput of %s while busy\n", units.Share(q.Utilisation), units.Rate(q.ThroughputBPS))
}
