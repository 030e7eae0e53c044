package linalg

import (
	"math"
	"slices"
)

// Absorb returns what a chain collects before it leaks away, from each start:
// the x with leak[i] x[i] + Σj moves[i][j] (x[i] - x[j]) = gains[i]. Moves and
// leak may be probabilities or rates; the diagonal of moves plays no part.
//
// Each pivot is the sum of what leaves its state, so nothing is subtracted and
// tiny results keep their digits (Grassmann, Taksar and Heyman, 1985).
func Absorb[T Scalar](moves Matrix[T], leak []T, gains Matrix[T]) Matrix[T] {
	return AbsorbIn(New[T](moves.Rows, moves.Rows+1+gains.Cols), moves, leak, gains)
}

// AbsorbIn is Absorb in a matrix that holds the three side by side. The result is a part of it.
func AbsorbIn[T Scalar](work, moves Matrix[T], leak []T, gains Matrix[T]) Matrix[T] {
	n := moves.Rows
	work.Copy(moves)
	work.Columns(n, 1).Copy(ColumnVector(leak))
	work.Columns(n+1, gains.Cols).Copy(gains)
	pivotRow := New[T](1, work.Cols)
	for k := range n {
		row := work.Row(k)
		rest := pivotRow.Columns(0, work.Cols-k-1)
		copy(rest.Data, row[k+1:])
		rest.Scale(1 / Sum(row[k+1:n+1]))
		clear(row[k+1:])
		row[k] = 1
		work.Columns(k+1, rest.Cols).MulAdd(work.Columns(k, 1), rest)
	}
	return work.Columns(n+1, gains.Cols)
}

// Stationary returns the stationary law of a chain with one closed class.
// Moves may be probabilities or rates; the diagonal plays no part.
func Stationary(moves Real) []float64 {
	n := moves.Rows
	work, order := moves.Clone(), make([]int, n)
	for i := range order {
		order[i] = i
	}
	leaving := func(i, last int) float64 {
		work.Row(i)[i] = 0
		return Sum(work.Row(i)[:last+1])
	}
	// States go from the last to the first. One that hardly leaves changes
	// places with the quickest, so that a transient state never comes last.
	first := 0
	for k := n - 1; k > 0; k-- {
		pivot := leaving(k, k)
		if pivot < 1e-6 {
			quickest := k
			for i := range k {
				if rate := leaving(i, k); rate > pivot {
					quickest, pivot = i, rate
				}
			}
			work.swap(k, quickest)
			order[k], order[quickest] = order[quickest], order[k]
		}
		if pivot < Tiny {
			first = k
			break
		}
		for i := range k {
			work.Data[i*n+k] /= pivot
		}
		work.MulAdd(work.View(0, k, k, 1), work.View(k, 0, 1, k))
	}
	shares, law := make([]float64, n), make([]float64, n)
	for k := range n {
		if k <= first {
			shares[k] = 1
			continue
		}
		for i, share := range shares[:k] {
			shares[k] += share * work.Data[i*n+k]
		}
		if shares[k] > 1e100 {
			Scale(shares, 1/shares[k])
		}
	}
	for k, state := range order {
		law[state] = shares[k]
	}
	return Normalize(law)
}

// swap exchanges two states of a square matrix.
func (m Matrix[T]) swap(a, b int) {
	for i := range m.Rows {
		m.Row(i)[a], m.Row(i)[b] = m.Row(i)[b], m.Row(i)[a]
	}
	for j := range m.Cols {
		m.Row(a)[j], m.Row(b)[j] = m.Row(b)[j], m.Row(a)[j]
	}
}

// Quickest returns the highest rate at which a generator leaves a state.
func Quickest(rates Real) (quickest float64) {
	for i := range rates.Rows {
		quickest = max(quickest, -rates.Row(i)[i])
	}
	return quickest
}

// Halvings returns how often a step must be halved before rate times step is at most 1/2.
func Halvings(rateTimesStep float64) int {
	_, exponent := math.Frexp(rateTimesStep)
	return max(exponent+1, 0)
}

// TaylorTerms is how many terms of exp(x) reach full precision for x up to 1/2.
const TaylorTerms = 16

// Powers returns the first TaylorTerms powers of a, each as a row, so that a series in them is one product.
func Powers(a Real) Real {
	powers := Zeros(TaylorTerms, a.Rows*a.Rows)
	Square(powers.Data, a.Rows, 0).Copy(Identity[float64](a.Rows))
	for k := 1; k < TaylorTerms; k++ {
		Square(powers.Data, a.Rows, k).MulAdd(Square(powers.Data, a.Rows, k-1), a)
	}
	return powers
}

// Square views the i-th of the n by n matrices that follow one another in all.
func Square(all []float64, n, i int) Real { return Real{n, n, n, all[i*n*n:][:n*n]} }

// ScaledExp returns exp(a t) as e times exp(logScale), for a matrix with no
// negative entry off its diagonal. The largest entry of e is 1.
func ScaledExp(a Real, t float64) (e Real, logScale float64) {
	shift := Quickest(a)
	shifted := a.Clone().AddScaled(shift, Identity[float64](a.Rows))
	halvings := Halvings(slices.Max(shifted.RowSums()) * t)
	t = math.Ldexp(t, -halvings)
	e = Identity[float64](a.Rows)
	for k := TaylorTerms; k > 0; k-- {
		e = Identity[float64](a.Rows).AddScaled(t/float64(k), Mul(shifted, e))
	}
	logScale = rescale(e) - shift*t
	for range halvings {
		e = Mul(e, e)
		logScale = 2*logScale + rescale(e)
	}
	return e, logScale
}

// Shrink scales v to a largest entry of 1, and drops the entries that end below floor. It returns the factor.
func Shrink(v []float64, floor float64) float64 {
	largest := int64(math.Float64bits(Tiny))
	for _, x := range v {
		largest = max(largest, int64(math.Float64bits(x))) // positive numbers are in the order of their bits, whose maximum takes no branch
	}
	factor := 1 / math.Float64frombits(uint64(largest))
	for i, x := range v {
		if v[i] = x * factor; v[i] < floor {
			v[i] = 0
		}
	}
	return factor
}

func rescale(m Real) (logScale float64) { return -math.Log(Shrink(m.Data, Tiny)) }

// Perron returns the logarithm of the largest eigenvalue of a matrix with no
// negative entry, by repeated squaring.
func Perron(a Real) float64 {
	a = a.Clone()
	logRoot := rescale(a)
	for weight := 0.5; weight > 1e-17; weight /= 2 {
		a = Mul(a, a)
		logRoot += weight * rescale(a)
	}
	return logRoot
}
