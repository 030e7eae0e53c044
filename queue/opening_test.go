package queue

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/alias"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

// A full buffer loses every arrival until the first departure, and after it those that find the one place taken.
func TestLossIntensityBesideAJump(t *testing.T) {
	const rate, serviceS = 1000.0, 0.8e-3
	q := Must(New(System{Traffic: model.Model{Arrivals: model.Poisson(rate)}, Load: rate * serviceS}))
	for _, services := range []float64{0.5, 0.99999, 1.00001, 1.5, 1.99999} {
		want := rate
		if services > 1 {
			want = -rate * math.Expm1(-rate*serviceS*(services-1))
		}
		got := Must(q.Transient(t.Context(), Packets, 5, Start{Packets: 5}, services*serviceS))[0]
		Near(t, "intensity", got.LossIntensityPPS.Value, want, 1e-6)
		Near(t, "chance of being full", got.Distribution[5], want/rate, 1e-6)
	}
}

func TestOpeningAgreesWithASimulation(t *testing.T) {
	const size, present, repeats = 4, 3, 100_000
	rng := rand.New(rand.NewPCG(3, 3))
	m := model.Model{Arrivals: Arrivals(rng, 2, 1, model.Event{}, model.Event{Packets: 5}), Lengths: Lengths(rng, 2, 100, 300)}
	shortS := 0.7 / m.Arrivals.RatePPS() * 100 / m.LengthMoment(1)
	for _, endS := range []float64{2.9999 * shortS, 3.0001 * shortS, 7.0001 * shortS} {
		got := Must(Must(New(System{Traffic: m, Load: 0.7})).Transient(t.Context(), Packets, size, Start{Packets: present}, endS))[0]
		seen := make([]float64, size+1)
		arrivals, lengths := model.Model{Arrivals: m.Arrivals}.Sampler(1), model.Model{Arrivals: model.Poisson(1), Lengths: m.Lengths}.Sampler(2)
		for range repeats {
			arrivals.Restart(alias.New(m.Arrivals.Stationary()).Pick(rng.Uint64()))
			var leavesS []float64
			admit := func(nowS float64) {
				_, bytes := lengths.Next()
				leavesS = append(leavesS, slices.Max(append(leavesS, nowS))+bytes/100*shortS)
			}
			for range present {
				admit(0)
			}
			for nowS := 0.0; nowS < endS; {
				gapS, _ := arrivals.Next()
				nowS = min(nowS+gapS, endS)
				leavesS = slices.DeleteFunc(leavesS, func(s float64) bool { return s <= nowS })
				if nowS < endS && len(leavesS) < size {
					admit(nowS)
				}
			}
			seen[len(leavesS)] += 1.0 / repeats
			for range 10 { // so that the next repeat's lengths start near their stationary law
				lengths.Next()
			}
		}
		if !floats.EqualApprox(got.Distribution, seen, 0.007) || got.DistributionError > 1e-3 {
			t.Errorf("at %g s: %.4f ± %.1g, and simulated %.4f", endS, got.Distribution, got.DistributionError, seen)
		}
	}
}

// Two lengths whose ratio is nearly whole keep a beat for hundreds of departures.
func TestTheRippleBoundsWhatSmoothingMisses(t *testing.T) {
	const size = 12
	rng := rand.New(rand.NewPCG(5, 5))
	for _, longBytes := range []float64{100, 301, 457} {
		m := model.Model{Arrivals: Arrivals(rng, 2, 1, model.Event{}), Lengths: Lengths(rng, 2, 100, longBytes)}
		e, start := &exact{system: newSystem(System{Traffic: m, Load: 0.95, MaxWork: defaultWork})}, Start{Packets: size}
		times := floats.Span(make([]float64, 7), 50/m.Arrivals.RatePPS(), 53.3/m.Arrivals.RatePPS())
		early := e.newOpener(t.Context(), size, start, []float64{0.7 * times[0]})
		early.follow(math.Inf(1))
		cut, whole := opening{ripple: early.ripple(math.Inf(1))}, e.opening(t.Context(), size, start, times, math.Inf(1))
		smoothed, exact := Must(e.transientGroup(t.Context(), size, start, times, cut)), Must(e.transientGroup(t.Context(), size, start, times, whole))
		for i := range times {
			got, want := smoothed[i].LossIntensityPPS, exact[i].LossIntensityPPS
			if math.Abs(got.Value-want.Value) > got.Error || longBytes == 457 && got.Error > 0.15*want.Value {
				t.Errorf("with %g bytes: smoothed %+v, and followed %+v", longBytes, got, want)
			}
		}
	}
}

func TestThePapersFullBufferKeepsItsDigits(t *testing.T) {
	q := Must(New(System{Traffic: papermodels.AGH(), Load: 0.8}))
	got := Must(q.Transient(t.Context(), Packets, 62, Start{Full: true}, 0.1))[0].LossIntensityPPS
	if Near(t, "intensity", got.Value, 79, 0.01); got.Error > 0.01 {
		t.Errorf("the error is %g", got.Error)
	}
}

func TestARoughTransientWeighsAllItsTimes(t *testing.T) {
	times := floats.LogSpan(make([]float64, 20), 1e-3, 1)
	q := Must(New(System{Traffic: papermodels.Strong(), Load: 0.8, Rough: true, MaxWork: 4e9}))
	Must(q.Transient(t.Context(), Packets, 30, Start{}, times[19]))
	if _, err := q.Transient(t.Context(), Packets, 30, Start{}, times...); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

// A full byte buffer drops each packet of 1000 bytes until as many have drained.
func TestAByteBufferStartsFull(t *testing.T) {
	traffic := model.Model{Arrivals: model.Poisson(1000)}
	traffic.Arrivals.Events[0].Bytes = 1000
	q := Must(New(System{Traffic: traffic, Load: 0.5, SimulatedPackets: 1 << 23}))
	got := Must(q.Transient(t.Context(), Bytes, 8000, Start{Full: true}, 0.4e-3))[0]
	Near(t, "losses", got.ExpectedLosses.Value, 0.4, 0.01)
	full, empty := Must(q.TimeToOverflow(t.Context(), Bytes, 3000, Start{Full: true})), Must(q.TimeToOverflow(t.Context(), Bytes, 3000, Start{}))
	if full.Value > math.Exp(-0.5)*empty.Value+0.5e-3 {
		t.Errorf("the first drop takes %g s from full, and %g s from empty", full.Value, empty.Value)
	}
}

func TestSmallerSizesReuseALargerOne(t *testing.T) {
	for _, load := range []float64{0.6, 1.3} {
		system := System{Traffic: model.Model{Arrivals: Arrivals(rand.New(rand.NewPCG(2, 2)), 3, 1, model.Event{}, model.Event{Packets: 3})}, Load: load}
		shared := Must(New(system))
		for _, size := range []int64{5000, 900, 70, 17, 2, 1} {
			alone := Must(New(system))
			got, want := Must(shared.Stationary(t.Context(), Packets, size)), Must(alone.Stationary(t.Context(), Packets, size))
			if !floats.EqualApprox(got.Distribution, want.Distribution, 1e-8) {
				t.Errorf("load %g, size %d: the distributions differ", load, size)
			}
			Near(t, "loss", got.Loss.Value, want.Loss.Value, 1e-7)
			Near(t, "rate of overflows", 1/Must(shared.TimeToOverflow(t.Context(), Packets, size, Start{})).Value,
				1/Must(alone.TimeToOverflow(t.Context(), Packets, size, Start{})).Value, 1e-7)
		}
	}
}

// Under overload the departures keep their beat for good, long after they can be followed one by one.
func TestAnOpeningTooLongToFollowIsInDoubt(t *testing.T) {
	q := Must(New(System{Traffic: model.Model{Arrivals: model.Poisson(1000)}, Load: 30}))
	got := Must(q.Transient(t.Context(), Packets, 5, Start{Packets: 5}, 3e4+1e-5))[0].LossIntensityPPS
	if want := -1000 * math.Expm1(-1000*1e-5); math.Abs(got.Value-want) > got.Error {
		t.Errorf("got %+v, want %g", got, want)
	}
}

func TestNoDelayOutlastsAFullBuffer(t *testing.T) {
	traffic := model.Model{Arrivals: model.Poisson(1000)}
	traffic.Arrivals.Events[0].Bytes = 1000
	q := Must(New(System{Traffic: traffic, Load: 1.2}))
	for unit, size := range map[Unit]int64{Packets: 100, Bytes: 100_000} {
		if got := Must(q.DelayQuantile(t.Context(), unit, size, 0.99999)).Value; got > 99*1.2e-3*(1+1e-12) || got < 98.9*1.2e-3 {
			t.Errorf("in unit %d: %g s", unit, got)
		}
	}
}
