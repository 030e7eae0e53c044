package advise

import (
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/diag"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
)

// inBursts has 400 bursts of 50 packets, each of which finds the queue empty. A buffer of 40 loses a fifth.
func inBursts(t *testing.T, o Options) *Result {
	var timesNS []int64
	for i := range int64(20_000) {
		timesNS = append(timesNS, i/50*100e6+i%50)
	}
	o.RateBPS, o.Brief = 1e7, true
	return Must(Run(t.Context(), captureOf(timesNS, slices.Repeat([]uint32{1000}, len(timesNS))), o))
}

func TestCountersAreSetBesideThePrediction(t *testing.T) {
	for counters, cause := range map[Counters]string{
		{Packets: 20_000, Drops: 3700}:               "",
		{Packets: 20_000, Drops: 9000}:               "less buffer",
		{Packets: 20_000, Drops: 100}:                "more buffer",
		{Packets: 90_000, Drops: 18_000}:             "lacks some of the port's traffic",
		{Packets: 9000, Drops: 1800}:                 "never saw",
		{Packets: 1e9, Drops: 1000, SinceBoot: true}: "",
	} {
		r := inBursts(t, Options{BufferPackets: 40, Counters: counters})
		i := slices.IndexFunc(r.TrustReasons, diag.CountersDisagree.Matches)
		if *r.Counted.PredictedLossRatio != 0.2 || (i < 0) != (cause == "") || i >= 0 && (r.Trust == Good || !strings.Contains(r.TrustReasons[i].Message, cause)) {
			t.Errorf("%+v: got %+v and %+v", counters, r.Counted, r.TrustReasons)
		}
	}
	r := inBursts(t, Options{BufferPackets: 100, CapturedBuffer: port.Size{N: 45}, Counters: Counters{Packets: 20_000, Drops: 2000}})
	if *r.Counted.PredictedLossRatio != 0.1 {
		t.Errorf("the counters are of the captured port, and %g is predicted", *r.Counted.PredictedLossRatio)
	}
}

func TestWhetherAChangeHeld(t *testing.T) {
	earlier := inBursts(t, Options{BufferPackets: 40})
	advised := earlier.Recommendation
	for _, c := range []struct {
		now    Options
		growth float64
		want   Holding
	}{
		{Options{BufferPackets: advised.Packets}, 1, Held},
		{Options{BufferBytes: advised.Bytes, Counters: Counters{Packets: 20_000, Drops: 3}}, 1, Held},
		{Options{BufferPackets: advised.Packets, Counters: Counters{Packets: 20_000, Drops: 100}}, 1, Missed},
		{Options{BufferPackets: advised.Packets, Counters: Counters{Packets: 20_000, Drops: 100, SinceBoot: true}}, 1, Held},
		{Options{BufferPackets: advised.Packets}, 0.1, TooQuiet},
		{Options{BufferPackets: 40}, 1, NotApplied},
	} {
		now := inBursts(t, c.now)
		now.Queue.MeanRateBPS *= c.growth
		if err := now.CompareWith(earlier); err != nil || now.Since.Verdict != c.want || now.Since.Before.LossRatio != 0.2 {
			t.Errorf("%+v: got %+v and %v", c, now.Since, err)
		}
	}
}
