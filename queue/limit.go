package queue

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/units"
)

const (
	// defaultWork is about a minute of one core.
	defaultWork = 1e12
	// trialWork is spent in the hope that a sweep settles sooner than estimated.
	trialWork = 1e10
	maxMemory = 2 << 30
	maxLoad   = 100
	// maxPackets bounds a buffer whose every level gets a number.
	maxPackets = 10_000_000
	maxSize    = 1 << 50
)

// A meter counts one question's work in floating-point operations. It refuses from an
// estimate, at once or after a trial, and never a question that it has let pass the trial.
// Once err is set, loops wind down and their results mean nothing.
type meter struct {
	ctx                     context.Context
	spent, estimated, limit float64
	// estimatedBytes is the memory to come.
	estimatedBytes float64
	err            error
}

func (m *meter) trial() float64 { return min(trialWork, m.limit/100) }

func (m *meter) spend(work float64) {
	m.spent += work
	if m.err == nil {
		m.err = m.ctx.Err()
	}
	if m.spent > m.trial() {
		m.refuse(m.estimated)
		m.hold(m.estimatedBytes)
	}
}

// expect refuses the work to come if it is sure to pass the limit.
func (m *meter) expect(work float64) {
	if m.spent <= m.trial() {
		m.refuse(m.spent + work)
	}
}

func (m *meter) refuse(work float64) {
	if m.err == nil && work > m.limit {
		m.err = diag.Errorf("%w: it needs about %.1e operations, and the limit is %.1e; use fewer phases or a smaller buffer, or %s",
			ErrTooLarge, work, m.limit, diag.ForSetting("max-work", "raise the limit"))
	}
}

func (m *meter) hold(bytes float64) {
	if m.err == nil && bytes > maxMemory {
		m.err = fmt.Errorf("%w: it needs %s of memory, and the limit is %s; use fewer phases or a smaller buffer",
			ErrTooLarge, units.Bytes(bytes), units.Bytes(maxMemory))
	}
}

func scalarBytes[T linalg.Scalar]() float64 { return float64(unsafe.Sizeof(T(0))) }

// productCost counts a matrix product. Thin ones cost as much as ones that fill the vector unit.
func productCost[T linalg.Scalar](rows, inner, cols int) float64 {
	parts := scalarBytes[T]() / 8
	return 1000 + 2*parts*parts*float64(max(rows, 4))*float64(inner)*float64(max(cols, 8))
}
