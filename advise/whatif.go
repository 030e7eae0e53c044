package advise

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
)

// Each other rate takes some ten simulations, so senders that react get only rates that can be bought, and fewer beyond quickPackets.
const quickPackets = 250_000

// whatIfs lists the questions beside the one that was asked, which is among them.
func (l *link) whatIfs() (cases []WhatIf) {
	add := func(varies string, rateBPS, target, growth float64) {
		cases = append(cases, WhatIf{Varies: varies, RateBPS: rateBPS, LossTarget: target, Growth: growth, Load: growth * l.MeanRateBPS / rateBPS})
	}
	factors := []float64{0.75, 1, 1.5, 2, 4, 10}
	switch {
	case l.rateAssumed():
		factors = []float64{assumedLoad / 0.9, assumedLoad / 0.7, 1, assumedLoad / 0.3, assumedLoad / 0.1}
	case l.reacts() && l.Packets > quickPackets:
		factors = []float64{1, 2, 10}
	case l.reacts():
		factors = []float64{1, 2, 4, 10}
	}
	for _, factor := range factors {
		add("rate", factor*l.rateBPS, l.target(), 1)
	}
	for _, target := range slices.Backward(slices.Compact(slices.Sorted(slices.Values([]float64{1e-2, 1e-3, 1e-4, 1e-5, 1e-6, l.target()})))) {
		add("loss_target", l.rateBPS, target, 1)
	}
	if l.asked.Growth > 0 {
		add("growth", l.rateBPS, l.target(), l.asked.Growth)
	}
	return cases
}

// askWhatIf answers each as a run of its own would. The result has the answer to the question that was asked.
func (all links) askWhatIf(ctx context.Context, chosen *solved, r *Result) ([]WhatIf, error) {
	cases := all[0].whatIfs()
	return parallel.Map(ctx, len(cases), func(i int) (WhatIf, error) {
		w := cases[i]
		if w.RateBPS != r.RateBPS || w.Growth != 1 || w.LossTarget != r.LossTarget {
			return all.answer(ctx, chosen, w)
		}
		w.Replay, w.Model, w.Recommendation, w.Extrapolated, w.Overloaded = r.Replay, r.Model, r.Recommendation.Advice, r.Extrapolated, r.Outlook.Overloaded
		w.Outlook = r.Outlook
		return w, nil
	})
}

func (all links) answer(ctx context.Context, chosen *solved, w WhatIf) (WhatIf, error) {
	others := make(links, len(all))
	for i, l := range all {
		other, err := l.at(w.RateBPS / w.Growth)
		if err != nil {
			return w, err
		}
		other.asked.LossTarget, other.asked.MaxDelayS = cmp.Or(w.LossTarget, NoLoss), l.asked.MaxDelayS*w.Growth
		other.need, others[i] = estimate(ctx, other.Replay, w.LossTarget), other
	}
	found, err := others.find(ctx)
	if err != nil {
		return w, err
	}
	lead := others[0]
	w.Replay, w.Extrapolated, w.Overloaded = lead.need, lead.tooRare(), found[0].Overloaded
	if lead.rateBPS == all[0].rateBPS {
		w.Model = chosen.roughNeed(ctx, lead.rateBPS, w.LossTarget)
	} else {
		w.Model = chosen.quickNeed(lead.rateBPS, w.LossTarget)
	}
	if w.Extrapolated {
		found[0].cover(w.Model.size())
	}
	d := lead.asked.Decide(outlooksOf(found)...)
	w.Outlook, w.Recommendation = found[0].Outlook, adviceOf(d.Size, w.RateBPS)
	w.Outlook.Need = d.Need
	return w, nil
}
