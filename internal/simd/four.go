package simd

// With four states, a vector is one register. Row r of a twisted matrix holds the entries
// (i, i XOR r), so a product takes three shuffles of that register, which the gradient shares.

func twisted(width int) bool { return useAVX2 && width == 4 }

// twist returns, for each place of a twisted matrix, the row and the column of its entry.
func twist(place int) (row, col int) { return place & 3, place&3 ^ place>>2 }

// runFour scales the vectors only every fourth round, unless they then come near the end of the range of floating point.
func (c *Chain) runFour(t *Table, symbols []uint16, gradients []float64) float64 {
	rounds, last := len(symbols)/Lanes, len(symbols)-Lanes
	for skip := 3; ; skip = 0 {
		scales := c.scales[:(rounds+skip)/(skip+1)*Lanes]
		forward4AVX2(&symbols[0], rounds, skip, &t.forward[0], &c.forward[0], &scales[0])
		if logs, moderate := sumOfLogs(scales); moderate || skip == 0 {
			backward4AVX2(&symbols[last], rounds, skip, &t.backward[0], &c.forward[4*last], &scales[len(scales)-Lanes], &gradients[0])
			return -logs
		}
	}
}
