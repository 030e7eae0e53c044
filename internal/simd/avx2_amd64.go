//go:build !purego

package simd

import "golang.org/x/sys/cpu"

var useAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasFMA

//go:noescape
func mulAddAVX2(c, a, b *float64, cStride, aStride, bStride, rows, inner, cols int)

//go:noescape
func mulAdd4AVX2(c, a, b *[16]float64)

//go:noescape
func forward4AVX2(symbols *uint16, rounds, skip int, matrices, forward, scales *float64)

//go:noescape
func forwardAVX2(symbols *uint16, steps int, matrices, forward, scales *float64, width int)

//go:noescape
func backward4AVX2(lastSymbols *uint16, rounds, skip int, matrices, lastForward, lastScales, gradients *float64)

//go:noescape
func backwardAVX2(symbols *uint16, steps int, transposed, forward, scales, gradients, backward *float64, width int)

//go:noescape
func censorAVX2(chain *float64, stride, states, keep int)

//go:noescape
func dropBytesAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, rooms *[Buckets]float64, dropped, episodes *[Buckets]int)

//go:noescape
func dropPacketsAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, places int) (dropped, episodes int)

//go:noescape
func busyPeriodAVX2(timesNS *int64, lengths *uint32, packets int, rate, perByte, slack float64, ring *float64, mask, fewest int) (taken, peak int, most float64)

// Prefetch has three values brought into the cache, without waiting for them.
//
//go:noescape
func Prefetch(a *int64, b, c *uint32)
