package simd

import (
	"fmt"
	"math"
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

func TestMulAddSquareMatchesGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 6))
	eachPath(func(path string) {
		for n := 1; n <= 6; n++ {
			got, a, b := random(rng, n*n), random(rng, n*n), random(rng, n*n)
			var want mat.Dense
			want.Mul(mat.NewDense(n, n, a), mat.NewDense(n, n, b))
			floats.Add(want.RawMatrix().Data, got)
			if MulAddSquare(got, a, b, n); !floats.EqualApprox(got, want.RawMatrix().Data, 1e-13) {
				t.Errorf("%s: order %d differs from gonum", path, n)
			}
		}
	})
}

// randomChain returns a function that runs a pass, and gives the gradients and then the log-likelihood.
func randomChain(states, rounds, symbols int, size float64) func() []float64 {
	rng, table := rand.New(rand.NewPCG(2, 2)), NewTable(states, symbols)
	steps, matrices := make([]uint16, rounds*Lanes), random(rng, symbols*states*states)
	for i := range steps {
		steps[i] = uint16(rng.IntN(symbols))
	}
	floats.Scale(size, matrices)
	table.Set(matrices)
	chain, results := new(Chain), make([]float64, len(matrices)+1)
	return func() []float64 {
		results[len(matrices)] = chain.Run(table, [][]uint16{steps}, results)
		return results
	}
}

func TestChainMatchesItsTwin(t *testing.T) {
	if !useAVX2 {
		t.Skip("only the twin runs here")
	}
	for _, states := range []int{3, 4, 8, 12, 20} {
		for rounds := 1; rounds <= 18; rounds++ {
			for _, size := range []float64{1, 1e-20, 1e-90, 1e90} { // a few steps of all but the first would leave the range
				var results [][]float64
				eachPath(func(string) { results = append(results, randomChain(states, rounds, 5, size)()) })
				if !floats.EqualFunc(results[0], results[1], func(a, b float64) bool { return scalar.EqualWithinRel(a, b, 1e-12) }) {
					t.Errorf("%d states, %d rounds, entries of %g: the kernel and its twin differ", states, rounds, size)
				}
			}
		}
	}
}

func BenchmarkChain(b *testing.B) {
	for _, states := range []int{4, 8, 16} {
		eachPath(func(path string) {
			b.Run(fmt.Sprintf("states=%d/%s", states, path), func(b *testing.B) {
				run := randomChain(states, 1024, 300, 1)
				for b.Loop() {
					run()
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*1024*Lanes), "ns/packet")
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

// Package replay holds the kernels to exact arithmetic.
func TestDropsMatchTheirTwins(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 7))
	for range 200 {
		timesNS, lengths := make([]int64, 1+rng.IntN(300)), make([]uint32, 300)
		nowNS := int64(1e18)
		for i := range timesNS { // round numbers make many ties
			nowNS += 1e5 * rng.Int64N(8)
			timesNS[i], lengths[i] = nowNS, 50*rng.Uint32N(6)
		}
		rateBPS, places := []float64{2e6, 3e6, 4e6, math.Pi * 1e6}[rng.IntN(4)], 1+rng.IntN(7)
		sizes := []float64{100, 250, 50 * float64(rng.IntN(30)), 1e3 * rng.Float64()}
		var results []string
		eachPath(func(string) {
			inBytes := fmt.Sprint(DropBytes(timesNS, lengths, rateBPS, sizes...))
			inPackets := fmt.Sprint(DropPackets(timesNS, lengths, rateBPS, places, make([]float64, 8)))
			period := fmt.Sprint(BusyPeriod(timesNS, lengths, rateBPS, places*places, make([]float64, 8)))
			results = append(results, inBytes+"; "+inPackets+"; "+period)
		})
		if results[0] != results[len(results)-1] {
			t.Fatalf("sizes %v, and %d places: %q", sizes, places, results)
		}
	}
}

func TestSumOfLogs(t *testing.T) {
	for _, size := range []float64{1, 1e-140, 1e150, 1e-200, 1e250} {
		values, want := random(rand.New(rand.NewPCG(5, 5)), 4000), 0.0
		for i := range values {
			values[i] *= size
			want += math.Log(values[i])
		}
		if got, moderate := sumOfLogs(values); !scalar.EqualWithinRel(got, want, 1e-12) || moderate != (math.Abs(math.Log10(size)) < 160) {
			t.Errorf("at %g: %g and %t, want %g", size, got, moderate, want)
		}
	}
}
