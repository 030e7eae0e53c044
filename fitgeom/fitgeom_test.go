package fitgeom

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/model"
)

var paperMixture = model.Mixture{{Weight: 0.89, MeanPackets: 10}, {Weight: 0.1, MeanPackets: 100}, {Weight: 0.01, MeanPackets: 1000}}

// draw samples flows, and cuts the given share of them at a random size if they get that far.
func draw(rng *rand.Rand, laws model.Mixture, flows int, exposed float64) (whole, cut []int64) {
	for range flows {
		k, u := 0, rng.Float64()
		for ; u > laws[k].Weight && k < len(laws)-1; k++ {
			u -= laws[k].Weight
		}
		size := 1 + int64(rng.ExpFloat64()/-math.Log1p(-1/laws[k].MeanPackets))
		if edge := int64(math.Pow(laws[len(laws)-1].MeanPackets, rng.Float64())); rng.Float64() < exposed && edge <= size {
			cut = append(cut, edge)
		} else {
			whole = append(whole, size)
		}
	}
	return whole, cut
}

func mustFit(t testing.TB, whole, cut []int64, options Options) (*Sample, Result) {
	t.Helper()
	sample, err := NewSample(whole, cut)
	if err != nil {
		t.Fatal(err)
	}
	fit, err := sample.Fit(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	if err := fit.Mixture.Validate(); err != nil {
		t.Fatalf("%v and cut %v, %+v: %v", whole, cut, options, err)
	}
	return sample, fit
}

func TestRecoversKnownMixtures(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for trial := range 24 {
		truth, mean, weight := make(model.Mixture, 1+trial%4), 1+5*rng.Float64(), 1.0
		for k := range truth {
			truth[k] = model.Geometric{Weight: weight * (0.6 + 0.2*rng.Float64()), MeanPackets: mean}
			weight, mean = weight-truth[k].Weight, mean*(10+10*rng.Float64())
		}
		truth[len(truth)-1].Weight += weight
		exposed := float64(trial/4%2) * 0.7
		whole, cut := draw(rng, truth, 100_000, exposed)
		_, fit := mustFit(t, whole, cut, Options{})
		if len(fit.Mixture) != len(truth) {
			t.Fatalf("%v with %d cut: got %v", truth, len(cut), fit.Mixture)
		}
		for k, law := range fit.Mixture {
			if math.Abs(law.Weight/truth[k].Weight-1) > 0.12 || math.Abs(law.MeanPackets/truth[k].MeanPackets-1) > 0.12 {
				t.Errorf("%v with %d cut: got %v", truth, len(cut), fit.Mixture)
			}
		}
	}
}

func TestKeepsTheMeanAndFollowsAParetoTail(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, shape := range []float64{0.7, 1.2, 2} {
		sizes, sum := make([]int64, 30_000), 0.0
		for i := range sizes {
			sizes[i] = int64(5*math.Pow(rng.Float64(), -1/shape)) - 4
			sum += float64(sizes[i])
		}
		sample, fit := mustFit(t, sizes, nil, Options{})
		for name, got := range map[string]float64{"sample": sample.MeanPackets(), "fit": fit.Mixture.MeanPackets()} {
			if want := sum / float64(len(sizes)); math.Abs(got/want-1) > 1e-9 {
				t.Errorf("shape %g: the %s has mean %g, want %g", shape, name, got, want)
			}
		}
		if _, direct := mustFit(t, sizes, nil, Options{Method: FeldmannWhitt}); fit.TailFactor > 1.3 || direct.TailFactor > 1.5 {
			t.Errorf("shape %g: the tail is %g times off by EM, and %g by the recursion", shape, fit.TailFactor, direct.TailFactor)
		}
	}
}

// The 6-MP arm of Freireich's trial, the textbook case. A patient censored
// after n weeks lasted n+1 or more.
func TestKaplanMeier(t *testing.T) {
	sample, err := NewSample([]int64{6, 6, 6, 7, 10, 13, 16, 22, 23}, []int64{7, 10, 11, 12, 18, 20, 21, 26, 33, 33, 35, 36})
	if err != nil {
		t.Fatal(err)
	}
	for weeks, want := range map[int64]float64{5: 1, 6: 0.857, 7: 0.807, 12: 0.753, 13: 0.690, 16: 0.627, 22: 0.538, 30: 0.448} {
		if got, _ := sample.Tail(weeks); math.Abs(got-want) > 1e-3 {
			t.Errorf("the tail at %d is %g, want %g", weeks, got, want)
		}
	}
}

func TestOneLawHasItsClosedForm(t *testing.T) {
	// 3 ends were seen, and 1+4+9 and 6+2 packets that were not the last.
	sample, _ := mustFit(t, []int64{2, 5, 10}, []int64{7, 3}, Options{})
	const ends = 3.0 / 25
	logLikelihood, laws, _ := climb(sample.groups(1), model.Mixture{{Weight: 1, MeanPackets: 2}})
	if got := laws[0].MeanPackets; math.Abs(got*ends-1) > 1e-12 {
		t.Errorf("the mean is %g, want %g", got, 1/ends)
	}
	if want := 3*math.Log(ends) + 22*math.Log(1-ends); math.Abs(logLikelihood-want) > 1e-12 {
		t.Errorf("the log-likelihood is %g, want %g", logLikelihood, want)
	}
}

func TestMeanUnderCensoring(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 9))
	whole, cut := draw(rng, paperMixture, 50_000, 0.5)
	if sample, fit := mustFit(t, whole, cut, Options{}); math.Abs(fit.Mixture.MeanPackets()/sample.MeanPackets()-1) > 1e-9 {
		t.Errorf("the fit has mean %g, and the sample %g", fit.Mixture.MeanPackets(), sample.MeanPackets())
	}

	// With every flow cut at 50 packets, the sample's mean is 39 and only the fit can see further.
	sizes, _ := draw(rng, model.Mixture{{Weight: 1, MeanPackets: 100}}, 50_000, 0)
	whole = slices.DeleteFunc(slices.Clone(sizes), func(size int64) bool { return size >= 50 })
	if _, fit := mustFit(t, whole, slices.Repeat([]int64{50}, len(sizes)-len(whole)), Options{}); math.Abs(fit.Mixture.MeanPackets()-100) > 3 {
		t.Errorf("flows of mean 100 that are cut at 50 give %v", fit.Mixture)
	}
}

func TestOddSamplesGiveValidMixtures(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for range 1500 {
		sizes, largest := make([]int64, 1+rng.IntN(1+rng.IntN(60))), math.Pow(1e12, math.Pow(rng.Float64(), 3))
		for i := range sizes {
			sizes[i] = int64(math.Pow(largest, float64(rng.IntN(4))/3))
		}
		split, options := rng.IntN(len(sizes)+1), Options{Method(rng.IntN(2)), rng.IntN(MaxOrder + 1)}
		_, fit := mustFit(t, sizes[:split], sizes[split:], options)
		if !(fit.LogLikelihood <= 1e-9) || math.IsInf(fit.LogLikelihood+fit.TailFactor, 0) {
			t.Fatalf("%v, cut from %d: %+v", sizes, split, fit)
		}
		if options.Method == EM && options.Order > 0 && len(fit.Mixture) != options.Order {
			t.Fatalf("%v: %d laws, want %d", sizes, len(fit.Mixture), options.Order)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, sizes := range [][]int64{nil, {3, 0}, {math.MaxInt64}} {
		if _, err := NewSample(sizes, nil); err == nil {
			t.Errorf("sizes %v were taken", sizes)
		}
	}
	sample, _ := mustFit(t, []int64{1, 2}, nil, Options{})
	for _, options := range []Options{{Order: -1}, {Order: MaxOrder + 1}, {Method: 7}} {
		if _, err := sample.Fit(t.Context(), options); err == nil {
			t.Errorf("%+v was taken", options)
		}
	}
}

func BenchmarkFit(b *testing.B) {
	whole, cut := draw(rand.New(rand.NewPCG(7, 8)), paperMixture, 100_000, 0.3)
	for b.Loop() {
		mustFit(b, whole, cut, Options{})
	}
}
