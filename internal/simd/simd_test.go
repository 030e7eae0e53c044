package simd

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"
)

func random(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.Float64()
	}
	return values
}

// eachPath runs f with the pure Go twins, then with what this processor would use.
func eachPath(f func(name string)) {
	available := useAVX2
	useAVX2 = false
	f("go")
	if useAVX2 = available; available {
		f("avx2")
	}
}

func TestMulAddMatchesGonumAndStaysInItsBlock(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	eachPath(func(path string) {
		for range 300 {
			rows, inner, cols := 1+rng.IntN(11), 1+rng.IntN(200), 1+rng.IntN(21)
			a, b := random(rng, rows*inner), random(rng, inner*cols)
			stride := cols + rng.IntN(3)
			got := random(rng, rows*stride)
			want := mat.NewDense(rows, stride, slices.Clone(got))
			var product mat.Dense
			product.Mul(mat.NewDense(rows, inner, a), mat.NewDense(inner, cols, b))
			block := want.Slice(0, rows, 0, cols).(*mat.Dense)
			block.Add(block, &product)

			MulAdd(Block{got, stride}, Block{a, inner}, Block{b, cols}, rows, inner, cols)
			if !floats.EqualApprox(got, want.RawMatrix().Data, 1e-13) {
				t.Fatalf("%s: %d×%d×%d differs from gonum", path, rows, inner, cols)
			}
		}
	})
}

func randomChain(width, steps, symbols int) (chain *Chain, matrices []float64) {
	rng := rand.New(rand.NewPCG(2, 2))
	chain = &Chain{width, make([]uint16, steps), random(rng, (steps+Lanes)*width), make([]float64, steps)}
	for i := range chain.Symbols {
		chain.Symbols[i] = uint16(rng.IntN(symbols))
	}
	return chain, random(rng, symbols*width*width)
}

func TestChainMatchesItsTwin(t *testing.T) {
	if !useAVX2 {
		t.Skip("only the twin runs here")
	}
	for _, width := range []int{4, 8, 12, 20} {
		var results [][]float64
		eachPath(func(string) {
			chain, matrices := randomChain(width, 8*Lanes, 5)
			gradients := make([]float64, len(matrices))
			chain.RunForward(matrices)
			chain.RunBackward(matrices, gradients)
			results = append(results, slices.Concat(chain.Forward, chain.Scales, gradients))
		})
		if !floats.EqualApprox(results[0], results[1], 1e-12) {
			t.Errorf("width %d: the kernel and its twin differ", width)
		}
	}
}

func BenchmarkChain(b *testing.B) {
	for _, width := range []int{4, 8, 16} {
		eachPath(func(path string) {
			b.Run(fmt.Sprintf("states=%d/%s", width, path), func(b *testing.B) {
				chain, matrices := randomChain(width, 8192, 300)
				gradients := make([]float64, len(matrices))
				for b.Loop() {
					chain.RunForward(matrices)
					chain.RunBackward(matrices, gradients)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*8192), "ns/packet")
			})
		})
	}
}

func BenchmarkMulAdd(b *testing.B) {
	for _, n := range []int{4, 16, 40, 400} {
		eachPath(func(path string) {
			b.Run(fmt.Sprintf("n=%d/%s", n, path), func(b *testing.B) {
				x, sum := Block{random(rand.New(rand.NewPCG(3, 3)), n*n), n}, Block{make([]float64, n*n), n}
				for b.Loop() {
					MulAdd(sum, x, x, n, n, n)
				}
				b.ReportMetric(float64(2*n*n*n*b.N)/float64(b.Elapsed()), "Gflop/s")
			})
		})
	}
}

// The rewards of one state, once all others are censored, are in the ratio of their stationary means.
func TestCensorMatchesADenseSolve(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	eachPath(func(path string) {
		for states := 1; states <= 21; states++ {
			stride := CensorStride(states)
			chain, balance := Block{random(rng, states*stride), stride}, mat.NewDense(states, states, nil)
			for i := range states {
				rates := chain.Data[i*stride+Rewards:][:states]
				rates[(i+2)%states] *= float64(rng.IntN(2) + 3/states)
				balance.SetCol(i, rates)
				balance.Set(i, i, rates[i]-floats.Sum(rates))
			}
			balance.SetRow(0, slices.Repeat([]float64{1}, states))
			var law, means mat.VecDense
			if err := law.SolveVec(balance, mat.NewVecDense(states, append([]float64{1}, make([]float64, states-1)...))); err != nil {
				t.Fatal(err)
			}
			means.MulVec(mat.NewDense(states, stride, chain.Data).T(), &law)

			Censor(chain, states, 1+states/2)
			Censor(chain, 1+states/2, 1)
			if got, want := chain.Data[3]/chain.Data[0], means.AtVec(3)/means.AtVec(0); !scalar.EqualWithinRel(got, want, 1e-11) {
				t.Errorf("%s, %d states: %g, want %g", path, states, got, want)
			}
		}
	})
}
