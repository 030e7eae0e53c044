package advise

import (
	"cmp"
	"context"

	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/port"
)

// measureLossIntensity takes a size for which the models are solved already: the
// largest within today's bytes, or else within half of the need, which is sure to drop something.
func (l *link) measureLossIntensity(ctx context.Context, byBytes []LossPoint, bursts []Burst) LossIntensity {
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
	intensity, windows := LossIntensity{Bytes: size, StepS: min(horizonS, l.DurationS/4) / steps}, make([]empirical.Window, steps)
	for i := range windows {
		windows[i] = empirical.Window{FromS: float64(i) * intensity.StepS, ToS: float64(i+1) * intensity.StepS}
	}
	rates, _ := l.buffer(port.Bytes, size).DropsPerS(ctx, false, windows) // it fails only if ctx has ended
	for _, rate := range rates {
		intensity.ReplayPPS = append(intensity.ReplayPPS, rate.Value)
		intensity.LowPPS, intensity.HighPPS = append(intensity.LowPPS, rate.Low), append(intensity.HighPPS, finite(rate.High))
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
