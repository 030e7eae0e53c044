package model

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// gapChain follows the phase from packet to packet. A gap is the time between
// two packets, so it is zero inside a batch.
type gapChain struct {
	// start is the law of the phase just after a batch.
	start []float64
	// dwell holds the expected seconds in each phase until the next batch.
	dwell linalg.Real
	// batches is the share of packets that lead a batch.
	batches float64
}

func (a Arrivals) gapChain() gapChain {
	arriving := a.weighted(perEvent)
	return gapChain{
		start:   linalg.Normalize(linalg.VecMul(a.Stationary(), arriving)),
		dwell:   linalg.Absorb(linalg.FromRows(a.D0), arriving.RowSums(), linalg.Identity[float64](a.Phases())),
		batches: a.rate(perEvent) / a.RatePPS(),
	}
}

// GapMoment returns the mean of the k-th power of the seconds between two
// packets, for k of 1 or more. Packets of one batch are zero seconds apart.
func (a Arrivals) GapMoment(k int) float64 {
	chain := a.gapChain()
	v := chain.start
	for i := 1; i <= k; i++ {
		v = linalg.VecMul(v, chain.dwell)
		linalg.Scale(v, float64(i))
	}
	return chain.batches * linalg.Sum(v)
}

// GapTail returns the share of gaps that are longer than the given seconds.
func (a Arrivals) GapTail(seconds float64) float64 {
	chain := a.gapChain()
	e, logScale := linalg.ScaledExp(linalg.FromRows(a.D0), seconds)
	return min(chain.batches*linalg.Dot(chain.start, e.RowSums())*math.Exp(logScale), 1)
}

// GapAutocorrelation returns the correlation of gaps 1 to maxLag packets apart.
func (a Arrivals) GapAutocorrelation(maxLag int) []float64 {
	chain := a.gapChain()
	mean := a.GapMoment(1)
	variance := a.GapMoment(2) - mean*mean
	meanGaps := chain.dwell.RowSums()

	// ahead[k] weighs the phase in which the gap k packets on begins, by the first gap.
	ahead := linalg.Zeros(maxLag+1, a.Phases())
	copy(ahead.Row(0), linalg.VecMul(chain.start, chain.dwell))
	events := make([]linalg.Real, len(a.Events))
	for i, e := range a.Events {
		events[i] = linalg.Mul(chain.dwell, linalg.FromRows(e.D))
	}
	correlations := make([]float64, maxLag)
	for lag := range maxLag {
		for i, e := range a.Events {
			if next := lag + e.BatchSize(); next <= maxLag {
				linalg.RowVector(ahead.Row(next)).MulAdd(linalg.RowVector(ahead.Row(lag)), events[i])
			}
		}
		correlations[lag] = (chain.batches*linalg.Dot(ahead.Row(lag+1), meanGaps) - mean*mean) / variance
	}
	return correlations
}

// Dispersion returns the variance over the mean of the packets in a window of
// the given seconds: 1 for a Poisson process, and more for bursts.
func (a Arrivals) Dispersion(seconds float64) float64 {
	// Counts are taken less their mean from the start, so that no large terms cancel at the end.
	n, rate := a.Phases(), a.RatePPS()
	centred := a.weighted(perPacket).AddScaled(-rate, linalg.Identity[float64](n))
	squares := a.weighted(func(e Event) float64 { return perPacket(e) * perPacket(e) / 2 })
	generator := a.generator()

	// The moments 0, 1 and 2 (halved) of the count are the first terms in z of exp((generator + centred z + squares z²) t).
	// A series in z is its three terms, side by side.
	term := func(series linalg.Real, k int) linalg.Real { return series.Columns(k*n, n) }
	multiply := func(product, left, right linalg.Real) {
		product.Clear()
		for k := range 3 {
			product.Columns(k*n, (3-k)*n).MulAdd(term(left, k), right.Columns(0, (3-k)*n))
		}
	}
	exponent, e, next := linalg.Zeros(n, 3*n), linalg.Zeros(n, 3*n), linalg.Zeros(n, 3*n)
	for k, block := range []linalg.Real{generator, centred, squares} {
		term(exponent, k).Copy(block)
	}
	halvings, identity := linalg.Halvings(linalg.Dense(exponent).Norm(math.Inf(1))*seconds), linalg.Identity[float64](n)
	for k := linalg.TaylorTerms; k > 0; k-- {
		multiply(next, exponent, e)
		e, next = next.Scale(math.Ldexp(seconds, -halvings)/float64(k)).AddScaled(1, identity), e
	}
	for range halvings {
		multiply(next, e, e)
		e, next = next, e
		for i := range n {
			linalg.Normalize(term(e, 0).Row(i)) // or rounding would double at each step
		}
	}
	return 2 * linalg.Dot(a.Stationary(), term(e, 2).RowSums()) / (rate * seconds)
}

// lengthChain follows lengths from batch to batch, or from packet to packet
// where they are independent of the arrivals.
type lengthChain struct {
	start []float64
	// Step c has the probabilities steps[c], and brings repeats[c] packets of bytes[c].
	steps   []linalg.Real
	bytes   []float64
	repeats []int
}

func (m Model) lengthChain() (chain lengthChain) {
	if l := m.Lengths; l != nil {
		for c := range l.Bytes {
			chain.steps, chain.repeats = append(chain.steps, l.emitting(c)), append(chain.repeats, 1)
		}
		chain.start, chain.bytes = l.Stationary(), l.Bytes
		return chain
	}
	gaps := m.Arrivals.gapChain()
	chain.start = gaps.start
	for _, e := range m.Arrivals.Events {
		chain.steps = append(chain.steps, linalg.Mul(gaps.dwell, linalg.FromRows(e.D)))
		chain.bytes, chain.repeats = append(chain.bytes, e.Bytes), append(chain.repeats, e.BatchSize())
	}
	return chain
}

// emitting returns the probabilities of emitting class c and moving from state to state.
func (l Lengths) emitting(c int) linalg.Real {
	step := linalg.FromRows(l.Transition)
	for i := range step.Rows {
		linalg.Scale(step.Row(i), l.Emission[i][c])
	}
	return step
}

// LengthMoment returns the mean of the k-th power of a packet's bytes, or 0
// for a model without lengths.
func (m Model) LengthMoment(k int) (moment float64) {
	bytes, shares := m.LengthShares()
	for c, share := range shares {
		moment += share * math.Pow(bytes[c], float64(k))
	}
	return moment
}

// LengthAutocorrelation returns the correlation of lengths 1 to maxLag packets
// apart. It is zero throughout if all packets are alike.
func (m Model) LengthAutocorrelation(maxLag int) []float64 {
	chain, mean := m.lengthChain(), m.LengthMoment(1)
	// ahead[k] weighs the state before a step that starts k packets on, by the first length.
	ahead := linalg.Zeros(maxLag+1, len(chain.start))
	covariances := make([]float64, maxLag+1)
	// take adds the step of class c, entered with the given weights, which covers the lags from first up to next.
	take := func(weights []float64, c, first, next int) {
		after := linalg.VecMul(weights, chain.steps[c])
		for lag := first; lag < min(next, maxLag+1); lag++ {
			covariances[lag] += linalg.Sum(after) * (chain.bytes[c] - mean)
		}
		if next <= maxLag {
			linalg.AddScaled(ahead.Row(next), 1, after)
		}
	}
	for c, repeats := range chain.repeats {
		weights := slices.Clone(chain.start)
		linalg.Scale(weights, chain.bytes[c]-mean)
		for left := 1; left <= repeats; left++ {
			take(weights, c, 0, left)
		}
	}
	for lag := 1; lag <= maxLag; lag++ {
		for c, repeats := range chain.repeats {
			take(ahead.Row(lag), c, lag, lag+repeats)
		}
	}
	if covariances[0] <= 1e-20*mean*mean {
		return make([]float64, maxLag)
	}
	linalg.Scale(covariances, 1/covariances[0])
	return covariances[1:]
}

// LengthLogLikelihood returns that of a sequence of lengths, for each of them. Each counts as the model's
// length that is nearest it, and gaps play no part. It is NaN for a model without lengths, or with batches that have them.
func (m Model) LengthLogLikelihood(lengths []uint32) float64 {
	chain := m.lengthChain()
	if !m.HasLengths() || slices.Max(chain.repeats) > 1 {
		return math.NaN()
	}
	bytes, _ := m.LengthShares()
	steps := make([]linalg.Real, len(bytes))
	for i := range steps {
		steps[i] = linalg.Zeros(len(chain.start), len(chain.start))
	}
	for c, step := range chain.steps {
		steps[slices.Index(bytes, chain.bytes[c])].AddScaled(1, step)
	}
	law, next, sum := slices.Clone(chain.start), make([]float64, len(chain.start)), 0.0
	for _, length := range lengths {
		nearest := 0
		for nearest+1 < len(bytes) && 2*float64(length) > bytes[nearest]+bytes[nearest+1] {
			nearest++
		}
		clear(next)
		linalg.RowVector(next).MulAdd(linalg.RowVector(law), steps[nearest])
		total := linalg.Sum(next)
		if total == 0 {
			return math.Inf(-1)
		}
		linalg.Scale(next, 1/total)
		law, next, sum = next, law, sum+math.Log(total)
	}
	return sum / float64(len(lengths))
}
