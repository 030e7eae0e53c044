package fitmap

import (
	"math"
	"slices"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

func TestACoarseClockLeavesPoissonAsItIs(t *testing.T) {
	for _, packetsATick := range []float64{0.3, 3, 200} {
		const tickNS = 1_000_000
		rate := packetsATick * 1e9 / tickNS
		timesNS, _ := Sample(model.Model{Arrivals: model.Poisson(rate)}, 20_000, 5)
		for i := range timesNS {
			timesNS[i] -= timesNS[i] % tickNS
		}
		timesNS = timesNS[:slices.Index(timesNS, slices.Max(timesNS))] // the last tick is not whole
		fitted := Must(MAP(t.Context(), timesNS, Options{Restarts: 4, Iterations: 40}))
		a := fitted.Arrivals
		Near(t, "second moment", a.GapMoment(2)*a.RatePPS()*a.RatePPS(), 2, 0.05)
		Near(t, "dispersion", a.Dispersion(20/rate), 1, 0.12)
		Near(t, "log-likelihood", fitted.LogLikelihood, math.Log(rate)-1, 0.005)
		Near(t, "the same, found apart", Must(LogLikelihood(t.Context(), timesNS, a)), fitted.LogLikelihood, 1e-12)
	}
}
