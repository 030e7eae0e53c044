package demand

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
)

// asCounted gives a FIFO the size that drops what the port itself counted, unless the capture speaks clearly for the one it has.
// That decides where senders hide their losses, or lose some of them elsewhere.
func (e *evidence) asCounted(ctx context.Context, best verdict, countedLoss float64) verdict {
	const alike, clearlyWorse, mostPackets, usualPackets = 1.25, 1.15, 1 << 20, 64
	wanted := countedLoss * float64(len(e.TimesNS))
	if wanted <= fewPredictions || !best.borneOut() || !best.port.Traits().IsFIFO() {
		return best
	}
	drops := func(size port.Size) (n float64) {
		fifo := port.NewFIFO(best.port.RateBPS, size)
		for row, timeNS := range e.TimesNS {
			if _, _, admitted := fifo.Pass(timeNS-e.TimesNS[0], e.Lengths[row]); !admitted {
				n++
			}
		}
		return n
	}
	if own := drops(best.port.Size); own*alike >= wanted && own <= wanted*alike {
		return best
	}
	curve := search.Curve{Least: 1, Most: mostPackets, Try: func(n int64) (float64, error) { return drops(port.Size{N: n}), nil }}
	crossing, _ := curve.Find(ctx, search.Goal{Loss: wanted, Within: 1.1, Guess: usualPackets}) // its only error is the context's
	sized := e.judge(port.Port{RateBPS: best.port.RateBPS, Size: port.Size{N: max(int64(math.Round(crossing.Exact)), 1)}})
	if sized.borneOut() && clearlyWorse*sized.score() >= best.score() {
		return sized
	}
	return best
}
