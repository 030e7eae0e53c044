// Package simd holds the inner loops of the fitters, solvers and replays. Each has an
// AVX2 version, chosen at run time, and a pure Go twin that defines what it
// does. The build tag purego leaves only the twins.
package simd

// Vectorized reports whether the AVX2 versions are in use.
func Vectorized() bool { return useAVX2 }

// A Block is a row-major matrix inside a slice.
type Block struct {
	Data   []float64
	Stride int
}

// MulAdd adds to c, of rows by cols, the product of a, of rows by inner, and b.
func MulAdd(c, a, b Block, rows, inner, cols int) {
	if rows == 0 || inner == 0 || cols == 0 {
		return
	}
	_, _, _ = c.Data[(rows-1)*c.Stride+cols-1], a.Data[(rows-1)*a.Stride+inner-1], b.Data[(inner-1)*b.Stride+cols-1]
	if !useAVX2 {
		mulAddGo(c, a, b, rows, inner, cols)
		return
	}
	const slice = 128 // rows of b that stay in the first-level cache
	for k := 0; k < inner; k += slice {
		mulAddAVX2(&c.Data[0], &a.Data[k], &b.Data[k*b.Stride], c.Stride, a.Stride, b.Stride, rows, min(slice, inner-k), cols)
	}
}

// MulAddSquare is MulAdd for matrices of order n with no gaps between their rows. It is quicker for small ones.
func MulAddSquare(c, a, b []float64, n int) {
	if useAVX2 && n == 4 {
		mulAdd4AVX2((*[16]float64)(c), (*[16]float64)(a), (*[16]float64)(b))
		return
	}
	MulAdd(Block{c, n}, Block{a, n}, Block{b, n}, n, n, n)
}

func mulAddGo(c, a, b Block, rows, inner, cols int) {
	for i := range rows {
		sum := c.Data[i*c.Stride:][:cols]
		for k, x := range a.Data[i*a.Stride:][:inner] {
			if x == 0 {
				continue
			}
			for j, y := range b.Data[k*b.Stride:][:cols] {
				sum[j] += x * y
			}
		}
	}
}
