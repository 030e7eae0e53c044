package simd

import (
	"math"
	"slices"
)

// Lanes is how many independent sequences a Chain interleaves. Step t follows
// step t - Lanes, so that the processor can overlap neighbouring steps.
const Lanes = 8

// A Table holds a matrix for each symbol, laid out for a Chain.
type Table struct {
	// states is the order of the matrices, and width that with dead states added, up to a multiple of 4.
	states, width     int
	forward, backward []float64
}

// NewTable returns a table of zeros.
func NewTable(states, symbols int) *Table {
	width := (states + 3) &^ 3
	return &Table{states, width, make([]float64, symbols*width*width), make([]float64, symbols*width*width)}
}

// Set copies the matrices, which follow one another.
func (t *Table) Set(matrices []float64) {
	n, w := t.states, t.width
	for symbol := range len(matrices) / (n * n) {
		matrix, forward, backward := matrices[symbol*n*n:][:n*n], t.forward[symbol*w*w:][:w*w], t.backward[symbol*w*w:][:w*w]
		if n == w && t.twisted() {
			twist(forward, backward, (*[16]float64)(matrix))
			continue
		}
		clear(backward)
		transpose(backward, w, matrix, n)
		transpose(forward, w, backward, w)
		if t.twisted() {
			twist(forward, backward, new([16]float64(forward)))
		}
	}
}

// transpose copies as much as fits of a square matrix into one of another order.
func transpose(to []float64, toOrder int, from []float64, fromOrder int) {
	n := min(toOrder, fromOrder)
	for i := range n {
		for j, x := range from[i*fromOrder:][:n] {
			to[j*toOrder+i] = x
		}
	}
}

// A Chain is the memory of the scaled forward-backward pass. The zero value is ready.
type Chain struct {
	// forward holds the vector before each step, and scales one over each step's probability.
	forward, scales []float64
	// gradients are laid out as the table's matrices are.
	gradients []float64
}

// Run returns the log-likelihood of chunks of interleaved sequences, each from a uniform law. The caller keeps the symbols in range.
// It sets gradients to the derivative by each matrix, transposed: a change dM adds the trace of G dM.
func (c *Chain) Run(t *Table, chunks [][]uint16, gradients []float64) (logLikelihood float64) {
	n, w := t.states, t.width
	c.gradients = append(c.gradients[:0], make([]float64, len(t.forward))...)
	for _, symbols := range chunks {
		if len(c.scales) < len(symbols) || len(c.forward) < (len(symbols)+Lanes)*w {
			c.forward, c.scales = make([]float64, (len(symbols)+Lanes)*w), make([]float64, len(symbols))
		}
		clear(c.forward[:Lanes*w])
		for i := range Lanes * n {
			c.forward[i/n*w+i%n] = 1 / float64(n)
		}
		if t.twisted() {
			logLikelihood += c.runFour(t, symbols)
			continue
		}
		backward := slices.Repeat([]float64{1}, (Lanes+1)*w) // one vector a lane, and one to work in
		if useAVX2 {
			forwardAVX2(&symbols[0], len(symbols), &t.forward[0], &c.forward[0], &c.scales[0], w)
			backwardAVX2(&symbols[0], len(symbols), &t.backward[0], &c.forward[0], &c.scales[0], &c.gradients[0], &backward[0], w)
		} else {
			c.forwardGo(t, symbols)
			c.backwardGo(t, symbols, backward)
		}
		logs, _ := sumOfLogs(c.scales[:len(symbols)])
		logLikelihood -= logs
	}
	for symbol := range len(gradients) / (n * n) {
		gradient, sums := gradients[symbol*n*n:][:n*n], c.gradients[symbol*w*w:][:w*w]
		if t.twisted() {
			untwist(gradient, n, (*[16]float64)(sums))
		} else {
			transpose(gradient, n, sums, w)
		}
	}
	return logLikelihood
}

func (c *Chain) forwardGo(table *Table, symbols []uint16) {
	w := table.width
	for t, symbol := range symbols {
		next := c.forward[(t+Lanes)*w:][:w]
		vectorTimes(next, c.forward[t*w:][:w], table.forward[int(symbol)*w*w:])
		total := 0.0
		for _, x := range next {
			total += x
		}
		c.scales[t] = 1 / total
		for j := range next {
			next[j] *= c.scales[t]
		}
	}
}

func (c *Chain) backwardGo(table *Table, symbols []uint16, backward []float64) {
	w := table.width
	scaled := backward[Lanes*w:][:w]
	for t, symbol := range slices.Backward(symbols) {
		lane, offset := backward[t%Lanes*w:][:w], int(symbol)*w*w
		for j, x := range lane {
			scaled[j] = x * c.scales[t]
		}
		for i, x := range c.forward[t*w:][:w] {
			row := c.gradients[offset+i*w:][:w]
			for j, y := range scaled {
				row[j] += x * y
			}
		}
		vectorTimes(lane, scaled, table.backward[offset:])
	}
}

// vectorTimes sets product to v times a square matrix whose width is a multiple of 4.
func vectorTimes(product, v, matrix []float64) {
	for j := 0; j < len(v); j += 4 {
		var s0, s1, s2, s3 float64
		for i, x := range v {
			m := matrix[i*len(v)+j:][:4]
			s0, s1, s2, s3 = s0+x*m[0], s1+x*m[1], s2+x*m[2], s3+x*m[3]
		}
		product[j], product[j+1], product[j+2], product[j+3] = s0, s1, s2, s3
	}
}

// sumOfLogs adds the exponents and multiplies the fractions of positive values, whose number is a multiple of 4.
// It also reports whether all are moderate: from 2^-511 to 2^513. If not, it takes the logarithm of each.
func sumOfLogs(values []float64) (sum float64, moderate bool) {
	const fractionBits, bias = 52, 1023
	const one, least = bias << fractionBits, (bias - 511) << fractionBits
	product, exponents, spread := 1.0, 0, uint64(0)
	fraction := func(x float64) float64 {
		bits := math.Float64bits(x)
		exponents += int(bits>>fractionBits) - bias
		spread |= bits - least
		return math.Float64frombits(bits&(1<<fractionBits-1) | one)
	}
	for rest := values; len(rest) >= 4; rest = rest[4:] {
		product *= (fraction(rest[0]) * fraction(rest[1])) * (fraction(rest[2]) * fraction(rest[3]))
		if product > 1e100 {
			product = fraction(product)
		}
	}
	if spread < 1024<<fractionBits {
		return float64(exponents)*math.Ln2 + math.Log(product), true
	}
	for _, x := range values {
		sum += math.Log(x)
	}
	return sum, false
}
