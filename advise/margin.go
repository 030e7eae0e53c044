package advise

import (
	"context"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// A margin is a factor on the replay's need, with two allowances that follow from it.
type margin float64

// onModel is the factor on the model's need, whose tail already allows for larger bursts than were seen.
func (m margin) onModel() float64 { return (1 + float64(m)) / 2 }

// onTraffic is the factor by which the traffic may come faster. A need can leap a hundredfold when bursts
// come to outrun the link, and no factor on the size foresees that. It takes at most half of the spare capacity.
func (m margin) onTraffic(load float64) float64 { return max(min(m.onModel(), (1+1/load)/2), 1) }

func (m margin) reason(load float64) string {
	if m == 1 {
		return "This is what the replay and the model need, with no margin for other traffic."
	}
	reason := fmt.Sprintf("Traffic varies from one capture to the next, so this is at least %s times the replay's need and %s times the model's", units.Number(float64(m)), units.Number(m.onModel()))
	if factor := m.onTraffic(load); factor >= 1.005 {
		reason += fmt.Sprintf(", and enough for the same traffic coming %.0f%% faster", 100*(factor-1))
	}
	return reason + "."
}

// advise adds the margin to the replay's need and the model's, which may be nil.
func (l *link) advise(ctx context.Context, modelled *Need) (Advice, error) {
	m := margin(l.asked.Margin)
	size := l.need.times(float64(m)).atLeast(modelled.size().times(m.onModel()))
	if factor := m.onTraffic(l.load()); factor > 1 {
		stressed, err := l.at(l.rateBPS / factor)
		if err != nil {
			return Advice{}, err
		}
		size = size.atLeast(estimate(ctx, stressed.Replay, l.asked.LossTarget))
	}
	// A byte buffer can meet a loose target by dropping every long packet, which helps nobody.
	size.Bytes = max(size.Bytes, l.LongestBytes)
	return Advice{size, 8 * float64(size.Bytes) / l.rateBPS}, ctx.Err()
}

func (l *link) recommend(ctx context.Context, chosen *solved) (Recommendation, error) {
	advice, err := l.advise(ctx, chosen.need)
	return Recommendation{
		Advice: advice, Margin: l.asked.Margin, Reason: margin(l.asked.Margin).reason(l.load()),
		PacketsLoss: l.losses(ctx, chosen, port.Packets, advice.Packets), BytesLoss: l.losses(ctx, chosen, port.Bytes, advice.Bytes),
	}, err
}

func (l *link) losses(ctx context.Context, chosen *solved, u port.Unit, size int64) Losses {
	return Losses{l.Loss(u, size).Ratio, chosen.loss(ctx, u, size)}
}

// findCapacity gives the verdict and, if a buffer is no cure, the rate that is.
func (l *link) findCapacity(ctx context.Context, chosen *solved, advised Advice) (Verdict, *Capacity) {
	if l.load() < 1 && advised.DelayS <= l.asked.MaxDelayS {
		return SetBuffer, nil
	}
	enough := func(rateBPS float64) bool {
		_, advice, err := l.adviseAt(ctx, rateBPS, l.asked.LossTarget, chosen.quickNeed(rateBPS, l.asked.LossTarget))
		return err != nil || advice.DelayS <= l.asked.MaxDelayS
	}
	fails := max(l.rateBPS, l.MeanRateBPS)
	holds := 2 * fails
	for ; holds < 1e30 && !enough(holds); holds *= 2 {
		fails = holds
	}
	for holds > 1.03*fails {
		if middle := math.Sqrt(fails * holds); enough(middle) {
			holds = middle
		} else {
			fails = middle
		}
	}
	digit := math.Pow10(int(math.Floor(math.Log10(holds))) - 1)
	return AddCapacity, &Capacity{l.load() >= 1, l.asked.MaxDelayS, math.Ceil(holds/digit) * digit}
}

// adviseAt returns the replay's need and the advice for another rate or target.
func (l *link) adviseAt(ctx context.Context, rateBPS, target float64, modelled *Need) (Size, Advice, error) {
	other, err := l.at(rateBPS)
	if err != nil {
		return Size{}, Advice{}, err
	}
	other.asked.LossTarget, other.need = target, estimate(ctx, other.Replay, target)
	advice, err := other.advise(ctx, modelled)
	return other.need, advice, err
}
