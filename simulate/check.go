package simulate

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/qdisc"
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
	// Arrivals that were rebuilt from behind the port lack the losses that left no hole, and may be early by a part of the queue.
	rebuiltBurstFactor = 3.5
	burstSlackBytes    = 3000
	// Drops come in bursts, so that fewer than these say little.
	slackDrops, slackLoss = 50, 2e-4
	// mostHaste allows for disks, applications and slower links elsewhere. Real captures have up to 1.7.
	mostHaste = 4
	// fullestLoad keeps the bursts' queue from growing without end.
	fullestLoad = 0.8
)

// Check tells whether the senders are faithful to the capture, for questions about a port of the given rate. It takes about one run.
//
// At a port that drops, runs differ as much from each other as the capture does from them, so one of three must pass.
func (t *Traffic) Check(ctx context.Context, rateBPS float64, seed uint64) (Check, error) {
	const lossyRuns = 3
	c, err := t.checkOnce(ctx, rateBPS, seed)
	for run := uint64(1); run < lossyRuns && err == nil && !c.Holds && t.demand.Dropped > 0; run++ {
		c, err = t.checkOnce(ctx, rateBPS, seed+run)
	}
	return c, err
}

func (t *Traffic) checkOnce(ctx context.Context, rateBPS float64, seed uint64) (Check, error) {
	if err := checkPort(port.Port{RateBPS: rateBPS}); err != nil {
		return Check{}, err
	}
	d := t.demand
	spanNS := max(d.TimesNS[len(d.TimesNS)-1]-d.TimesNS[0], 1)
	rateBPS = max(rateBPS, 8e9*t.bytes/float64(spanNS)/fullestLoad)
	recorded, simulated := newBacklog(rateBPS, d.TimesNS[0]), newBacklog(rateBPS, d.TimesNS[0])
	task := progress.Start(ctx, "checking the senders", int64(len(d.TimesNS)))
	defer task.Done()
	var result Summary
	var haste float64
	err := parallel.Do(ctx,
		func() (err error) {
			result, err = t.run(ctx, t.capturedPort(), seed, task, func(n *network) { n.arrive = simulated.arrive })
			return err
		},
		func() (err error) {
			if d.Departures { // only its transfers are compared
				return nil
			}
			for row, timeNS := range d.TimesNS {
				recorded.arrive(timeNS, d.Lengths[row])
			}
			haste, err = t.haste(ctx, seed)
			return err
		})
	if err != nil {
		return Check{}, err
	}
	const remedy = "go by the replay, in which senders do not react; " +
		"a longer capture of both directions, with the right rate and buffer of today's port, may help"
	if d.Departures {
		return t.checkTransfers(result.Result, remedy), nil
	}
	c := Check{
		BurstBytes: Comparison{recorded.burstBytes(), simulated.burstBytes()},
		LossRatio:  t.lossBeside(result.Result),
	}
	factor, slackBytes := queuedBurstFactor, float64(burstSlackBytes)
	switch {
	case d.Today.RateBPS == 0:
		factor = freeBurstFactor
	case d.Behind:
		factor = rebuiltBurstFactor
		slackBytes += float64(d.Today.Size.In(port.Bytes)+qdisc.FullFrameBytes*d.Today.Size.In(port.Packets)) / 2
	case d.Dropped > 0:
		factor = lossyBurstFactor
	}
	switch {
	case result.Unfinished:
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy, "the simulated senders do not finish what the captured ones did"))
	case !t.losesAsCaptured(result.Result):
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy,
			"at today's port the simulated senders lose %s, where the captured ones lost %s",
			units.Share(c.LossRatio.Simulated), units.Share(c.LossRatio.Recorded)))
	case !d.Unstamped && !c.BurstBytes.within(factor, slackBytes):
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy,
			"the simulated senders' bursts queue %s at %s, where the captured ones queue %s",
			units.Bytes(c.BurstBytes.Simulated), units.Rate(rateBPS), units.Bytes(c.BurstBytes.Recorded)))
	case haste > mostHaste:
		c.Warnings = append(c.Warnings, diag.SendersUnfaithful.Warn(remedy,
			"unless they are held to the capture's pace, the simulated senders are %s times too fast, so their RTTs or windows are wrong",
			units.Number(haste)))
	}
	c.Holds = len(c.Warnings) == 0
	return c, nil
}

// haste returns how many times faster the transfers are when nothing holds them to the capture's pace.
// Held senders that met no queue repeat the capture, right or wrong. At a port that drops, few are held, and it is 1.
func (t *Traffic) haste(ctx context.Context, seed uint64) (float64, error) {
	if t.demand.Dropped > 0 {
		return 1, nil
	}
	excerpt, _ := t.rivals()
	var meanS [2]float64
	for i, unheld := range []bool{false, true} {
		n := newNetwork(excerpt.demand, excerpt.kinds, t.capturedPort(), seed)
		n.unheld = unheld
		if _, err := n.run(ctx, silent(ctx)); err != nil {
			return 0, err
		}
		meanS[i] = n.meter.transfers.MeanS()
	}
	return meanS[0] / max(meanS[1], 1e-9), nil
}

// capturedPort is one without limit if the capture met none.
func (t *Traffic) capturedPort() port.Port {
	if t.demand.Today.RateBPS == 0 {
		return port.Port{RateBPS: noQueueBPS}
	}
	return t.demand.Today
}

func (t *Traffic) lossBeside(simulated Result) Comparison {
	return Comparison{float64(t.demand.Dropped) / float64(len(t.demand.TimesNS)), simulated.LossRatio}
}

// losesAsCaptured takes a run at today's port.
func (t *Traffic) losesAsCaptured(r Result) bool {
	return t.lossBeside(r).within(lossFactor, max(slackDrops/r.Offered, slackLoss))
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

func (b *backlog) arrive(timeNS int64, bytes uint32) {
	aheadBytes, _ := b.fifo.Offer(float64(timeNS-b.originNS), float64(bytes))
	b.ahead.Add(aheadBytes)
}

func (b *backlog) burstBytes() float64 { return math.Round(b.ahead.ExceededByS(0.01)) }
