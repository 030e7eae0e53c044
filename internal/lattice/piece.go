package lattice

import (
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A piece is a part of the time in which one cell drains, as long as nothing arrives.
type piece struct {
	// survive holds the probability of each phase at its end.
	survive linalg.Real
	// early and late share the seconds in each phase between its two ends, by nearness.
	early, late linalg.Real
}

// piece returns the part between two shares of a cell, by the phase at the cell's start.
func (l *Lattice) piece(from, to float64) piece {
	key := [2]float64{from, to}
	if p, known := l.pieces[key]; known {
		return p
	}
	p := l.lasting((to - from) * l.cellS)
	if from > 0 {
		before := l.piece(0, from).survive
		p = piece{linalg.Mul(before, p.survive), linalg.Mul(before, p.early), linalg.Mul(before, p.late)}
	}
	l.pieces[key] = p
	return p
}

// lasting returns a piece of the given length by scaling and squaring.
func (l *Lattice) lasting(seconds float64) piece {
	n := l.phases
	halvings := linalg.Halvings(2 * l.quickest * seconds)
	h, weights := math.Ldexp(seconds, -halvings), linalg.Zeros(3, linalg.TaylorTerms)
	for k, term := 0, 1.0; k < linalg.TaylorTerms; k++ {
		next := float64(k + 1)
		weights.Row(0)[k], weights.Row(1)[k], weights.Row(2)[k] = term, term*h/(next*(next+1)), term*h/(next+1)
		term *= l.quickest * h / next
	}
	// The three matrices commute, so one product moves them all on by the first.
	all, later := linalg.Real{Rows: 3 * n, Cols: n, Stride: n, Data: linalg.Mul(weights, l.powers).Data}, linalg.Zeros(3*n, n)
	split := func(m linalg.Real) piece { return piece{m.View(0, 0, n, n), m.View(n, 0, n, n), m.View(2*n, 0, n, n)} }
	p, second := split(all), split(later)
	for range halvings {
		later.Clear()
		later.MulAdd(all, p.survive)
		p.survive.Copy(second.survive.Flush())
		p.early.AddScaled(0.5, p.late).AddScaled(0.5, second.early)
		p.late.Scale(0.5).AddScaled(0.5, second.early).AddScaled(1, second.late)
	}
	return p
}
