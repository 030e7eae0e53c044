package em

import (
	"context"
	"math"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
)

// Lifetimes that are cut off have the rate of their ends over their total time, and
// EM creeps toward it where few end: it adds a mean lifetime for each that was cut.
func TestAClimbFindsTheRatesOfCensoredLifetimes(t *testing.T) {
	const lifetimes = 10_000
	ended, seconds := []float64{3, 40, 900, 9000}, []float64{50, 2, 1000, 7}
	step := func(_ context.Context, rates []float64) (logLikelihood float64, next, counts []float64) {
		for i, rate := range rates {
			logLikelihood += (ended[i]*math.Log(rate) - rate*seconds[i]) / lifetimes
			next, counts = append(next, lifetimes/(seconds[i]+(lifetimes-ended[i])/rate)), append(counts, lifetimes)
		}
		return logLikelihood, next, counts
	}
	climb := Climb{Params: []float64{1, 1, 1, 1}}
	if climb.Run(t.Context(), step, 100, 1e-12); !climb.Converged {
		t.Error("no convergence in 100 iterations, where plain EM takes 20,000")
	}
	for i, rate := range climb.Params {
		Near(t, "rate", rate, ended[i]/seconds[i], 1e-3)
	}
}
