package fitmap

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/em"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

func TestRecoversKnownModels(t *testing.T) {
	ctx, mmpp := t.Context(), model.Model{Arrivals: Bursty().Arrivals.WithoutLengths()}
	options := Options{States: 2, Restarts: 6}
	for name, c := range map[string]struct {
		truth model.Model
		fit   func(timesNS []int64, lengths []uint32) (Result, error)
	}{
		"map":  {papermodels.Strong(), func(times []int64, _ []uint32) (Result, error) { return MAP(ctx, times, options) }},
		"mmpp": {mmpp, func(times []int64, _ []uint32) (Result, error) { return MMPP(ctx, times, options) }},
		"marked": {Bursty(), func(times []int64, lengths []uint32) (Result, error) {
			return Marked(ctx, times, lengths, Must(cluster.Fit(lengths, 3)), options)
		}},
		"by BIC": {mmpp, func(times []int64, _ []uint32) (Result, error) {
			return MMPP(ctx, times, Options{States: AutoStates, Restarts: 2, Iterations: 60})
		}},
	} {
		got, want := Must(c.fit(Sample(c.truth, 400_000, 2))).Arrivals, c.truth.Arrivals
		if got.Phases() != 2 {
			t.Fatalf("%s: %d phases", name, got.Phases())
		}
		Near(t, name+": squared gap", got.GapMoment(2), want.GapMoment(2), 0.08)
		Near(t, name+": correlation", got.GapAutocorrelation(3)[2], want.GapAutocorrelation(3)[2], 0.1)
		Near(t, name+": dispersion", got.Dispersion(1), want.Dispersion(1), 0.1)
		Near(t, name+": bits a second", model.Model{Arrivals: got}.RateBPS(), c.truth.RateBPS(), 0.03)
	}
}

func TestLikelihoodNeverFalls(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for trial := range 6 {
		times, _ := Sample(model.Model{Arrivals: Arrivals(rng, 3, 3, model.Event{}).Faster(100)}, 3000, 1)
		for i := range times {
			times[i] -= times[i] % 10_000 // a coarse clock, with equal times
		}
		d, form := Must(newData(times)), shape{1 + rng.IntN(6), 1, trial%2 == 0}
		step, first := newSample(d, 32, len(times)).step(form), form.start(rng, d.sortedGaps())
		plain, last := first, [2]float64{math.Inf(-1), math.Inf(-1)}
		quick := em.Climb{Params: first}
		for i := range 30 {
			var now [2]float64
			now[0], plain, _ = step(t.Context(), plain)
			quick.Run(t.Context(), step, 3*(i+1), 0)
			if now[1] = quick.LogLikelihood; !(now[0] >= last[0]-1e-10 && now[1] >= last[1]-1e-10) {
				t.Fatalf("%+v, round %d: from %v to %v", form, i, last, now)
			}
			last = now
		}
	}
}

func TestLikelihoodIsThatOfTheUnroundedGaps(t *testing.T) {
	times, _ := Sample(papermodels.AGH(), 500, 1)
	result := Must(MAP(t.Context(), times, Options{States: 3, Restarts: 2, Iterations: 12, Tolerance: -1}))
	a, want := result.Arrivals, 0.0
	d1 := linalg.FromRows(a.Events[0].D)
	law := linalg.Normalize(linalg.VecMul(a.Stationary(), d1))
	for i := range times[1:] {
		e := linalg.Zeros(3, 3)
		linalg.Dense(e).Exp(mat.Matrix(linalg.Dense(linalg.FromRows(a.D0).Scale(float64(times[i+1]-times[i]) / 1e9))))
		law = linalg.VecMul(linalg.VecMul(law, e), d1)
		want += math.Log(linalg.Sum(law)) / 499
		linalg.Normalize(law)
	}
	Near(t, "log-likelihood", result.LogLikelihood, want, 1e-9)
	Near(t, "iterations", float64(result.Iterations), 12, 0)
	Near(t, "rate", a.RatePPS(), 499e9/float64(times[499]-times[0]), 1e-12)
}

func TestSameFitOnAnyNumberOfCores(t *testing.T) {
	times, _ := Sample(papermodels.AGH(), 300_000, 1)
	fit := func(cores int) Result {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		return Must(MAP(t.Context(), times, Options{Restarts: 3, Iterations: 9}))
	}
	if one, four := fit(1), fit(4); !reflect.DeepEqual(one, four) {
		t.Errorf("%v\n%v", one, four)
	}
}

func TestAwkwardTimes(t *testing.T) {
	even, paused := make([]int64, 2000), make([]int64, 2000)
	for i := range even {
		even[i], paused[i] = int64(i)*1000, int64(i/3)+int64(i/1000)*1e15
	}
	for _, times := range [][]int64{even, paused} {
		if _, err := MAP(t.Context(), times, Options{Restarts: 2, Iterations: 30}); err != nil {
			t.Error(err)
		}
	}
	backward := slices.Clone(even)
	slices.Reverse(backward)
	for _, times := range [][]int64{nil, even[:39], make([]int64, 100), backward} {
		if _, err := MAP(t.Context(), times, Options{}); err == nil {
			t.Errorf("%d times that cannot be fitted were", len(times))
		}
	}
}

func BenchmarkIteration(b *testing.B) {
	times, _ := Sample(papermodels.AGH(), 100_001, 1)
	for _, states := range []int{4, 8, 16} {
		b.Run(fmt.Sprint(states), func(b *testing.B) {
			d, form := Must(newData(times)), shape{states, 1, false}
			step, params := newSample(d, fineBins, len(times)).step(form), form.start(rand.New(rand.NewPCG(1, 1)), d.sortedGaps())
			for b.Loop() {
				step(b.Context(), params)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/1e5, "ns/packet")
		})
	}
}

func ExampleMMPP() {
	// Fifty packets 1 ms apart, then fifty 20 ms apart, and so on.
	timesNS := []int64{0}
	for i := range 5000 {
		timesNS = append(timesNS, timesNS[i]+[]int64{1e6, 20e6}[i/50%2])
	}
	fit, err := MMPP(context.Background(), timesNS, Options{States: 2})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d phases, %.1f packets a second\n", fit.Arrivals.Phases(), fit.Arrivals.RatePPS())
	// Output: 2 phases, 95.2 packets a second
}
