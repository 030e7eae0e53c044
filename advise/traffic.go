package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// traffic is one direction's, as it was recorded or with senders that react.
type traffic interface {
	// Try returns what a port does to it.
	Try(ctx context.Context, p port.Port) (simulate.Summary, error)
	// loss is Try for a search, which needs no more. It is 1 if the senders do not finish.
	loss(ctx context.Context, p port.Port) (float64, error)
	// estimateLoss is loss for a search over rates, from the slowest up.
	estimateLoss(ctx context.Context, p port.Port, slowestBPS float64) (float64, error)
	// takes reports whether a trial of such a port means anything.
	takes(t port.Traits) bool
}

// traffic returns the senders if they can be believed, and else the recorded packets.
func (l *link) traffic() traffic {
	if l.reacts() {
		return reacting{l.senders().Traffic, l.asked.Fit.Seed}
	}
	return recorded{l}
}

type recorded struct{ *link }

func (recorded) takes(t port.Traits) bool { return !t.Signals }

func (r recorded) Try(ctx context.Context, p port.Port) (simulate.Summary, error) {
	return simulate.Replay(ctx, r.trace, p)
}

func (r recorded) loss(ctx context.Context, p port.Port) (float64, error) {
	if p.Traits().TailDrop && p.RateBPS == r.rateBPS {
		return r.Loss(p.Size.Unit, p.Size.N).Ratio, ctx.Err()
	}
	outcome, err := r.Try(ctx, p)
	return outcome.LossRatio, err
}

func (r recorded) estimateLoss(ctx context.Context, p port.Port, _ float64) (float64, error) {
	return r.loss(ctx, p)
}

type reacting struct {
	senders *simulate.Traffic
	seed    uint64
}

func (reacting) takes(port.Traits) bool { return true }

func (r reacting) Try(ctx context.Context, p port.Port) (simulate.Summary, error) {
	return r.senders.Try(ctx, p, r.seed)
}

func (r reacting) loss(ctx context.Context, p port.Port) (float64, error) {
	outcome, err := r.Try(ctx, p)
	return outcomeOf(outcome.Result).missed(), err
}

func (r reacting) estimateLoss(ctx context.Context, p port.Port, slowestBPS float64) (float64, error) {
	return r.senders.EstimateLoss(ctx, p, r.seed, slowestBPS)
}

func outcomeOf(r simulate.Result) Outcome {
	o := Outcome{LossRatio: r.LossRatio, MarkedRatio: r.MarkedRatio, WaitS: r.WaitS, Unfinished: r.Unfinished}
	if r.TransferS != (simulate.Times{}) || r.Unfinished {
		o.TransferS, o.ThroughputBPS = &r.TransferS, r.ThroughputBPS
	}
	if r.LightPackets > 0 {
		o.LightWaitS = &r.LightWaitS
	}
	return o
}

// missed is the loss to set against a target.
func (o Outcome) missed() float64 {
	if o.Unfinished {
		return 1
	}
	return o.LossRatio
}

// transferS is the mean, or 0 unless senders react.
func (o Outcome) transferS() float64 {
	if o.TransferS == nil {
		return 0
	}
	return o.TransferS.Mean
}
