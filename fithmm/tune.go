package fithmm

import (
	"context"
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/series"
)

// Likelihood rewards the prediction of the next packet, while a queue feels a weak correlation
// over hundreds of them. A tuner moves a fit until it has the trace's autocorrelation,
// by the steps that cost the least likelihood.
type tuner struct {
	shape
	classes cluster.Classes
	// octaves holds the trace's mean autocorrelation at lag 1, at lags 2 and 3, at lags 4 to 7, and so on.
	octaves []float64
	// noise is the miss that the trace's own sampling explains.
	noise float64
}

const (
	mostOctaves = 10
	// A lag counts if the trace is so many times as long.
	packetsPerLag = 64
	tunedPackets  = 1 << 18
	tuningSteps   = 40
	// shareWeight holds the classes' shares, and so the mean length, more firmly than the correlations.
	shareWeight = 4
)

func newTuner(form shape, classes cluster.Classes, lengths []uint32) tuner {
	count := min(max(bits.Len(uint(len(lengths)/packetsPerLag))-1, 1), mostOctaves)
	observed := series.Autocorrelation(len(lengths), tunedPackets, firstLags(1<<count-1), lengthOf(lengths))
	t := tuner{shape: form, classes: classes, noise: samplingNoise(min(len(lengths), tunedPackets))}
	for k := range count {
		t.octaves = append(t.octaves, stat.Mean(observed[1<<k-1:2<<k-1], nil))
	}
	return t
}

// samplingNoise is two standard errors of the autocorrelation of so many independent values.
func samplingNoise(packets int) float64 { return 2 / math.Sqrt(float64(packets)) }

// misses returns the model's octaves and shares, less the trace's.
func (t tuner) misses(params []float64) (misses []float64) {
	transition, emission := t.split(params)
	law := linalg.Stationary(transition)
	shares := linalg.VecMul(law, emission)
	centred := slices.Clone(t.classes.MeanBytes)
	floats.AddConst(-linalg.Dot(shares, centred), centred)
	variance := 0.0
	for c, share := range shares {
		variance += share * centred[c] * centred[c]
		misses = append(misses, shareWeight*(share-t.classes.Shares[c]))
	}
	// With m the centred mean length of each state, the covariance at lag k is (law ∘ m) T^k m.
	ahead := linalg.MulVec(emission, centred)
	floats.Mul(law, ahead)
	power := transition // T^(2^k), and ahead is the mean of T^j m over j below 2^k
	for _, observed := range t.octaves {
		further := linalg.MulVec(power, ahead)
		misses = append(misses, linalg.Dot(law, further)/variance-observed)
		floats.Add(ahead, further)
		floats.Scale(0.5, ahead)
		power = linalg.Mul(power, power)
	}
	return misses
}

// tune is Levenberg and Marquardt's method on the logarithms of the parameters. A step's
// length is measured by their expected counts, which are the curvature of the likelihood.
func (t tuner) tune(ctx context.Context, params, counts []float64) []float64 {
	misses, damping := t.misses(params), 1e3
	counts = linalg.Normalize(slices.Clone(counts))
	enough := t.noise * math.Sqrt(float64(len(t.octaves)))
	for step := 0; step < tuningSteps && floats.Norm(misses, 2) > enough && ctx.Err() == nil; step++ {
		slopes := t.slopes(params)
		for ; damping < 1e6; damping *= 4 {
			next := moved(params, counts, slopes, misses, damping)
			if missed := t.misses(next); floats.Norm(missed, 2) < floats.Norm(misses, 2) {
				floats.Mul(counts, next)
				floats.Div(counts, params)
				params, misses, damping = next, missed, damping/4
				break
			}
		}
	}
	return params
}

// slopes returns a row for each parameter, with the derivative of each miss by its logarithm.
func (t tuner) slopes(params []float64) linalg.Real {
	const nudge = 1e-3
	var rows [][]float64
	nudged := slices.Clone(params)
	for i, value := range params {
		nudged[i] = value * math.Exp(nudge)
		row := t.misses(nudged)
		nudged[i] = value * math.Exp(-nudge)
		floats.Sub(row, t.misses(nudged))
		nudged[i] = value
		rows = append(rows, row)
	}
	return linalg.FromRows(rows).Scale(0.5 / nudge)
}

// moved returns the parameters after the step -W⁻¹Jᵀ (J W⁻¹Jᵀ + damping)⁻¹ misses, for the counts W and the slopes J.
func moved(params, counts []float64, slopes linalg.Real, misses []float64, damping float64) []float64 {
	// Counts below rarest would magnify the rounding in their slopes.
	const rarest, longestStep = 1e-6, 1
	weighted := slopes.Clone()
	for i, count := range counts {
		linalg.Scale(weighted.Row(i), 1/max(count, rarest))
	}
	system := linalg.Mul(slopes.Transpose(), weighted).AddScaled(damping, linalg.Identity[float64](len(misses)))
	var pulls mat.VecDense
	if err := pulls.SolveVec(linalg.Dense(system), mat.NewVecDense(len(misses), misses)); err != nil {
		return params
	}
	next := linalg.MulVec(weighted, pulls.RawVector().Data)
	for i, step := range next {
		next[i] = params[i] * math.Exp(-min(max(step, -longestStep), longestStep))
	}
	return next
}
