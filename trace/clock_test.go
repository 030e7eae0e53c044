package trace

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/units"
)

// poisson returns full packets at random times, with the given mean gap, as a clock would record them.
func poisson(n int, meanNS float64, clock func(i int, timeNS int64) int64) []Packet {
	rng, timeNS := rand.New(rand.NewPCG(1, 0)), 0.0
	return segments(n, func(i int, p *Packet) {
		timeNS += meanNS * rng.ExpFloat64()
		p.TimeNS = clock(i, int64(timeNS))
	})
}

func ticking(tickNS int64) func(int, int64) int64 {
	return func(_ int, timeNS int64) int64 { return timeNS / tickNS * tickNS }
}

func stepping(byNS int64) func(int, int64) int64 {
	return func(i int, timeNS int64) int64 { return timeNS + choose(i < 500, 0, byNS) }
}

func TestClocks(t *testing.T) {
	var batchNS int64
	batched := func(tickNS, stepNS int64) func(int, int64) int64 {
		return func(i int, timeNS int64) int64 {
			batchNS = choose(i%4 == 0, timeNS, batchNS+stepNS)
			return batchNS / tickNS * tickNS
		}
	}
	for name, c := range map[string]struct {
		meanNS      float64
		clock       func(int, int64) int64
		code, words string
	}{
		"sound":                  {1e6, ticking(1000), "", ""},
		"sound at 40 Gb/s":       {300, ticking(1), "", ""},
		"milliseconds":           {1e6, ticking(1e6), "coarse_timestamps", "every 1 ms"},
		"microseconds at 10G":    {1500, ticking(1000), "coarse_timestamps", "every 1 µs"},
		"batches":                {1e6, batched(1000, 0), "clumped_timestamps", "75"},
		"batches in nanoseconds": {1e6, batched(1, 201), "clumped_timestamps", "75"},
		"set back":               {1e6, stepping(-300e6), "clock_step", "steps back"},
		"set forward by years":   {1e6, stepping(1e18), "clock_jump", "31.7 years after packet 500"},
		"a missing file":         {1e6, stepping(60e9), "clock_jump", "--from 30."},
	} {
		t.Run(name, func(t *testing.T) {
			p := prepare(poisson(5000, c.meanNS, c.clock), Options{})
			if c.code == "" {
				wantWarnings(t, p)
			} else {
				wantWords(t, wantWarnings(t, p, c.code), c.words)
			}
		})
	}
}

func TestAJumpIsFoundAfterAnyPacket(t *testing.T) {
	const rows = 2100
	for row := 1; row < rows; row++ {
		timesNS := make([]int64, rows)
		for i := range timesNS {
			timesNS[i] = int64(i)*1e3 + choose[int64](i < row, 0, 1e9-1e3)
		}
		found := must(New(timesNS, nil)).forDiagnosis().Jumps()
		if len(found) != 1 || !strings.Contains(found[0].Message, "after packet "+units.Count(row)+",") {
			t.Fatalf("a jump after packet %d gave %v", row, found)
		}
	}
}

func TestExactTimesOnAFastLinkAreNotClumped(t *testing.T) {
	for _, gapNS := range []int64{492, 123, 31} { // 25, 100 and 400 Gb/s
		wantWarnings(t, prepare(segments(4000, func(i int, p *Packet) { p.TimeNS = int64(i/40)*50e6 + int64(i%40)*gapNS }), Options{}))
	}
}

func TestInterfacesWrittenInTurnsAreNoClockStep(t *testing.T) {
	packets := segments(2000, func(i int, p *Packet) { p.Flow.Interface, p.TimeNS = uint16(i/1000), int64(i%1000*1e6+i/1000*5e5) })
	wantWarnings(t, prepare(packets, Options{OneQueue: true}, Interface{}, Interface{Number: 1}))
}

func TestACaptureAfterTheBottleneckIsNamed(t *testing.T) {
	const rateBPS, serviceNS = 100e6, 8 * 1514 * 10
	// Bursts of 200 packets come at ten times the rate.
	bursts := func(leaves func(timeNS int64) int64) *Trace {
		return build(segments(20_000, func(i int, p *Packet) { p.TimeNS = leaves(int64(i/200)*80e6 + int64(i%200)*serviceNS/10) }))
	}
	behindALink := func(tickNS int64) func(int64) int64 {
		var freeNS int64
		return func(timeNS int64) int64 {
			freeNS = max(freeNS, timeNS) + serviceNS
			return freeNS / tickNS * tickNS
		}
	}
	behindAShaper := func(bucketPackets int64) func(int64) int64 {
		var freeNS, latestNS int64
		return func(timeNS int64) int64 {
			freeNS = max(freeNS, timeNS) + serviceNS
			latestNS = max(timeNS, latestNS+serviceNS/10, freeNS-bucketPackets*serviceNS)
			return latestNS
		}
	}
	// Senders that a port further on has slowed to its rate: after a first flight, two packets for each acknowledgement.
	clocked := build(segments(20_000, func(i int, p *Packet) {
		p.TimeNS = int64(i/200)*80e6 + int64(max(i%200&^1-20, 0))*serviceNS + int64(min(i%200, 20+i%2))*serviceNS/10
	}))
	// Bursts of 40 short frames, which the port counts with its framing.
	short := build(segments(20_000, func(i int, p *Packet) { p.Length, p.TimeNS = 100, int64(i/40)*1e6+int64(i%40)*124*80 }))
	// Bursts in trains of 32 packets that each take the link's time, but for so many more that come with the first.
	trains := func(atOnce int) *Trace {
		return build(segments(20_000, func(i int, p *Packet) {
			waits := max(i%300/32-atOnce, 0)
			p.TimeNS = int64(i/300)*80e6 + int64(waits*32)*serviceNS + int64(i%300-32*waits)*serviceNS/10
		}))
	}
	for name, c := range map[string]struct {
		queue   *Trace
		rateBPS float64
		warns   bool
	}{
		"a shaper's trains":     {trains(1), rateBPS, true},
		"trains after a burst":  {trains(4), rateBPS, false},
		"before the link":       {bursts(func(timeNS int64) int64 { return timeNS }), rateBPS, false},
		"after it":              {bursts(behindALink(1)), rateBPS, true},
		"after it, with jitter": {bursts(behindALink(700_000)), rateBPS, true},
		"after it, in 10 ms":    {bursts(behindALink(10e6)), rateBPS, true},
		"after a shaper":        {bursts(behindAShaper(30)), rateBPS, true},
		"short frames":          {short, rateBPS, true},
		"clocked by answers":    {clocked, rateBPS, false},
		"before a slower link":  {bursts(behindALink(1)), rateBPS / 2, false},
		"random at load 0.5":    {build(poisson(20_000, serviceNS/0.5, ticking(1))), rateBPS, false},
		"random at load 0.7":    {build(poisson(20_000, serviceNS/0.7, ticking(1))), rateBPS, false},
		"random at load 0.85":   {build(poisson(20_000, serviceNS/0.85, ticking(1))), rateBPS, false},
		"gaps alone":            {must(New([]int64{1, 2, 3}, nil)), rateBPS, false},
	} {
		if warnings := CheckAgainstLink(c.queue, c.rateBPS); (len(warnings) == 1 && warnings[0].Code == "after_bottleneck") != c.warns {
			t.Errorf("%s: got warnings %v", name, warnings)
		}
	}
}
