package linalg

import "sync"

// A Scratch lends matrices until it is released, which spares the collector a gigabyte a fit.
type Scratch struct {
	values []float64
	used   int
}

var scratches = sync.Pool{New: func() any { return new(Scratch) }}

// NewScratch returns one for a single goroutine.
func NewScratch() *Scratch { return scratches.Get().(*Scratch) }

// Zeros lends a matrix of zeros.
func (s *Scratch) Zeros(rows, cols int) Real {
	size := (rows*cols + 3) &^ 3 // which keeps each aligned for vectors
	if s.used += size; s.used > len(s.values) {
		return Zeros(rows, cols)
	}
	values := s.values[s.used-size : s.used]
	clear(values)
	return Real{rows, cols, cols, values}
}

// Release takes all back, and makes room for as much next time, unless that is more than is worth keeping.
func (s *Scratch) Release() {
	const mostValues = 1 << 18
	if len(s.values) < min(s.used, mostValues) {
		s.values = make([]float64, min(2*s.used, mostValues))
	}
	s.used = 0
	scratches.Put(s)
}
