package queue

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/alias"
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
