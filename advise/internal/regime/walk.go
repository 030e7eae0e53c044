package regime

import (
	"math"
	"math/bits"
	"sync"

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
	// overflow is, for each phase, the share of all packets that a walk at its top level loses.
	overflow []float64
	// step is the distance between two levels, and doubled[k] the stretch of 2^k steps.
	step    float64
	doubled []span
	memory  *memory
}

// A span is the walk over a stretch of levels, seen at its two ends alone. It has a
// row for each phase at the lower end and then at the upper, laid out for simd.Censor.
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

func newWalk(b blueprint, stays []stay, flows []flow, step float64, memory *memory) *walk {
	w := &walk{step: step, memory: memory}
	var ofPhase []int
	w.moves, ofPhase = b.stages(stays)
	n := len(ofPhase)
	single := span{memory.matrix(2*n, simd.Rewards+2*n), 1}
	for i, s := range ofPhase {
		flow := flows[s]
		load := stays[s].ratePPS * flow.packetSize / flow.servedPerS
		if math.Abs(load-1) < 1e-6 {
			load = 1 - 1e-6
		}
		drift, decay := (load-1)*flow.servedPerS/step, -2*math.Log(load)*step/(flow.packetSize*flow.variation)
		up, down := -drift/math.Expm1(decay), drift/math.Expm1(-decay)
		single.Row(i)[simd.Rewards+n+i], single.Row(n + i)[simd.Rewards+i] = up, down
		w.overflow = append(w.overflow, up*step/flow.lostSize/b.ratePPS)
	}
	w.doubled = []span{single}
	return w
}

// join returns the span of upper placed on lower.
func (w *walk) join(lower, upper span) span {
	const low = simd.Rewards
	n := w.moves.Rows
	high, middle := low+n, low+2*n
	chain := w.memory.matrix(3*n, simd.CensorStride(3*n))
	for i := range n {
		bottom, top, between := chain.Row(i), chain.Row(n+i), chain.Row(2*n+i)
		rising, falling, below, above := lower.Row(i), upper.Row(n+i), lower.Row(n+i), upper.Row(i)
		bottom[seconds], top[seconds], between[seconds] = rising[seconds], falling[seconds], 1+below[seconds]+above[seconds]
		for j, rate := range w.moves.Row(i) {
			bottom[low+j], bottom[middle+j] = rising[low+j], rising[high+j]
			top[high+j], top[middle+j] = falling[high+j], falling[low+j]
			between[low+j], between[high+j], between[middle+j] = below[low+j], above[high+j], rate+below[high+j]+above[low+j]
		}
	}
	simd.Censor(simd.Block{Data: chain.Data, Stride: chain.Stride}, 3*n, 2*n)
	return span{chain.View(0, 0, 2*n, middle), lower.steps + upper.steps}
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
	chain := w.memory.matrix(2*n, simd.CensorStride(2*n))
	for i := range 2 * n {
		row := chain.Row(i)
		copy(row, s.Row(i))
		row[seconds]++
		row[lost] = float64(i/n) * w.overflow[i%n]
		linalg.AddScaled(row[simd.Rewards+i/n*n:], 1, w.moves.Row(i%n))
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

// A memory lends matrices until it is reset, which spares the collector a gigabyte a fit.
type memory struct {
	values []float64
	used   int
}

var memories = sync.Pool{New: func() any { return new(memory) }}

func (m *memory) matrix(rows, cols int) linalg.Real {
	size := (rows*cols + 3) &^ 3
	if m.used+size > len(m.values) {
		m.values, m.used = make([]float64, 2*(len(m.values)+size)), 0
	}
	values := m.values[m.used:][:size]
	clear(values)
	m.used += size
	return linalg.Real{Rows: rows, Cols: cols, Stride: cols, Data: values}
}

func (m *memory) release() {
	m.used = 0
	memories.Put(m)
}
