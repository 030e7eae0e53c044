// Package tcpstudy applies Garetto and Towsley's model of TCP to a capture: it measures
// the flows, solves the paper's queues, and says where the premises fail.
package tcpstudy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fitgeom"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/tcpmodel"
	"github.com/bufferfit/bufferfit/trace"
)

// Options say what to ask of the TCP model.
type Options struct {
	// With a capture, either of Load and RateBPS gives the other, and both
	// together ask about a load that was not observed. Without one, Load is needed.
	Load, RateBPS float64
	// LossTarget is 1e-3 if 0.
	LossTarget float64
	// BufferPackets or BufferBytes names a buffer to judge, and DelayBoundS a wait.
	BufferPackets int
	BufferBytes   int64
	DelayBoundS   float64
	// QueueModel is SpreadQueue if empty.
	QueueModel QueueModel
	Fit        fitgeom.Options

	// The rest replace what a capture shows, if they are set. Without a capture
	// Mixture is needed, and the others default to the paper's example in
	// Ethernet's packets: a window of 32, and single losses with probability 0.01.
	Mixture               model.Mixture
	WindowSegments        int
	LossEvent, SingleLoss *float64
	DelayedACKs           *bool
	PacketBytes           int
}

// A study is a Result while it is being worked out.
type study struct {
	Result
	options  Options
	traffic  tcpmodel.Traffic
	batches  tcpmodel.Batches
	warnings []diag.Warning
	// captured is empty without a capture, and observedLoad is what it puts on the link.
	captured     port.Run
	observedLoad float64
}

// Run applies the model to one queue of a capture or,
// if that is nil, to the options alone. All the queues of the capture go in
// queues, as the receivers' windows travel the other way.
//
// It returns nil for a queue without TCP. The warnings tell of what had to be
// assumed or left out; premises that fail are in the result.
func Run(ctx context.Context, queue *trace.Trace, queues []*trace.Trace, options Options) (*Result, []diag.Warning, error) {
	if err := options.validate(queue != nil); err != nil {
		return nil, nil, err
	}
	s := newStudy(options)
	if queue != nil {
		census, err := flows.Find(ctx, queue, queues...)
		if err != nil || census.TCPBytes == 0 {
			return nil, nil, err
		}
		if err := s.setLink(queue); err != nil {
			return nil, nil, err
		}
		if err := s.measure(ctx, census, queue.Bytes()); err != nil {
			return nil, nil, err
		}
	}
	s.override()
	if s.traffic.Sizes != nil {
		if err := s.predict(ctx); err != nil {
			return nil, nil, err
		}
	}
	s.doubtLink()
	s.PremisesHold = len(s.Doubts) == 0
	return new(s.Result), s.warnings, nil
}

func (o Options) validate(hasCapture bool) error {
	for _, value := range []float64{o.Load, o.RateBPS, o.DelayBoundS, float64(o.BufferPackets),
		float64(o.BufferBytes), float64(o.PacketBytes)} {
		if !(value >= 0) || math.IsInf(value, 0) {
			return fmt.Errorf("%g is not a load, rate, size or time; give one above 0", value)
		}
	}
	switch {
	case o.Load == 0 && (o.RateBPS == 0 || !hasCapture):
		return errors.New("the TCP model needs a load, or a capture and a rate")
	case o.Mixture == nil && !hasCapture:
		return errors.New("the TCP model needs a law of flow sizes, or a capture")
	case o.DelayBoundS > 0 && o.RateBPS == 0 && !hasCapture:
		return errors.New("a bound on the delay needs the link's rate")
	case !(o.LossTarget >= 0 && o.LossTarget < 1):
		return fmt.Errorf("the loss target is %g; give a share above 0 and below 1", o.LossTarget)
	}
	switch o.QueueModel {
	case "", BatchQueue, SpreadQueue, SpreadErlangQueue:
		return nil
	}
	return fmt.Errorf("there is no queue model %q; give %s, %s or %s", o.QueueModel, BatchQueue, SpreadQueue, SpreadErlangQueue)
}

func newStudy(o Options) *study {
	const ethernetWireBytes = 1538
	return &study{
		options: o,
		traffic: tcpmodel.Traffic{Windows: oneWindow(32), LossEvent: 0.01, SingleLoss: 1},
		Result: Result{
			Doubts: []diag.Warning{}, Load: o.Load, RateBPS: o.RateBPS, PacketBytes: ethernetWireBytes,
			QueueModel: cmp.Or(o.QueueModel, SpreadQueue), LossTarget: cmp.Or(o.LossTarget, 1e-3),
		},
	}
}

func oneWindow(segments int) []tcpmodel.WindowClass {
	return []tcpmodel.WindowClass{{Segments: segments, Weight: 1}}
}

// setLink puts the capture on the link, and fills in whichever of the load and the rate is missing.
func (s *study) setLink(queue *trace.Trace) error {
	s.captured = port.Run{TimesNS: queue.TimesNS(), Lengths: queue.Lengths()}
	offeredBPS := 8 * float64(queue.Bytes()) / queue.DurationS()
	if math.IsInf(offeredBPS, 0) && (s.Load == 0 || s.RateBPS == 0) {
		return errors.New("the packets span no time, so they have no rate; give both a load and a rate, or a longer capture")
	}
	s.Load, s.RateBPS = cmp.Or(s.Load, offeredBPS/s.RateBPS), cmp.Or(s.RateBPS, offeredBPS/s.Load)
	if s.observedLoad = offeredBPS / s.RateBPS; s.options.Load == 0 || s.options.RateBPS == 0 {
		s.observedLoad = s.Load
	}
	if math.IsInf(s.Load+s.RateBPS, 0) {
		return errors.New("the load or the rate is too small to count with; give a larger one")
	}
	return nil
}

func (s *study) override() {
	o, t := s.options, &s.traffic
	if o.Mixture != nil {
		t.Sizes = o.Mixture
	}
	if o.WindowSegments != 0 {
		t.Windows = oneWindow(o.WindowSegments)
	}
	t.LossEvent, t.SingleLoss = *cmp.Or(o.LossEvent, &t.LossEvent), *cmp.Or(o.SingleLoss, &t.SingleLoss)
	t.DelayedACKs = *cmp.Or(o.DelayedACKs, &t.DelayedACKs)
	s.PacketBytes = cmp.Or(o.PacketBytes, s.PacketBytes)
}

// serviceS returns the time that it takes to send a packet, or 0 without a rate.
func (s *study) serviceS() float64 {
	if s.RateBPS == 0 {
		return 0
	}
	return 8 * float64(s.PacketBytes) / s.RateBPS
}

func (s *study) warn(code diag.Code, remedy, format string, args ...any) {
	s.warnings = append(s.warnings, code.Warn(remedy, format, args...))
}
