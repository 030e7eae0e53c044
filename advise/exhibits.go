package advise

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

// addExhibits completes a result with all that a report shows beside the decision. It changes no part of that.
func (all links) addExhibits(ctx context.Context, r *Result, lead finding, queues []trace.Queue) error {
	defer progress.Start(ctx, "making the report", -1).Done()
	l, quiet, m := all[0], progress.With(ctx, nil), all[0].models()
	if m.err != nil {
		return m.err
	}
	r.Fit, r.ClassicFit = m.fit, m.classicFit
	r.Model, r.Classic, r.Poisson = m.chosen.need, m.classic.need, m.poisson.need
	var ofTCP []diag.Warning
	err := parallel.Do(ctx,
		func() (err error) { r.WhatIf, err = all.askWhatIf(quiet, r, l.whatIfs(r.Capacity)); return err },
		func() (err error) {
			r.Evidence, err = l.gatherEvidence(ctx, m, r.Recommendation.Size, r.Traffic.Bursts)
			return err
		},
		func() (err error) { r.Trade, err = l.weighTrade(quiet, lead, r); return err },
		func() error { r.TCP, ofTCP = l.studyTCP(quiet, queues); return nil },
		func() error { l.addModelLosses(ctx, m, r); r.Rules = l.tryRules(r.Traffic.Bursts); return nil })
	r.Traffic = l.describeTraffic(ctx, r.Traffic.Bursts)
	r.Warnings = append(r.Warnings, slices.Concat(m.warnings, ofTCP, m.chosen.warnings, m.classic.warnings, m.poisson.warnings)...)
	return err
}

func (l *link) addModelLosses(ctx context.Context, m models, r *Result) {
	advice := &r.Recommendation
	advice.PacketsLoss = l.completeLosses(ctx, m, port.Packets, advice.Packets, advice.PacketsLoss)
	advice.BytesLoss = l.completeLosses(ctx, m, port.Bytes, advice.Bytes, advice.BytesLoss)
	if size := l.today(); r.Current != nil {
		r.Current.Loss = l.completeLosses(ctx, m, size.Unit, size.N, r.Current.Loss)
		r.Current.TimeToOverflow = l.overflow(ctx, m, size.Unit, size.N)
	}
}

func leftOut(what string, cause error) []diag.Warning {
	return []diag.Warning{diag.LeftOut.Warn("the rest of the report stands", "%s is left out: %v", what, cause)}
}

func (l *link) studyTCP(ctx context.Context, queues []trace.Queue) (*tcpstudy.Result, []diag.Warning) {
	study, warnings, err := tcpstudy.Run(ctx, l.trace, tracesOf(queues), tcpstudy.Options{
		RateBPS: l.rateBPS, LossTarget: l.target(), BufferPackets: int(l.today().In(port.Packets)), BufferBytes: l.today().In(port.Bytes),
	})
	if err != nil {
		return nil, leftOut("the TCP model", err)
	}
	return study, warnings
}

// weighTrade adds to the sizes that have been tried already, up to well past the advice.
func (l *link) weighTrade(ctx context.Context, f finding, r *Result) (Trade, error) {
	unit, least := l.asked.unit(), Size{1, l.LongestBytes}
	trade, need, advised := Trade{InPackets: unit == port.Packets}, r.Outlook.Need.in(unit), r.Recommendation.in(unit)
	switch {
	case f.reactive == nil:
	case trade.InPackets:
		trade.Points = f.reactive.ByPackets
	default:
		trade.Points = f.reactive.ByBytes
	}
	near := 1.5
	if l.Packets > quickPackets { // where a simulation is dear, the picture may be coarser
		near = 2.5
	}
	tried := func(size int64, within float64) bool {
		return slices.ContainsFunc(trade.Points, func(p SizeOutcome) bool {
			return float64(max(p.Size, size)) <= within*float64(min(p.Size, size))
		})
	}
	sizes := []int64{need / 8, need / 4, need / 2, need * 3 / 4, need, 3 * advised}
	sizes = slices.DeleteFunc(sizes, func(size int64) bool { return tried(size, near) })
	sizes = append(sizes, advised, cmp.Or(l.today().N, advised))
	if r.Capacity != nil {
		sizes = append(sizes, r.Capacity.WithinDelay.in(unit))
	}
	slices.Sort(sizes)
	sizes = slices.DeleteFunc(slices.Compact(sizes), func(size int64) bool { return size < least.in(unit) || tried(size, 1) })
	more, err := parallel.Map(ctx, len(sizes), func(i int) (SizeOutcome, error) {
		tried, err := f.traffic.Try(ctx, l.candidate(unit, sizes[i]))
		return SizeOutcome{Size: sizes[i], Outcome: outcomeOf(tried.Result)}, err
	})
	trade.Points = slices.SortedFunc(slices.Values(slices.Concat(trade.Points, more)), bySize)
	for i := 0; i < len(trade.Points) && f.reactive != nil && err == nil; i++ {
		p := &trade.Points[i]
		p.LossRange, err = l.senders().LossRange(ctx, l.candidate(unit, p.Size), l.asked.Fit.Seed, p.LossRatio)
	}
	return trade, err
}
