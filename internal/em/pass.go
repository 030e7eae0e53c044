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
	// words are the symbols after the padding. Each stands for two earlier ones in a row.
	words [][2]uint16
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

// InWords returns the sequence in words of up to 8 symbols, as far as they recur often enough to save work.
// Its matrices must then be moderate, as probabilities are, since those of a word are multiplied without scaling.
func (s Sequence) InWords() Sequence {
	const doublings, stepsPerWord = 3, 32 // a word's matrix and gradient cost about as much as so many steps
	for range doublings {
		paired, saved := s.paired(), len(s.chunks)*len(s.chunks[0])/2
		if stepsPerWord*(len(paired.words)-len(s.words)) > saved || paired.symbols() > math.MaxUint16 {
			break
		}
		s = paired
	}
	return s
}

// paired returns the sequence with a word for every two steps of a lane.
func (s Sequence) paired() Sequence {
	numbers := map[[2]uint16]uint16{}
	s.chunks = slices.Clone(s.chunks)
	for c, chunk := range s.chunks {
		s.chunks[c] = nil
		for rounds := range slices.Chunk(chunk, 2*simd.Lanes) {
			for lane := range simd.Lanes {
				word := [2]uint16{rounds[lane], uint16(s.alphabet)}
				if len(rounds) > simd.Lanes {
					word[1] = rounds[simd.Lanes+lane]
				}
				number, known := numbers[word]
				if !known {
					number = uint16(s.symbols())
					numbers[word], s.words = number, append(s.words, word)
				}
				s.chunks[c] = append(s.chunks[c], number)
			}
		}
	}
	return s
}

// symbols counts the alphabet, the padding and the words.
func (s Sequence) symbols() int { return s.alphabet + 1 + len(s.words) }

// Steps returns the number of symbols that were taken.
func (s Sequence) Steps() int { return s.steps }

// Alphabet returns the highest of them, plus one.
func (s Sequence) Alphabet() int { return s.alphabet }

// A Pass finds the likelihood of a sequence, and its gradient, when each symbol
// is a matrix of weights from state to state.
type Pass struct {
	Sequence
	states   int
	matrices []float64
	table    *simd.Table
	// The chunks are split into a fixed number of groups, whatever the number of cores.
	gradients [][]float64
}

// NewPass returns a pass whose matrices are all zero.
func NewPass(s Sequence, states int) *Pass {
	const groupSteps, mostGroups = 16 * simd.Lanes * segmentSteps, 8
	size := s.symbols() * states * states
	p := &Pass{Sequence: s, states: states, matrices: make([]float64, size), table: simd.NewTable(states, s.symbols())}
	for range min(1+len(s.chunks)*len(s.chunks[0])/groupSteps, mostGroups) {
		p.gradients = append(p.gradients, make([]float64, size))
	}
	copy(p.Matrix(s.alphabet), linalg.Identity[float64](states).Data)
	return p
}

func (p *Pass) square(all []float64, symbol int) []float64 {
	size := p.states * p.states
	return all[symbol*size:][:size]
}

// Clear sets the matrices of all symbols to zero.
func (p *Pass) Clear() { clear(p.matrices[:p.alphabet*p.states*p.states]) }

// Matrix returns a symbol's matrix, row after row, for the caller to set.
func (p *Pass) Matrix(symbol int) []float64 { return p.square(p.matrices, symbol) }

// Gradient returns the derivative of the last log-likelihood by a symbol's matrix, transposed.
// So the product AB, with the gradient G, passes BG on to A and GA to B.
func (p *Pass) Gradient(symbol int) []float64 { return p.square(p.gradients[0], symbol) }

var workspaces = sync.Pool{New: func() any { return new(simd.Chain) }}

// Run returns the log-likelihood, which is not finite if the sequence is impossible.
func (p *Pass) Run(ctx context.Context) float64 {
	for i, word := range p.words {
		product := p.Matrix(p.alphabet + 1 + i)
		clear(product)
		simd.MulAddSquare(product, p.Matrix(int(word[0])), p.Matrix(int(word[1])), p.states)
	}
	p.table.Set(p.matrices)
	logLikelihood := p.runGroups(ctx)
	for i, word := range slices.Backward(p.words) {
		gradient, first, second := p.Gradient(p.alphabet+1+i), int(word[0]), int(word[1])
		simd.MulAddSquare(p.Gradient(first), p.Matrix(second), gradient, p.states)
		simd.MulAddSquare(p.Gradient(second), gradient, p.Matrix(first), p.states)
	}
	return logLikelihood
}

func (p *Pass) runGroups(ctx context.Context) float64 {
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
