package advise

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// findCapacity returns the least rate, to 5% and two digits, at which the bare need keeps the delay in every direction.
func (all links) findCapacity(ctx context.Context, chosen *solved, overloaded bool, trials []PortTrial) (*Capacity, error) {
	lead := all[0]
	fails := lead.rateBPS
	if !lead.reacts() {
		fails = max(fails, lead.MeanRateBPS)
	}
	holds := math.Inf(1)
	for holds > 1.05*fails && fails < 1e30 {
		rateBPS := min(2*fails, math.Sqrt(fails*holds))
		enough, err := all.copeAt(ctx, chosen, rateBPS)
		switch {
		case err != nil:
			return nil, err
		case enough:
			holds = rateBPS
		default:
			fails = rateBPS
		}
	}
	holds = min(holds, 2*fails)
	digit := math.Pow10(int(math.Floor(math.Log10(holds))) - 1)
	deepest, err := lead.try(ctx, lead.deepest(), lead.sized())
	return &Capacity{
		Overloaded: overloaded, MaxDelayS: lead.asked.MaxDelayS, RateBPS: math.Ceil(holds/digit) * digit,
		DeepestLoss: deepest.LossRatio, Managed: lead.bestManaged(trials, deepest.LossRatio),
	}, err
}

func (all links) copeAt(ctx context.Context, chosen *solved, rateBPS float64) (bool, error) {
	for i, l := range all {
		l, err := l.at(rateBPS)
		if err != nil {
			return false, err
		}
		size := l.deepest()
		if i == 0 && l.tooRare() { // leave room for what the model adds to the need
			modelled, replayed := chosen.quickNeed(rateBPS, l.target()).size().Bytes, l.Estimate(ctx, port.Bytes, l.target())
			size.N = int64(float64(size.N) / max(float64(modelled)/float64(replayed), 1))
		}
		if size.N < l.LongestBytes || l.load() >= 1 {
			return false, ctx.Err()
		}
		loss := l.Loss(size.Unit, size.N).Ratio
		if (i == 0 || loss > l.target()) && l.reacts() {
			tried, err := l.try(ctx, size, l.sized())
			if loss = tried.LossRatio; err != nil {
				return false, err
			}
		}
		if loss > l.target() {
			return false, ctx.Err()
		}
	}
	return true, ctx.Err()
}

// sized is the discipline whose size is advised.
func (l *link) sized() port.Discipline {
	if l.asked.policed() {
		return port.Policer{}
	}
	return port.TailDrop{}
}
