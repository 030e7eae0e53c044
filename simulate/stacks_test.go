package simulate

import (
	"math"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/port"
)

// sent returns the tap of one transfer, which meets no queue.
func sent(t *testing.T, tap *tap, roundTripNS int64, segments int, change func(*flows.Sender)) *tap {
	var d draft
	change(d.add(flows.Cubic, roundTripNS, 0, segments))
	must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
	return tap
}

// bursts counts the packets that come at one instant.
func (t *tap) bursts() []int { return t.rounds(2) }

func (t *tap) gapMS(packet int) float64 {
	return float64(t.offered[packet+1].ArrivalNS-t.offered[packet].ArrivalNS) / 1e6
}

func TestLinuxPacesAllButTheFirstTen(t *testing.T) {
	first := sent(t, new(tap), 100*ms, 40, func(s *flows.Sender) { s.InitialWindow, s.Options.Paced = 40, true })
	if got := first.bursts(); got[0] != 10 || got[1] != 1 {
		t.Errorf("bursts of %v", got)
	}
	near(t, "a gap in slow start", first.gapMS(20), 100/(2*40.0), 0.01)
	later := sent(t, new(tap), 100*ms, 40, func(s *flows.Sender) { s.InitialWindow, s.Underway, s.Options.Paced = 40, true, true })
	near(t, "a gap in congestion avoidance", later.gapMS(20), 100/(1.2*40), 0.01)
}

func TestATokenBucketPacesAfterItsBurst(t *testing.T) {
	tap := sent(t, new(tap), 100*ms, 32, func(s *flows.Sender) {
		s.InitialWindow, s.Options = 32, stack.Options{Paced: true, PacingBurst: 6}
	})
	if got := tap.bursts(); got[0] < 6 || got[0] > 7 || got[1] != 1 {
		t.Errorf("bursts of %v", got)
	}
	near(t, "a gap", tap.gapMS(20), 100/(2*32.0), 0.01)
}

// The sizes are those of tcp_tso_autosize: the pacing rate over 1,024, plus 64 KiB halved for each 512 µs of RTT.
func TestOffloadSizesBurstsAsLinuxDoes(t *testing.T) {
	for _, c := range []struct {
		roundTripNS  int64
		window, want int
	}{{100 * ms, 50, 2}, {20 * ms, 100, 9}, {2 * ms, 30, 15}, {2 * ms, 200, 43}, {100 * ms, 4000, 43}} {
		tap := sent(t, new(tap), c.roundTripNS, c.window, func(s *flows.Sender) {
			s.InitialWindow, s.Options = c.window, stack.Options{Paced: true, Offload: true}
		})
		if got := tap.bursts(); got[1] != c.want {
			t.Errorf("%+v: bursts of %v", c, got)
		}
	}
}

func TestOffloadWaitsForRoomForABurst(t *testing.T) {
	meanBurst := func(offload bool) float64 {
		var d draft
		s, tap, p := d.add(flows.Reno, 10*ms, 0, 5000), new(tap), fifo(200e6, 1000)
		s.InitialWindow, s.Underway, s.Options.Offload, p.Discipline = 200, true, offload, tap
		must(d.traffic().Run(t.Context(), p, 1))
		return float64(len(tap.offered)) / float64(len(tap.bursts()))
	}
	if plain, offloaded := meanBurst(false), meanBurst(true); plain > 3 || offloaded < 10 {
		t.Errorf("mean bursts of %g, and %g with offload", plain, offloaded)
	}
}

func TestBetaIsTheShareThatALossLeaves(t *testing.T) {
	for _, control := range []flows.Control{flows.Reno, flows.Cubic} {
		tap := sent(t, losing(0), 100*ms, 1000, func(s *flows.Sender) {
			s.Control, s.InitialWindow, s.Underway, s.Options.Beta = control, 100, true, 0.85
		})
		near(t, "the round after the recovery", float64(tap.rounds(100 * ms)[2]), 85, 0.04)
	}
}

// gains gives an exit one round of ten ACKs for each RTT, and returns its gain after each.
func gains(exit slowStartExit, ackGapNS int64, rttsMS ...int64) (after []float64) {
	const acks = 10
	s := congestion{cwnd: 20, rtt: newRTTEstimate(rttsMS[0] * ms), next: acks - 1}
	for round, rttMS := range rttsMS {
		least := 1.0
		for ack := range int64(acks) {
			s.oldest++
			s.next++
			gain := exit.gain(&s, &ackEvent{nowNS: int64(round)*1000*ms + ack*ackGapNS, rttNS: rttMS * ms})
			if least = min(least, gain); ack == acks-1 && least > 0 {
				least = gain
			}
		}
		after = append(after, least)
	}
	return after
}

func TestWaysOutOfSlowStart(t *testing.T) {
	linux := func(paced, ignoresTrains bool) slowStartExit {
		random := newRandom(1)
		return &hyStart{paced: paced, ignoresTrains: ignoresTrains, random: &random}
	}
	for name, c := range map[string]struct {
		exit     slowStartExit
		ackGapNS int64
		rttsMS   []int64
		want     []float64
	}{
		"a train of over half the RTT": {linux(false, false), ms, []int64{12}, []float64{0}},
		"the same, paced":              {linux(true, false), ms, []int64{12}, []float64{1}},
		"paced, and over the RTT":      {linux(true, false), ms, []int64{6}, []float64{0}},
		"a train that is ignored":      {linux(false, true), ms, []int64{12}, []float64{1}},
		"ACKs too far apart":           {linux(false, false), 3 * ms, []int64{12}, []float64{1}},
		"a rise of over an eighth":     {linux(false, false), 0, []int64{80, 89, 91}, []float64{1, 1, 0}},
		"HyStart++":                    {new(hyStartPlusPlus), ms, []int64{40, 44, 50, 50, 50, 50, 50, 50}, []float64{1, 1, .25, .25, .25, .25, .25, 0}},
		"HyStart++, on a false alarm":  {new(hyStartPlusPlus), ms, []int64{40, 46, 41, 41}, []float64{1, .25, 1, 1}},
	} {
		if got := gains(c.exit, c.ackGapNS, c.rttsMS...); !slices.Equal(got, c.want) {
			t.Errorf("%s: gains of %v, want %v", name, got, c.want)
		}
	}
}

// With random loss, Reno's mean window is 1.31/√p (Ott, Kemperman and Mathis, 1996).
func TestLossElsewhereHoldsASenderBack(t *testing.T) {
	const loss, segments = 0.001, 200_000
	var d draft
	d.add(flows.Reno, 10*ms, 0, segments).LossElsewhere = loss
	result := must(d.traffic().Run(t.Context(), fifo(noQueueBPS, 0), 1))
	near(t, "the mean window", segments/(result.TransferS.Mean/0.01), 1.31/math.Sqrt(loss), 0.12)
	if result.Dropped > 0 {
		t.Errorf("the port is blamed for %g drops", result.Dropped)
	}
}

func TestAFullLinksThroughputAndStandingDelay(t *testing.T) {
	var d draft
	d.add(flows.Cubic, 20*ms, 0, 20_000).ReceiveWindow = 100
	d.replay(100e9, 60)
	result := must(d.traffic().Run(t.Context(), fifo(20e6, 1000), 1))
	near(t, "the throughput", result.ThroughputBPS, 20e6, 0.02)
	near(t, "the standing delay", result.WaitS.P50, 100*0.0006-0.02, 0.05)
}

// A real quic-go download over 70 ms and 20 Mb/s queued about 175 packets. Rounds that begin on time overshoot by a round more.
func TestLateRoundsLeaveSlowStartSooner(t *testing.T) {
	mostQueued := func(exit stack.SlowStart) float64 {
		var d draft
		s := d.add(flows.Reno, 70*ms, 0, 2000)
		s.OverQUIC, s.InitialWindow, s.Options = true, 32, stack.Options{Paced: true, PacingBurst: 10, SlowStart: exit}
		return must(d.traffic().Run(t.Context(), fifo(20e6, 2000), 1)).WaitS.Longest * 20e6 / 8 / fullBytes
	}
	if late, onTime := mostQueued(stack.HyStartLate), mostQueued(stack.HyStartDelay); late < 120 || late > 260 || onTime < 1.2*late {
		t.Errorf("late rounds queue %.0f packets, and the others %.0f", late, onTime)
	}
}

// A queue of 40 ms builds at 0.1 s, and packets at the link's rate keep it there until the sender starts.
func TestHyStartSeesOnlyAQueueThatGrewSinceItsFirstRTTSample(t *testing.T) {
	const rateBPS, flow = 1e9, 7
	gapNS := int64(fullBytes * 8e9 / rateBPS)
	flights := func(overQUIC, shakesHands bool) []int {
		var d draft
		if shakesHands {
			d.replay(0, 100)
			d.Flows[0] = flow
		}
		for range 40 * ms / gapNS {
			d.replay(100*ms, fullBytes)
		}
		s := d.add(flows.Cubic, 20*ms, 100*ms, 310)
		s.OverQUIC, s.Options.SlowStart = overQUIC, stack.HyStartDelay
		d.Flows[s.Messages[0].Row] = flow
		for nowNS := 100 * ms; nowNS < 600*ms; nowNS += gapNS {
			d.replay(nowNS, fullBytes)
		}
		tap := new(tap)
		must(d.traffic().Run(t.Context(), port.Port{RateBPS: rateBPS, Discipline: tap}, 1))
		tap.offered = slices.DeleteFunc(tap.offered, func(p port.Packet) bool { return tag(p.Tag)&replayedTag != 0 })
		return tap.rounds(30 * ms)
	}
	for _, c := range []struct{ overQUIC, shakesHands, exits bool }{{false, true, false}, {true, false, false}, {true, true, true}} {
		if got := flights(c.overQUIC, c.shakesHands); slices.Max(got) < 60 != c.exits {
			t.Errorf("%+v: flights of %v", c, got)
		}
	}
}

// With k of w segments acknowledged, w - k are in flight and the window is w + k. That is over half in use until k is w/3.
func TestQUICsWindowGrowsOnlyWhileHalfOfItIsInFlight(t *testing.T) {
	for overQUIC, want := range map[bool]float64{false: 120, true: 80} {
		var d draft
		s := d.add(flows.Reno, 100*ms, 0, 60, 200)
		s.InitialWindow, s.OverQUIC, s.Messages[1].OffsetS = 60, overQUIC, 0.05
		tap := new(tap)
		must(d.traffic().Run(t.Context(), port.Port{RateBPS: 1e10, Discipline: tap}, 1))
		near(t, "the second message's first flight", float64(tap.rounds(30 * ms)[1]), want, 0.05)
	}
}

// A stall that ends HyStart's train of ACKs lets one run in several overshoot.
func TestATrialIsNotDecidedByItsWorstRun(t *testing.T) {
	var d draft
	d.add(flows.Cubic, 200*ms, 0, 4000)
	traffic, p := d.traffic(), fifo(20e6, 300)
	overshoots := 0
	for first := uint64(0); first < 60; first += 6 {
		var losses []float64
		for seed := range uint64(6) {
			losses = append(losses, must(traffic.Run(t.Context(), p, first+seed)).LossRatio)
		}
		slices.Sort(losses)
		if got := must(traffic.Try(t.Context(), p, first)).LossRatio; got < losses[2] || got > losses[3] {
			t.Errorf("the trial loses %g, and its runs %g", got, losses)
		}
		if losses[5] > 10*losses[3] {
			overshoots++
		}
	}
	if overshoots == 0 {
		t.Error("no run overshot")
	}
}

// One sender's drops must not change another's luck, or a run with a focus would not repeat its baseline.
func TestAPacketHasTheSameLuckWhateverElseIsSent(t *testing.T) {
	sendings := func(others int) (timesNS []int64) {
		var d draft
		d.add(flows.Cubic, 20*ms, 0, 300).LossElsewhere = 0.02
		for range others {
			d.add(flows.Cubic, 7*ms, 0, 300)
		}
		tap := new(tap)
		must(d.traffic().Run(t.Context(), tap.unlimited(), 1))
		for _, p := range tap.offered {
			if p.Flow == 0 {
				timesNS = append(timesNS, p.ArrivalNS/1000)
			}
		}
		return timesNS
	}
	if alone, together := sendings(0), sendings(2); !slices.Equal(alone, together) {
		t.Errorf("alone it sends at %v µs, and beside others at %v", alone, together)
	}
}

func TestQUICsRangeIsWider(t *testing.T) {
	variance := func(overQUIC bool) float64 {
		var d draft
		s := d.add(flows.Cubic, 20*ms, 0, 100)
		s.OverQUIC, s.Bytes = overQUIC, 100*fullBytes
		return newTraffic(d.traffic().demand).lossVariance(0.01)
	}
	if quic, tcp := variance(true), variance(false); quic < 1.5*tcp {
		t.Errorf("the variance is %g for QUIC, and %g for TCP", quic, tcp)
	}
}
