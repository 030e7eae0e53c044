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
	all, err := linksOf(ctx, capture, options.withDefaults())
	if err != nil {
		return nil, err
	}
	l := all[0]
	r := &Result{
		Format: Format, Queue: l.Queue, RateBPS: l.rateBPS, RateAssumed: l.rateAssumed(), Load: l.load(), LossTarget: l.target(), Discipline: l.asked.Discipline.Kind,
		Replay: l.need, Extrapolated: l.tooRare(), CaptureNeededS: l.captureNeededS(), Changes: append([]trace.Change{}, capture.Changes...),
	}
	var m models
	var found []finding
	var ofFits, ofTCP, ofPlace []diag.Warning
	err = parallel.Do(ctx,
		func() (err error) {
			if r.Fit, r.ClassicFit, ofFits, err = l.fitModels(ctx); err == nil {
				m = l.solveModels(ctx, r.Fit, r.ClassicFit)
			}
			return err
		},
		func() (err error) { found, err = all.find(ctx); return err },
		func() error { r.TCP, ofTCP = l.studyTCP(ctx, capture.Queues); return nil },
		func() error { r.Traffic, ofPlace = l.describeTraffic(ctx), all.checkPlace(); return nil })
	if err != nil {
		return nil, err
	}
	defer progress.Start(ctx, "solving", -1).Done()
	r.Model, r.Classic, r.Poisson = m.chosen.need, m.classic.need, m.poisson.need
	r.Warnings = append([]diag.Warning{}, slices.Concat(capture.Warnings, ofPlace, ofFits, ofTCP, l.senders().warnings, m.chosen.warnings, m.classic.warnings, m.poisson.warnings)...)

	lead := &found[0]
	if r.Extrapolated {
		elsewhere = elsewhere.atLeast(r.Model.size())
	}
	lead.cover(elsewhere)
	lead.Blind = slices.ContainsFunc(r.Warnings, diag.Warning.Blinds)
	d, err := l.judgeManaged(ctx, l.asked.Decide(outlooksOf(found)...))
	if err != nil {
		return nil, err
	}
	r.Action, r.Verdict, r.Recommendation, r.ByConfidence = d.Action, SetBuffer, l.recommend(ctx, m.chosen, d), byConfidence(l.asked.Confidence, outlooksOf(found))
	r.Outlook, r.Reactive, r.Range, r.LossEpisodes, r.OtherQueues = lead.Outlook, lead.reactive, lead.span(), lead.episodes, all.describeOthers(found)
	r.Outlook.Need = d.Need

	quiet := progress.With(ctx, nil)
	err = parallel.Do(ctx,
		func() (err error) {
			if r.Ports, err = l.comparePorts(quiet, d); err == nil && d.Beyond {
				r.Verdict = AddCapacity
				r.Capacity, err = all.findCapacity(quiet, m.chosen, lead.Overloaded, r.Ports)
			}
			return err
		},
		func() (err error) { r.WhatIf, err = all.askWhatIf(quiet, m.chosen, r); return err },
		func() (err error) { r.Evidence, err = l.gatherEvidence(ctx, m, d.Size, r.Traffic.Bursts); return err },
		func() (err error) { r.Trade, err = l.weighTrade(quiet, *lead, d); return err },
		func() error { r.Current, r.Rules = l.judgeCurrent(ctx, m, d), l.tryRules(r.Traffic.Bursts); return nil })
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	r.Warnings = append(r.Warnings, l.warningsOf(r)...)
	r.Trust, r.TrustReasons = l.judge(*lead, r.Model.size(), r.Warnings)
	return r, nil
}

func (all links) describeOthers(found []finding) []OtherQueue {
	others := []OtherQueue{}
	for i := 1; i < len(all); i++ {
		l := all[i]
		others = append(others, OtherQueue{l.Queue, l.load(), l.need, l.asked.Decide(found[i].Outlook).Advice})
	}
	return others
}

func leftOut(what string, cause error) []diag.Warning {
	return []diag.Warning{diag.LeftOut.Warn("the rest of the report stands", "%s is left out: %v", what, cause)}
}

func (l *link) studyTCP(ctx context.Context, queues []trace.Queue) (*TCP, []diag.Warning) {
	study, warnings, err := tcpstudy.Run(progress.With(ctx, nil), l.trace, tracesOf(queues), tcpstudy.Options{
		RateBPS: l.rateBPS, LossTarget: l.target(), BufferPackets: int(l.today().In(port.Packets)), BufferBytes: l.today().In(port.Bytes),
	})
	if err != nil {
		return nil, leftOut("the TCP model", err)
	}
	return study, warnings
}
