// Package advise runs every stage on a capture, and gives a buffer size with
// its margin, its range and how far to trust it.
package advise

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

var errNoLengths = errors.New("a buffer cannot be sized without packet lengths; give a capture that has them")

// Run sizes the buffer for a prepared capture.
func Run(ctx context.Context, capture trace.Prepared, options Options) (*Result, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	if len(capture.Queues) == 0 || slices.ContainsFunc(capture.Queues, lacksLengths) {
		return nil, errNoLengths
	}
	l, others, err := chooseLink(ctx, capture.Queues, options.withDefaults())
	if err != nil {
		return nil, err
	}
	r := &Result{
		Format: Format, Queue: l.Queue, RateBPS: l.rateBPS, RateAssumed: l.rateAssumed(), Load: l.load(), LossTarget: l.asked.LossTarget,
		Replay: l.need, OtherQueues: others, Changes: append([]trace.Change{}, capture.Changes...),
	}
	var steady steadiness
	var ofFits, ofTCP, ofLink []diag.Warning
	err = parallel.Do(ctx,
		func() (err error) { r.Fit, r.ClassicFit, ofFits, err = l.fitModels(ctx); return err },
		func() error { r.TCP, ofTCP = l.studyTCP(ctx, capture.Queues); return nil },
		func() error { ofLink = trace.CheckAgainstLink(l.trace, l.rateBPS); return nil },
		func() (err error) { steady, err = l.measureSteadiness(ctx); return err })
	if err != nil {
		return nil, err
	}
	r.Range, r.LossEpisodes = steady.Range, steady.episodes

	defer progress.Start(ctx, "solving", -1).Done()
	m := l.solveModels(ctx, r.Fit, r.ClassicFit)
	r.Model, r.Classic, r.Poisson = m.chosen.need, m.classic.need, m.poisson.need
	if r.Recommendation, err = l.recommend(ctx, m.chosen); err != nil {
		return nil, err
	}
	r.Traffic = l.describeTraffic(ctx)
	err = parallel.Do(ctx,
		func() (err error) {
			r.Evidence, err = l.gatherEvidence(ctx, m, r.Recommendation.Size, r.Traffic.Bursts)
			return err
		},
		func() (err error) { r.WhatIf, err = l.askWhatIf(ctx, m.chosen, r.Recommendation.Advice); return err },
		func() error {
			r.Verdict, r.Capacity = l.findCapacity(ctx, m.chosen, r.Recommendation.Advice)
			return nil
		},
		func() error { r.Current = l.judgeCurrent(ctx, m, r.Recommendation.Size); return nil },
		func() error { r.Rules = l.tryRules(r.Traffic.Bursts); return nil })
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	found := slices.Concat(capture.Warnings, ofFits, ofTCP, ofLink, m.chosen.warnings, m.classic.warnings, m.poisson.warnings)
	j := l.judge(steady, r.Model, r.Capacity, found)
	r.Trust, r.TrustReasons, r.Warnings = j.trust, j.reasons, j.warnings
	r.Extrapolated, r.CaptureNeededS = l.extrapolated(), l.captureNeededS()
	return r, nil
}

func leftOut(what string, cause error) []diag.Warning {
	return []diag.Warning{diag.LeftOut.Warn("the rest of the report stands", "%s is left out: %v", what, cause)}
}

func (l *link) studyTCP(ctx context.Context, queues []trace.Queue) (*TCP, []diag.Warning) {
	var traces []*trace.Trace
	for _, q := range queues {
		traces = append(traces, q.Trace)
	}
	study, warnings, err := tcpstudy.Run(progress.With(ctx, nil), l.trace, traces, tcpstudy.Options{
		RateBPS: l.rateBPS, LossTarget: l.asked.LossTarget, BufferPackets: int(l.today().In(port.Packets)), BufferBytes: l.today().In(port.Bytes),
	})
	if err != nil {
		return nil, leftOut("the TCP model", err)
	}
	return study, warnings
}
