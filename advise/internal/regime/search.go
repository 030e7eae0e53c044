package regime

import (
	"context"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

// replayedNeeds finds the size that loses each target in a replay, to within a few percent, and how many bursts overflow it.
func replayedNeeds(ctx context.Context, r *replay.Replay, unit port.Unit) func(target float64) (size float64, episodes int) {
	overflows := map[int64]int{}
	curve := search.Curve{Least: 1, Most: r.Peak(unit), Try: func(size int64) (float64, error) {
		loss := r.Loss(unit, size)
		overflows[size] = loss.Episodes
		return loss.Ratio, nil
	}}
	curve.Add(curve.Most, 0)
	return func(target float64) (float64, int) {
		found, _ := curve.Find(ctx, search.Goal{Loss: target, Within: 1.12}) // the fit sees that ctx has ended
		return found.Exact, overflows[found.Misses]
	}
}
