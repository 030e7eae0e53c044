package tcpmodel

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/queue"
)

// A Bottleneck is a link with a drop-tail buffer.
type Bottleneck struct {
	// Load is that of the packets that get through.
	Load          float64
	BufferPackets int
	// AtOnce says that the packets of a batch arrive together, and not at the link's own speed.
	AtOnce bool
}

// A FixedPoint is where the flows and a drop-tail buffer agree on the loss.
type FixedPoint struct {
	// LossEvent includes the losses on the rest of the path.
	LossEvent float64 `json:"loss_event_probability"`
	// Loss is the share of the offered packets that the buffer drops.
	Loss float64 `json:"loss_ratio"`
	// OfferedLoad includes the packets that are sent again.
	OfferedLoad float64 `json:"offered_load"`
}

// ErrCollapse says that the flows have no fixed point with a buffer.
var ErrCollapse = errors.New("the buffer is too small to carry the load, however often packets are sent again")

const (
	// unfeltLoss is too rare to change what the flows send.
	unfeltLoss = 1e-9
	// collapseLoad is the offered load past which no fixed point is sought.
	collapseLoad = 10
	// balanced is how closely the two losses must agree, as a share.
	balanced = 1e-4
)

// CloseLoop returns the state in which a buffer's own drops set the loss event
// probability: the flows then lose, beyond what t.LossEvent costs them
// elsewhere, just what M[X]/M/1/B drops of their batches.
func (t Traffic) CloseLoop(ctx context.Context, link Bottleneck) (FixedPoint, error) {
	if !(link.Load > 0 && link.Load < 1) || link.BufferPackets < 1 {
		return FixedPoint{}, fmt.Errorf("the load is %g and the buffer %d packets; give a load between 0 and 1, and 1 packet or more",
			link.Load, link.BufferPackets)
	}
	open, err := t.Solve(ctx)
	if err != nil {
		return FixedPoint{}, err
	}
	l := loop{t, link, open.BeforeLoss.Packets()}
	point, err := l.offer(ctx, t.LossEvent, open.BeforeLoss)
	if err != nil || point.Loss < unfeltLoss {
		return point, err
	}

	// The secant method on the logarithm of the buffer's own loss events, kept within a bracket.
	low, high := math.Inf(-1), math.Log1p(-t.LossEvent)
	x, lastX, lastExcess := math.Log(point.Loss/4)+high, 0.0, 0.0
	for high-low > balanced*balanced {
		point, excess, err := l.try(ctx, math.Exp(x))
		if err != nil || math.Abs(excess) < balanced {
			return point, err
		}
		if excess > 0 {
			low = x
		} else {
			high = x
		}
		slope := (excess - lastExcess) / (x - lastX)
		if lastX == 0 || !(slope < 0) || math.IsInf(slope, 0) {
			slope = -1
		}
		lastX, lastExcess, x = x, excess, x-excess/slope
		if !(x > low && x < high) {
			x = (max(low, high-4) + high) / 2
		}
	}
	return FixedPoint{}, ErrCollapse
}

type loop struct {
	Traffic
	Bottleneck
	// openPackets is what a flow sends when the buffer drops nothing.
	openPackets float64
}

// try adds to the loss events of the path, and returns the logarithm of what
// the buffer then drops over what the flows were taken to lose in it.
func (l loop) try(ctx context.Context, added float64) (point FixedPoint, excess float64, err error) {
	l.LossEvent = min(l.LossEvent+added, math.Nextafter(1, 0))
	sol, err := l.Solve(ctx)
	if err != nil {
		return FixedPoint{}, 0, err
	}
	sent := sol.BeforeLoss.Packets()
	if l.Load*sent/l.openPackets > collapseLoad {
		return FixedPoint{}, math.Inf(-1), nil
	}
	point, err = l.offer(ctx, l.LossEvent, sol.BeforeLoss)
	return point, math.Log(point.Loss / max(1-l.openPackets/sent, negligible)), err
}

func (l loop) offer(ctx context.Context, lossEvent float64, sent Batches) (FixedPoint, error) {
	offered := l.Load * sent.Packets() / l.openPackets
	q := queue.Batch{Sizes: sent, Load: offered, Buffer: l.BufferPackets}
	if !l.AtOnce {
		var err error
		if q, err = q.Spread(); err != nil {
			return FixedPoint{}, err
		}
	}
	state, err := q.Solve(ctx)
	return FixedPoint{LossEvent: lossEvent, Loss: state.Loss, OfferedLoad: offered}, err
}
