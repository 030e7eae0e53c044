package simd

// With four states, a vector is one register. Row r of a twisted matrix holds the entries
// (i, i XOR r), so a product takes three shuffles of that register, which the gradient shares.

func (t *Table) twisted() bool { return useAVX2 && t.width == 4 }

// twist sets backward to the twisted matrix m, and forward to its twisted transpose.
func twist(forward, backward []float64, m *[16]float64) {
	*(*[16]float64)(backward) = [16]float64{m[0], m[5], m[10], m[15], m[1], m[4], m[11], m[14], m[2], m[7], m[8], m[13], m[3], m[6], m[9], m[12]}
	*(*[16]float64)(forward) = [16]float64{m[0], m[5], m[10], m[15], m[4], m[1], m[14], m[11], m[8], m[13], m[2], m[7], m[12], m[9], m[6], m[3]}
}

// untwist sets a matrix of order n to the transpose of the one that is twisted in t.
func untwist(matrix []float64, n int, t *[16]float64) {
	if n == 4 {
		*(*[16]float64)(matrix) = [16]float64{t[0], t[5], t[10], t[15], t[4], t[1], t[14], t[11], t[8], t[13], t[2], t[7], t[12], t[9], t[6], t[3]}
		return
	}
	for i := range n {
		for j := range n {
			matrix[j*n+i] = t[((i^j)*4+i)&15]
		}
	}
}

// runFour scales the vectors only every sixteenth round, or more often if they then come near the end of the range of floating point.
func (c *Chain) runFour(t *Table, symbols []uint16) float64 {
	rounds, last := len(symbols)/Lanes, len(symbols)-Lanes
	for skip := 15; ; skip /= 4 {
		scales := c.scales[:(rounds+skip)/(skip+1)*Lanes]
		forward4AVX2(&symbols[0], rounds, skip, &t.forward[0], &c.forward[0], &scales[0])
		if logs, moderate := sumOfLogs(scales); moderate || skip == 0 {
			backward4AVX2(&symbols[last], rounds, skip, &t.backward[0], &c.forward[4*last], &scales[len(scales)-Lanes], &c.gradients[0])
			return -logs
		}
	}
}
