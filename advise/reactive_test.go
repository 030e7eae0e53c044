package advise

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/ingest"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

// transfers is the sample: real TCP that met no queue.
var transfers = sync.OnceValue(func() trace.Prepared {
	ctx := context.Background()
	read := Must(ingest.Read(ctx, []string{"../samples/transfers.pcap.zst"}, ingest.Options{}))
	return Must(trace.Prepare(ctx, read.Trace, trace.Options{}))
})

func simulated(t *testing.T, p port.Port) simulate.Result {
	t.Helper()
	traffic := Must(simulate.New(t.Context(), flows.Setting{}, transfers().Queues[0].Trace, transfers().Answers(0)...))
	return Must(traffic.Runs(t.Context(), p, 100, 3)).Result
}

func TestAdviceStartsFromSendersThatReact(t *testing.T) {
	t.Parallel()
	r := Must(Run(t.Context(), transfers(), Options{RateBPS: 50e6, LossTarget: 2e-3}))
	if r.Action != Resize || r.Reactive == nil || r.Outlook.Need.Bytes != r.Reactive.Bytes || r.Recommendation.Bytes >= r.Replay.Bytes {
		t.Fatalf("%s %+v, from %+v", r.Action, r.Recommendation, r.Outlook)
	}
	for _, u := range []port.Unit{port.Packets, port.Bytes} {
		loss := func(n int64) float64 {
			return simulated(t, port.Port{RateBPS: 50e6, Size: port.Size{Unit: u, N: n}}).LossRatio
		}
		if advised, half := loss(r.Recommendation.in(u)), loss(r.Reactive.in(u)/2); advised > r.LossTarget || half < r.LossTarget {
			t.Errorf("on other seeds the advice loses %g, and half the need %g", advised, half)
		}
	}
	var kinds []port.Kind
	for _, trial := range r.Ports {
		kinds = append(kinds, trial.Discipline)
	}
	if !slices.Equal(kinds, []port.Kind{port.KindTailDrop, port.KindRED, port.KindFQCodel}) || r.Rules[0].RoundTripS != r.Reactive.Senders.RoundTripS.Mean {
		t.Errorf("ports %v, rules %v", kinds, r.Rules)
	}

	for _, w := range r.WhatIf {
		if w.RateBPS == 100e6 || w.LossTarget == 1e-6 {
			own := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: w.RateBPS, LossTarget: w.LossTarget})).Recommendation
			Near(t, "a what-if's packets", float64(w.Recommendation.Packets), float64(own.Packets), 0.1)
			Near(t, "a what-if's bytes", float64(w.Recommendation.Bytes), float64(own.Bytes), 0.1)
		}
	}
}

func TestRecordedSendersLeaveItToTheReplay(t *testing.T) {
	t.Parallel()
	r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 150e6, Senders: Recorded}))
	if r.Reactive != nil || r.Outlook.Need.Bytes != r.Replay.Bytes || len(r.Ports) != 1 {
		t.Errorf("%+v from %+v", r.Outlook, r.Reactive)
	}
}

func TestAManagedQueueThatHoldsIsKept(t *testing.T) {
	t.Parallel()
	for want, choice := range map[Action]port.Choice{Keep: {Kind: port.KindFQCodel}, Resize: {Kind: port.KindRED, RED: port.RED{MaxBytes: 60_000}}} {
		r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 50e6, LossTarget: 2e-3, Discipline: choice, BufferBytes: 3e6}))
		if r.Action != want || r.Current.Undersized != (want == Resize) {
			t.Errorf("%s: %s, where it loses %g", choice.Kind, r.Action, r.Ports[0].LossRatio)
		}
	}
}

// Reno would overshoot a FIFO by far more than Cubic, which says nothing of a bucket that never runs dry.
func TestAShaperNeedsOnlyTheMarginForOtherTraffic(t *testing.T) {
	t.Parallel()
	for burstBytes, want := range map[int64]Standing{2_400_000: Enough, 1_400_000: LacksMargin} {
		shaper := port.Choice{Kind: port.KindShaper, Shaper: port.Shaper{BurstBytes: burstBytes}}
		r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 50e6, Discipline: shaper, BufferPackets: 48}))
		if r.Current.Standing != want {
			t.Errorf("a bucket of %d bytes stands as %s", burstBytes, r.Current.Standing)
		}
	}
}

func TestAPolicersBurst(t *testing.T) {
	t.Parallel()
	policer := port.Choice{Kind: port.KindPolicer}
	r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 50e6, LossTarget: 0.01, Discipline: policer}))
	advised := port.Port{RateBPS: 50e6, Size: port.Size{Unit: port.Bytes, N: r.Recommendation.Bytes}, Discipline: port.Policer{}}
	if loss := simulated(t, advised).LossRatio; r.Action != Resize || loss > 0.01 {
		t.Errorf("%s: %d bytes lose %g", r.Action, r.Recommendation.Bytes, loss)
	}
	if r = Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 15.5e6, Discipline: policer})); r.Action != Upgrade || !hasCode(r.Warnings, "no_burst") {
		t.Errorf("near the mean rate: %s, with %v", r.Action, r.Warnings)
	}
}

func TestTheSimulatedWindowHoldsTheWorstBurst(t *testing.T) {
	timesNS, lengths := Sample(Bursty(), 20_000, 2)
	q := captureOf(withFlood(timesNS, 15_000, 16_000), lengths).Queues[0]
	l := Must(newLink(q, 3*describe(q).MeanRateBPS, Options{}.withDefaults()))
	l.need = estimate(t.Context(), l.Replay, 1e-3)
	if first := l.worstWindow(4000); first > 15_000 || first+4000 < 16_000 {
		t.Errorf("the window begins at packet %d", first)
	}
}

func TestALongCaptureIsSimulatedInItsWorstWindow(t *testing.T) {
	t.Parallel()
	o := Options{Brief: true, RateBPS: 50e6, LossTarget: 2e-3}
	whole := Must(Run(t.Context(), transfers(), o))
	o.mostSimulated = 40_000
	part := Must(Run(t.Context(), transfers(), o))
	if w := part.Reactive.Window; whole.Reactive.Window != nil || w.ToS-w.FromS > 0.7*whole.Queue.DurationS {
		t.Errorf("the window is %+v", w)
	}
	queue, w := transfers().Queues[0].Trace, part.Reactive.Window
	setting := flows.Setting{FromNS: queue.TimesNS()[0] + int64(w.FromS*1e9), ToNS: queue.TimesNS()[0] + int64(w.ToS*1e9)}
	alone := Must(simulate.New(t.Context(), setting, queue, transfers().Answers(0)...))
	need := Must(alone.Needed(t.Context(), simulate.Search{RateBPS: o.RateBPS, Unit: port.Bytes, Loss: o.LossTarget, Seed: 1}))
	Near(t, "the need of that window alone", float64(part.Reactive.Bytes), float64(need.Size), 0.05)
	Near(t, "the need", float64(part.Reactive.Bytes), float64(whole.Reactive.Bytes), 0.3)
}

// The sample four times over is long enough for its trials to take their calm periods from a baseline.
func TestTheAnswerForALongCaptureHoldsInWholeRuns(t *testing.T) {
	t.Parallel()
	sample := Must(ingest.Read(t.Context(), []string{"../samples/transfers.pcap.zst"}, ingest.Options{})).Trace
	var builder trace.Builder
	for turn := range 4 {
		for i := range sample.Len() {
			p := sample.Packet(i)
			p.TimeNS += int64(turn) * 70e9
			p.Flow.SrcPort, p.Flow.DstPort = p.Flow.SrcPort+uint16(turn), p.Flow.DstPort+uint16(turn)
			builder.Add(&p)
		}
	}
	long := Must(trace.Prepare(t.Context(), Must(builder.Finish()), trace.Options{}))
	r := Must(Run(t.Context(), long, Options{Brief: true, RateBPS: 50e6, MaxDelayS: 0.01}))
	if r.Action != Upgrade || r.Reactive == nil || r.Capacity.Faster.LossRatio > r.LossTarget {
		t.Fatalf("%s, with %+v", r.Action, r.Capacity)
	}
	traffic := Must(simulate.New(t.Context(), flows.Setting{}, long.Queues[0].Trace, long.Answers(0)...))
	for _, trial := range []PortTrial{*r.Capacity.Faster, r.Outlooks[0].Trials.named(WithinDelayPort)[0]} {
		whole := Must(traffic.Run(t.Context(), trial.Port(trial.RateBPS), 1))
		Near(t, "the loss", trial.LossRatio, whole.LossRatio, 0.1)
		Near(t, "the mean transfer", trial.TransferS.Mean, whole.TransferS.Mean, 0.02)
	}
}

// The sample met no queue, so a port that is only asked about must not be taken for the captured one.
func TestSendersThatMetNoQueueAreReadSoAtAnyRate(t *testing.T) {
	t.Parallel()
	free := Must(Run(t.Context(), transfers(), Options{Brief: true, Load: 0.5})).Reactive
	for _, rateBPS := range []float64{20e6, 150e6, 1e9} {
		r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: rateBPS, BufferPackets: 32, MaxDelayS: 10})).Reactive
		if r == nil || r.Check.LossRatio.Recorded > 0 {
			t.Fatalf("at %g b/s: %+v", rateBPS, r)
		}
		Near(t, "the RTT", r.Senders.RoundTripS.Mean, free.Senders.RoundTripS.Mean, 0.05)
	}
}

func prepared(t *testing.T, path string) trace.Prepared {
	return Must(trace.Prepare(t.Context(), Must(ingest.Read(t.Context(), []string{path}, ingest.Options{})).Trace, trace.Options{}))
}

// The kernel lost 9.1% at 32 packets and 3.3% at 96.
func TestACaptureBehindThePortIsAnsweredIfItsSendersAre(t *testing.T) {
	t.Parallel()
	capture := prepared(t, "../simulate/testdata/paced-behind.pcap.zst")
	o := Options{Brief: true, RateBPS: 20e6, BufferPackets: 32, LossTarget: 0.033, MaxDelayS: 1}
	r := Must(Run(t.Context(), capture, o))
	if r.Action != Resize || hasCode(r.Warnings, "after_bottleneck") {
		t.Fatalf("%s, with %v", r.Action, r.Warnings)
	}
	Near(t, "the need", float64(r.Reactive.Packets), 96, 0.25)
	o.Senders = Recorded
	if r := Must(Run(t.Context(), capture, o)); r.Action != CaptureAgain {
		t.Errorf("the recorded packets give %s", r.Action)
	}
}

// It was taken before the port. The kernel lost 0.95% at 32 packets, and 0.26% at 96.
func TestASpeedTestIsSizedByTheFirstFallOfItsLoss(t *testing.T) {
	t.Parallel()
	capture := prepared(t, "../simulate/testdata/speedtest.pcap.zst")
	o := Options{Brief: true, RateBPS: 10e6, BufferPackets: 16, LossTarget: 0.005, MaxDelayS: 100}
	r := Must(Run(t.Context(), capture, o))
	if r.Action != Resize || r.Reactive.Packets < 32 || r.Reactive.Packets > 96 || r.Recommendation.Packets > 400 {
		t.Fatalf("%s %+v, from %+v", r.Action, r.Recommendation, r.Outlook)
	}
	Near(t, "the access rate", r.Reactive.Senders.Captured.AccessBPS, 200e6, 0.4)
	Near(t, "the throughput", r.Ports[0].ThroughputBPS, 10e6, 0.05)
	o.Senders = Recorded
	if r := Must(Run(t.Context(), capture, o)); hasCode(r.Warnings, "after_bottleneck") {
		t.Errorf("a full link passes for a capture behind it")
	}
}

func TestTheRateThatIsOfferedMeetsTheTargetAsPrinted(t *testing.T) {
	t.Parallel()
	for _, rateBPS := range []float64{21e6, 26e6, 33e6} {
		r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: rateBPS, MaxDelayS: 0.03}))
		if c := r.Capacity; c == nil || c.Faster.LossRatio > r.LossTarget {
			t.Errorf("at %g: %+v", rateBPS, c)
		}
	}
}

func TestTheMarginCoversRivalStacksAndOvershoots(t *testing.T) {
	factor := func(rivalNeed, classicShare float64) float64 {
		return Outlook{Scale: reactingScale(0.2, 4, rivalNeed, simulate.Senders{ClassicShare: classicShare}), Freedom: captureFreedom}.Factor(0.9)
	}
	if quic := reactingScale(0.2, 4, 1, simulate.Senders{QUICShare: 1}); quic > 0.8*reactingScale(0.2, 4, 1, simulate.Senders{}) {
		t.Errorf("QUIC has no ACK trains to miss, and a scale of %g", quic)
	}
	if plain, rivals, reno := factor(1, 0), factor(3, 0), factor(1, 1); plain > 1.85 || rivals < 3 || reno < 1.4*plain {
		t.Errorf("a margin of %g, %g with rivals that need 3 times as much, and %g for Reno", plain, rivals, reno)
	}
}
