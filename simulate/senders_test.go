package simulate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
)

func TestRounds(t *testing.T) {
	for name, c := range map[string]struct {
		control flows.Control
		sizes   []int
		change  func(*flows.Sender)
		want    []int
	}{
		"Reno's slow start":  {flows.Reno, []int{400}, nil, []int{10, 20, 40, 80, 160, 90}},
		"Cubic's slow start": {flows.Cubic, []int{400}, nil, []int{10, 20, 40, 80, 160, 90}},
		"a receive window":   {flows.Cubic, []int{130}, func(s *flows.Sender) { s.ReceiveWindow = 32 }, []int{10, 20, 32, 32, 32, 4}},
		"no pause":           {flows.Cubic, []int{70, 100}, nil, []int{10, 20, 40, 80, 20}},
		"one timeout idle":   {flows.Cubic, []int{70, 100}, func(s *flows.Sender) { s.Messages[1].OffsetS = 0.35 }, []int{10, 20, 40, 40, 60}},
		"long idle":          {flows.Cubic, []int{70, 100}, func(s *flows.Sender) { s.Messages[1].OffsetS = 5 }, []int{10, 20, 40, 10, 20, 40, 30}},
		"no restart": {flows.Cubic, []int{70, 100}, func(s *flows.Sender) { s.Messages[1].OffsetS, s.KeepsWindow = 5, true },
			[]int{10, 20, 40, 80, 20}},
		"an unused window": {flows.Cubic, []int{4, 4, 4, 4, 30}, nil, []int{4, 4, 4, 4, 10, 20}},
	} {
		var d draft
		sender, tap := d.add(c.control, 100*ms, 0, c.sizes...), new(tap)
		if c.change != nil {
			c.change(sender)
		}
		result := must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		if got := tap.rounds(100 * ms); !slices.Equal(got, c.want) {
			t.Errorf("%s: rounds of %v, want %v", name, got, c.want)
		}
		near(t, name+": the mean transfer", result.TransferS.Mean, 0.1*float64(len(c.want))/float64(len(c.sizes)), 0.01)
	}
}

func TestALossCostsWhatEachControlSays(t *testing.T) {
	for control, kept := range map[flows.Control]float64{flows.Reno: 0.5, flows.Cubic: 0.7} {
		var d draft
		sender, tap := d.add(control, 100*ms, 0, 1000), losing(0)
		sender.InitialWindow, sender.Underway = 100, true
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		rounds := tap.rounds(100 * ms)
		near(t, control.String()+"'s round of recovery", float64(rounds[1]), 100*kept, 0.04)
		near(t, control.String()+"'s round after it", float64(rounds[2]), 100*kept, 0.04)
		if sent := tap.sendings(0); len(sent) != 2 || sent[1] > 101*ms || len(tap.offered) != 1001 {
			t.Errorf("%v sent the lost segment at %v, and %d in all", control, sent, len(tap.offered))
		}
	}
}

func TestProbesAndTimeouts(t *testing.T) {
	gapsS := func(tap *tap, segment uint32) (gaps []float64) {
		var d draft
		d.add(flows.Cubic, 50*ms, 0, 5)
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		sent := tap.sendings(segment)
		for i := range sent[1:] {
			gaps = append(gaps, float64(sent[i+1]-sent[i])/1e9)
		}
		return gaps
	}
	// The probe comes two round trips after the last acknowledgement, and its own shows the other loss.
	near(t, "the wait for the probe", gapsS(losing(3, 4), 4)[0], 0.158, 0.03)
	near(t, "the wait for the other repair", gapsS(losing(3, 4), 3)[0], 0.208, 0.03)
	timeouts := gapsS(losing(0, 1, 2, 3, 4, 5, 6, 7), 0)
	for i, want := range []float64{0.108 + 0.256, 0.506, 1.006} {
		near(t, "a timeout", timeouts[i], want, 0.03)
	}
}

func TestCubicFollowsItsCurve(t *testing.T) {
	const peak, roundTripS = 400, 0.1
	var d draft
	sender, tap := d.add(flows.Cubic, 100*ms, 0, 50_000), losing(0)
	sender.InitialWindow, sender.Underway = peak, true
	must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
	k := math.Cbrt(peak * 0.3 / 0.4)
	var rounds [120]float64
	for _, p := range tap.offered {
		rounds[min(int(p.ArrivalNS/(100*ms)), len(rounds)-1)]++
	}
	for round := 2; round < len(rounds)-5; round += 5 {
		sent := (rounds[round] + rounds[round+1] + rounds[round+2] + rounds[round+3] + rounds[round+4]) / 5
		near(t, "the window", sent, 0.4*math.Pow(float64(round)*roundTripS-k, 3)+peak, 0.03)
	}
}

// cubicWindow returns the mean window at one loss in each period of segments, by stepping along RFC 9438's curve in whole segments.
// The curve's integral gives a tenth more: with fast convergence, the rounding decides which cycle the window settles into.
func cubicWindow(roundTripS, period float64) float64 {
	const c, beta, cycles, step = 0.4, 0.7, 200, 0.1
	window, peak, rounds := 1.054*math.Pow(roundTripS*period, 0.75), 0.0, 0.0
	for range cycles {
		if window < peak {
			peak = window * (1 + beta) / 2
		} else {
			peak = window
		}
		window = math.Floor(beta * window)
		k := math.Cbrt((peak - window) / c)
		rounds++ // of recovery
		for sent, s := window, roundTripS; sent < period; sent += step * window {
			rounds, s = rounds+step, s+step*roundTripS
			window += step * max(math.Floor(c*(s-k)*(s-k)*(s-k)+peak)-window, 0)
		}
	}
	return cycles * period / rounds
}

// Reno's closed form is that of Mathis et al. (1997). Cubic follows it on short paths.
func TestThroughputAgainstLoss(t *testing.T) {
	for _, c := range []struct {
		control     flows.Control
		roundTripNS int64
		period      int
		window      float64
	}{
		{flows.Reno, 20 * ms, 1000, math.Sqrt(1.5 * 1000)},
		{flows.Reno, 100 * ms, 5000, math.Sqrt(1.5 * 5000)},
		{flows.Cubic, 5 * ms, 2000, math.Sqrt(1.5 * 2000)},
		{flows.Cubic, 200 * ms, 10_000, cubicWindow(0.2, 10_000)},
	} {
		var d draft
		d.add(c.control, c.roundTripNS, 0, 30*c.period)
		d.replay(200e9, 60)
		tap := &tap{loses: func(count int, _ tag) bool { return count%c.period == 100 }}
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		rounds := float64(tap.sendings(uint32(29 * c.period))[0]-tap.sendings(uint32(10 * c.period))[0]) / float64(c.roundTripNS)
		near(t, c.control.String()+"'s mean window", float64(19*c.period)/rounds, c.window, 0.1)
	}
}

func TestHyStartSparesADeepBuffer(t *testing.T) {
	longestWaitS := func(control flows.Control) float64 {
		var d draft
		d.add(control, 50*ms, 0, 1000)
		return must(d.traffic().Run(t.Context(), fifo(20e6, 1000), 1)).WaitS.Longest
	}
	if cubic, reno := longestWaitS(flows.Cubic), longestWaitS(flows.Reno); cubic > 0.07 || reno < 0.2 {
		t.Errorf("Cubic's packets wait for up to %g s, and Reno's %g s", cubic, reno)
	}
}

func TestBBRFillsTheLinkAndNotTheBuffer(t *testing.T) {
	const segments, roundTripS, sendingS = 30_000, 0.04, 18
	for _, loss := range []float64{0, 0.02} {
		var d draft
		d.add(flows.BBR, 40*ms, 0, segments)
		rng, p := rand.New(rand.NewPCG(1, 1)), fifo(20e6, 1000)
		tap := &tap{loses: func(int, tag) bool { return rng.Float64() < loss }}
		p.Discipline = tap
		result := must(d.traffic().Run(t.Context(), p, 1))
		near(t, "the transfer", result.TransferS.Mean, sendingS*1.03, 0.03)
		if result.WaitS.P50 > roundTripS/4 || result.WaitS.Longest > 2.5*roundTripS {
			t.Errorf("at a loss of %g, the waits are %+v", loss, result.WaitS)
		}
		// After ten seconds it sends four segments a round trip, for 200 ms.
		fewest := segments
		for i := range tap.offered {
			later, _ := slices.BinarySearchFunc(tap.offered, tap.offered[i].ArrivalNS+160*ms, func(p port.Packet, ns int64) int { return int(p.ArrivalNS - ns) })
			if later < len(tap.offered) {
				fewest = min(fewest, later-i)
			}
		}
		if loss == 0 && (fewest < 12 || fewest > 17) {
			t.Errorf("its quietest four round trips have %d segments", fewest)
		}
	}
}

func TestBBRSettlesAtAPolicersRate(t *testing.T) {
	var d draft
	d.add(flows.BBR, 40*ms, 0, 5000)
	d.LineBPS = 200e6
	policer := port.Port{RateBPS: 5e6, Size: port.Size{Unit: port.Bytes, N: 300e3}, Discipline: port.Policer{}}
	result := must(d.traffic().Run(t.Context(), policer, 1))
	if near(t, "the transfer", result.TransferS.Mean, 11.5, 0.1); result.LossRatio > 0.3 {
		t.Errorf("it loses %g", result.LossRatio)
	}
}

func TestAnUnhinderedMessageIsNoEarlierThanCaptured(t *testing.T) {
	for _, unhindered := range []bool{true, false} {
		var d draft
		d.add(flows.Cubic, 10*ms, 0, 100).Messages[0].Unhindered = unhindered
		for row := range d.TimesNS {
			d.TimesNS[row] = int64(row) * 3 * ms
		}
		tap := new(tap)
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		if got := tap.offered[99].ArrivalNS; unhindered != (got == 297*ms) || got > 297*ms {
			t.Errorf("unhindered %t: the last segment is sent at %d", unhindered, got)
		}
	}
}

func randomDraft(rng *rand.Rand) (d *draft, messages int) {
	d = &draft{Demand: flows.Demand{LineBPS: 1e6 * math.Pow(1000, rng.Float64()), LineSlackNS: rng.Int64N(ms)}}
	for startNS := int64(0); startNS < 200*ms; startNS += rng.Int64N(50 * ms) {
		sizes := make([]int, 1+rng.IntN(4))
		for i := range sizes {
			sizes[i] = 1 + rng.IntN(1<<rng.IntN(8))
		}
		s := d.add(controls[rng.IntN(3)], 50e3+rng.Int64N(100*ms>>rng.IntN(8)), startNS, sizes...)
		s.ReceiveWindow, s.Underway, s.AccessBPS = 2+rng.IntN(200), rng.IntN(4) == 0, float64(rng.IntN(2))*1e7
		for i := 1; i < len(sizes); i++ {
			s.Messages[i].Unhindered, s.Messages[i].Answers = rng.IntN(2) == 0, rng.IntN(2) == 0
			if s.Messages[i].Answers {
				s.Messages[i].OffsetS = rng.Float32()/4 - float32(s.RoundTripNS)/4e9
			}
		}
		d.replay(startNS, 60+rng.Uint32N(1400))
		messages += len(sizes)
	}
	d.replay(1000e9, 60)
	return d, messages
}

func TestEverySegmentIsDeliveredOnce(t *testing.T) {
	disciplines := []port.Discipline{port.TailDrop{}, port.Policer{}, port.Shaper{}, port.RED{}, port.FQCodel{}}
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 0))
		d, messages := randomDraft(rng)
		loss := []float64{0, 0.01, 0.15}[rng.IntN(3)]
		tap := &tap{Discipline: disciplines[seed%5], loses: func(int, tag) bool { return rng.Float64() < loss }}
		n := newNetwork(d.traffic().demand, kinds{}, port.Port{RateBPS: 1e6 * math.Pow(100, rng.Float64()), Size: port.Size{Unit: port.Bytes, N: 8000 << rng.IntN(8)}, Discipline: tap}, seed)
		if !must(n.run(t.Context(), progress.Start(t.Context(), "", 0))) || n.meter.transfers.Entered != messages {
			t.Fatalf("seed %d: %d of %d messages arrived", seed, n.meter.transfers.Entered, messages)
		}
		if !slices.IsSortedFunc(tap.offered, func(a, b port.Packet) int { return int(a.ArrivalNS - b.ArrivalNS) }) {
			t.Fatalf("seed %d: time went back at the port", seed)
		}
		// Only a probe may bring a segment a second time.
		copies, replayed := map[tag]int{}, 0
		for _, p := range tap.delivered {
			sent := tag(p.Tag)
			key := segmentTag(uint32(sent.sender()), sent.segment())
			switch {
			case sent.isProbe():
				copies[key] += 0
			case sent&replayedTag == 0:
				copies[key]++
			}
			if copies[key] > 1 {
				t.Fatalf("seed %d: segment %d of sender %d arrived twice", seed, sent.segment(), sent.sender())
			}
		}
		for _, p := range tap.offered {
			replayed += int(p.Tag >> 63)
		}
		result := n.meter.summary(1).Result
		if replayed != len(d.Senders)+1 || len(copies)+replayed != len(d.Next) || int(result.Offered-result.Dropped) != len(tap.delivered) {
			t.Fatalf("seed %d: %d segments and %d others of %d packets; %+v", seed, len(copies), replayed, len(d.Next), result.Part)
		}
	}
}

// Proportional rate reduction sends 7 segments for every 10 that arrive, from the first of them on (RFC 6937).
func TestARecoveryIsSpreadOverItsRound(t *testing.T) {
	var d draft
	sender, tap := d.add(flows.Cubic, 100*ms, 0, 1000), losing(0)
	sender.InitialWindow, sender.Underway, d.LineBPS = 100, true, 8*fullBytes*2000
	must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
	inFirstHalf := 0.0
	for _, p := range tap.offered {
		if p.ArrivalNS >= 100*ms && p.ArrivalNS < 125*ms {
			inFirstHalf++
		}
	}
	near(t, "the segments sent for the first 50 ACKs", inFirstHalf, 35, 0.06)
}

func TestALoneSegmentsACKIsDelayed(t *testing.T) {
	for segments, wantS := range map[int]float64{quickAcks + 1: 0.24, quickAcks + 2: 0.2} {
		var d draft
		sender, tap := d.add(flows.Cubic, 100*ms, 0, 3*segments), new(tap)
		sender.InitialWindow, sender.ReceiveWindow = segments, segments
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		near(t, "when the second window is whole", 0.1+float64(tap.sendings(uint32(2*segments - 1))[0])/1e9, wantS, 0.01)
	}
}

// RACK waits a quarter of the RTT for a segment that only one other has passed (RFC 8985).
func TestOneSACKWaitsForReordering(t *testing.T) {
	var d draft
	tap := losing(0)
	d.add(flows.Cubic, 100*ms, 0, 2)
	must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
	near(t, "the wait for the repair", float64(tap.sendings(0)[1])/1e9, 0.131, 0.03)
}

func TestTheAccessRateSpacesASendersPackets(t *testing.T) {
	var d draft
	tap := new(tap)
	d.add(flows.Cubic, 100*ms, 0, 10).AccessBPS = 8 * fullBytes * 1000
	for row := range d.TimesNS {
		d.TimesNS[row] = int64(row) * 3 * ms
	}
	must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
	near(t, "a gap", tap.gapMS(5), 1, 0.01)
}

func TestAnAnswerWaitsForTheOneBeforeIt(t *testing.T) {
	var d draft
	tap, p := new(tap), fifo(8*fullBytes*100, 100)
	d.add(flows.Cubic, 20*ms, 0, 5, 1).Messages[1].OffsetS = 0.3
	p.Discipline = tap
	must(d.traffic().Run(t.Context(), p, 1))
	near(t, "the second answer's start", float64(tap.sendings(5)[0])/1e9, 5*0.01+0.02+0.3, 0.01)
}
