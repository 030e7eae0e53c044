package advise

import (
	"context"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// questions yields seeded ones, about recorded packets and about senders that react.
func questions(count int) func(yield func(trace.Prepared, Options) bool) {
	return func(yield func(trace.Prepared, Options) bool) {
		random := rand.New(rand.NewPCG(5, 6))
		for i := range count {
			capture := transfers()
			if i%3 > 0 {
				capture = captureOf(Sample(Bursty(), 30_000, uint64(i)))
			}
			o := Options{Brief: true, RateBPS: describe(capture.Queues[0]).MeanRateBPS / (0.15 + 0.4*random.Float64())}
			o.LossTarget, o.MaxDelayS = math.Pow(10, -3+1.3*random.Float64()), 0.15+random.Float64()
			if !yield(capture, o) {
				return
			}
		}
	}
}

func TestTheAdviceOnceAppliedIsKept(t *testing.T) {
	t.Parallel()
	for capture, o := range questions(6) {
		advice := Must(Run(t.Context(), capture, o)).Recommendation
		for _, unit := range []port.Unit{port.Packets, port.Bytes} {
			o.SetBuffer(port.Size{Unit: unit, N: advice.in(unit)})
			if r := Must(Run(t.Context(), capture, o)); r.Action != Keep || r.Ports[0].LossRatio > o.LossTarget {
				t.Errorf("%+v: %s, since it %s", o, r.Action, r.Current.Standing)
			}
		}
	}
}

func TestAnEasierQuestionNeverNeedsMuchMore(t *testing.T) {
	t.Parallel()
	for capture, o := range questions(6) {
		faster, looser := o, o
		faster.RateBPS, looser.LossTarget = 1.5*o.RateBPS, 3*o.LossTarget
		need := Must(Run(t.Context(), capture, o)).Outlook.Need
		for _, easier := range []Options{faster, looser} {
			if got := Must(Run(t.Context(), capture, easier)).Outlook.Need; got != got.atMost(need.times(1.3)) {
				t.Errorf("%+v needs %+v, and %+v only %+v", easier, got, o, need)
			}
		}
	}
}

func TestABriefAnswerIsTheReports(t *testing.T) {
	t.Parallel()
	capture := captureOf(Sample(Bursty(), 5000, 9))
	for _, o := range []Options{{Load: 0.5, LossTarget: 0.01, BufferPackets: 9}, {Load: 0.7, LossTarget: 1e-5, MaxDelayS: 1e-4}} {
		whole := Must(Run(t.Context(), capture, o))
		o.Brief = true
		brief := Must(Run(t.Context(), capture, o))
		decision := func(r *Result) []any {
			return []any{r.Action, r.Recommendation.Advice, r.Capacity, r.Ports, r.Trust, len(r.TrustReasons), r.Traffic.Bursts}
		}
		if !reflect.DeepEqual(decision(brief), decision(whole)) || brief.WhatIf != nil || brief.Model != nil {
			t.Errorf("got %+v, want %+v", decision(brief), decision(whole))
		}
		if d := o.Decide(brief.Outlooks...); d.Action != brief.Action || d.Advice != brief.Recommendation.Advice {
			t.Errorf("its outlooks give %+v", d)
		}
	}
}

func TestWhatCapacityOffersWouldDo(t *testing.T) {
	t.Parallel()
	o := Options{Brief: true, RateBPS: 25e6, MaxDelayS: 0.05, BufferPackets: 20}
	c := Must(Run(t.Context(), transfers(), o)).Capacity
	if c.Best.WaitS.P99 > o.MaxDelayS || c.Best.Name == TodaysPort || c.Faster.LossRatio > 1e-3 || c.Faster.transferS() >= c.Best.transferS() {
		t.Errorf("the best is %+v, and on a faster link %+v", c.Best, c.Faster)
	}
	for _, other := range []struct {
		rateBPS, delayS float64
		want            Action
	}{{o.RateBPS, c.OrDelayS, Resize}, {o.RateBPS, 0.8 * c.OrDelayS, Upgrade}, {c.RateBPS, o.MaxDelayS, Resize}, {0.85 * c.RateBPS, o.MaxDelayS, Upgrade}} {
		changed := o
		changed.RateBPS, changed.MaxDelayS = other.rateBPS, other.delayS
		if got := Must(Run(t.Context(), transfers(), changed)).Action; got != other.want {
			t.Errorf("%+v: got %s", other, got)
		}
	}
}

func TestALooseTargetIsNoOverload(t *testing.T) {
	t.Parallel()
	if r := Must(Run(t.Context(), transfers(), Options{Brief: true, RateBPS: 20e6, LossTarget: 0.6, BufferPackets: 64})); r.Action != Keep || r.Outlook.Overloaded {
		t.Errorf("%s, from %+v", r.Action, r.Outlook)
	}
}

func TestTheACKsNeverLead(t *testing.T) {
	// ACKs that come in clumps need more packets of buffer than any data.
	var packets []trace.Packet
	for i := range int64(2000) {
		data := trace.Packet{TimeNS: i * 1e6, Length: 1500, PayloadBytes: 1448, Flow: trace.Flow{Protocol: trace.TCP, SrcPort: 1}}
		packets = append(packets, data)
	}
	queueOf := func(name string, change func(*trace.Packet)) trace.Queue {
		var b trace.Builder
		for _, p := range packets {
			change(&p)
			b.Add(&p)
		}
		return trace.Queue{Name: name, Trace: Must(b.Finish())}
	}
	capture := trace.Prepared{Queues: []trace.Queue{
		queueOf("data", func(*trace.Packet) {}),
		queueOf("ACKs", func(p *trace.Packet) { p.TimeNS, p.Length, p.PayloadBytes = p.TimeNS/1e8*1e8, 66, 0 }),
	}}
	r := Must(Run(t.Context(), capture, Options{Brief: true, RateBPS: 20e6, BufferPackets: 10, LossTarget: 0.01, Senders: Recorded}))
	if r.Queue.Name != "data" || r.Recommendation.Packets < 99 || r.Action != Resize {
		t.Errorf("%s leads: %s, %+v", r.Queue.Name, r.Action, r.Recommendation)
	}
}

// overshot loses nothing from 100 to 200 packets and from 2,000 on, as senders may that overshoot a deep buffer.
type overshot struct{ recorded }

func (overshot) loss(_ context.Context, p port.Port) (float64, error) {
	if packets := p.Size.N / (Size{1, 1000}).in(p.Size.Unit); packets >= 100 && packets <= 200 || packets >= 2000 {
		return 0, nil
	}
	return 0.002, nil
}

func TestADipInTheLossIsFoundAndKeptTo(t *testing.T) {
	l := &link{rateBPS: usual.RateBPS, Queue: Queue{LongestBytes: 1000}, asked: Options{MaxDelayS: 0.03}.withDefaults()}
	if dip := Must(l.findDip(t.Context(), overshot{}, port.Packets, 2000, 300)); dip < 100 || dip > 200 {
		t.Errorf("the dip is at %d", dip)
	}
	found := []finding{{Outlook: usual, traffic: overshot{}}}
	found[0].Scale = 2
	if d := Must(links{l}.confirm(t.Context(), l.asked, found)); d.Action != Resize || d.Packets > 200 || d.Bytes > 200e3 || d.Packets < 150 {
		t.Errorf("got %+v", d)
	}
}
