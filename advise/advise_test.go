package advise

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

func captureOf(timesNS []int64, lengths []uint32) trace.Prepared {
	return trace.Prepared{Queues: []trace.Queue{{Name: "all packets", Trace: Must(trace.New(timesNS, lengths))}}}
}

// withFlood squeezes a stretch of packets into a tenth of its time.
func withFlood(timesNS []int64, first, end int) []int64 {
	flooded := slices.Clone(timesNS)
	for i := first; i < end; i++ {
		flooded[i] = timesNS[first] + (timesNS[i]-timesNS[first])/10
	}
	return flooded
}

func hasCode(warnings []diag.Warning, code string) bool {
	return slices.ContainsFunc(warnings, func(w diag.Warning) bool { return w.Code == code })
}

func TestSteadyTrafficEarnsGoodAndItsAdviceHolds(t *testing.T) {
	t.Parallel()
	ctx, truth := t.Context(), Bursty()
	r := Must(Run(ctx, captureOf(Sample(truth, 400_000, 1)), Options{Load: 0.5, BufferPackets: 30, Growth: 1.5}))
	if r.Trust != Good || r.Verdict != SetBuffer || r.Extrapolated {
		t.Errorf("trust %s, verdict %s, for %v", r.Trust, r.Verdict, r.TrustReasons)
	}
	q := Must(queue.New(queue.System{Traffic: truth, Load: truth.RateBPS() / r.RateBPS, SimulatedPackets: 1 << 21}))
	Near(t, "model's bytes", float64(*r.Model.Bytes), Must(q.Needed(ctx, queue.Bytes, 1e-3)).Value, 0.2)
	Near(t, "model's packets", float64(*r.Model.Packets), Must(q.Needed(ctx, queue.Packets, 1e-3)).Value, 0.2)
	if advice := r.Recommendation.Size; advice != advice.atLeast(r.Replay.times(1.1)) || advice.Bytes > 2*r.Replay.Bytes {
		t.Errorf("advice %+v for a replay of %+v", advice, r.Replay)
	}
	if r.Range.Low.Bytes >= r.Range.High.Bytes || *r.Poisson.Bytes > r.Replay.Bytes/3 {
		t.Errorf("range %+v, Poisson %d", r.Range, *r.Poisson.Bytes)
	}

	today := r.Current
	Near(t, "today's loss", today.Loss.Replay, Must(q.Loss(ctx, queue.Packets, 30)).Value, 0.15)
	Near(t, "today's time to overflow", *today.TimeToOverflow.ReplayS, Must(q.TimeToOverflow(ctx, queue.Packets, 30, queue.Start{})).Value, 0.25)
	if truth := Must(q.Loss(ctx, queue.Packets, 30)).Value; !(*today.Loss.Low < truth && truth < *today.Loss.High) {
		t.Errorf("the loss's interval is %g to %g, and the truth %g", *today.Loss.Low, *today.Loss.High, truth)
	}
	if o := today.TimeToOverflow; today.MeetsTarget || !today.Undersized || !(*o.LowS < *o.ReplayS && *o.ReplayS < *o.HighS) {
		t.Errorf("today: %+v", today)
	}
	growth := r.WhatIf[len(r.WhatIf)-1]
	busier := Must(queue.New(queue.System{Traffic: truth, Load: 1.5 * truth.RateBPS() / r.RateBPS}))
	Near(t, "need under growth", float64(*growth.Model.Bytes), Must(busier.Needed(ctx, queue.Bytes, 1e-3)).Value, 0.25)
	for _, point := range r.Evidence.Dispersion[:12] {
		Near(t, "dispersion", point.Trace, truth.Arrivals.Dispersion(point.At), 0.2)
	}
	for _, point := range r.Evidence.GapTail[:8] {
		Near(t, "gap tail", point.Trace, truth.Arrivals.GapTail(point.At), 0.03)
	}
	Near(t, "autocorrelation", r.Evidence.LengthAutocorrelation[0].Trace, truth.LengthAutocorrelation(1)[0], 0.1)
}

func TestOneBurstIsNotTrusted(t *testing.T) {
	t.Parallel()
	timesNS, lengths := Sample(Bursty(), 20_000, 2)
	capture := captureOf(withFlood(timesNS, 3000, 7000), lengths)
	r := Must(Run(t.Context(), capture, Options{Load: 0.4, LossTarget: 1e-5, MaxDelayS: 0.02}))
	if r.Trust != Poor || !hasCode(r.TrustReasons, "one_burst") || !slices.ContainsFunc(r.TrustReasons, func(w diag.Warning) bool { return w.Is(diag.PartsDisagree) }) || !hasCode(r.Warnings, "extrapolated") {
		t.Errorf("trust %s for %v", r.Trust, r.TrustReasons)
	}
	Near(t, "capture needed", r.CaptureNeededS, 50*r.Queue.DurationS, 1e-9)
	if r.Verdict != AddCapacity || r.Capacity.Overloaded || r.Recommendation.Bytes < *r.Model.Bytes {
		t.Fatalf("verdict %s, advice %+v", r.Verdict, r.Recommendation)
	}
	faster := Must(Run(t.Context(), capture, Options{RateBPS: r.Capacity.RateBPS, LossTarget: 1e-5, MaxDelayS: 0.02}))
	if faster.Action != Resize || faster.Recommendation.DelayS > 0.02 || faster.Recommendation.DelayS < 0.01 {
		t.Errorf("at the rate that would do, the advice is %s: %+v", faster.Action, faster.Recommendation)
	}
}

func TestOverloadGetsAReportThatSaysSo(t *testing.T) {
	t.Parallel()
	for _, load := range []float64{1, 3, 500} {
		r := Must(Run(t.Context(), captureOf(Sample(Bursty(), 1000, 3)), Options{Load: load, BufferS: 0.01}))
		if r.Verdict != AddCapacity || r.Model != nil && load > 1 || r.Capacity.RateBPS <= r.Queue.MeanRateBPS || r.Trust != Poor || r.Recommendation.Bytes < r.Replay.Bytes {
			t.Errorf("load %g: %+v, %+v, %+v", load, r.Capacity, r.Model, r.Recommendation)
		}
		Must(json.Marshal(r))
	}
}

func TestOddTrafficGetsAReport(t *testing.T) {
	t.Parallel()
	for name, at := range map[string]func(i int64) (int64, uint32){
		"even":        func(i int64) (int64, uint32) { return i * 1000, 1000 },
		"two moments": func(i int64) (int64, uint32) { return i / 300 * 1e9, 64 },
		"empty ones":  func(i int64) (int64, uint32) { return i * i, uint32(i % 2 * 9000) },
	} {
		timesNS, lengths := make([]int64, 600), make([]uint32, 600)
		for i := range timesNS {
			timesNS[i], lengths[i] = at(int64(i))
		}
		r, err := Run(t.Context(), captureOf(timesNS, lengths), Options{LossTarget: 0.05})
		if err != nil || !r.RateAssumed || !hasCode(r.TrustReasons, "few_packets") || r.Recommendation.Packets < r.Replay.Packets {
			t.Fatalf("%s: %v", name, err)
		}
		Must(json.Marshal(r))
		Near(t, name+": mean rate", r.Fit.Model.RateBPS(), r.Queue.MeanRateBPS, 1e-5)
	}
}

func TestTheWorseDirectionAndWindowLead(t *testing.T) {
	t.Parallel()
	timesNS, lengths := Sample(Bursty(), 4000, 4)
	calm, flooded := captureOf(timesNS, lengths), captureOf(withFlood(timesNS[:2000], 0, 1500), lengths[:2000])
	flooded.Queues[0].Name = "flooded"
	survey := Survey{Options: Options{RateBPS: 2e8}}
	for i, window := range []trace.Prepared{calm, {Queues: slices.Concat(calm.Queues, flooded.Queues)}, {}, calm} {
		if err := survey.Add(t.Context(), time.Duration(i)*time.Minute, window); err != nil {
			t.Fatal(err)
		}
	}
	r := Must(survey.Run(t.Context()))
	if r.Queue.Name != "flooded" || len(r.OtherQueues) != 1 || len(r.Windows) != 3 || !r.Windows[1].Busiest || r.Windows[1].FromS != 60 {
		t.Errorf("queue %s, others %v, windows %v", r.Queue.Name, r.OtherQueues, r.Windows)
	}
}

func TestRefusals(t *testing.T) {
	enough := captureOf(Sample(Bursty(), 500, 5))
	for want, c := range map[string]struct {
		capture trace.Prepared
		options Options
	}{
		"too few":   {captureOf(Sample(Bursty(), 99, 5)), Options{}},
		"same time": {captureOf(make([]int64, 200), slices.Repeat([]uint32{64}, 200)), Options{}},
		"lengths":   {captureOf(make([]int64, 200), nil), Options{}},
		"margin":    {enough, Options{Margin: 0.5}},
		"one of":    {enough, Options{RateBPS: 1e6, Load: 0.5}},
		"its unit":  {enough, Options{RateBPS: 1e-3}},
	} {
		if _, err := Run(t.Context(), c.capture, c.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ended, enough, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("after its context: %v", err)
	}
}

// The file is the whole model: simulating it gives what the solver says of it.
func TestTheWrittenModelLosesWhatTheSolverClaims(t *testing.T) {
	t.Parallel()
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "model.json")
	timesNS, lengths := Sample(Bursty(), 10_000, 6)
	capture := captureOf(withFlood(timesNS, 2000, 2600), lengths).Queues[0]
	fitted, _, err := Fit(ctx, capture.Trace, FitOptions{})
	if err := errors.Join(err, fitted.Model.Save(path)); err != nil {
		t.Fatal(err)
	}
	written, _, err := model.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	Near(t, "mean rate", written.RateBPS(), describe(capture).MeanRateBPS, 1e-9)
	Near(t, "mean length", written.LengthMoment(1), float64(capture.Trace.Bytes())/10_000, 1e-9)
	timesNS, lengths = Sample(written, 4_000_000, 7)
	simulated, q := Must(replay.New(timesNS, lengths, written.RateBPS()/0.5)), Must(queue.New(queue.System{Traffic: written, Load: 0.5}))
	for _, u := range []queue.Unit{queue.Packets, queue.Bytes} {
		size := int64(Must(q.Needed(ctx, u, 1e-2)).Value)
		Near(t, "loss", simulated.Loss(u, size).Ratio, Must(q.Loss(ctx, u, size)).Value, 0.15)
	}
}

func TestPredictsALossThatItsSampleCannotShow(t *testing.T) {
	t.Parallel()
	for name, truth := range map[string]model.Model{"marked": Bursty(), "Rusek et al.": papermodels.AGH()} {
		fitted, _, err := Fit(t.Context(), captureOf(Sample(truth, 1_000_000, 8)).Queues[0].Trace, FitOptions{})
		if err != nil {
			t.Fatal(err)
		}
		need := func(m model.Model, rateBPS float64) float64 {
			return Must(Must(queue.New(queue.System{Traffic: m, Load: m.RateBPS() / rateBPS})).Needed(t.Context(), queue.Bytes, 1e-8)).Value
		}
		for _, load := range []float64{0.35, 0.6, 0.8} {
			if ratio := need(fitted.Model, truth.RateBPS()/load) / need(truth, truth.RateBPS()/load); !(ratio < 1.5 && ratio > 1/1.5) {
				t.Errorf("%s at load %g: %.2f times the true buffer", name, load, ratio)
			}
		}
	}
}
