package simulate

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// A Check sets the simulation beside the capture, at the one port where the
// capture is the truth: the one that it met, or no queue if it met none.
type Check struct {
	Holds bool `json:"holds"`
	// BurstBytes is the backlog that 1% of the arrivals would exceed, in a queue of the rate in question and no limit.
	BurstBytes Comparison `json:"burst_bytes"`
	// LossRatio is that at today's port. It is 0 on both sides if there was none, or its size is unknown.
	LossRatio Comparison     `json:"loss_ratio"`
	Warnings  []diag.Warning `json:"-"`
}

// A Comparison is one figure from the recorded packets and from the simulated ones.
type Comparison struct {
	Recorded  float64 `json:"recorded"`
	Simulated float64 `json:"simulated"`
}

// within says whether they are at most a factor apart, once both have some slack added.
func (c Comparison) within(factor, slack float64) bool {
	return max(c.Recorded, c.Simulated)+slack <= factor*(min(c.Recorded, c.Simulated)+slack)
}

const (
	noQueueBPS = 1e15
	// Sound runs stay within these factors, and those with the wrong control seldom do. With no queue the capture
	// sets the senders' pace, so they must keep close to it. At a port that drops, the largest bursts are a few overshoots, which vary more.
	lossFactor                                           = 1.6
	freeBurstFactor, queuedBurstFactor, lossyBurstFactor = 1.3, 2.0, 2.5
	burstSlackBytes                                      = 3000
	// Drops come in bursts, so that fewer than these say little.
	slackDrops, slackLoss = 50, 2e-4
	// fullestLoad keeps the bursts' queue from growing without end.
	fullestLoad = 0.8
)

// Check tells whether the senders are faithful to the capture, for questions about a port of the given rate. It takes one run.
func (t *Traffic) Check(ctx context.Context, rateBPS float64, seed uint64) (Check, error) {
	if err := checkPort(port.Port{RateBPS: rateBPS}); err != nil {
		return Check{}, err
	}
	d := t.demand
	spanNS := max(d.TimesNS[len(d.TimesNS)-1]-d.TimesNS[0], 1)
	rateBPS = max(rateBPS, 8e9*t.bytes/float64(spanNS)/fullestLoad)
	recorded, simulated := t.recordedBacklog(rateBPS), newBacklog(rateBPS, d.TimesNS[0])
	today := d.Today
	if today.RateBPS == 0 {
		today.RateBPS = noQueueBPS
	}
	task := progress.Start(ctx, "checking the senders", int64(len(d.TimesNS)))
	defer task.Done()
	result, err := t.run(ctx, today, seed, task, simulated.arrive)
	if err != nil {
		return Check{}, err
	}
	c := Check{
		BurstBytes: Comparison{recorded.burstBytes(), simulated.burstBytes()},
		LossRatio:  Comparison{float64(d.Dropped) / float64(len(d.TimesNS)), result.LossRatio},
	}
	factor := queuedBurstFactor
	switch {
	case d.Today.RateBPS == 0:
		factor = freeBurstFactor
	case d.Dropped > 0:
		factor = lossyBurstFactor
	}
	const remedy = "go by the replay, in which senders do not react; a longer capture of both directions, with the right rate and buffer of today's port, may help"
	switch {
	case result.Unfinished:
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy, "the simulated senders do not finish what the captured ones did"))
	case !c.LossRatio.within(lossFactor, max(slackDrops/result.Offered, slackLoss)):
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy, "at today's port the simulated senders lose %s, where the captured ones lost %s",
			units.Share(c.LossRatio.Simulated), units.Share(c.LossRatio.Recorded)))
	case !c.BurstBytes.within(factor, burstSlackBytes):
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy, "the simulated senders' bursts queue %s at %s, where the captured ones queue %s",
			units.Bytes(c.BurstBytes.Simulated), units.Rate(rateBPS), units.Bytes(c.BurstBytes.Recorded)))
	}
	c.Holds = len(c.Warnings) == 0
	return c, nil
}

// A backlog measures the bursts in a stream of arrivals.
type backlog struct {
	fifo     port.FIFO
	originNS int64
	ahead    port.Waits
}

func newBacklog(rateBPS float64, originNS int64) *backlog {
	return &backlog{fifo: port.NewFIFO(rateBPS, port.Size{}), originNS: originNS, ahead: port.Waits{StepS: 1}}
}

func (t *Traffic) recordedBacklog(rateBPS float64) *backlog {
	b := newBacklog(rateBPS, t.demand.TimesNS[0])
	for row, timeNS := range t.demand.TimesNS {
		b.arrive(timeNS, t.demand.Lengths[row])
	}
	return b
}

func (b *backlog) arrive(timeNS int64, bytes uint32) {
	aheadBytes, _ := b.fifo.Offer(float64(timeNS-b.originNS), float64(bytes))
	b.ahead.Add(aheadBytes)
}

func (b *backlog) burstBytes() float64 { return math.Round(b.ahead.ExceededByS(0.01)) }
