package advise

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
)

// A fasterLink returns the result of leastRate, which it finds once.
type fasterLink func() (*PortTrial, error)

// findCapacity says what it would take to meet the target: a faster link, or more delay.
func (all links) findCapacity(ctx context.Context, found []finding, faster fasterLink) (*Capacity, error) {
	lead, f := all[0], found[0]
	c := &Capacity{Overloaded: f.Overloaded, MaxDelayS: lead.asked.MaxDelayS}
	return c, parallel.Do(ctx,
		func() (err error) {
			if c.Faster, err = faster(); err == nil {
				c.RateBPS = c.Faster.RateBPS
			}
			return err
		},
		func() (err error) {
			if c.DeepestLoss, err = f.traffic.loss(ctx, lead.deepest()); err == nil && lead.asked.traits().Queues {
				c.OrDelayS, err = all.leastDelayS(ctx, found)
			}
			return err
		})
}

// addBest adds what today's rate can do.
func (c *Capacity) addBest(best *PortTrial, f finding) {
	for _, fifo := range f.Trials.named(WithinDelayPort) {
		bytes := max(fifo.Bytes, int64(float64(fifo.Packets)*f.PacketBytes))
		c.WithinDelay = Size{max(fifo.Packets, int64(float64(fifo.Bytes)/f.PacketBytes), 1), bytes}
	}
	if c.Best = best; best != nil && best.Name == ManagedPort && best.LossRatio < c.DeepestLoss {
		c.Managed = best
	}
}

// leastDelayS returns the least limit on the delay at which today's rate would do, or 0 if none would.
func (all links) leastDelayS(ctx context.Context, found []finding) (float64, error) {
	patient := all[0].asked
	patient.Margin, patient.MaxDelayS = 1, math.MaxFloat32
	patient.SetBuffer(port.Size{})
	d, err := all.confirm(ctx, patient, slices.Clone(found))
	if d.Beyond {
		return 0, err
	}
	return upToTwoDigits(d.DelayS), err
}

// leastRate returns the trial of the one, to 5% and two digits, at which a buffer that keeps the delay meets the target in every direction.
func (all links) leastRate(ctx context.Context) (*PortTrial, error) {
	const steps = 1000 // in the rate that is known to fail
	lead := all[0]
	stepBPS := lead.rateBPS / steps
	if !lead.reacts() {
		stepBPS = max(lead.rateBPS, lead.MeanRateBPS) / steps
	}
	// Loss does not fall evenly with the rate, so each is tried as it would be printed.
	rounded := func(rate int64) float64 { return upToTwoDigits(float64(rate) * stepBPS) }
	curve := search.Curve{Least: steps, Most: 1 << 50, Try: func(rate int64) (float64, error) { return all.lossAt(ctx, rounded(rate)) }}
	curve.Add(steps, math.Inf(1))
	var trial PortTrial
	_, err := curve.FindConfirmed(ctx, search.Goal{Loss: lead.target(), Within: 1.05}, func(rate int64) (float64, error) {
		faster, err := lead.at(rounded(rate))
		if err == nil {
			trial, err = planTrial(FasterPort, faster.deepest()).on(ctx, faster.traffic())
		}
		return trial.missed(), err
	})
	return &trial, err
}

func upToTwoDigits(x float64) float64 {
	power := int(math.Floor(math.Log10(x))) - 1
	if power < 0 { // a negative power of ten is not exact
		return math.Ceil(x*math.Pow10(-power)) / math.Pow10(-power)
	}
	return math.Ceil(x/math.Pow10(power)) * math.Pow10(power)
}

// lossAt estimates the most that any direction loses at another rate, in the deepest buffer that keeps the delay.
func (all links) lossAt(ctx context.Context, rateBPS float64) (worst float64, err error) {
	for i, l := range all {
		if l, err = l.at(rateBPS); err != nil {
			return 0, err
		}
		p := l.deepest()
		if i == 0 && l.tooRare() { // leave room for what the model adds to the need
			modelled, replayed := l.models().chosen.quickNeed(rateBPS, l.target()).size().Bytes, l.Estimate(ctx, port.Bytes, l.target())
			p.Size.N = int64(float64(p.Size.N) / max(float64(modelled)/float64(replayed), 1))
		}
		if p.Size.N < l.LongestBytes || l.load() >= 1 {
			return math.Inf(1), ctx.Err()
		}
		var loss float64
		if i > 0 {
			loss = l.Loss(p.Size.Unit, p.Size.N).Ratio
		}
		if i == 0 || loss > l.target() {
			if loss, err = l.traffic().estimateLoss(ctx, p, all[0].rateBPS); err != nil {
				return 0, err
			}
		}
		worst = max(worst, loss)
	}
	return worst, ctx.Err()
}
