// Package advise runs every stage on a capture, and gives a buffer size with
// its margin, its range and how far to trust it.
package advise

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

var errNoLengths = errors.New("a buffer cannot be sized without packet lengths; give a capture that has them")

// Run sizes the buffer for a prepared capture. It decides first, and then adds the exhibits of a report, unless the options are Brief.
func Run(ctx context.Context, capture trace.Prepared, options Options) (*Result, error) {
	return run(ctx, capture, options, Size{})
}

// run also covers the need of other windows, whose packets are gone.
func run(ctx context.Context, capture trace.Prepared, options Options, elsewhere Size) (*Result, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	if len(capture.Queues) == 0 || slices.ContainsFunc(capture.Queues, lacksLengths) {
		return nil, errNoLengths
	}
	options, err := options.withLayouts(capture.Queues[0])
	if err != nil {
		return nil, err
	}
	all, err := linksOf(ctx, capture, options.withDefaults())
	if err != nil {
		return nil, err
	}
	l := all[0]
	r := &Result{
		Format: Format, Brief: options.Brief, Queue: l.Queue, RateBPS: l.rateBPS,
		RateAssumed: l.rateAssumed(), Load: l.load(), LossTarget: l.target(),
		Discipline: l.asked.Discipline.Kind, Replay: l.need, Extrapolated: l.tooRare(), CaptureNeededS: l.captureNeededS(),
		Changes: append([]trace.Change{}, capture.Changes...), Warnings: append([]diag.Warning{}, capture.Warnings...),
	}
	if options.Layout != nil {
		return l.runLayout(ctx, r, all[1:])
	}
	var lead finding
	quiet := progress.With(ctx, nil)
	faster := sync.OnceValues(func() (*PortTrial, error) { return all.leastRate(quiet) })
	err = parallel.Do(ctx,
		func() (err error) { lead, err = all.answer(ctx, r, elsewhere, faster); return err },
		func() error {
			r.Traffic.Bursts = l.findBursts() // the lines to paste go by their packets' lengths
			if !r.Brief {
				l.models()
			}
			return l.tryAhead(quiet, faster)
		})
	switch {
	case err != nil:
	case !r.Brief:
		err = all.addExhibits(ctx, r, lead, capture.Queues)
	case r.RateAssumed: // the answer is then a table of rates
		r.WhatIf, err = all.askWhatIf(quiet, r, l.otherRates(nil))
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return r, nil
}

// answer fills in the decision and the trust, and returns the leading direction's finding.
func (all links) answer(ctx context.Context, r *Result, elsewhere Size, faster fasterLink) (finding, error) {
	l, o := all[0], all[0].asked
	var found []finding
	var ofPlace []diag.Warning
	err := parallel.Do(ctx,
		func() (err error) { found, err = all.find(ctx); return err },
		func() error { ofPlace = all.checkPlace(); return nil })
	if err != nil {
		return finding{}, err
	}
	r.Warnings = append(append(r.Warnings, ofPlace...), l.senders().warnings...)
	var modelled Size
	if r.Extrapolated && !l.senders().behind() { // a model of what left the port says nothing of its need
		m := l.models()
		if m.err != nil {
			return finding{}, m.err
		}
		modelled = m.chosen.need.size()
	}
	defer progress.Start(ctx, "trying ports", -1).Done()
	ctx = progress.With(ctx, nil)
	lead := &found[0]
	lead.cover(elsewhere.atLeast(modelled))
	lead.Blind = slices.ContainsFunc(r.Warnings, diag.Warning.Blinds)
	sized, err := all.confirm(ctx, o, found)
	if err != nil {
		return finding{}, err
	}
	untried := slices.Clone(found)
	capacity := sync.OnceValues(func() (*Capacity, error) { return all.findCapacity(ctx, untried, faster) })
	err = parallel.Do(ctx,
		func() error { return all.tryPorts(ctx, found, sized) },
		func() (err error) {
			if sized.Beyond { // it will most likely be asked for
				_, err = capacity()
			}
			return err
		})
	if err != nil {
		return finding{}, err
	}
	d := o.Decide(outlooksOf(found)...)
	all.record(r, found, d)
	if d.Beyond {
		if r.Capacity, err = capacity(); err != nil {
			return finding{}, err
		}
		r.Capacity.addBest(d.Best, *lead)
	}
	r.Warnings = append(r.Warnings, l.warningsOf(r)...)
	err = all.checkCounters(ctx, r)
	r.Trust, r.TrustReasons = l.judge(*lead, modelled, r.Warnings)
	return *lead, err
}

// record puts a decision in the result, with what it rests on.
func (all links) record(r *Result, found []finding, d Decision) {
	l, lead := all[0], found[0]
	r.Action, r.Verdict, r.Better, r.Shaped, r.Outlooks = d.Action, d.Verdict(), d.Better, d.Shaped, outlooksOf(found)
	r.ByConfidence = byConfidence(l.asked.Confidence, r.Outlooks)
	r.Recommendation = Recommendation{
		Advice: d.Advice, Margin: d.Margin, Confidence: d.Confidence, Trimmed: d.Trimmed, Reason: d.reason(l.asked, lead.Outlook),
		PacketsLoss: Losses{Replay: l.Loss(port.Packets, d.Packets).Ratio}, BytesLoss: Losses{Replay: l.Loss(port.Bytes, d.Bytes).Ratio},
	}
	r.Outlook, r.Reactive, r.Range, r.LossEpisodes = lead.Outlook, lead.reactive, lead.span(), lead.episodes
	r.Outlook.Need, r.Outlook.Trials = d.Need, nil
	r.Ports = slices.DeleteFunc(slices.Clone(lead.Trials.Ports), func(t PortTrial) bool {
		return t.Name == ReducedPort || t.Name == WithinDelayPort || !lead.traffic.takes(t.Discipline.Traits())
	})
	if size := l.today(); size.N > 0 {
		replayed := l.Loss(size.Unit, size.N)
		r.Current = &Current{
			Packets: size.In(port.Packets), Bytes: size.In(port.Bytes), Loss: Losses{Replay: replayed.Ratio}, Dropped: replayed.Dropped,
			MeetsTarget: replayed.Ratio <= l.target(), Undersized: d.Undersized, Standing: d.Today,
		}
	}
	r.OtherQueues = []OtherQueue{}
	for i, other := range all[1:] {
		r.OtherQueues = append(r.OtherQueues, OtherQueue{other.Queue, other.load(), other.need, l.asked.Decide(found[1+i].Outlook).Advice})
	}
}
