package demand

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
)

// asCounted weighs the port's own count of drops, which decides where senders hide their losses or their RTTs.
// It confirms a given port that drops as many. It sizes a FIFO that does not, unless the capture speaks clearly for the size that it has.
func (e *evidence) asCounted(ctx context.Context, best verdict, given port.Port) verdict {
	const alike, mostPackets, usualPackets = 1.25, 1 << 20, 64
	counted := e.countedLoss * float64(len(e.TimesNS))
	if counted <= fewPredictions {
		return best
	}
	drops := func(p port.Port) float64 { return float64(len(e.replayAll(p).dropped)) }
	agrees := func(p port.Port) bool {
		return p.RateBPS > 0 && math.Abs(math.Log(drops(p)/counted)) <= math.Log(alike)
	}
	switch {
	case !best.borneOut() && agrees(given):
		v := e.judge(given)
		if v.confirmed += counted; v.borneOut() {
			return v
		}
	case best.borneOut() && best.port.Traits().IsFIFO() && !agrees(best.port):
		fifo := func(packets int64) port.Port {
			return port.Port{RateBPS: best.port.RateBPS, Size: port.Size{N: max(packets, 1)}}
		}
		curve := search.Curve{Least: 1, Most: mostPackets, Try: func(packets int64) (float64, error) { return drops(fifo(packets)), nil }}
		crossing, _ := curve.Find(ctx, search.Goal{Loss: counted, Within: 1.1, Guess: usualPackets}) // its only error is the context's
		if v := e.judge(fifo(int64(math.Round(crossing.Exact)))); v.borneOut() && clearly*v.score() >= best.score() {
			return v
		}
	}
	return best
}
