package regime

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

// A stretch is the packets from first up to end.
type stretch struct{ first, end int }

// climb returns the packets that take a buffer without limit from empty to its peak within a stretch.
func (f *fitter) climb(within stretch, unit port.Unit, rateBPS float64) stretch {
	link, run := port.Link{RateBPS: rateBPS}, port.Run{TimesNS: f.timesNS, Lengths: f.lengths}.Slice(within.first, within.end)
	peak := func(p port.Period) int64 {
		if unit == port.Packets {
			return int64(p.PeakPackets)
		}
		return int64(math.Ceil(p.PeakBytes)) - 1 // which just overflows
	}
	highest := slices.MaxFunc(link.Periods(run, 1), func(a, b port.Period) int { return cmp.Compare(peak(a), peak(b)) })
	last := link.FirstOverflow(run.Slice(highest.First, highest.End), port.Size{Unit: unit, N: peak(highest)})
	return stretch{within.first + highest.First, within.first + highest.First + max(last, 0) + 1}
}

// measured is what some stretches hold.
type measured struct {
	mix                     []float64
	packets, bytes, seconds float64
}

func (f *fitter) measure(stretches []stretch) measured {
	m := measured{mix: make([]float64, len(f.classBytes))}
	for _, s := range stretches {
		for _, length := range f.lengths[s.first:s.end] {
			m.mix[f.classes.Of(length)]++
			m.bytes += float64(length)
		}
		count := float64(s.end - s.first)
		m.packets += count
		m.seconds += float64(f.timesNS[s.end-1]-f.timesNS[s.first]) / 1e9 * count / max(count-1, 1)
	}
	linalg.AddScaled(m.mix, 1, f.classes.Shares) // no class is ruled out
	linalg.Normalize(m.mix)
	return m
}

const (
	// mostClimbs bounds those that describe a burst. They are the ones that pass nearlyFull of the goal's buffer.
	mostClimbs, nearlyFull = 4096, 0.9
	// A new burst leaves the others some packets, just overloads the link at least, and has a finite speed.
	mostShare, leastOverload, mostSpeed = 0.9, 1.05, 1e5
)

// burstBehind returns the regime of the climbs that overflow a goal's buffer.
func (f *fitter) burstBehind(g goal) regime {
	r, err := replay.New(f.timesNS, f.lengths, f.rateBPS(g.load))
	var bursts []replay.Burst
	if err == nil { // as it was when the goal was measured
		bursts = r.Bursts(g.unit, int64(nearlyFull*g.size))
	}
	var climbs []stretch
	for _, b := range bursts[:min(len(bursts), mostClimbs)] {
		climbs = append(climbs, f.climb(stretch{b.First, b.End}, g.unit, f.rateBPS(g.load)))
	}
	if climbs == nil {
		climbs = []stretch{{0, 2}}
	}
	m := f.measure(climbs)
	burst := regime{stages: 1, beats: 1, mix: m.mix}
	share := m.packets / float64(len(f.timesNS)) * float64(max(len(bursts), 1)) / float64(len(climbs))
	burst.knobs[odds] = math.Log(min(share, mostShare) / (1 - min(share, mostShare)))
	burst.knobs[speed] = math.Log(min(max(m.bytes/m.seconds/(f.ratePPS*f.meanBytes), leastOverload/g.load), mostSpeed))
	burst.knobs[packets] = math.Log(m.packets / float64(len(climbs)))
	return burst
}
