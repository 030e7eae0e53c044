//go:build !amd64 || purego

package simd

// With useAVX2 false the kernels are never called, so they need no value.
var (
	useAVX2 = false

	mulAddAVX2    func(c, a, b *float64, cStride, aStride, bStride, rows, inner, cols int)
	mulAdd4AVX2   func(c, a, b *[16]float64)
	censorAVX2    func(chain *float64, stride, states, keep int)
	forward4AVX2  func(symbols *uint16, rounds, skip int, matrices, forward, scales *float64)
	forwardAVX2   func(symbols *uint16, steps int, matrices, forward, scales *float64, width int)
	backward4AVX2 func(lastSymbols *uint16, rounds, skip int, matrices, lastForward, lastScales, gradients *float64)
	backwardAVX2  func(symbols *uint16, steps int, transposed, forward, scales, gradients, backward *float64, width int)

	dropBytesAVX2   func(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, rooms *[Buckets]float64, dropped, episodes *[Buckets]int)
	dropPacketsAVX2 func(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, places int) (dropped, episodes int)
	busyPeriodAVX2  func(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, fewest int) (taken, peak int, most float64)
)

// Prefetch is only a hint, and here does nothing.
func Prefetch(*int64, *uint32, *uint32) {}
