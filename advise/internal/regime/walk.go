package regime

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/simd"
)

// A walk stands for the backlog while a model is tuned: it moves up or down a
// step at a time, at rates that depend on the phase. A solve takes microseconds.
//
// A stay's two rates give it its drift and about its own rate of decay
// (Scharfetter and Gummel's fitting), so single packets need no phases.
// Stretches of levels are joined end to end, so the cost grows with the logarithm of the buffer.
type walk struct {
	// moves holds the rates from phase to phase.
	moves linalg.Real
	// The first so many phases can step down, and the last so many up. Most do just one, which halves the work.
	falling, rising int
	// overflow is, for each phase, the share of all packets that a walk at its top level loses.
	overflow []float64
	// step is the distance between two levels, and doubled[k] the stretch of 2^k steps.
	step    float64
	doubled []span
	scratch *linalg.Scratch
}

// A span is the walk over a stretch of levels, seen at its two ends alone, and laid out for simd.Censor.
// Its rows are the rising phases at the lower end, and then the falling ones at the upper.
// After the rewards, its columns are the falling phases at the lower end, and then the rising ones at the upper.
type span struct {
	linalg.Real
	steps int
}

// The rewards of a span.
const (
	seconds = iota
	lost
)

// A flow is what a stay does to the backlog, in the unit of a buffer.
type flow struct {
	servedPerS, packetSize float64
	// lostSize is that of a lost packet, since short ones fit where long ones do not.
	lostSize float64
	// variation is the squared coefficient of variation of a gap, plus that of a length.
	variation float64
}

// steps returns the rates at which a stay steps up and down.
func (f flow) steps(ratePPS, step float64) (up, down float64) {
	// Past this decay in one step, a step against the drift is too rare to matter.
	const oneWay = 3
	load := ratePPS * f.packetSize / f.servedPerS
	if math.Abs(load-1) < 1e-6 {
		load = 1 - 1e-6
	}
	drift, decay := (load-1)*f.servedPerS/step, -2*math.Log(load)*step/(f.packetSize*f.variation)
	if math.Abs(decay) > oneWay {
		return max(drift, 0), max(-drift, 0)
	}
	return -drift / math.Expm1(decay), drift / math.Expm1(-decay)
}

func newWalk(b blueprint, stays []stay, flows []flow, step float64, scratch *linalg.Scratch) *walk {
	type phase struct {
		stage              int
		up, down, overflow float64
	}
	moves, ofStage := b.stages(stays)
	n := len(ofStage)
	phases := make([]phase, n)
	w := &walk{moves: scratch.Zeros(n, n), step: step, scratch: scratch}
	for stage, s := range ofStage {
		up, down := flows[s].steps(stays[s].ratePPS, step)
		phases[stage] = phase{stage, up, down, up * step / flows[s].lostSize / b.ratePPS}
		w.rising, w.falling = w.rising+ways(up), w.falling+ways(down)
	}
	slices.SortStableFunc(phases, func(a, b phase) int { return ways(a.up) - ways(a.down) - ways(b.up) + ways(b.down) })
	single := span{scratch.Zeros(w.rising+w.falling, simd.Rewards+w.rising+w.falling), 1}
	for i, p := range phases {
		for j, to := range phases {
			w.moves.Row(i)[j] = moves.Row(p.stage)[to.stage]
		}
		if i < w.falling {
			single.Row(w.rising + i)[simd.Rewards+i] = p.down
		}
		if k := i - (n - w.rising); k >= 0 {
			single.Row(k)[simd.Rewards+w.falling+k] = p.up
		}
		w.overflow = append(w.overflow, p.overflow)
	}
	w.doubled = []span{single}
	return w
}

// ways counts a rate that is not zero.
func ways(rate float64) int {
	if rate == 0 {
		return 0
	}
	return 1
}

// add adds the row of a span to that of a chain, in which its lower and its upper exits begin at the given columns.
func (w *walk) add(row, ofSpan []float64, lower, upper int) {
	row[seconds] += ofSpan[seconds]
	floats.Add(row[lower:][:w.falling], ofSpan[simd.Rewards:][:w.falling])
	floats.Add(row[upper:][:w.rising], ofSpan[simd.Rewards+w.falling:])
}

// join returns the span of upper placed on lower.
func (w *walk) join(lower, upper span) span {
	const low = simd.Rewards
	n, ends := w.moves.Rows, w.rising+w.falling
	high, middle, firstRising := low+w.falling, low+ends, n-w.rising
	chain := w.scratch.Zeros(ends+n, simd.CensorStride(ends+n))
	for i := range n {
		chain.Row(ends + i)[seconds] = 1
		copy(chain.Row(ends + i)[middle:], w.moves.Row(i))
	}
	for i := range w.rising {
		w.add(chain.Row(i), lower.Row(i), low, middle+firstRising)
		w.add(chain.Row(ends+firstRising+i), upper.Row(i), middle, high)
	}
	for i := range w.falling {
		w.add(chain.Row(w.rising+i), upper.Row(w.rising+i), middle, high)
		w.add(chain.Row(ends+i), lower.Row(w.rising+i), low, middle+firstRising)
	}
	simd.Censor(simd.Block{Data: chain.Data, Stride: chain.Stride}, ends+n, ends)
	return span{chain.View(0, 0, ends, middle), lower.steps + upper.steps}
}

func (w *walk) power(k int) span {
	for last := len(w.doubled) - 1; last < k; last++ {
		w.doubled = append(w.doubled, w.join(w.doubled[last], w.doubled[last]))
	}
	return w.doubled[k]
}

// A level is a buffer with the logarithm of its loss.
type level struct {
	span
	logLoss float64
}

// closed returns the buffer whose ends are those of a span.
func (w *walk) closed(s span) level {
	n := w.moves.Rows
	chain := w.scratch.Zeros(2*n, simd.CensorStride(2*n))
	const low = simd.Rewards
	for i := range n {
		bottom, top := chain.Row(i), chain.Row(n+i)
		bottom[seconds], top[seconds], top[lost] = 1, 1, w.overflow[i]
		copy(bottom[low:], w.moves.Row(i))
		copy(top[low+n:], w.moves.Row(i))
	}
	for i := range w.rising {
		w.add(chain.Row(n-w.rising+i), s.Row(i), low, low+2*n-w.rising)
	}
	for i := range w.falling {
		w.add(chain.Row(n+i), s.Row(w.rising+i), low, low+2*n-w.rising)
	}
	simd.Censor(simd.Block{Data: chain.Data, Stride: chain.Stride}, 2*n, 1)
	return level{s, math.Log(chain.Data[lost]/chain.Data[seconds] + linalg.Tiny)}
}

// needs returns the buffers for a curve's goals.
func (w *walk) needs(c curve) (sizes []float64) {
	// The answers are likely to be near the goals, so the smaller buffers are left out at first.
	k := max(bits.Len(uint(c[0].size/w.step))-1, 0)
	low, high := level{}, w.closed(w.power(k))
	for k > 0 && !(high.logLoss > math.Log(c[0].target)) {
		k--
		high = w.closed(w.power(k))
	}
	var middle level
	for _, g := range c {
		wanted := math.Log(g.target)
		for high.logLoss > wanted && float64(high.steps)*w.step < c.largest() {
			k++
			low, high, middle = high, w.closed(w.power(k)), level{}
		}
		fails, holds := low, high
		if low.steps > 1 && high.logLoss <= wanted {
			if middle.steps == 0 {
				middle = w.closed(w.join(low.span, w.power(k-2)))
			}
			if middle.logLoss > wanted {
				fails = middle
			} else {
				holds = middle
			}
		}
		const farthest = 4 // times the last interval, past the largest buffer
		share := min((fails.logLoss-wanted)/max(fails.logLoss-holds.logLoss, 1e-9), farthest)
		sizes = append(sizes, w.step*(float64(fails.steps)+share*float64(holds.steps-fails.steps)))
	}
	return sizes
}
