package queue

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/interp"
	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
)

// A markedCurve is the loss of every packet buffer under marked arrivals.
//
// The same simulated packets go through packet buffers and byte buffers. The
// lattice knows the latter's true loss, which tells how lucky the sample was.
// Where the sample runs out, the curve follows the byte buffer's, with the sizes
// converted by the two exact rates of decay.
type markedCurve struct {
	knots
	between interp.FritschButland
	decay   float64
	// simulated is the largest size that the sample speaks for, and oftenFull
	// one that overflows often enough to time.
	simulated, oftenFull float64
	// fullBytes has what a full buffer of each simulated size holds.
	fullBytes map[float64]float64
	method    string
}

// fewestEpisodes is how many busy periods with a loss make a rung count.
const fewestEpisodes = 24

// knots are points of a loss curve. An error is that of the logarithm.
type knots struct{ sizes, logLosses, errs []float64 }

func newMarkedCurve(ctx context.Context, sim simulation, bytes *bucket) (*markedCurve, error) {
	perByte, longest := sim.decayPerByte(), lattice.LongestBatch(sim.arrivals)
	var known knots
	var ladders []ladder
	err := parallel.Do(ctx, func() error {
		// By 20 times the decay's length the curve is straight.
		for rung := 0; rung < 4 || known.sizes[rung-1]*perByte < 20; rung++ {
			_, loss, err := bytes.solve(ctx, rungSize(rung)*longest)
			if err != nil {
				return err
			}
			known = knots{append(known.sizes, rungSize(rung)*longest), append(known.logLosses, math.Log(loss.Value)), append(known.errs, loss.Error)}
		}
		return nil
	}, func() (err error) {
		ladders, err = parallel.Map(ctx, streams, func(stream int) (ladder, error) { return sim.climb(ctx, stream) })
		return err
	})
	if err != nil {
		return nil, err
	}
	c := &markedCurve{decay: decay.PerPacket(sim.arrivals, perByte*sim.bytesPerS),
		method: sim.method(), oftenFull: 1, fullBytes: map[float64]float64{}}
	c.addSimulated(ladders, known, longest)
	if len(c.sizes) == 0 {
		return nil, tooRare("for a buffer in packets at this load, a %s loses too few", sim.method())
	}
	c.simulated = slices.Max(c.sizes)
	c.addContinued(known, perByte)
	return c, c.between.Fit(c.sizes, c.logLosses)
}

func (c *markedCurve) add(size, logLoss, err float64) {
	if last := len(c.sizes) - 1; last < 0 || (size > c.sizes[last] && logLoss < c.logLosses[last]) {
		c.sizes, c.logLosses, c.errs = append(c.sizes, size), append(c.logLosses, logLoss), append(c.errs, err)
	}
}

// addSimulated adds the rungs that the sample speaks for. Leaving out each stream in turn gives their errors.
func (c *markedCurve) addSimulated(ladders []ladder, known knots, longest float64) {
	for rung := range rungs {
		episodes := 0
		for _, l := range ladders {
			episodes += l.episodes[rung]
		}
		// The last entry is for the whole sample.
		direct, luck := make([]float64, streams+1), make([]float64, streams+1)
		var latticeErr float64
		for without := range direct {
			direct[without] = logLosses(ladders, Packets, without)[rung]
			seen := logLosses(ladders, Bytes, without)
			seen = seen[:min(len(known.sizes), slices.IndexFunc(append(seen, math.Inf(-1)), func(x float64) bool { return math.IsInf(x, -1) }))]
			if len(seen) > 0 {
				luck[without] = lookUp(seen, seen, direct[without]) - lookUp(seen, known.logLosses, direct[without])
				latticeErr = lookUp(seen, known.errs, direct[without])
			}
		}
		if episodes < fewestEpisodes || math.IsInf(slices.Min(direct), -1) {
			return
		}
		const jackknife = (streams - 1) * (streams - 1) / float64(streams)
		latticeVariance := latticeErr * latticeErr / jackknife
		weight := stat.Covariance(direct[:streams], luck[:streams], nil) / (stat.Variance(luck[:streams], nil) + latticeVariance + 1e-30)
		weight = min(max(weight, 0), 1)
		for i := range direct {
			direct[i] -= weight * luck[i]
		}
		c.add(rungSize(rung), min(direct[streams], 0), math.Sqrt(jackknife*(stat.Variance(direct[:streams], nil)+weight*weight*latticeVariance)))
		c.fullBytes[rungSize(rung)] = fullBatches(ladders, rung) * longest
		if episodes >= 4*fewestEpisodes {
			c.oftenFull = rungSize(rung) + 1
		}
	}
}

// addContinued adds knots that follow the byte curve from the last simulated
// one. Their error is how far off they would be from half that size.
func (c *markedCurve) addContinued(known knots, perByte float64) {
	// follow returns the loss so many packets past a knot. It starts from the byte buffer that holds as much, not the
	// one that loses as much: a byte buffer drops long packets and so fewer, and on a flat curve that is far away.
	follow := func(knot int, packets float64) float64 {
		bytes := c.fullBytes[c.sizes[knot]]
		return c.logLosses[knot] + known.at(bytes+packets*c.decay/perByte, perByte) - known.at(bytes, perByte)
	}
	last := len(c.sizes) - 1
	earlier := max(last-2, 0)
	for size := c.sizes[last]; len(c.sizes) < last+3 || (size-c.sizes[last])*c.decay < 20; {
		size = max(size+1, size*math.Sqrt2)
		logLoss := follow(last, size-c.sizes[last])
		c.add(size, logLoss, math.Hypot(c.errs[last], logLoss-follow(earlier, size-c.sizes[earlier])))
	}
}

// at continues the knots at the given rate of decay.
func (k knots) at(size, decay float64) float64 {
	return lookUp(k.sizes, k.logLosses, size) - decay*max(size-k.sizes[len(k.sizes)-1], 0)
}

// lookUp interpolates the y of an x, where the xs rise or fall. Past an end it keeps that end's y.
func lookUp(xs, ys []float64, x float64) float64 {
	rising := xs[0] < xs[len(xs)-1]
	i := slices.IndexFunc(xs, func(known float64) bool { return known == x || known > x == rising })
	switch i {
	case 0:
		return ys[0]
	case -1:
		return ys[len(xs)-1]
	}
	part := (x - xs[i-1]) / (xs[i] - xs[i-1])
	return (1-part)*ys[i-1] + part*ys[i]
}

func (c *markedCurve) logLoss(size float64) float64 {
	if size >= c.sizes[len(c.sizes)-1] {
		return c.knots.at(size, c.decay)
	}
	return c.between.Predict(size)
}

func (c *markedCurve) at(size float64) Estimate {
	loss := Estimate{math.Exp(c.logLoss(size)), math.Expm1(lookUp(c.sizes, c.errs, size)), c.method}
	if size > c.simulated {
		loss.Method += fmt.Sprintf(", continued past a buffer of %s at the exact rate of decay", units.Count(int(c.simulated)))
	}
	if loss.Value < 1/saturation {
		loss.Value = 0
	}
	return loss
}
