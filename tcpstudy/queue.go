package tcpstudy

import (
	"context"
	"errors"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/tcpmodel"
)

// erlangStages is the paper's stand-in for a constant service.
const erlangStages = 10

// tailShares are the rows of QueueTail. DelayTail goes as far as the last.
var tailShares = [...]float64{1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6}

// predict takes the traffic through the state machine and the queues.
func (s *study) predict(ctx context.Context) error {
	t := s.traffic
	solution, err := t.Solve(ctx)
	if err != nil {
		return err
	}
	s.Mixture, s.Windows, s.LossEvent, s.SingleLoss, s.DelayedACKs = t.Sizes, t.Windows, t.LossEvent, t.SingleLoss, t.DelayedACKs
	s.batches = solution.AfterLoss
	s.PacketsPerFlow, s.Batches = s.batches.Packets(), ranges(s.batches)
	if s.Load >= 1 {
		return nil
	}

	s.MeanQueue = &MeanQueue{}
	means := map[QueueModel]*float64{BatchQueue: &s.MeanQueue.Batch, SpreadQueue: &s.MeanQueue.Spread,
		SpreadErlangQueue: &s.MeanQueue.SpreadErlang}
	var chosen queue.Batch
	for name, mean := range means {
		q, err := name.queue(s.batches, s.Load)
		if err == nil {
			*mean, err = q.MeanPackets(ctx)
		}
		if err != nil {
			return err
		}
		if name == s.QueueModel {
			chosen = q
		}
	}

	// The means stand even where a whole law is past the solver's limits.
	exponential := queue.Batch{Sizes: chosen.Sizes, Load: s.Load}
	err = parallel.Do(ctx,
		func() error { return s.predictUnlimited(ctx, exponential, chosen) },
		func() error { return s.judgeBuffer(ctx, exponential) })
	if err != nil && ctx.Err() == nil {
		s.warn(diag.TCPUnsolved, "the other figures stand", "part of the TCP model is left out (%v)", err)
	}
	return ctx.Err()
}

func (m QueueModel) queue(batches tcpmodel.Batches, load float64) (queue.Batch, error) {
	q := queue.Batch{Sizes: batches, Load: load}
	if m == BatchQueue {
		return q, nil
	}
	if m == SpreadErlangQueue {
		q.Stages = erlangStages
	}
	return q.Spread()
}

// ranges gives each small size a range of its own, and widens the ranges from there.
func ranges(batches tcpmodel.Batches) (all []Batch) {
	const single = 32
	packets := batches.Packets()
	for from := 1; from < len(batches); {
		r := Batch{FromPackets: from, ToPackets: from}
		if from > single {
			r.ToPackets = min(from+from/8-1, len(batches)-1)
		}
		for ; from <= r.ToPackets; from++ {
			r.PerFlow += batches[from]
			r.PacketShare += float64(from) * batches[from] / packets
		}
		if r.PacketShare >= queue.BatchResolution {
			all = append(all, r)
		}
	}
	return all
}

// predictUnlimited sizes the buffer under exponential service, and takes the tails from the chosen queue.
func (s *study) predictUnlimited(ctx context.Context, exponential, chosen queue.Batch) error {
	state, err := exponential.Solve(ctx)
	if err != nil {
		return err
	}
	packets, sizingErr := state.Needed(s.LossTarget)
	if sizingErr == nil {
		s.Needed = new(s.size(packets))
	}
	if err := s.doubtNeed(ctx, state); err != nil {
		return err
	}
	if chosen.Stages > 1 {
		if state, err = chosen.Solve(ctx); err != nil {
			return err
		}
	}
	s.predictTails(state)
	return sizingErr
}

func (s *study) predictTails(state queue.BatchState) {
	serviceS := s.serviceS()
	for _, share := range tailShares {
		quantile := Quantile{Share: share, Packets: state.ExceededBy(share), DelayServices: state.DelayExceededBy(share)}
		if serviceS > 0 {
			quantile.DelayS = new(quantile.DelayServices * serviceS)
		}
		s.QueueTail = append(s.QueueTail, quantile)
	}
	if serviceS == 0 {
		return
	}
	if boundS := s.options.DelayBoundS; boundS > 0 {
		s.DelayBound = &Delay{DelayS: boundS, Model: resolved(state.DelayExceeds(boundS / serviceS))}
	}
	var replayed *waits
	if s.observedLoad == s.Load {
		replayed = replay(s.captured, s.RateBPS, serviceS)
	}
	for step, more := 1, true; more && step < len(waits{}); step++ {
		point := Delay{DelayS: waitAt(step) * serviceS, Model: resolved(state.DelayExceeds(waitAt(step)))}
		more = point.Model > tailShares[len(tailShares)-1]
		if replayed != nil {
			point.Replay = new(replayed.exceeds(step))
			more = more || *point.Replay > 0
		}
		s.DelayTail = append(s.DelayTail, point)
	}
}

// resolved keeps the noise at the end of a law from being printed.
func resolved(share float64) float64 {
	if share < queue.BatchResolution {
		return 0
	}
	return share
}

func (s *study) size(packets int) TCPSize {
	return TCPSize{packets, int64(packets) * int64(s.PacketBytes), float64(packets) * s.serviceS()}
}

func (s *study) judgeBuffer(ctx context.Context, q queue.Batch) error {
	if q.Buffer = s.options.BufferPackets; s.options.BufferBytes > 0 {
		q.Buffer = max(int(s.options.BufferBytes/int64(s.PacketBytes)), 1)
	}
	if q.Buffer == 0 {
		return nil
	}
	state, err := q.Solve(ctx)
	if err != nil {
		return err
	}
	s.Buffer = &Buffer{TCPSize: s.size(q.Buffer), Loss: resolved(state.Loss)}
	point, err := s.traffic.CloseLoop(ctx, tcpmodel.Bottleneck{Load: s.Load, BufferPackets: q.Buffer, AtOnce: s.QueueModel == BatchQueue})
	switch {
	case errors.Is(err, tcpmodel.ErrCollapse):
		s.warn(diag.TCPCollapse, "give it a larger buffer", "%v", err)
		return nil
	case err == nil:
		point.Loss = resolved(point.Loss)
		s.Buffer.ClosedLoop = &point
	}
	return err
}
