package fitmap

import (
	"context"

	"github.com/bufferfit/bufferfit/internal/em"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/model"
)

// A shape says which rates a process has. They form one matrix: D0 without its
// diagonal, and then each event's, side by side. The parameters are its free entries, in order.
type shape struct {
	states, events int
	// diagonal keeps the phase at each arrival, as an MMPP does.
	diagonal bool
}

func (s shape) free(row, col int) bool {
	if col < s.states {
		return row != col
	}
	return !s.diagonal || col%s.states == row
}

func (s shape) pack(rates linalg.Real) (params []float64) {
	for i := range s.states {
		for j, rate := range rates.Row(i) {
			if s.free(i, j) {
				params = append(params, rate)
			}
		}
	}
	return params
}

// unpack also fills in the diagonal of D0.
func (s shape) unpack(params []float64) linalg.Real {
	rates := s.zeros()
	for i := range s.states {
		row := rates.Row(i)
		for j := range row {
			if s.free(i, j) {
				row[j], params = params[0], params[1:]
			}
		}
		row[i] = -linalg.Sum(row)
	}
	return rates
}

func (s shape) zeros() linalg.Real { return linalg.Zeros(s.states, s.states*(1+s.events)) }

func (s shape) d0(rates linalg.Real) linalg.Real { return rates.Columns(0, s.states) }
func (s shape) event(rates linalg.Real, e int) linalg.Real {
	return rates.Columns((1+e)*s.states, s.states)
}

func (s shape) arrivals(params []float64, classBytes []float64) model.Arrivals {
	rates := s.unpack(params)
	a := model.Arrivals{D0: s.d0(rates).ToRows()}
	for e := range s.events {
		a.Events = append(a.Events, model.Event{D: s.event(rates, e).ToRows()})
		if classBytes != nil {
			a.Events[e].Bytes = classBytes[e]
		}
	}
	return a
}

// A sample is packets as symbols: each is a gap's bin and an event.
type sample struct {
	grid
	em.Sequence
	// symbols lists those that occur, with their counts.
	symbols []symbol
}

type symbol struct {
	bin, event int
	count      float64
}

func newSample(d *data, perOctave, limit int) *sample {
	s := &sample{grid: newGrid(d, perOctave)}
	for s.bins*d.events() >= 1<<16-1 {
		s.grid = newGrid(d, s.perOctave/2)
	}
	numbers := make([]uint16, s.bins*d.events())
	number := func(i int) uint16 {
		bin, event := s.bin(d.gapS(i)), d.event(i)
		n := &numbers[bin*d.events()+event]
		if *n == 0 {
			s.symbols = append(s.symbols, symbol{bin: bin, event: event})
			*n = uint16(len(s.symbols))
		}
		s.symbols[*n-1].count++
		return *n - 1
	}
	s.Sequence = em.NewSequence(d.gaps(), limit, number)
	return s
}

// rarest is the least expected count of a transition, which keeps the chain irreducible.
const rarest = 1e-9

// step returns the iteration of EM for one climb at a time.
func (s *sample) step(form shape) em.Step {
	n := form.states
	pass, exps := em.NewPass(s.Sequence, n), &exponentials{grid: s.grid}
	return func(ctx context.Context, params []float64) (float64, []float64, []float64) {
		rates, logScales := form.unpack(params), 0.0
		exps.set(form.d0(rates))
		events, byEvent := make([][]float64, form.events), make([][]float64, form.events)
		for e := range events {
			events[e], byEvent[e] = form.event(rates, e).Clone().Data, make([]float64, n*n)
		}
		pass.Clear()
		for i, sym := range s.symbols {
			simd.MulAddSquare(pass.Matrix(i), exps.value(sym.bin), events[sym.event], n)
			logScales += sym.count * exps.logScale(sym.bin)
		}
		logLikelihood := pass.Run(ctx) + logScales

		for i, sym := range s.symbols {
			simd.MulAddSquare(exps.gradient(sym.bin), events[sym.event], pass.Gradient(i), n)
			simd.MulAddSquare(byEvent[sym.event], pass.Gradient(i), exps.value(sym.bin), n)
		}
		counts := form.zeros()
		counts.CopyTransposed(linalg.Square(exps.back(), n, 0))
		for e, gradient := range byEvent {
			form.event(counts, e).CopyTransposed(linalg.Square(gradient, n, 0))
		}
		// The derivative by a rate, times the rate, is its expected count. That by the diagonal is the time in the phase.
		next := form.zeros()
		for i := range form.states {
			seconds := max(counts.Row(i)[i], rarest*s.shortestS)
			for j, rate := range rates.Row(i) {
				counts.Row(i)[j] = max(counts.Row(i)[j]*rate, rarest)
				next.Row(i)[j] = min(counts.Row(i)[j]/seconds, 1e3/s.shortestS)
			}
		}
		return logLikelihood / float64(s.Steps()), form.pack(next), form.pack(counts)
	}
}
