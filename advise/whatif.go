package advise

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
)

// Each other rate takes some ten simulations, so senders that react get only rates that can be bought, and fewer beyond quickPackets.
const quickPackets = 250_000

func (l *link) whatIf(varies string, rateBPS, target, growth float64) WhatIf {
	return WhatIf{Varies: varies, RateBPS: rateBPS, LossTarget: target, Growth: growth, Load: growth * l.MeanRateBPS / rateBPS}
}

// otherRates has the one that was asked about among them, and the one that the capacity names.
func (l *link) otherRates(capacity *Capacity) (cases []WhatIf) {
	factors := []float64{0.75, 1, 1.5, 2, 4, 10}
	switch {
	case l.rateAssumed():
		factors, capacity = []float64{assumedLoad / 0.9, assumedLoad / 0.7, 1, assumedLoad / 0.3, assumedLoad / 0.1}, nil
	case l.reacts() && l.Packets > quickPackets && capacity != nil:
		factors = []float64{1, 10}
	case l.reacts() && l.Packets > quickPackets:
		factors = []float64{1, 2, 10}
	case l.reacts():
		factors = []float64{1, 2, 4, 10}
	}
	var rates []float64
	for _, factor := range factors {
		rates = append(rates, factor*l.rateBPS)
	}
	if capacity != nil {
		rates = append(rates, capacity.RateBPS)
	}
	slices.Sort(rates)
	for _, rateBPS := range slices.Compact(rates) {
		cases = append(cases, l.whatIf("rate", rateBPS, l.target(), 1))
	}
	return cases
}

// whatIfs lists the questions beside the one that was asked, which is among them.
func (l *link) whatIfs(capacity *Capacity) []WhatIf {
	cases := l.otherRates(capacity)
	for _, target := range slices.Backward(slices.Compact(slices.Sorted(slices.Values([]float64{1e-2, 1e-3, 1e-4, 1e-5, 1e-6, l.target()})))) {
		cases = append(cases, l.whatIf("loss_target", l.rateBPS, target, 1))
	}
	if l.asked.Growth > 0 {
		cases = append(cases, l.whatIf("growth", l.rateBPS, l.target(), l.asked.Growth))
	}
	return cases
}

// askWhatIf answers each as a run of its own would. The result has the answer to the question that was asked.
func (all links) askWhatIf(ctx context.Context, r *Result, cases []WhatIf) ([]WhatIf, error) {
	return parallel.Map(ctx, len(cases), func(i int) (WhatIf, error) {
		w := cases[i]
		if w.RateBPS != r.RateBPS || w.Growth != 1 || w.LossTarget != r.LossTarget {
			return all.answerWhatIf(ctx, w)
		}
		w.Replay, w.Model, w.Recommendation = r.Replay, r.Model, r.Recommendation.Advice
		w.Extrapolated, w.Overloaded, w.Outlook = r.Extrapolated, r.Outlook.Overloaded, r.Outlook
		return w, nil
	})
}

func (all links) answerWhatIf(ctx context.Context, w WhatIf) (WhatIf, error) {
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
	switch {
	case lead.asked.Brief && !w.Extrapolated:
	case lead.rateBPS == all[0].rateBPS:
		w.Model = lead.models().chosen.roughNeed(ctx, lead.rateBPS, w.LossTarget)
	default:
		w.Model = lead.models().chosen.quickNeed(lead.rateBPS, w.LossTarget)
	}
	if w.Extrapolated {
		found[0].cover(w.Model.size())
	}
	d, err := others.confirm(ctx, lead.asked, found)
	w.Outlook, w.Recommendation = found[0].Outlook, adviceOf(d.Size, w.RateBPS)
	w.Outlook.Need = d.Need
	return w, err
}
