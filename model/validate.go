package model

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/linalg"
)

const (
	maxPhases = 1024
	maxBatch  = 1_000_000
	maxBytes  = 1 << 30
	maxRate   = 1e30

	// A row may miss its sum by exactSlack in any model, and by roundedSlack
	// in a file, which is then repaired.
	exactSlack   = 1e-6
	roundedSlack = 0.01
)

// Validate returns the model's first fault, with its row and column counted from 1.
func (m Model) Validate() error { return m.validate(exactSlack) }

func (m Model) validate(slack float64) error {
	if err := m.Arrivals.validate(slack); err != nil {
		return err
	}
	if m.Lengths == nil {
		return nil
	}
	if m.Arrivals.Events[0].Bytes > 0 {
		return errors.New(`packet lengths are given twice; keep "bytes" on the events or "lengths", not both`)
	}
	return m.Lengths.validate(slack)
}

func checkPhases(phases int) error {
	if phases > maxPhases {
		return fmt.Errorf("the model would have %d phases, and the limit is %d; use a smaller one", phases, maxPhases)
	}
	return nil
}

func (a Arrivals) validate(slack float64) error {
	n := a.Phases()
	if n == 0 || len(a.Events) == 0 {
		return errors.New(`"arrivals" needs a matrix "d0" and a list "events", each with a matrix "d"`)
	}
	if err := checkPhases(n); err != nil {
		return err
	}
	if err := checkMatrix("arrivals.d0", a.D0, n, n, true); err != nil {
		return err
	}
	for i, e := range a.Events {
		name := fmt.Sprintf("arrivals.events, event %d", i+1)
		switch {
		case e.Packets < 0 || e.Packets > maxBatch:
			return fmt.Errorf(`%s: "packets" is %d; give 1 to %d`, name, e.Packets, maxBatch)
		case !(e.Bytes >= 0 && e.Bytes <= maxBytes):
			return fmt.Errorf(`%s: "bytes" is %g; give a length above 0 and up to %d`, name, e.Bytes, maxBytes)
		case (e.Bytes > 0) != (a.Events[0].Bytes > 0):
			return fmt.Errorf(`%s: only some events have "bytes"; give it on all or on none`, name)
		}
		if err := checkMatrix(name+", d", e.D, n, n, false); err != nil {
			return err
		}
	}
	if slices.Max(a.weighted(perEvent).Data) < 1/maxRate {
		return errors.New(`arrivals.events: no packet ever arrives; give "d" a rate above 0`)
	}
	for i, leaving := range a.leaving() {
		if !(math.Abs(leaving+a.D0[i][i]) <= slack*leaving) {
			return fmt.Errorf("arrivals.d0, row %d: the diagonal is %g, but the row's other rates, events included, sum to %g; "+
				"make it %g or mend a rate",
				i+1, a.D0[i][i], leaving, -leaving)
		}
	}
	return checkIrreducible("arrivals", a.generator())
}

// leaving returns, for each phase, the sum of all its rates but the diagonal of D0.
func (a Arrivals) leaving() []float64 {
	rates := linalg.FromRows(a.D0)
	for i := range rates.Rows {
		rates.Row(i)[i] = 0
	}
	return rates.AddScaled(1, a.weighted(perEvent)).RowSums()
}

func (l Lengths) validate(slack float64) error {
	states := len(l.Transition)
	if states == 0 || len(l.Bytes) == 0 {
		return errors.New(`"lengths" needs a list "bytes" and the matrices "transition" and "emission"`)
	}
	if err := checkPhases(states); err != nil {
		return err
	}
	for c, bytes := range l.Bytes {
		if !(bytes > 0 && bytes <= maxBytes) {
			return fmt.Errorf("lengths.bytes, entry %d: %g is not a length; give one above 0 and up to %d", c+1, bytes, maxBytes)
		}
	}
	if err := checkStochastic("lengths.transition", l.Transition, states, states, slack); err != nil {
		return err
	}
	if err := checkStochastic("lengths.emission", l.Emission, states, len(l.Bytes), slack); err != nil {
		return err
	}
	return checkIrreducible("lengths.transition", linalg.FromRows(l.Transition))
}

func checkMatrix(name string, matrix [][]float64, rows, cols int, freeDiagonal bool) error {
	if len(matrix) != rows {
		return fmt.Errorf("%s has %d rows; it needs %d", name, len(matrix), rows)
	}
	for i, row := range matrix {
		if len(row) != cols {
			return fmt.Errorf("%s, row %d has %d columns; it needs %d", name, i+1, len(row), cols)
		}
		for j, x := range row {
			if !(math.Abs(x) <= maxRate) {
				return fmt.Errorf("%s, row %d, column %d: %g is out of range; give a number up to %g", name, i+1, j+1, x, maxRate)
			}
			if x < 0 && !(freeDiagonal && i == j) {
				return fmt.Errorf("%s, row %d, column %d: %g is negative; only the diagonal of d0 may be", name, i+1, j+1, x)
			}
		}
	}
	return nil
}

func checkStochastic(name string, matrix [][]float64, rows, cols int, slack float64) error {
	if err := checkMatrix(name, matrix, rows, cols, false); err != nil {
		return err
	}
	for i, row := range matrix {
		if sum := linalg.Sum(row); !(math.Abs(sum-1) <= slack) {
			return fmt.Errorf("%s, row %d sums to %.6g; its probabilities must sum to 1", name, i+1, sum)
		}
	}
	return nil
}

func checkIrreducible(name string, moves linalg.Real) error {
	const cure = "the chain is reducible; add a rate between them or remove the row"
	if i := firstUnreached(moves); i >= 0 {
		return fmt.Errorf("%s: row %d cannot be reached from row 1, so %s", name, i+1, cure)
	}
	if i := firstUnreached(moves.Transpose()); i >= 0 {
		return fmt.Errorf("%s: row %d never leads back to row 1, so %s", name, i+1, cure)
	}
	return nil
}

// firstUnreached returns the first state that state 0 cannot reach, or -1.
func firstUnreached(moves linalg.Real) int {
	reached := make([]bool, moves.Rows)
	reached[0] = true
	for open := []int{0}; len(open) > 0; open = open[1:] {
		for j, rate := range moves.Row(open[0]) {
			if rate > 0 && !reached[j] {
				reached[j], open = true, append(open, j)
			}
		}
	}
	return slices.Index(reached, false)
}

// repair makes every row meet its sum, in place, and warns of those that missed visibly.
func (m Model) repair() (warnings []diag.Warning) {
	// missed reports whether a row needs mending: one that is right to rounding stays bit for bit.
	missed := func(name string, row int, miss float64, cure string) bool {
		if miss > exactSlack {
			warnings = append(warnings, diag.RowRepaired.Warn("give more digits if that matters",
				"%s, row %d missed its sum by %.2g%%, and %s", name, row+1, 100*miss, cure))
		}
		return miss > 1e-14
	}
	for i, leaving := range m.Arrivals.leaving() {
		if missed("arrivals.d0", i, math.Abs(1+m.Arrivals.D0[i][i]/leaving), "its diagonal was mended") {
			m.Arrivals.D0[i][i] = -leaving
		}
	}
	rescale := func(name string, matrix [][]float64) {
		for i, row := range matrix {
			if missed(name, i, math.Abs(linalg.Sum(row)-1), "it was scaled to 1") {
				linalg.Normalize(row)
			}
		}
	}
	if m.Lengths != nil {
		rescale("lengths.transition", m.Lengths.Transition)
		rescale("lengths.emission", m.Lengths.Emission)
	}
	return warnings
}
