package advise

import (
	"fmt"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/layout"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

const twoServers = "src host 192.0.2.11 or src host 192.0.2.12"

func parsedLayout(text string) *port.Layout { return Must(layout.Parse([]byte(text))).Layout }

func advisedOn(t *testing.T, l *port.Layout, o Options) *Result {
	t.Helper()
	o.Brief, o.Layout = true, l
	return Must(Run(t.Context(), transfers(), o))
}

// applied returns a layout as it was advised.
func applied(l *port.Layout, advice *LayoutAdvice) *port.Layout {
	l = l.Clone()
	_, classes := classesOf(l)
	for i, q := range advice.Queues {
		c := classes[i]
		c.Size, c.Alpha, c.Weight = port.Size{Unit: port.Packets, N: q.Advised.Packets}, q.Advised.Alpha, q.Advised.Weight
	}
	if advice.Pool != nil {
		l.Pool.Bytes = max(advice.Pool.Bytes, advice.Pool.AdvisedBytes)
	}
	return l
}

func replayedOn(t *testing.T, l *port.Layout) simulate.Summary {
	t.Helper()
	queue := transfers().Queues[0]
	return Must(simulate.Replay(t.Context(), queue.Trace, Must(layout.For(l, queue, 0))))
}

func TestEachClassGetsALimitThatIsThenKept(t *testing.T) {
	t.Parallel()
	o, today := Options{LossTarget: 2e-3}, parsedLayout(`ports: [{rate: 60M, queues: [
		{name: voice, dscp: [ef], priority: true, buffer: 16p},
		{name: business, filter: `+twoServers+`, weight: 3, buffer: 8p},
		{name: rest, buffer: 8p, loss: 2e-2}]}]`)
	r := advisedOn(t, today, o)
	voice, business, rest := r.Layout.Queues[0], r.Layout.Queues[1], r.Layout.Queues[2]
	if r.Action != Resize || voice.Action != Keep || business.Action != Resize || rest.LossTarget != 2e-2 {
		t.Fatalf("%s: %+v", r.Action, r.Layout.Queues)
	}
	strict := today.Clone()
	strict.Ports[0].Queues[2].LossTarget = 0
	need := func(r *Result) int64 {
		return r.Layout.Limits[slices.IndexFunc(r.Layout.Limits, func(l LimitAdvice) bool { return l.Queue == "rest" })].Outlook.Need.Packets
	}
	if own, common := need(r), need(advisedOn(t, strict, o)); common < 3*own/2 {
		t.Errorf("%d packets for its own looser target, and %d for the common one", own, common)
	}
	queue := transfers().Queues[0]
	traffic := Must(simulate.New(t.Context(), flows.Setting{}, queue.Trace, transfers().Answers(0)...))
	onOtherSeeds := Must(traffic.Runs(t.Context(), Must(layout.For(applied(today, r.Layout), queue, 0)), 100, 3))
	for i, q := range r.Layout.Queues {
		if loss := onOtherSeeds.Queues[i].LossRatio; loss > q.LossTarget {
			t.Errorf("%s loses %g at %d packets", q.Name, loss, q.Advised.Packets)
		}
	}
	if again := advisedOn(t, applied(today, r.Layout), o); again.Action != Keep {
		t.Errorf("once applied: %s, %+v", again.Action, again.Layout.Queues)
	}
}

// The sample lost nothing, so its servers may as well run Reno.
func TestAClassesMarginCoversOtherStacks(t *testing.T) {
	t.Parallel()
	today := parsedLayout(`ports: [{rate: 50M, queues: [{name: voice, dscp: [ef], priority: true, buffer: 16p}, {name: rest, buffer: 64p}]}]`)
	unsure, sure := advisedOn(t, today, Options{MaxDelayS: 1}), advisedOn(t, today, Options{MaxDelayS: 1, Control: flows.Cubic})
	if !slices.ContainsFunc(unsure.TrustReasons, func(w diag.Warning) bool { return w.Is(diag.SendersUncertain) }) ||
		unsure.Recommendation.Margin <= sure.Recommendation.Margin {
		t.Errorf("a margin of %g, and of %g for Cubic: %v", unsure.Recommendation.Margin, sure.Recommendation.Margin, unsure.TrustReasons)
	}
}

func TestAWeightCuresWhatNoLimitCan(t *testing.T) {
	t.Parallel()
	today := parsedLayout(`ports: [{rate: 150M, queues: [
		{name: starved, filter: ` + twoServers + `, weight: 1, buffer: 64p, max-delay: 22ms},
		{name: rest, weight: 8, buffer: 2000p, loss: 0.2}]}]`)
	r := advisedOn(t, today, Options{Senders: Recorded, LossTarget: 1e-2})
	q := r.Layout.Queues[0]
	got := replayedOn(t, applied(today, r.Layout)).Queues[0]
	if r.Action != Resize || q.Advised.Weight <= 1 || got.LossRatio > 1e-2 || got.WaitS.Longest > 0.022 {
		t.Errorf("%s: %+v, which replays as %+v", r.Action, q, got)
	}
}

func TestAPoolGetsAnAlphaOrMoreMemory(t *testing.T) {
	t.Parallel()
	for poolBytes, enough := range map[int]bool{4e6: true, 4e4: false} {
		today := parsedLayout(fmt.Sprintf(`{pool: {size: %dB, cell: 208B}, ports: [
			{name: a, filter: %s, rate: 100M, queues: [{name: data, alpha: 0.0078125}]},
			{name: b, filter: src net 192.0.2.0/24, rate: 100M, queues: [{name: data, alpha: 0.0078125}]}]}`, poolBytes, twoServers))
		r := advisedOn(t, today, Options{Senders: Recorded, LossTarget: 1e-3})
		if r.Action != Resize || len(r.Layout.Limits) != 1 || (r.Layout.Pool.AdvisedBytes == 0) != enough {
			t.Fatalf("a pool of %d: %s, %+v", poolBytes, r.Action, r.Layout.Pool)
		}
		worst := func(l *port.Layout) float64 {
			s := replayedOn(t, l)
			return max(s.Queues[0].LossRatio, s.Queues[1].LossRatio)
		}
		advised := applied(today, r.Layout)
		if loss := worst(advised); loss > 1e-3 {
			t.Errorf("a pool of %d loses %g as advised", poolBytes, loss)
		}
		if advised.Pool.Bytes = r.Layout.Pool.LeastBytes * 2 / 3; !enough && worst(advised) <= 1e-3 {
			t.Errorf("two thirds of the least pool, %d, would do", r.Layout.Pool.LeastBytes)
		}
	}
}

func TestAQueueAtTheProviderGetsAShaper(t *testing.T) {
	t.Parallel()
	r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 30e6, BufferPackets: 2000, AtProvider: true}))
	today, shaped := r.Ports[0], 0
	for _, trial := range r.Ports {
		if trial.Name != ShapedPort {
			continue
		}
		if shaped++; trial.RateBPS >= today.RateBPS || trial.ThroughputBPS > 1.02*today.ThroughputBPS || trial.LightWaitS.P99 > today.LightWaitS.P99/5 {
			t.Errorf("%s: light flows wait %+v at %g b/s, and today %+v at %g", trial.Discipline, trial.LightWaitS, trial.ThroughputBPS, today.LightWaitS, today.ThroughputBPS)
		}
	}
	if shaped != 2 {
		t.Errorf("%d shapers were tried", shaped)
	}
}

// The sample's packets come by a link of 200 Mb/s.
func TestOnlyAPortsOwnRateShowsACaptureFromBehindIt(t *testing.T) {
	t.Parallel()
	for rates, behind := range map[[2]string]bool{{"100M", "100M"}: false, {"900M", "200M"}: true} {
		r := advisedOn(t, parsedLayout(fmt.Sprintf(`ports: [{name: a, filter: src host 192.0.2.11, rate: %s, queues: [{buffer: 64p}]},
			{name: b, filter: src net 192.0.2.0/24, rate: %s, queues: [{buffer: 64p}]}]`, rates[0], rates[1])), Options{Senders: Recorded})
		if (r.Action == CaptureAgain) != behind {
			t.Errorf("ports of %v: %s", rates, r.Action)
		}
	}
}
