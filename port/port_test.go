package port

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]Size{
		"64p": {Packets, 64}, "64": {Packets, 64}, "96000B": {Bytes, 96000},
		"1.5MB": {Bytes, 1500000}, "256KiB": {Bytes, 262144}, "5ms": {Nanoseconds, 5e6}, "120s": {Nanoseconds, 120e9},
		"0": {}, "1.5p": {}, "5m": {}, "64k": {}, "8Mb": {}, "1e300B": {},
	} {
		got, err := ParseSize(text)
		if again, _ := ParseSize(got.String()); got != want || again != want || (err != nil) != (want == Size{}) {
			t.Errorf("%q = %+v, %v; want %+v", text, got, err, want)
		}
	}
	if got := (Size{Nanoseconds, 5e6}).At(8e6); got != (Size{Bytes, 5000}) {
		t.Errorf("5 ms at 8 Mb/s = %v", got)
	}
}

// roundRun has round times and lengths, so that ties are common.
func roundRun(rng *rand.Rand, packets int) (run Run) {
	now := int64(1_700_000_000e9)
	for range packets {
		now += []int64{0, 1e5, 2e5, 4e5, 2e6}[rng.IntN(5)]
		run.TimesNS, run.Lengths = append(run.TimesNS, now), append(run.Lengths, uint32(50*(1+rng.IntN(5))))
	}
	return run
}

func offerAll(p Port, run Run, observer Observer) {
	q := p.Open(observer)
	for i, t := range run.TimesNS {
		q.Offer(Packet{ArrivalNS: t, Bytes: run.Lengths[i], Tag: uint64(i)})
	}
	q.Advance(Never)
}

// Package replay holds the fast path to exact arithmetic.
func TestOnePacketAtATimeIsTheFastPath(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		run, link := roundRun(rng, 500), Link{RateBPS: []float64{2e6, 3e6, 4e6}[rng.IntN(3)]}
		packets, bytes := 1+rng.Int64N(20), 50*(1+rng.Int64N(40))
		var byPackets, byBytes Waits
		offerAll(Port{RateBPS: link.RateBPS, Size: Size{Packets, packets}}, run, &byPackets)
		offerAll(Port{RateBPS: link.RateBPS, Size: Size{Bytes, bytes}}, run, &byBytes)
		if byPackets.Drops != link.Packets(run, int(packets)).Dropped || byBytes.Drops != link.Bytes(run, float64(bytes)).Dropped {
			t.Fatalf("%d packets drop %d, and %d bytes drop %d", packets, byPackets.Drops, bytes, byBytes.Drops)
		}
		fast := &link.Waits(run, []int64{bytes})[0]
		if fast.Drops != byBytes.Drops || math.Abs(fast.MeanS()-byBytes.MeanS()) > 1e-9 || math.Abs(fast.LongestS()-byBytes.LongestS()) > 1e-9 {
			t.Fatalf("%d bytes: waits of %g and %g", bytes, fast.MeanS(), byBytes.MeanS())
		}
	}
}

func TestPeriodsHaveThePeaksOfAQueueWithoutLimit(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for _, rateBPS := range []float64{2e6, 3e6, 12e6, 1e9} {
		run, link := roundRun(rng, 5000), Link{RateBPS: rateBPS}
		for _, p := range link.Periods(run, 1+rng.IntN(5)) {
			fifo := NewFIFO(rateBPS, Size{})
			for i := p.First; i < p.End; i++ {
				fifo.Pass(run.TimesNS[i]-run.TimesNS[p.First], run.Lengths[i])
			}
			if int64(p.PeakPackets) != fifo.Peak(Packets) || int64(math.Ceil(p.PeakBytes)) != fifo.Peak(Bytes) {
				t.Fatalf("at %g b/s: %+v, want %d packets and %d bytes", rateBPS, p, fifo.Peak(Packets), fifo.Peak(Bytes))
			}
		}
	}
}

func TestTheMeanWaitIsPollaczekAndKhinchines(t *testing.T) {
	const load, serviceNS = 0.7, 1e6
	rng, waits := rand.New(rand.NewPCG(2, 2)), new(Waits)
	q, now := Port{RateBPS: 8e6}.Open(waits), 0.0
	for range 400_000 {
		now += rng.ExpFloat64() * serviceNS / load
		q.Offer(Packet{ArrivalNS: int64(now), Bytes: 1000})
	}
	if want := load / (2 * (1 - load)) * serviceNS / 1e9; math.Abs(waits.MeanS()/want-1) > 0.03 {
		t.Errorf("got %g, want %g", waits.MeanS(), want)
	}
}
