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
	// trialWork is spent in the hope that a sweep settles sooner than forecast.
	trialWork = 1e10
	maxMemory = 2 << 30
	maxLoad   = 100
	// maxPackets bounds a buffer whose every level gets a number.
	maxPackets = 10_000_000
	maxSize    = 1 << 50
)

// A meter counts work in floating-point operations. Once err is set, loops
// wind down and their results mean nothing.
type meter struct {
	ctx          context.Context
	spent, limit float64
	err          error
}

func (m *meter) spend(work float64) {
	m.spent += work
	m.expect(0)
}

// expect refuses the work to come if it would pass the limit.
func (m *meter) expect(work float64) {
	if m.err != nil {
		return
	}
	if m.err = m.ctx.Err(); m.err == nil && m.spent+work > m.limit {
		m.err = diag.Errorf("%w: it needs %.1e operations or more, and the limit is %.1e; use fewer phases or a smaller buffer, or %s",
			ErrTooLarge, m.spent+work, m.limit, diag.ForSetting("max-work", "raise the limit"))
	}
}

func (m *meter) hold(bytes float64) {
	if m.err == nil && bytes > maxMemory {
		m.err = fmt.Errorf("%w: it needs %s of memory, and the limit is %s; use fewer phases or a smaller buffer", ErrTooLarge, units.Bytes(bytes), units.Bytes(maxMemory))
	}
}

func scalarBytes[T linalg.Scalar]() float64 { return float64(unsafe.Sizeof(T(0))) }

// productCost counts a matrix product. Thin ones cost as much as ones that fill the vector unit.
func productCost[T linalg.Scalar](rows, inner, cols int) float64 {
	parts := scalarBytes[T]() / 8
	return 1000 + 2*parts*parts*float64(max(rows, 4))*float64(inner)*float64(max(cols, 8))
}
