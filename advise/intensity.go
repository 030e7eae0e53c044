package advise

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/port"
)

// measureLossIntensity takes a size for which the models are solved already: the
// largest within today's bytes, or else within half of the need, which is sure to drop something.
func (l *link) measureLossIntensity(byBytes []LossPoint, bursts []Burst) LossIntensity {
	const steps = 12
	point := LossPoint{Size: l.LongestBytes}
	for _, p := range byBytes {
		if p.Size <= max(cmp.Or(l.today().In(port.Bytes), l.need.Bytes/2), point.Size) {
			point = p
		}
	}
	size := point.Size
	// A buffer has forgotten its start once the worst burst is over.
	horizonS := 8 * float64(size) / l.rateBPS
	if len(bursts) > 0 {
		horizonS = max(horizonS, bursts[0].DurationS)
	}
	stepNS := int64(min(horizonS, l.DurationS/4)*1e9/steps) + 1
	intensity := LossIntensity{Bytes: size, StepS: float64(stepNS) / 1e9}
	for _, dropped := range l.dropsByAge(size, stepNS, steps) {
		intensity.ReplayPPS = append(intensity.ReplayPPS, float64(dropped)/l.DurationS)
	}
	perSecond := func(loss *float64) *float64 {
		if loss == nil {
			return nil
		}
		return new(*loss * float64(l.Packets) / l.DurationS)
	}
	intensity.ModelPPS, intensity.ClassicPPS = perSecond(point.Model), perSecond(point.Classic)
	return intensity
}

// dropsByAge starts an empty buffer at every step of time, and counts the drops
// by the whole steps since that start. Each age thus sees every packet once,
// and the counts have none of the noise of random starts.
func (l *link) dropsByAge(size, stepNS int64, ages int) []int {
	timesNS, lengths := l.trace.TimesNS(), l.trace.Lengths()
	empty := port.NewFIFO(l.rateBPS, port.Size{Unit: port.Bytes, N: size})
	drops, buffers := make([]int, ages), slices.Repeat([]port.FIFO{empty}, ages)
	// Outside these stretches nothing is dropped, however a buffer started.
	for _, stretch := range l.Bursts(port.Bytes, size) {
		step := int64(-ages)
		for i := stretch.First; i < stretch.End; i++ {
			if passed := int(min((timesNS[i]-timesNS[0])/stepNS-step, int64(ages))); passed > 0 {
				step = (timesNS[i] - timesNS[0]) / stepNS
				copy(buffers[passed:], buffers)
				for age := range passed {
					buffers[age] = empty
				}
			}
			nowNS, bytes := float64(timesNS[i]-timesNS[stretch.First]), float64(lengths[i])
			for age := range buffers {
				if _, admitted := buffers[age].Offer(nowNS, bytes); !admitted {
					drops[age]++
				}
			}
		}
	}
	return drops
}
