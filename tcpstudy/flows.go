package tcpstudy

import (
	"context"
	"math"
	"math/bits"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/fitgeom"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/tcpmodel"
)

// measure sets the model's parameters from the flows of a queue that has so many bytes.
func (s *study) measure(ctx context.Context, census flows.Census, bytes int64) error {
	s.Connections = census.Connections
	s.Flows = &Flows{
		Count:    len(census.Flows),
		TCPShare: float64(census.TCPBytes) / float64(bytes), DataShare: float64(census.DataBytes) / float64(bytes),
	}
	if len(census.Flows) > 0 {
		s.measurePackets(census.Flows)
		s.measureWindows(census.Flows)
		err := parallel.Do(ctx,
			func() error { return s.fitSizes(ctx, census.Flows) },
			func() error { return s.measureCleanFlows(ctx, census.Flows) })
		if err != nil {
			return err
		}
	}
	s.doubtFlows(census.Flows)
	return nil
}

func (s *study) measurePackets(all []flows.Flow) {
	// Only a flow of some length shows how often its receiver acknowledges.
	const longPackets, delayedBelow = 16, 0.75
	var segments, payload, headers, packets, events, singles, acked, acks float64
	for _, f := range all {
		size := float64(f.Segments())
		segments, payload, headers = segments+size, payload+size*float64(f.MSS), headers+size*float64(f.HeaderBytes)
		packets, events, singles = packets+float64(f.Packets), events+float64(f.LossEvents), singles+float64(f.SingleLosses)
		if f.Packets >= longPackets && f.ACKs > 0 {
			acked, acks = acked+float64(f.Packets), acks+float64(f.ACKs)
		}
	}
	s.Flows.MSSBytes, s.PacketBytes = int(math.Round(payload/segments)), int(math.Round((payload+headers)/segments))
	s.Flows.LossEventByBursts = events / packets
	s.traffic.LossEvent = s.Flows.LossEventByBursts
	if events > 0 {
		s.traffic.SingleLoss = singles / events
	}
	// Unseen receivers are taken to acknowledge every packet, which gives the larger batches.
	s.traffic.DelayedACKs = acks < delayedBelow*acked
}

// measureWindows takes the windows whose scale is known or, failing those, the ones that were seen.
func (s *study) measureWindows(all []flows.Flow) {
	if s.options.WindowSegments != 0 {
		return
	}
	const remedy = "capture both directions with 96 bytes of each packet, or give 'pipeline tcp' a --window"
	const leastShare, unscaledBytes = 0.1, 65535
	exact, exactShare := windowClasses(all, func(f flows.Flow) bool { return f.WindowExact })
	seen, seenShare := windowClasses(all, func(f flows.Flow) bool { return f.WindowBytes > 0 })
	switch {
	case exactShare >= leastShare:
		s.traffic.Windows = exact
	case seenShare >= leastShare:
		s.traffic.Windows = seen
		s.doubt(diag.TCPWindowUnknown, remedy,
			"few handshakes show how the windows are scaled, so they are taken as unscaled and may be far larger")
	default:
		s.traffic.Windows = oneWindow(windowSegments(unscaledBytes, s.Flows.MSSBytes))
		s.doubt(diag.TCPWindowUnknown, remedy, "the receivers' windows are not in the capture, so 64 KiB is assumed")
	}
	if largest := s.traffic.Windows[len(s.traffic.Windows)-1]; largest.Segments == tcpmodel.MaxWindow && largest.Weight >= leastShare {
		s.warn(diag.TCPWindowCapped, "for flows that fill such windows, go by the advice and not by the TCP model",
			"%s of the data has windows past the model's %s segments, and is given that many",
			units.Share(largest.Weight), units.Count(tcpmodel.MaxWindow))
	}
}

func windowSegments(windowBytes, mss int) int {
	return min(max(windowBytes/mss, 2), tcpmodel.MaxWindow)
}

// windowClasses returns a class for each octave of the known windows, and
// the share of the data that has them. A flow weighs as much as it sends,
// since the queue feels packets and not flows.
func windowClasses(all []flows.Flow, known func(flows.Flow) bool) (classes []tcpmodel.WindowClass, share float64) {
	var octaves [bits.UintSize]struct{ segments, windows float64 }
	var total, counted float64
	for _, f := range all {
		size := float64(f.Segments())
		if total += size; known(f) {
			window := windowSegments(f.WindowBytes, f.MSS)
			octave := &octaves[bits.Len(uint(window))]
			octave.segments += size
			octave.windows += size * float64(window)
			counted += size
		}
	}
	for _, octave := range octaves {
		if octave.segments > 0 {
			classes = append(classes, tcpmodel.WindowClass{Segments: int(math.Round(octave.windows / octave.segments)),
				Weight: octave.segments / counted})
		}
	}
	return classes, counted / total
}

func (s *study) fitSizes(ctx context.Context, all []flows.Flow) error {
	var whole, cut []int64
	for _, f := range all {
		if f.Cut {
			cut = append(cut, f.Segments())
		} else {
			whole = append(whole, f.Segments())
		}
	}
	sample, err := fitgeom.NewSample(whole, cut)
	if err != nil {
		return err
	}
	fit, err := sample.Fit(ctx, s.options.Fit)
	if err != nil {
		return err
	}
	if fit.Unconverged {
		s.warn(diag.NotConverged, "fit fewer laws with --flow-order", "EM on the flow sizes stopped at its limit of iterations")
	}
	s.traffic.Sizes = fit.Mixture
	s.Flows.Cut, s.Flows.MeanPackets, s.Flows.TailFactor = len(cut), sample.MeanPackets(), fit.TailFactor
	for packets := int64(1); ; packets += 1 + packets/5 {
		tail, remaining := sample.Tail(packets)
		if remaining == 0 {
			return nil
		}
		s.Flows.SizeTail = append(s.Flows.SizeTail, FlowSize{packets, tail, fit.Mixture.Tail(packets), remaining})
	}
}

// measureCleanFlows applies equation 4. Losses are known only for the packets
// that were captured, so it needs the law of those and not of whole flows.
func (s *study) measureCleanFlows(ctx context.Context, all []flows.Flow) error {
	seen, clean := make([]int64, len(all)), 0
	for i, f := range all {
		if seen[i] = int64(f.Packets - f.LossEvents); f.LossEvents == 0 {
			clean++
		}
	}
	if clean == len(all) {
		return nil
	}
	sample, err := fitgeom.NewSample(seen, nil)
	if err != nil {
		return err
	}
	fit, err := sample.Fit(ctx, fitgeom.Options{})
	if err == nil {
		s.Flows.LossEventByCleanFlows, err = tcpmodel.LossEventFromCleanShare(fit.Mixture, float64(clean)/float64(len(all)))
	}
	return err
}
