package fithmm

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/em"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

var known = model.Model{Arrivals: model.Poisson(1), Lengths: &model.Lengths{
	Bytes:      []float64{64, 576, 1500},
	Transition: [][]float64{{0.95, 0.05}, {0.1, 0.9}},
	Emission:   [][]float64{{0.8, 0.15, 0.05}, {0.1, 0.2, 0.7}},
}}

func TestRecoversAKnownChain(t *testing.T) {
	_, lengths := Sample(known, 200_000, 1)
	result := Must(Fit(t.Context(), lengths, Must(cluster.Fit(lengths, 3)), Options{States: 2, Restarts: 4}))
	got, total := result.Lengths, 0.0
	short := 0
	if got.Emission[1][0] > got.Emission[0][0] {
		short = 1
	}
	for state, own := range []int{short, 1 - short} {
		Near(t, "leaving", got.Transition[own][1-own], known.Lengths.Transition[state][1-state], 0.05)
		for c, share := range known.Lengths.Emission[state] {
			Near(t, "emission", got.Emission[own][c], share, 0.05)
		}
	}
	for _, length := range lengths {
		total += float64(length)
	}
	Near(t, "mean length", model.Model{Arrivals: known.Arrivals, Lengths: &got}.LengthMoment(1), total/float64(len(lengths)), 1e-9)
	if result.AutocorrelationError > 0.01 {
		t.Errorf("the autocorrelation is off by %g", result.AutocorrelationError)
	}
}

// Two states can follow the classes that alternate, or the slow swing of the mean length. Likelihood prefers the first.
func TestTuningFindsAWeakLongCorrelation(t *testing.T) {
	rng, lengths := rand.New(rand.NewPCG(4, 4)), make([]uint32, 100_000)
	longShare, jumbo := 0.35, false
	for i := range lengths {
		if rng.Float64() < 1.0/400 {
			longShare = 1 - longShare
		}
		jumbo = jumbo != (rng.Float64() < 0.01)
		if lengths[i] = 64; rng.Float64() < longShare {
			lengths[i] = map[bool]uint32{false: 1300, true: 1500}[jumbo]
		}
	}
	classes := Must(cluster.Fit(lengths, 3))
	atLag100 := func(options Options) float64 {
		fit := Must(Fit(t.Context(), lengths, classes, options))
		return model.Model{Arrivals: known.Arrivals, Lengths: &fit.Lengths}.LengthAutocorrelation(100)[99]
	}
	want := 0.09 * math.Pow(1-2.0/400, 100)
	Near(t, "the tuned correlation", atLag100(Options{States: 2}), want, 0.25)
	if got := atLag100(Options{States: 2, Restarts: 2, Untuned: true}); got > want/4 {
		t.Errorf("Baum-Welch alone has %g, so the test shows nothing", got)
	}
}

func TestTheZeroSeedIsTheDefault(t *testing.T) {
	_, lengths := Sample(known, 2000, 1)
	fit := func(seed uint64) Result {
		return Must(Fit(t.Context(), lengths, Must(cluster.Fit(lengths, 3)), Options{Seed: seed, Restarts: 1, Iterations: 2}))
	}
	if zero := fit(0); zero.LogLikelihood != fit(1).LogLikelihood || zero.LogLikelihood == fit(2).LogLikelihood || zero.Converged {
		t.Errorf("got %+v", zero)
	}
}

func sequenceOf(packets int) (em.Sequence, cluster.Classes) {
	_, lengths := Sample(known, packets, 2)
	classes := Must(cluster.Fit(lengths, 3))
	return em.NewSequence(packets, packets+1024, func(i int) uint16 { return uint16(classes.Of(lengths[i])) }), classes
}

func TestLikelihoodNeverFalls(t *testing.T) {
	sequence, classes := sequenceOf(5000)
	for states := 1; states <= 6; states++ {
		form, last := shape{states, 3}, math.Inf(-1)
		step, climb := form.step(sequence), em.Climb{Params: form.start(rand.New(rand.NewPCG(1, 1)), classes.Shares)}
		for i := 1; i < 60; i += 1 + i%3 {
			if climb.Run(t.Context(), step, i, 0); !(climb.LogLikelihood >= last-1e-9) {
				t.Fatalf("%d states, iteration %d: from %v to %v", states, i, last, climb.LogLikelihood)
			}
			last = climb.LogLikelihood
		}
	}
}

func TestEqualLengthsGiveOneState(t *testing.T) {
	lengths := make([]uint32, 100)
	for i := range lengths {
		lengths[i] = 53
	}
	got := Must(Fit(t.Context(), lengths, Must(cluster.Fit(lengths, 3)), Options{})).Lengths
	if len(got.Transition) != 1 || got.Bytes[0] != 53 {
		t.Errorf("got %+v", got)
	}
}

func TestWordsGiveTheSameIteration(t *testing.T) {
	for _, packets := range []int{777, 5000, 300_001} {
		sequence, classes := sequenceOf(packets)
		for _, states := range []int{2, 4, 5} {
			form := shape{states, 3}
			params := form.start(rand.New(rand.NewPCG(1, 1)), classes.Shares)
			want, _, wantCounts := form.step(sequence)(t.Context(), params)
			got, _, counts := form.step(sequence.InWords())(t.Context(), params)
			Near(t, "log-likelihood", got, want, 1e-12)
			for i, count := range counts {
				Near(t, "count", count, wantCounts[i], 1e-10)
			}
		}
	}
}

func BenchmarkIteration(b *testing.B) {
	sequence, classes := sequenceOf(1_000_000)
	form := shape{4, 3}
	step, params := form.step(sequence.InWords()), form.start(rand.New(rand.NewPCG(1, 1)), classes.Shares)
	for b.Loop() {
		step(b.Context(), params)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/1e6, "ns/packet")
}

func ExampleFit() {
	var lengths []uint32
	for i := range 4000 {
		lengths = append(lengths, []uint32{64, 1500}[i/20%2])
	}
	classes, err := cluster.Fit(lengths, 2)
	if err != nil {
		log.Fatal(err)
	}
	fit, err := Fit(context.Background(), lengths, classes, Options{States: 2, Untuned: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("a state is kept with probability %.2f\n", fit.Lengths.Transition[0][0])
	// Output: a state is kept with probability 0.95
}
