package fitmap

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A grid rounds gaps to steps on a log scale, so that one matrix exponential serves many.
type grid struct {
	shortestS float64
	perOctave int
	bins      int
}

func newGrid(d *data, perOctave int) grid {
	g := grid{shortestS: d.shortestS, perOctave: perOctave}
	g.bins = g.bin(d.longestS) + 1
	return g
}

func (g grid) bin(gapS float64) int {
	return int(math.Log2(gapS/g.shortestS)*float64(g.perOctave) + 0.5)
}

// exponentials holds exp(D0 t) for each time of a grid. Each is the square of
// the one an octave before, so the gradient goes back through the squarings
// and no eigenvectors are needed, which an Erlang-like D0 lacks.
type exponentials struct {
	grid
	n int
	// below counts the extra times before the grid's own, which let the first octave be a short series.
	below int
	// Each value is scaled to a largest entry of 1, by the exponential of its logScale.
	values, transposes, gradients, logScales, shrinks []float64
	// The first octave is Σ weights[bin][k] powers[k], with powers of (D0 + its quickest rate) baseS.
	powers  linalg.Real
	weights linalg.Real
	baseS   float64
}

func (e *exponentials) matrix(all []float64, i int) linalg.Real { return linalg.Square(all, e.n, i) }

func (e *exponentials) value(bin int) linalg.Real      { return e.matrix(e.values, e.below+bin) }
func (e *exponentials) transposed(bin int) linalg.Real { return e.matrix(e.transposes, e.below+bin) }
func (e *exponentials) gradient(bin int) linalg.Real   { return e.matrix(e.gradients, e.below+bin) }
func (e *exponentials) logScale(bin int) float64       { return e.logScales[e.below+bin] }

// firstOctave views the first matrices as rows.
func (e *exponentials) firstOctave(all []float64) linalg.Real {
	return linalg.Real{Rows: e.perOctave, Cols: e.n * e.n, Stride: e.n * e.n, Data: all}
}

// set computes the values for d0, and clears the gradients.
func (e *exponentials) set(d0 linalg.Real) {
	e.n = d0.Rows
	quickest := linalg.Quickest(d0)
	octaves := linalg.Halvings(2 * quickest * e.shortestS)
	e.below, e.baseS = octaves*e.perOctave, math.Ldexp(e.shortestS, -octaves)
	count := max(e.below+e.bins, e.perOctave)
	if len(e.logScales) < count {
		e.values, e.gradients = make([]float64, count*e.n*e.n), make([]float64, count*e.n*e.n)
		e.transposes, e.logScales, e.shrinks = make([]float64, count*e.n*e.n), make([]float64, count), make([]float64, count)
	}
	clear(e.values)
	clear(e.gradients)

	shifted := d0.Clone().AddScaled(quickest, linalg.Identity[float64](e.n)).Scale(e.baseS)
	e.powers, e.weights = linalg.Powers(shifted), linalg.Zeros(e.perOctave, linalg.TaylorTerms)
	for i := range e.perOctave {
		t := math.Exp2(float64(i) / float64(e.perOctave))
		for k, weight := 0, math.Exp(-quickest*e.baseS*t); k < linalg.TaylorTerms; k++ {
			e.weights.Row(i)[k], weight = weight, weight*t/float64(k+1)
		}
	}
	e.firstOctave(e.values).MulAdd(e.weights, e.powers)
	for i := e.perOctave; i < count; i++ {
		root, square := e.matrix(e.values, i-e.perOctave), e.matrix(e.values, i)
		square.MulAdd(root, root)
		e.shrinks[i] = linalg.Shrink(square, 1e-100) // smaller entries do not matter, and their products would be slow
		e.logScales[i] = 2*e.logScales[i-e.perOctave] - math.Log(e.shrinks[i])
	}
	for i := range count {
		e.matrix(e.transposes, i).CopyTransposed(e.matrix(e.values, i))
	}
}

// back turns the gradients by the values into the gradient by D0.
func (e *exponentials) back() linalg.Real {
	for i := e.below + e.bins - 1; i >= e.perOctave; i-- {
		outer, inner := e.matrix(e.gradients, i), e.matrix(e.gradients, i-e.perOctave)
		linalg.Scale(outer.Data, e.shrinks[i])
		root := e.matrix(e.transposes, i-e.perOctave)
		inner.MulAdd(outer, root)
		inner.MulAdd(root, outer)
	}
	byPower := linalg.Mul(e.weights.Transpose(), e.firstOctave(e.gradients))
	byShifted, shifted := linalg.Zeros(e.n, e.n), e.matrix(e.powers.Data, 1).Transpose()
	for k := linalg.TaylorTerms - 1; k > 0; k-- {
		byShifted.MulAdd(e.matrix(e.powers.Data, k-1).Transpose(), e.matrix(byPower.Data, k))
		e.matrix(byPower.Data, k-1).MulAdd(e.matrix(byPower.Data, k), shifted)
	}
	return byShifted.Scale(e.baseS)
}
