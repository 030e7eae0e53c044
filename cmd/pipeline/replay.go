package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

type replayFlags struct {
	captureFlags
	sweepFlags
	bootstrap bool
}

const bootstrapUsage = "time overflows as Rusek et al. do, by 500 starts and their bootstrap, whose interval is too narrow"

func (a *app) replayCommand() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay CAPTURE... ((--rate R | --load X) (--buffer B | --loss T) | --layout F)",
		Short: "Send a capture's own packets through a buffer",
		Long:  "Send a capture's own packets through a buffer. It gives what solve gives for a model, with 95% intervals.\n" + sweepHelp,
		Example: `  pipeline replay capture.pcap --rate 50M --buffer 64p
  pipeline replay capture.pcap --load 0.5 --loss 1e-3
  pipeline replay capture.pcap --load 0.7,0.8 --buffer 8p..168p:8p --out trace.csv`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if _, err := f.ready(a, paths); err != nil {
				return err
			}
			f.takeLayout()
			if err := f.check(paths); err != nil {
				return err
			}
			f.Digest = f.out != ""
			loaded, err := f.load(cmd.Context(), a, paths)
			if err != nil {
				return err
			}
			if f.Advice.Layout != nil {
				r, err := f.replayLayout(cmd.Context(), loaded)
				if err != nil {
					return diag.InFiles(paths, err)
				}
				return a.print(r, r.Warnings, r.write)
			}
			all, err := f.replay(cmd.Context(), loaded)
			if err != nil {
				return diag.InFiles(paths, err)
			}
			if f.out != "" {
				all.record = recordOf(cmd, f.Settings, paths, loaded.Files)
			}
			if len(all.Rows) > 1 {
				return a.deliver(all, all.Warnings, f.out)
			}
			only := all.Rows[0]
			only.record, only.Warnings = all.record, all.Warnings
			return a.deliver(only, only.Warnings, f.out)
		},
	}
	f.sweepFlags.register(cmd.Flags(), "count what these buffers drop")
	loss := f.named("loss")[0]
	loss.Help, loss.Group = "find the smallest buffers that drop at most this share; 0 is none", ""
	addFlags(cmd, loss)
	cmd.Flags().Lookup("loss").DefValue = ""
	cmd.Flags().BoolVar(&f.bootstrap, "bootstrap", false, bootstrapUsage)
	f.captureFlags.register(cmd)
	addFlags(cmd, f.named("layout", "discipline", "burst", "seed")...)
	return cmd
}

func (f *replayFlags) hasTarget() bool { return f.Advice.LossTarget > 0 }

func (f *replayFlags) check(paths []string) error {
	if f.Advice.Layout != nil {
		return f.checkLayout()
	}
	link := f.first()
	if err := cmp.Or(link.checkRate(), f.sweepFlags.check(paths)); err != nil {
		return err
	}
	var err error
	switch traits := f.Advice.Discipline.Kind.Traits(); {
	case !link.hasBuffer() && !f.hasTarget():
		err = errors.New("give a --buffer to try, or a --loss to meet")
	case traits.Signals:
		err = fmt.Errorf("%s drops packets to slow their senders down, and recorded packets cannot slow down; use 'pipeline simulate'",
			traits.Kind)
	case !traits.TailDrop && f.hasTarget():
		err = errors.New("a shaper needs the bytes that tail drop does, less its burst; " +
			"find those without --discipline, or give a --buffer to try")
	case !traits.TailDrop && (f.timesS != nil || f.bootstrap):
		err = errors.New("--time and --bootstrap are about the overflows of a plain buffer; leave out --discipline")
	default:
		err = f.Advice.Discipline.Check(link.buffer)
	}
	if err != nil {
		return usageError{err}
	}
	return nil
}

// A replayResult leads with the worse direction.
type replayResult struct {
	replayedQueue
	OtherQueues []replayedQueue `json:"other_queues,omitempty"`
	Warnings    warningList     `json:"warnings"`
	record
}

func (f *replayFlags) replay(ctx context.Context, loaded bufferfit.Capture) (all sweep[replayResult], err error) {
	if err := loaded.AssumeLengths(); err != nil {
		return all, err
	}
	task := progress.Start(ctx, "replaying", int64(f.rows()*len(loaded.Queues)))
	defer task.Done()
	all.Warnings = loaded.Warnings
	for _, link := range f.links() {
		rateBPS, err := link.rateFor(loaded.Queues[0].Trace)
		if err != nil {
			return all, err
		}
		byBuffer, warnings := make([][]replayedQueue, len(orZero(f.buffers))), warningList{}
		for _, q := range loaded.Queues {
			replayed, err := f.replayQueue(ctx, q, rateBPS, task)
			if err != nil {
				return all, err
			}
			for i := range replayed {
				byBuffer[i] = append(byBuffer[i], replayed[i])
			}
			warnings = append(warnings, trace.CheckAgainstLink(q.Trace, rateBPS)...)
			if f.timesS != nil && slices.Max(f.timesS) > q.Trace.DurationS() {
				warnings = append(warnings, diag.TooRare.Warn("ask about earlier times, or capture for longer",
					"the packets last %s, so they say nothing of later times", units.Seconds(q.Trace.DurationS())))
			}
		}
		for _, queues := range byBuffer {
			all.Rows = append(all.Rows, worseFirst(queues, warnings))
		}
		all.Warnings = withNew(all.Warnings, warnings)
	}
	return all, nil
}

func worseFirst(queues []replayedQueue, warnings warningList) replayResult {
	worse := 0
	for i, q := range queues {
		if q.severity() > queues[worse].severity() {
			worse = i
		}
	}
	lead := queues[worse]
	return replayResult{replayedQueue: lead, OtherQueues: slices.Delete(queues, worse, worse+1), Warnings: warnings}
}

func (q replayedQueue) severity() float64 {
	if q.Needed != nil {
		return float64(*q.Needed.Bytes)
	}
	return q.Ratio
}

// replayQueue returns an answer for each buffer or, with none, for the one that is needed.
func (f *replayFlags) replayQueue(ctx context.Context, q trace.Queue, rateBPS float64, task progress.Task) ([]replayedQueue, error) {
	r, err := replay.New(q.Trace.TimesNS(), q.Trace.Lengths(), rateBPS)
	if err != nil {
		return nil, err
	}
	common := replayedQueue{Queue: q.Name, Packets: q.Trace.Len(), place: place{RateBPS: rateBPS}}
	if q.Trace.DurationS() > 0 {
		common.Load = 8 * float64(q.Trace.Bytes()) / q.Trace.DurationS() / rateBPS
	}
	link := port.Port{RateBPS: rateBPS, Discipline: f.Advice.Discipline.Discipline()}
	if f.hasTarget() {
		if common.Needed, link.Size, err = f.findNeeded(ctx, r, link.Traits().Queues); err != nil {
			return nil, err
		}
	}
	buffers := orZero(f.buffers)
	return parallel.Map(ctx, len(buffers), func(i int) (replayedQueue, error) {
		defer task.Add(1)
		result, tried := common, link
		result.setBuffer(cmp.Or(buffers[i], link.Size))
		tried.Size = result.size()
		run := port.Run{TimesNS: q.Trace.TimesNS(), Lengths: q.Trace.Lengths()}
		result.measureWaits(tried, run, f.quantiles)
		if !tried.Traits().TailDrop {
			return result, nil
		}
		result.Loss = r.Loss(tried.Size.Unit, tried.Size.N)
		err := result.measureBuffer(ctx, empirical.Queue{Run: run, RateBPS: rateBPS, Size: tried.Size}, tried.Traits().Queues, f)
		return result, err
	})
}

// findNeeded also returns the need in packets as a size, or in bytes for a port that holds none.
func (f *replayFlags) findNeeded(ctx context.Context, r *replay.Replay, inPackets bool) (*sizes, port.Size, error) {
	target := f.Advice.LossTarget
	if target == advise.NoLoss {
		target = 0
	}
	bytes, err := r.Needed(ctx, replay.Bytes, target)
	if err != nil || !inPackets {
		return &sizes{Bytes: &bytes}, port.Size{Unit: port.Bytes, N: bytes}, err
	}
	packets, err := r.Needed(ctx, replay.Packets, target)
	return &sizes{&packets, &bytes}, port.Size{Unit: port.Packets, N: packets}, err
}
