package main

import (
	"context"
	"fmt"
	"io"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/simulate"
)

// takeLayout lets a layout of one queue stand for the rate and the buffer that were not given.
func (f *replayFlags) takeLayout() {
	if o := f.Advice; o.RateBPS > 0 && f.ratesBPS == nil && f.loads == nil {
		f.ratesBPS = append(f.ratesBPS, o.RateBPS)
	}
	if size := f.Advice.Buffer(); size.N > 0 && f.buffers == nil && !f.hasTarget() {
		f.buffers = append(f.buffers, size)
	}
}

func (f *replayFlags) checkLayout() error {
	if f.rows() > 1 || f.buffers != nil || f.hasTarget() || f.timesS != nil || f.quantiles != nil || f.bootstrap || f.out != "" {
		return usagef("a layout of several queues is replayed as it stands, at one rate; " +
			"'pipeline run' finds their sizes, and --dscp or --filter studies one queue alone")
	}
	for _, c := range f.Advice.Layout.Classes {
		if traits := c.Choice.Kind.Traits(); traits.Signals {
			return usagef("the queue %s runs %s, which drops packets to slow their senders down, and recorded packets cannot slow down; "+
				"use 'pipeline simulate'", usertext.Terminal(c.Name), traits.Kind)
		}
	}
	link := f.first()
	return link.checkRate()
}

type replayedLayout struct {
	RateBPS   float64 `json:"rate_bps"`
	Packets   int64   `json:"packets"`
	Dropped   int64   `json:"dropped"`
	LossRatio float64 `json:"loss_ratio"`
	simulate.Breakdown
	Warnings warningList `json:"warnings"`
	summary  simulate.Summary
}

func (f *replayFlags) replayLayout(ctx context.Context, loaded bufferfit.Capture) (r replayedLayout, err error) {
	if err := loaded.AssumeLengths(); err != nil {
		return r, err
	}
	link, queue := f.first(), loaded.Queues[0]
	if r.RateBPS, err = link.rateFor(queue.Trace); err != nil {
		return r, err
	}
	p, err := portOf(f.Advice, queue, r.RateBPS)
	if err != nil {
		return r, err
	}
	if r.Warnings = loaded.Warnings; len(loaded.Queues) > 1 {
		r.Warnings = append(r.Warnings, diag.BusiestQueueOnly.Warn("select another to replay that",
			"only the busiest direction, %s, is replayed", queue.Name))
	}
	r.summary, err = simulate.Replay(ctx, queue.Trace, p)
	r.Packets, r.Dropped = int64(r.summary.Offered), int64(r.summary.Dropped)
	r.LossRatio, r.Breakdown = r.summary.LossRatio, r.summary.Breakdown
	return r, err
}

func (r replayedLayout) write(w io.Writer) {
	fmt.Fprintf(w, "Link\t%s\n", units.Rate(r.RateBPS))
	fmt.Fprintf(w, "Drops\t%s of %s packets (%s)\n", units.Count(r.Dropped), units.Count(r.Packets), units.Share(r.LossRatio))
	writeBreakdown(w, r.summary)
}
