package tcpstudy

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
)

// The limits within which the model is believed.
const (
	leastDataShare  = 0.8
	leastWholeFlows = 100
	// leastEqualFlows bounds the number of equal flows that would share the data as evenly.
	leastEqualFlows = 30
	mostTailFactor  = 1.5
	// mostLoad and mostLossEvent are as far as the paper's simulations go.
	mostLoad      = 0.9
	mostLossEvent = 0.1
	// These bound the replay's buffer over the model's. Too small a buffer is the worse fault.
	leastNeedFactor = 0.5
	mostNeedFactor  = 1.5
)

const useReplay = "size the buffer from the capture's own packets, as 'pipeline run' does"

func (s *study) doubt(code diag.Code, remedy, format string, args ...any) {
	s.Doubts = append(s.Doubts, code.Warn(remedy, format, args...))
}

func (s *study) doubtFlows(all []flows.Flow) {
	if s.Flows.DataShare < leastDataShare {
		s.doubt(diag.TCPLittle, useReplay, "TCP's packets with data are %s of the bytes, and the model knows no other traffic",
			units.Share(s.Flows.DataShare))
	}
	if s.options.Mixture != nil {
		return
	}
	var bytes, squares float64
	for _, f := range all {
		bytes, squares = bytes+float64(f.Bytes), squares+float64(f.Bytes)*float64(f.Bytes)
	}
	const longer = "capture for longer, or on a link with more users"
	switch whole := s.Flows.Count - s.Flows.Cut; {
	case whole < leastWholeFlows:
		s.doubt(diag.TCPFewFlows, longer, "too few flows start and end within the capture to show their sizes: %d, where %d are needed",
			whole, leastWholeFlows)
	case bytes*bytes < leastEqualFlows*squares:
		s.doubt(diag.TCPFewFlows, longer,
			"a few flows carry most of the data, as if there were only %.0f, and the model needs many that act independently",
			bytes*bytes/squares)
	}
	if s.Flows.TailFactor > mostTailFactor {
		s.doubt(diag.TCPPoorFit, useReplay, "the flow sizes follow no mixture of geometric laws: the fitted tail is up to %s times off",
			units.Number(s.Flows.TailFactor))
	}
}

func (s *study) doubtLink() {
	switch {
	case s.Load >= 1:
		s.doubt(diag.TCPCongested, "add capacity", "the link is offered %s of its rate, so its queue never settles", units.Share(s.Load))
	case s.Load > mostLoad+1e-9:
		s.doubt(diag.TCPCongested, "add capacity", "the link is %s full, and the model is for one that is not congested", units.Share(s.Load))
	case s.LossEvent > mostLossEvent:
		s.doubt(diag.TCPCongested, "find where the packets are lost",
			"%s of the packets start a loss event, so the path is congested and timeouts rule the flows", units.Share(s.LossEvent))
	}
}

// doubtNeed tries the model's buffer on the capture's own packets, at their own
// load, for a loss as near the target as they can show. The state is that at s.Load.
func (s *study) doubtNeed(ctx context.Context, state queue.BatchState) error {
	const leastDrops, commonest = 50, 0.01
	packets := float64(len(s.captured.TimesNS))
	if packets <= 2*leastDrops {
		return nil
	}
	if s.observedLoad != s.Load {
		if s.observedLoad > mostLoad {
			s.doubt(diag.TCPCongested, "give the rate of the link that was captured",
				"the capture fills %s of this link, so the model cannot be checked against it", units.Share(min(s.observedLoad, 1)))
			return nil
		}
		q, err := s.QueueModel.queue(s.batches, s.observedLoad)
		if q.Stages = 1; err == nil {
			state, err = q.Solve(ctx)
		}
		if err != nil {
			return err
		}
	}
	target := max(min(s.LossTarget, commonest), leastDrops/packets)
	needed, err := state.Needed(target)
	if err != nil {
		return err
	}
	bytes, link := float64(needed*s.PacketBytes), port.Link{RateBPS: s.RateBPS}
	holds := func(factor float64) bool {
		return float64(link.Bytes(s.captured, factor*bytes).Dropped) <= target*packets
	}
	const differs = "the capture does not queue as the model's flows do: " +
		"for a loss of %s at load %s the model needs %s, and the capture's own packets %s"
	switch {
	case !holds(mostNeedFactor):
		s.doubt(diag.TCPDisagrees, useReplay, differs, units.Share(target), units.Number(s.observedLoad), units.Bytes(bytes),
			"over half as much again")
	case holds(leastNeedFactor):
		s.doubt(diag.TCPDisagrees, useReplay, differs, units.Share(target), units.Number(s.observedLoad), units.Bytes(bytes),
			"less than half of that")
	}
	return nil
}
