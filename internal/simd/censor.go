package simd

// Rewards is how many columns of a censored chain come before those of its states.
const Rewards = 4

// CensorStride returns the least stride of a chain that Censor can work on.
func CensorStride(states int) int { return (Rewards + states + 6) &^ 3 }

// Censor leaves a chain as it is seen in its first keep states alone. Each row
// holds a state's rewards and then its rates, of which the diagonal plays no part.
// The other rows and columns are spoilt.
//
// Each pivot is the sum of what leaves its state, so nothing is subtracted.
func Censor(chain Block, states, keep int) {
	if keep >= states {
		return
	}
	_, _ = chain.Data[states*chain.Stride-1], chain.Data[:chain.Stride:chain.Stride][CensorStride(states)-1]
	if useAVX2 && keep > 0 {
		censorAVX2(&chain.Data[0], chain.Stride, states, keep)
		return
	}
	for k := states - 1; k >= keep; k-- {
		pivot, leaving := chain.Data[k*chain.Stride:][:Rewards+k], 0.0
		for _, rate := range pivot[Rewards:] {
			leaving += rate
		}
		for i := range k {
			row := chain.Data[i*chain.Stride:][:len(pivot)+1]
			if share := row[len(pivot)] / leaving; share != 0 {
				for j, x := range pivot {
					row[j] += share * x
				}
			}
		}
	}
}
