package regime

import (
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

// A search finds the buffers for several targets from one set of replays, to within a few percent.
type search struct {
	replay *replay.Replay
	unit   port.Unit
	// probes rise in size.
	probes []probe
}

type probe struct {
	size int64
	replay.Loss
}

func newSearch(r *replay.Replay, unit port.Unit) *search {
	return &search{r, unit, []probe{{0, replay.Loss{Ratio: 1}}, {r.Peak(unit), replay.Loss{Episodes: 1}}}}
}

// needed returns the size, between whole ones, that loses the target share, and how many bursts overflow it.
func (s *search) needed(ctx context.Context, target float64) (size float64, episodes int) {
	// It is enough to interpolate between two sizes this near, or from one whose loss is this near the target.
	const nearSizes, nearLoss = 1.12, 1.1
	for {
		i := slices.IndexFunc(s.probes, func(p probe) bool { return p.Ratio <= target })
		fails, holds := s.probes[i-1], s.probes[i]
		// The logarithm of the loss is nearly straight, but for its end.
		level := func(ratio float64) float64 { return math.Log(ratio + target/2) }
		share := (level(fails.Ratio) - level(target)) / (level(fails.Ratio) - level(holds.Ratio))
		width := float64(holds.size - fails.size)
		near := float64(holds.size) < nearSizes*float64(fails.size)
		if width <= 1 || near || fails.Ratio < nearLoss*target && holds.Ratio*nearLoss*nearLoss > target || ctx.Err() != nil {
			return float64(fails.size) + share*width, fails.Episodes
		}
		next := float64(fails.size) + width*min(max(share, 0.2), 0.8)
		if fails.size == 0 {
			next = width / 3 // large buffers are the quickest to replay
		}
		whole := min(max(int64(next), fails.size+1), holds.size-1)
		s.probes = slices.Insert(s.probes, i, probe{whole, s.replay.Loss(s.unit, whole)})
	}
}
