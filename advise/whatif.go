package advise

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

func (l *link) askWhatIf(ctx context.Context, chosen *solved, advised Advice) ([]WhatIf, error) {
	var cases []WhatIf
	add := func(varies string, rateBPS, target, growth float64) {
		cases = append(cases, WhatIf{Varies: varies, RateBPS: rateBPS, LossTarget: target, Growth: growth, Load: growth * l.MeanRateBPS / rateBPS})
	}
	factors := []float64{0.75, 1, 1.5, 2, 4, 10}
	if l.rateAssumed() {
		factors = []float64{assumedLoad / 0.9, assumedLoad / 0.7, 1, assumedLoad / 0.3, assumedLoad / 0.1}
	}
	for _, factor := range factors {
		add("rate", factor*l.rateBPS, l.asked.LossTarget, 1)
	}
	for _, target := range slices.Backward(slices.Compact(slices.Sorted(slices.Values([]float64{1e-2, 1e-3, 1e-4, 1e-5, 1e-6, l.asked.LossTarget})))) {
		add("loss_target", l.rateBPS, target, 1)
	}
	if l.asked.Growth > 0 {
		add("growth", l.rateBPS, l.asked.LossTarget, l.asked.Growth)
	}
	return parallel.Map(ctx, len(cases), func(i int) (WhatIf, error) { return l.answer(ctx, chosen, advised, cases[i]) })
}

func (l *link) answer(ctx context.Context, chosen *solved, advised Advice, w WhatIf) (_ WhatIf, err error) {
	w.Extrapolated = l.tooRare(w.LossTarget)
	switch sameLoad := w.RateBPS == l.rateBPS && w.Growth == 1; {
	case sameLoad && w.LossTarget == l.asked.LossTarget:
		w.Replay, w.Model, w.Recommendation = l.need, chosen.need, advised
		return w, nil
	case sameLoad:
		w.Model = chosen.roughNeed(ctx, l.rateBPS, w.LossTarget)
	default:
		w.Model = chosen.quickNeed(w.RateBPS/w.Growth, w.LossTarget)
	}
	w.Replay, w.Recommendation, err = l.adviseAt(ctx, w.RateBPS/w.Growth, w.LossTarget, w.Model)
	w.Recommendation.DelayS /= w.Growth
	return w, err
}

func (l *link) judgeCurrent(ctx context.Context, m models, advised Size) *Current {
	size := l.today()
	if size.N == 0 {
		return nil
	}
	replayed := l.Loss(size.Unit, size.N)
	return &Current{
		Packets: size.In(port.Packets), Bytes: size.In(port.Bytes),
		Loss: Losses{replayed.Ratio, m.chosen.loss(ctx, size.Unit, size.N)}, Dropped: replayed.Dropped,
		MeetsTarget: replayed.Ratio <= l.asked.LossTarget, Undersized: size.N < advised.in(size.Unit), TimeToOverflow: l.overflow(ctx, m, size.Unit, size.N),
	}
}
