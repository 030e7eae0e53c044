package fitmap

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/simd"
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
	// The gradients are transposed, as those of a pass are.
	values, gradients, logScales, shrinks []float64
	// The first octave is Σ weights[bin][k] powers[k], with powers of (D0 + its quickest rate) baseS.
	powers  linalg.Real
	weights linalg.Real
	baseS   float64
}

func (e *exponentials) matrix(all []float64, i int) []float64 { return all[i*e.n*e.n:][:e.n*e.n] }

func (e *exponentials) value(bin int) []float64    { return e.matrix(e.values, e.below+bin) }
func (e *exponentials) gradient(bin int) []float64 { return e.matrix(e.gradients, e.below+bin) }
func (e *exponentials) logScale(bin int) float64   { return e.logScales[e.below+bin] }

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
		e.logScales, e.shrinks = make([]float64, count), make([]float64, count)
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
		simd.MulAddSquare(square, root, root, e.n)
		e.shrinks[i] = linalg.Shrink(square, 1e-100) // smaller entries do not matter, and their products would be slow
		e.logScales[i] = 2*e.logScales[i-e.perOctave] - math.Log(e.shrinks[i])
	}
}

// back turns the gradients by the values into the gradient by D0.
func (e *exponentials) back() []float64 {
	for i := e.below + e.bins - 1; i >= e.perOctave; i-- {
		outer, inner, root := e.matrix(e.gradients, i), e.matrix(e.gradients, i-e.perOctave), e.matrix(e.values, i-e.perOctave)
		linalg.Scale(outer, e.shrinks[i])
		simd.MulAddSquare(inner, outer, root, e.n)
		simd.MulAddSquare(inner, root, outer, e.n)
	}
	byPower := linalg.Mul(e.weights.Transpose(), e.firstOctave(e.gradients))
	byShifted := make([]float64, e.n*e.n)
	for k := linalg.TaylorTerms - 1; k > 0; k-- {
		simd.MulAddSquare(byShifted, byPower.Row(k), e.powers.Row(k-1), e.n)
		simd.MulAddSquare(byPower.Row(k-1), e.powers.Row(1), byPower.Row(k), e.n)
	}
	linalg.Scale(byShifted, e.baseS)
	return byShifted
}
