package simulate

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const behindRecording = "testdata/paced-behind.pcap.zst"

// offset has the clients' packets come from a tap whose clock is ahead.
func offset(ns int64) view {
	return each(func(p *trace.Packet) bool {
		if !fromServer(p) {
			p.TimeNS += ns
		}
		return true
	})
}

func inWholeMilliseconds(p *trace.Packet) bool {
	p.TimeNS -= p.TimeNS % ms
	return true
}

// proxied has each SYN answered in 0.2 ms.
func proxied(all []trace.Packet) []trace.Packet {
	synNS := map[uint16]int64{}
	return each(func(p *trace.Packet) bool {
		switch {
		case notSYN(p):
		case fromServer(p):
			p.TimeNS = synNS[p.Flow.DstPort] + ms/5
		default:
			synNS[p.Flow.SrcPort] = p.TimeNS
		}
		return true
	})(all)
}

func TestTheCapturedPortAndTheRTTsAreFound(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		guess port.Port
		view  view
	}{
		"no guess":           {},
		"5% off":             {guess: fifo(21e6, 32)},
		"another port":       {guess: fifo(100e6, 500)},
		"one way":            {view: each(fromServer)},
		"whole milliseconds": {view: each(inWholeMilliseconds)},
		"a tap 3 ms ahead":   {view: offset(3 * ms)},
		"a tap 30 ms behind": {view: offset(-30 * ms)},
		"a proxy":            {view: proxied},
	} {
		senders := recorded(t, flows.Setting{Today: c.guess}, c.view).Senders
		if senders.Captured == nil || senders.Captured.Behind {
			t.Fatalf("%s: %s", name, senders.Fitted())
		}
		near(t, name+": the rate", senders.Captured.RateBPS, 20e6, 0.02)
		near(t, name+": the buffer", float64(senders.Captured.BufferPackets+senders.Captured.BufferBytes/1538), 32, 0.1)
		near(t, name+": the RTT", senders.RoundTripS.Mean, 0.0402, 0.07)
	}
}

func TestACaptureBehindThePortPredictsTheKernel(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, behindRecording, nil)
	for _, setting := range []flows.Setting{{}, {Today: fifo(22e6, 64)}, {Today: fifo(100e6, 64)}, {Point: flows.Behind, AccessBPS: 200e6}} {
		traffic := must(New(t.Context(), setting, queue, answers...))
		found := traffic.Senders.Captured
		if found == nil || !found.Behind || !must(traffic.Check(t.Context(), 20e6, 1)).Holds {
			t.Fatalf("%+v: %s", setting, traffic.Senders.Fitted())
		}
		near(t, "the rate", found.RateBPS, 20e6, 0.01)
		near(t, "the buffer", float64(found.BufferPackets+found.BufferBytes/1538), 32, 0.1)
		near(t, "the packets that arrived", float64(len(traffic.demand.TimesNS)), 7600, 0.02)
		for packets, loss := range map[int64]float64{16: 0.091, 96: 0.0327} {
			near(t, "the loss", must(traffic.Runs(t.Context(), fifo(20e6, packets), 1, 10)).LossRatio, loss, 0.3)
		}
	}
	// A link that is faster than the port only feeds it.
	for _, setting := range []flows.Setting{{Today: fifo(10e6, 64)}, {Point: flows.Before}, {Today: fifo(100e6, 64), TodayKnown: true}} {
		if senders := must(New(t.Context(), setting, queue, answers...)).Senders; senders.Captured != nil {
			t.Errorf("%+v: %s", setting, senders.Fitted())
		}
	}
}

func withoutStamps(p *trace.Packet) bool {
	p.Timestamps = trace.Timestamps{}
	return true
}

func TestBehindThePortWithoutTimestampsTheLossesMustDo(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, behindRecording, each(withoutStamps))
	traffic := must(New(t.Context(), flows.Setting{}, queue, answers...))
	if !slices.ContainsFunc(traffic.Warnings, diag.SendersUnstamped.Matches) {
		t.Fatalf("%s: %v", traffic.Senders.Fitted(), traffic.Warnings)
	}
	p := fifo(20e6, 16)
	if r := must(traffic.LossRange(t.Context(), p, 1, must(traffic.Run(t.Context(), p, 1)).LossRatio)); r.Low > 0.091 || r.High < 0.091 {
		t.Errorf("the kernel lost 0.091, and the range is %+v", r)
	}
	queue, answers = read(t, sample, each(withoutStamps))
	if _, err := New(t.Context(), flows.Setting{Point: flows.Behind}, queue, answers...); !errors.Is(err, flows.ErrHiddenArrivals) {
		t.Errorf("with no losses either: %v", err)
	}
}

func TestPacedCubicIsNotTakenForBBR(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, behindRecording, nil)
	d := must(New(t.Context(), flows.Setting{}, queue, answers...)).demand
	for _, s := range d.Senders {
		server := queue.Flows()[d.Flows[s.Messages[0].Row]].Src[15]
		want := []flows.Control{flows.Cubic, flows.Cubic, flows.BBR}[(server-10)%3]
		if s.Bytes > 500e3 && (s.Control != want || !s.Options.Paced) {
			t.Errorf("server %d runs %v with %+v, not %v", server, s.Control, s.Options, want)
		}
	}
}

func TestLossElsewhereIsCounted(t *testing.T) {
	t.Parallel()
	// One segment in 200 is lost before the tap, and comes a while later.
	rng := rand.New(rand.NewPCG(1, 1))
	queue, answers := read(t, sample, each(func(p *trace.Packet) bool {
		if p.PayloadBytes == 1448 && p.Flags&trace.PSH == 0 && rng.IntN(200) == 0 {
			p.TimeNS += 50 * ms
		}
		return true
	}))
	near(t, "the loss elsewhere", must(New(t.Context(), flows.Setting{}, queue, answers...)).Senders.LossElsewhere, 0.0042, 0.25)
	if got := recorded(t, flows.Setting{}, nil).Senders.LossElsewhere; got > 5e-4 {
		t.Errorf("the port's drops pass for a loss of %g elsewhere", got)
	}
}

func TestTheRangeIsWideWhereTheControlIsUnknown(t *testing.T) {
	t.Parallel()
	rangeAt := func(traffic *Traffic, p port.Port) Range {
		return must(traffic.LossRange(t.Context(), p, 1, must(traffic.Runs(t.Context(), p, 1, 4)).LossRatio))
	}
	known := recorded(t, flows.Setting{}, nil)
	for packets, kernel := range map[int64]float64{16: 0.163, 96: 0.0824} {
		if r := rangeAt(known, fifo(20e6, packets)); kernel < r.Low || kernel > r.High || r.High > 2*r.Low {
			t.Errorf("the kernel lost %g, and the range is %+v", kernel, r)
		}
	}
	queue, answers := read(t, sample, nil)
	unknown := must(New(t.Context(), flows.Setting{}, queue, answers...))
	reno := must(New(t.Context(), flows.Setting{Control: flows.Reno}, queue, answers...))
	if r, ofReno := rangeAt(unknown, fifo(50e6, 200)), rangeAt(reno, fifo(50e6, 200)); r.High < 5*r.Low || ofReno.High > 2*ofReno.Low {
		t.Errorf("with no loss in the capture the range is %+v, and %+v for Reno", r, ofReno)
	}
	search := Search{RateBPS: 50e6, Unit: port.Packets, Loss: 1e-3}
	if more, ofReno := must(unknown.RivalNeed(t.Context(), search)), must(reno.RivalNeed(t.Context(), search)); more < 1.5 || ofReno > 1.1 {
		t.Errorf("the rivals need %g times as much, and those of Reno %g", more, ofReno)
	}
}

func TestHostsWithNoEvidenceFollowTheOthers(t *testing.T) {
	candidates := []stack.Candidate{{Control: stack.Cubic, Chance: 0.9}, {Control: stack.Reno, Chance: 0.1}}
	for others, want := range map[int]float64{0: 0.1, 6: 6.2 / 8} {
		hosts := slices.Repeat([]stack.Host{{Candidates: candidates}}, others+1)
		logLikelihoods := append(slices.Repeat([][]float64{{-20, 0}}, others), []float64{0, 0})
		b := weigh(hosts, logLikelihoods, append(slices.Repeat([]int{1000}, others), 0))
		near(t, "the chance of Reno", b[others][1], want, 1e-3)
		reno := 0.0
		for _, draw := range b.draws(100) {
			reno += float64(draw[others]) / 100
		}
		near(t, "its share of the draws", reno, want, 0.02)
	}
}

func TestAnExcerptCarriesItsOwnPackets(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, sample, nil)
	d := must(New(t.Context(), flows.Setting{}, queue, answers...)).demand
	for _, rows := range [][2]int{{0, 500}, {12_345, 20_000}, {len(d.TimesNS) - 3000, len(d.TimesNS)}} {
		result := must(newTraffic(d.Excerpt(rows[0], rows[1])).Run(t.Context(), fifo(1e9, 1e6), 1))
		if near(t, "the packets offered", result.Offered, float64(rows[1]-rows[0]), 0.002); result.Unfinished {
			t.Errorf("rows %v are unfinished", rows)
		}
	}
}

func TestCountersConfirmAPortThatTheCaptureHides(t *testing.T) {
	t.Parallel()
	given, shown := fifo(20e6, 32), recorded(t, flows.Setting{}, nil).demand
	lost := float64(shown.Dropped) / float64(len(shown.TimesNS))
	var first uint16
	hidden := each(func(p *trace.Packet) bool { // all but a few packets become UDP, with nothing to show a loss or a wait
		if first = cmp.Or(first, p.Flow.SrcPort); p.Flow.SrcPort != first && p.Flow.DstPort != first {
			p.Flow.Protocol, p.Flags, p.Seq, p.Ack, p.Timestamps = trace.UDP, 0, 0, 0, trace.Timestamps{}
		}
		return true
	})
	for counted, want := range map[float64]bool{0: false, lost: true, lost / 3: false} {
		if got := recorded(t, flows.Setting{Today: given, CountedLoss: counted}, hidden).Senders; (got.Captured != nil) != want {
			t.Errorf("with a counted loss of %g: %s", counted, got.Fitted())
		}
	}
	if got := recorded(t, flows.Setting{CountedLoss: lost / 3}, nil).demand.Today; got != shown.Today {
		t.Errorf("wrong counters overrule the retransmissions: %v", got)
	}
}

// datagram is one of a flow that does not react.
func datagram(like trace.Packet, timeNS int64) trace.Packet {
	like.Flow.Protocol, like.Flow.SrcPort = trace.UDP, 5002
	return trace.Packet{TimeNS: timeNS, Length: 1514, PayloadBytes: 1472, Seq: uint32(timeNS), ID: uint16(timeNS / 60_000), Flow: like.Flow}
}

func TestBehindThePortABurstOfDatagramsIsRestored(t *testing.T) {
	t.Parallel()
	const bursts, packets, accessGapNS = 10, 100, 61_520
	queue, answers := read(t, behindRecording, func(all []trace.Packet) []trace.Packet {
		like := all[slices.IndexFunc(all, func(p trace.Packet) bool { return fromServer(&p) })]
		startNS, queue := all[len(all)-1].TimeNS+100*ms, port.NewFIFO(20e6, recordedPort.Size)
		for i := range int64(bursts * packets) {
			arrivalNS := i/packets*100*ms + i%packets*accessGapNS
			if waitNS, _, admitted := queue.Pass(arrivalNS, 1538); admitted {
				all = append(all, datagram(like, startNS+arrivalNS+waitNS))
			}
		}
		return all
	})
	d := must(New(t.Context(), flows.Setting{AccessBPS: 200e6}, queue, answers...)).demand
	arrived := 0.0
	for _, flow := range d.Flows {
		if queue.Flows()[flow].Protocol == trace.UDP {
			arrived++
		}
	}
	near(t, "the datagrams that arrived", arrived, bursts*packets, 0.25)
}

func TestTimestampsMayTickEveryFourMilliseconds(t *testing.T) {
	t.Parallel()
	firsts := map[uint16]uint16{}
	queue, answers := read(t, behindRecording, each(func(p *trace.Packet) bool {
		if fromServer(p) && !notSYN(p) {
			firsts[p.Flow.DstPort] = p.Timestamps.Value
		}
		if fromServer(p) {
			p.Timestamps.Value = 1 + (p.Timestamps.Value-firsts[p.Flow.DstPort])/4
		} else {
			p.Timestamps.Echo = 1 + (p.Timestamps.Echo-firsts[p.Flow.SrcPort])/4
		}
		return true
	}))
	d := must(New(t.Context(), flows.Setting{}, queue, answers...)).demand
	if !d.Behind || d.Unstamped {
		t.Fatalf("behind %t, without timestamps %t", d.Behind, d.Unstamped)
	}
	near(t, "the buffer", float64(d.Today.Size.In(port.Packets)+d.Today.Size.In(port.Bytes)/1538), 32, 0.2)
}

func TestThePortIsFoundLateInALongCapture(t *testing.T) {
	t.Parallel()
	senders := recorded(t, flows.Setting{}, func(all []trace.Packet) (longer []trace.Packet) {
		like := all[slices.IndexFunc(all, func(p trace.Packet) bool { return fromServer(&p) })]
		for i := range int64(70_000) {
			longer = append(longer, datagram(like, all[0].TimeNS-(70_001-i)*2*ms))
		}
		return append(longer, all...)
	}).Senders
	if senders.Captured == nil {
		t.Fatal(senders.Fitted())
	}
	near(t, "the rate", senders.Captured.RateBPS, 20e6, 0.02)
}

func TestWhenTheLikeliestStackFailsTheNextIsTried(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, recording, nil)
	d := must(flows.FindDemand(t.Context(), flows.Setting{}, queue, answers...))
	fitted := must(fit(t.Context(), d))
	timid := stack.Candidate{Control: flows.Cubic, Options: stack.Options{Paced: true, Beta: 0.1}, InitialWindow: 1, Chance: 0.7}
	d.Unstamped = true // so that only the chances speak
	for i := range d.Hosts {
		h := &d.Hosts[i]
		right := h.Candidates[fitted.choice[i]]
		right.Chance = 0.3
		h.Candidates = []stack.Candidate{timid, right}
		clear(h.Votes[:])
	}
	if got := must(fit(t.Context(), d)); slices.Contains(got.choice, 0) {
		t.Errorf("the timid senders lose far too little, and yet the choice is %v", got.choice)
	}
}

func TestADelayUpstreamIsNoWaitInThePort(t *testing.T) {
	t.Parallel()
	// One server's packets seem to have been sent up to 150 ms earlier.
	queue, answers := read(t, behindRecording, each(func(p *trace.Packet) bool {
		if fromServer(p) && p.Flow.Src[15] == 16 {
			p.Timestamps.Value -= uint16(p.TimeNS / (4 * ms) % 150)
		}
		return true
	}))
	d := must(New(t.Context(), flows.Setting{}, queue, answers...)).demand
	if !d.Behind {
		t.Fatal("the port is not found")
	}
	near(t, "the buffer", float64(d.Today.Size.In(port.Packets)+d.Today.Size.In(port.Bytes)/1538), 32, 0.2)
}

func TestTheACKClockIsNotTheAccessRate(t *testing.T) {
	t.Parallel()
	queue, answers := read(t, "testdata/speedtest.pcap.zst", nil)
	times := queue.TimesNS()
	afterSlowStart := flows.Setting{Today: fifo(10e6, 16), FromNS: times[0] + 1000*ms, ToNS: times[len(times)-1]}
	if d := must(New(t.Context(), afterSlowStart, queue, answers...)).demand; d.LineBPS != 100e6 || !d.LineAssumed {
		t.Errorf("the access rate is %g b/s", d.LineBPS)
	}
}
