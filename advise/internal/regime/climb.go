package regime

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/replay"
)

// A stretch is the packets from first up to end.
type stretch struct{ first, end int }

// climb returns the packets that take a buffer without limit from empty to its peak within a stretch.
func (f *fitter) climb(within stretch, unit replay.Unit, bytesPerNS float64) (highest stretch) {
	arrival := func(i int) float64 { return float64(f.timesNS[i]-f.timesNS[within.first]) * bytesPerNS }
	var last, headLeaves, peak float64
	start, head := within.first, within.first
	for i := within.first; i < within.end; i++ {
		now := arrival(i)
		if now >= last {
			start, head, last, headLeaves = i, i, now, now+float64(f.lengths[i])
		}
		for last += float64(f.lengths[i]); headLeaves <= now && head < i; {
			head++
			headLeaves += float64(f.lengths[head])
		}
		height := last - now
		if unit == replay.Packets {
			height = float64(i + 1 - head)
		}
		if height > peak {
			peak, highest = height, stretch{start, i + 1}
		}
	}
	return highest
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

// mostClimbs bounds those that describe a burst.
const mostClimbs = 4096

// burstBehind returns the regime of the climbs that overflow a goal's buffer.
func (f *fitter) burstBehind(g goal) regime {
	r, err := replay.New(f.timesNS, f.lengths, f.rateBPS(g.load))
	var bursts []replay.Burst
	if err == nil { // as it was when the goal was measured
		bursts = r.Bursts(g.unit, int64(0.9*g.size))
	}
	var climbs []stretch
	for _, b := range bursts[:min(len(bursts), mostClimbs)] {
		climbs = append(climbs, f.climb(stretch{b.First, b.End}, g.unit, f.rateBPS(g.load)/8e9))
	}
	if climbs == nil {
		climbs = []stretch{{0, 2}}
	}
	m := f.measure(climbs)
	burst := regime{stages: 1, beats: 1, mix: m.mix}
	share := m.packets / float64(len(f.timesNS)) * float64(max(len(bursts), 1)) / float64(len(climbs))
	burst.knobs[odds] = math.Log(min(share, 0.9) / (1 - min(share, 0.9)))
	burst.knobs[speed] = math.Log(min(max(m.bytes/m.seconds/(f.ratePPS*f.meanBytes), 1.05/g.load), 1000))
	burst.knobs[packets] = math.Log(m.packets / float64(len(climbs)))
	return burst
}
