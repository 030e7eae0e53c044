package advise

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

func linkOf(tb testing.TB, t *trace.Trace, rateBPS float64) *link {
	tb.Helper()
	l, err := newLink(trace.Queue{Trace: t}, rateBPS, Options{})
	if err != nil {
		tb.Fatal(err)
	}
	l.need.Bytes = l.Peak(replay.Bytes) / 2
	return l
}

func TestLossIntensityLevelsOffAtTheReplaysLoss(t *testing.T) {
	l := onOffLink(t, 20_000)
	l.asked.BufferBytes = 9000
	got := l.measureLossIntensity(t.Context(), []LossPoint{{Size: 2000}, {Size: 8000, Classic: new(0.5)}, {Size: 30_000}}, l.findBursts())
	want := float64(l.Loss(replay.Bytes, 8000).Dropped) / l.DurationS
	if got.Bytes != 8000 || math.Abs(got.ReplayPPS[len(got.ReplayPPS)-1]/want-1) > 0.01 || *got.ClassicPPS != 10_000/l.DurationS {
		t.Errorf("got %+v, want it to end at %g", got, want)
	}
}

// onOffLink has bursts at twice the link's rate, and some equal times.
func onOffLink(tb testing.TB, packets int) *link {
	rng := rand.New(rand.NewPCG(1, 2))
	timesNS, lengths, now := make([]int64, packets), make([]uint32, packets), int64(5e9)
	for i := range timesNS {
		if now += rng.Int64N(9) * 1e5; rng.IntN(30) == 0 {
			now += rng.Int64N(5e7)
		}
		timesNS[i], lengths[i] = now, 64+rng.Uint32N(1437)
	}
	t, err := trace.New(timesNS, lengths)
	if err != nil {
		tb.Fatal(err)
	}
	return linkOf(tb, t, 8e6)
}

// offerPlainly returns the bytes that each packet from first on finds ahead of it, or -1 if it is dropped.
func offerPlainly(l *link, first int, size int64) (ahead []float64) {
	timesNS, lengths, backlog := l.trace.TimesNS(), l.trace.Lengths(), 0.0
	for i := first; i < len(timesNS); i++ {
		backlog = max(backlog-float64(timesNS[i]-timesNS[max(i-1, 0)])*l.rateBPS/8e9, 0)
		if backlog+float64(lengths[i]) > float64(size) {
			ahead = append(ahead, -1)
			continue
		}
		ahead, backlog = append(ahead, backlog), backlog+float64(lengths[i])
	}
	return ahead
}

func TestPeakRatesAreTheMostInAnyWindow(t *testing.T) {
	l := onOffLink(t, 2000)
	timesNS, lengths, traffic := l.trace.TimesNS(), l.trace.Lengths(), l.describeTraffic(t.Context(), l.findBursts())
	if len(traffic.PeakRates) < 4 {
		t.Fatalf("got the scales %v", traffic.PeakRates)
	}
	for _, peak := range traffic.PeakRates[:len(traffic.PeakRates)-1] {
		most := 0.0
		for first := range timesNS {
			bits := 0.0
			for i := first; i < len(timesNS) && float64(timesNS[i]-timesNS[first]) < math.Round(peak.WindowS*1e9); i++ {
				bits += 8 * float64(lengths[i])
			}
			most = max(most, bits/peak.WindowS)
		}
		if math.Abs(peak.RateBPS/most-1) > 1e-12 || peak.WindowS == traffic.PeakWindowS && slices.Max(traffic.PeakBPS) != peak.RateBPS {
			t.Errorf("got %+v, want %g", peak, most)
		}
	}
	bytes := 0.0
	for _, bps := range traffic.MeanBPS {
		bytes += bps * traffic.StepS / 8
	}
	if math.Abs(bytes-float64(l.Bytes)) > 1e-3 {
		t.Errorf("the steps hold %g bytes of %d", bytes, l.Bytes)
	}
}

func TestDelaysAreThoseOfAPlainReplay(t *testing.T) {
	l := onOffLink(t, 5000)
	delays := l.measureDelays(ladder(l.LongestBytes, 4*l.need.Bytes, 12))
	if len(delays) < 8 {
		t.Fatalf("got %v", delays)
	}
	for _, got := range delays {
		ahead := slices.DeleteFunc(offerPlainly(l, 0, got.Size), func(bytes float64) bool { return bytes < 0 })
		slices.Sort(ahead)
		want := DelayPoint{Size: got.Size, P99S: ahead[len(ahead)-1-len(ahead)/100] / 1e6, MaxS: slices.Max(ahead) / 1e6}
		for _, bytes := range ahead {
			want.MeanS += bytes / 1e6 / float64(len(ahead))
		}
		if got.P99S >= want.P99S && got.P99S <= 1.02*want.P99S {
			want.P99S = got.P99S
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateApprox(1e-9, 0)); diff != "" {
			t.Error(diff)
		}
	}
}

func TestBurstsNameTheirSenders(t *testing.T) {
	var packets trace.Builder
	port, _ := packets.Interface(trace.Interface{})
	send := func(atMS int64, count int, flow trace.Flow) {
		for i := range int64(count) {
			flow.Interface = port
			packets.Add(&trace.Packet{TimeNS: 1_700_000_000e9 + atMS*1e6 + i*1e5 + 1, Length: 1000, Flow: flow})
		}
	}
	from := func(address string) trace.Flow { return trace.Flow{Src: netip.MustParseAddr(address).As16()} }
	send(0, 1, from("192.0.2.9"))
	send(100, 5, trace.Flow{SrcMAC: trace.MAC{2, 0, 0, 0, 0, 7}})
	send(200, 10, from("2001:db8::1"))
	send(201, 30, from("192.0.2.1"))
	send(210, 1, from("192.0.2.9")) // after the peak
	capture, err := packets.Finish()
	if err != nil {
		t.Fatal(err)
	}
	l := linkOf(t, capture, 8e6)
	l.asked.BufferBytes = 30_000
	bursts := l.findBursts()
	want := []Burst{{
		AtS: 0.2, Date: "2023-11-14T22:13:20.200Z", DurationS: 0.0039, Packets: 40, Bytes: 40_000, PeakBytes: 36_100, Dropped: new(7),
		Flows: 2, Senders: []Sender{{"192.0.2.1", 0.75}, {"2001:db8::1", 0.25}},
		Filter: "frame.time_epoch >= 1700000000.200000 && frame.time_epoch <= 1700000000.203901 && (ip.src == 192.0.2.1 || ipv6.src == 2001:db8::1)",
	}, {
		AtS: 0.1, Date: "2023-11-14T22:13:20.100Z", DurationS: 0.0004, Packets: 5, Bytes: 5000, PeakBytes: 4600, Dropped: new(0),
		Flows: 1, Senders: []Sender{{"02:00:00:00:00:07", 1}},
		Filter: "frame.time_epoch >= 1700000000.100000 && frame.time_epoch <= 1700000000.100401 && (eth.src == 02:00:00:00:00:07)",
	}}
	if diff := cmp.Diff(want, bursts, cmpopts.IgnoreFields(Burst{}, "TimeFilter")); diff != "" {
		t.Error(diff)
	}
	rules := []Rule{{0.01, 1, 10_000, 27.0 / 47}, {0.1, 1, 100_000, 0}, {0.01, 2, 7072, 30.0 / 47}, {0.1, 2, 70_711, 0}}
	if diff := cmp.Diff(rules, l.tryRules(bursts)); diff != "" {
		t.Error(diff)
	}
}

func TestTheWorstBurstNeedsTheBufferThatLosesNothing(t *testing.T) {
	l := onOffLink(t, 20_000)
	bursts := l.findBursts()
	if len(bursts) != 5 || bursts[0].PeakBytes != l.Peak(replay.Bytes) || bursts[0].Senders != nil || bursts[0].Date != "" {
		t.Errorf("got %+v, want a peak of %d", bursts, l.Peak(replay.Bytes))
	}
}

func BenchmarkTraffic(b *testing.B) {
	l := onOffLink(b, 1e6)
	b.ReportAllocs()
	for b.Loop() {
		bursts := l.describeTraffic(b.Context(), l.findBursts()).Bursts
		l.tryRules(bursts)
		l.measureLossIntensity(b.Context(), nil, bursts)
		l.measureDelays(ladder(l.LongestBytes, 4*l.need.Bytes, 12))
	}
}
