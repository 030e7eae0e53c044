package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

func (a *app) replayCommand() *cobra.Command {
	var link linkFlags
	var captures captureFlags
	cmd := &cobra.Command{
		Use:   "replay CAPTURE... (--rate R | --load X) (--buffer B | --loss T)",
		Short: "Send a capture's own packets through a buffer",
		Example: `  pipeline replay capture.pcap --rate 50M --buffer 64p
  pipeline replay capture.pcap --load 0.5 --loss 1e-3`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := link.checkRate(true); err != nil {
				return err
			}
			link.hasLoss = captures.Advice.LossTarget > 0
			if link.loss = captures.Advice.LossTarget; link.loss == advise.NoLoss {
				link.loss = 0
			}
			if !link.hasBuffer() && !link.hasLoss {
				return usagef("give a --buffer to try, or a --loss to meet")
			}
			link.discipline = captures.Advice.Discipline
			if err := link.checkReplayable(); err != nil {
				return usageError{err}
			}
			loaded, err := captures.load(cmd.Context(), a, paths)
			if err != nil {
				return err
			}
			result, err := replayCapture(cmd.Context(), loaded, link)
			if err != nil {
				return diag.InFiles(paths, err)
			}
			return a.print(result, result.Warnings, result.write)
		},
	}
	link.register(cmd.Flags(), "find the smallest buffers that drop at most this share; 0 is none", "count what this buffer drops")
	cmd.Flags().Lookup("loss").Value = pflag.PFlagFromGoFlag(&flag.Flag{Value: captures.named("loss")[0].Value}).Value // which takes 0
	captures.register(cmd)
	addFlags(cmd, captures.named("discipline", "burst")...)
	return cmd
}

func (l linkFlags) checkReplayable() error {
	switch traits := l.discipline.Kind.Traits(); {
	case traits.Signals:
		return fmt.Errorf("%s drops packets to slow their senders down, and recorded packets cannot slow down; use 'pipeline simulate'", traits.Kind)
	case !traits.TailDrop && l.hasLoss:
		return errors.New("a shaper needs the bytes that tail drop does, less its burst; find those without --discipline, or give a --buffer to try")
	}
	return l.discipline.Check(l.buffer)
}

// A replayResult leads with the worse direction.
type replayResult struct {
	replayedQueue
	RateBPS     float64         `json:"rate_bps"`
	OtherQueues []replayedQueue `json:"other_queues,omitempty"`
	Warnings    warningList     `json:"warnings"`
}

type replayedQueue struct {
	Queue   string `json:"queue"`
	Packets int    `json:"packets"`
	// Loss is that of the given buffer, or else of the needed packets.
	replay.Loss
	// LongestWaitS is before a packet's own service, in that same buffer.
	LongestWaitS float64 `json:"longest_wait_s"`
	Needed       *sizes  `json:"needed,omitempty"`
}

func replayCapture(ctx context.Context, loaded bufferfit.Capture, link linkFlags) (result replayResult, err error) {
	if err := loaded.AssumeLengths(); err != nil {
		return result, err
	}
	if result.RateBPS, err = link.rateFor(loaded.Queues[0].Trace); err != nil {
		return result, err
	}
	result.Warnings = loaded.Warnings
	var queues []replayedQueue
	for _, q := range loaded.Queues {
		replayed, err := replayQueue(ctx, q, result.RateBPS, link)
		if err != nil {
			return result, err
		}
		queues = append(queues, replayed)
		result.Warnings = append(result.Warnings, trace.CheckAgainstLink(q.Trace, result.RateBPS)...)
	}
	worse := 0
	for i, q := range queues {
		if q.severity() > queues[worse].severity() {
			worse = i
		}
	}
	result.replayedQueue = queues[worse]
	result.OtherQueues = slices.Delete(queues, worse, worse+1)
	return result, nil
}

func (q replayedQueue) severity() float64 {
	if q.Needed != nil {
		return float64(*q.Needed.Bytes)
	}
	return q.Ratio
}

func replayQueue(ctx context.Context, q trace.Queue, rateBPS float64, link linkFlags) (replayedQueue, error) {
	result := replayedQueue{Queue: q.Name, Packets: q.Trace.Len()}
	r, err := replay.New(q.Trace.TimesNS(), q.Trace.Lengths(), rateBPS)
	if err != nil {
		return result, err
	}
	tried := port.Port{RateBPS: rateBPS, Size: link.buffer.At(rateBPS), Discipline: link.discipline.Discipline()}
	if link.hasLoss {
		bytes, err := r.Needed(ctx, replay.Bytes, link.loss)
		if err != nil {
			return result, err
		}
		needed := port.Size{Unit: port.Bytes, N: bytes}
		result.Needed = &sizes{Bytes: &bytes}
		if tried.Traits().Queues {
			needed.Unit = port.Packets
			if needed.N, err = r.Needed(ctx, replay.Packets, link.loss); err != nil {
				return result, err
			}
			result.Needed.Packets = &needed.N
		}
		tried.Size = cmp.Or(tried.Size, needed)
	}
	waits := tried.Replay(port.Run{TimesNS: q.Trace.TimesNS(), Lengths: q.Trace.Lengths()})
	result.Loss, result.LongestWaitS = r.Loss(tried.Size.Unit, tried.Size.N), waits.LongestS()
	if !tried.Traits().TailDrop {
		result.Loss = replay.Loss{Dropped: waits.Drops, Ratio: float64(waits.Drops) / float64(result.Packets), Episodes: waits.Episodes}
	}
	return result, nil
}

func (r replayResult) write(w io.Writer) {
	fmt.Fprintf(w, "Link\t%s\n", units.Rate(r.RateBPS))
	for _, q := range append([]replayedQueue{r.replayedQueue}, r.OtherQueues...) {
		if len(r.OtherQueues) > 0 {
			fmt.Fprintf(w, "\nQueue\t%s\n", q.Queue)
		}
		if q.Needed != nil && q.Needed.Packets == nil {
			fmt.Fprintf(w, "Needs\ta burst of %s bytes\n", units.Count(*q.Needed.Bytes))
		} else if q.Needed != nil {
			fmt.Fprintf(w, "Needs\t%s packets, or %s bytes\n", units.Count(*q.Needed.Packets), units.Count(*q.Needed.Bytes))
		}
		fmt.Fprintf(w, "Drops\t%s of %s packets (%s), in %s\n", units.Count(q.Dropped), units.Count(q.Packets), units.Share(q.Ratio), units.Plural(q.Episodes, "episode"))
		fmt.Fprintf(w, "Longest wait\t%s\n", units.Seconds(q.LongestWaitS))
	}
}
