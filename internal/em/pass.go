// Package em holds what the fits by expectation-maximization share: the
// forward-backward pass over a sequence of symbols, and its acceleration.
package em

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/simd"
)

// segmentSteps is the length of the stretches that count as independent. Each
// starts in a uniform law, so that the processor can work on several at once.
const segmentSteps = 1024

// A Sequence is symbols laid out for the pass.
type Sequence struct {
	// Each chunk interleaves simd.Lanes segments. The symbol after the last pads them.
	chunks   [][]uint16
	alphabet int
	steps    int
}

// NewSequence reads symbols below 65,535. If there are more than limit, it takes evenly spaced segments.
func NewSequence(length, limit int, symbol func(i int) uint16) Sequence {
	const padding = math.MaxUint16
	all := (length + segmentSteps - 1) / segmentSteps
	taken := min(all, max(limit/segmentSteps, 1))
	var s Sequence
	for k := range taken {
		if k%simd.Lanes == 0 {
			s.chunks = append(s.chunks, slices.Repeat([]uint16{padding}, simd.Lanes*min(segmentSteps, length)))
		}
		first := (2*k + 1) * all / (2 * taken) * segmentSteps
		for i := range min(segmentSteps, length-first) {
			next := symbol(first + i)
			s.chunks[k/simd.Lanes][i*simd.Lanes+k%simd.Lanes] = next
			s.alphabet, s.steps = max(s.alphabet, int(next)+1), s.steps+1
		}
	}
	for _, chunk := range s.chunks {
		for i, symbol := range chunk {
			chunk[i] = min(symbol, uint16(s.alphabet))
		}
	}
	return s
}

// Steps returns the number of symbols that were taken.
func (s Sequence) Steps() int { return s.steps }

// Alphabet returns the highest of them, plus one.
func (s Sequence) Alphabet() int { return s.alphabet }

// A Pass finds the likelihood of a sequence, and its gradient, when each symbol
// is a matrix of weights from state to state.
type Pass struct {
	Sequence
	states, width int
	matrices      []float64
	table         *simd.Table
	// The chunks are split into a fixed number of groups, whatever the number of cores.
	gradients [][]float64
}

// NewPass returns a pass whose matrices are all zero.
func NewPass(s Sequence, states int) *Pass {
	table := simd.NewTable(states, s.alphabet+1)
	p := &Pass{Sequence: s, states: states, width: table.Width(), table: table}
	size := (s.alphabet + 1) * p.width * p.width
	p.matrices = make([]float64, size)
	for range min(1+len(s.chunks)/16, 8) {
		p.gradients = append(p.gradients, make([]float64, size))
	}
	p.Matrix(s.alphabet).Copy(linalg.Identity[float64](states))
	return p
}

func (p *Pass) view(all []float64, symbol int) linalg.Real {
	return linalg.Real{Rows: p.states, Cols: p.states, Stride: p.width, Data: all[symbol*p.width*p.width:]}
}

// Clear sets the matrices of all symbols to zero.
func (p *Pass) Clear() { clear(p.matrices[:p.alphabet*p.width*p.width]) }

// Matrix returns a symbol's matrix, for the caller to set.
func (p *Pass) Matrix(symbol int) linalg.Real { return p.view(p.matrices, symbol) }

// Gradient returns the derivative of the last log-likelihood by a symbol's matrix.
func (p *Pass) Gradient(symbol int) linalg.Real { return p.view(p.gradients[0], symbol) }

var workspaces = sync.Pool{New: func() any { return new(simd.Chain) }}

// Run returns the log-likelihood, which is not finite if the sequence is impossible.
func (p *Pass) Run(ctx context.Context) float64 {
	p.table.Set(p.matrices)
	groups := len(p.gradients)
	if groups == 1 {
		return p.runChunks(p.chunks, p.gradients[0])
	}
	parts, err := parallel.Map(ctx, groups, func(g int) (float64, error) {
		return p.runChunks(p.chunks[g*len(p.chunks)/groups:(g+1)*len(p.chunks)/groups], p.gradients[g]), nil
	})
	if err != nil {
		return math.NaN()
	}
	for _, more := range p.gradients[1:] {
		linalg.AddScaled(p.gradients[0], 1, more)
	}
	return linalg.Sum(parts)
}

func (p *Pass) runChunks(chunks [][]uint16, gradients []float64) float64 {
	chain := workspaces.Get().(*simd.Chain)
	defer workspaces.Put(chain)
	return chain.Run(p.table, chunks, gradients)
}
