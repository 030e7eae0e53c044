package queue

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

var poisson = model.Model{Arrivals: model.Poisson(1)}

// The values are from an independent solver in multiple precision.
func TestLossOfRusekEtAl(t *testing.T) {
	q := Must(New(System{Traffic: papermodels.AGH(), Load: 0.8}))
	for size, want := range map[int64]float64{1: 0.534621088, 20: 0.14747633, 62: 0.0426790541, 168: 0.00354410818, 4000: 5.36043142e-40} {
		Near(t, fmt.Sprint("loss of ", size), Must(q.Loss(t.Context(), Packets, size)).Value, want, 1e-6)
	}
	Near(t, "need", Must(q.Needed(t.Context(), Packets, 1e-9)).Value, 850, 0)
	Near(t, "load", Must(q.system.HighestLoad(t.Context(), Packets, 62, 0.0426790541)).Value, 0.8, 1e-6)
}

func TestClosedFormsOfMM1(t *testing.T) {
	ctx := t.Context()
	for _, c := range []struct {
		load float64
		size int64
	}{{0.01, 50}, {0.5, 1}, {0.9, 2000}, {0.9998, 1_000_000}, {1, 1_000_000}, {1.0002, 1_000_000}, {10, 90}, {10, 1_000_000}} {
		q, b := Must(New(System{Traffic: poisson, Load: c.load, Service: Must(Gamma(1))})), float64(c.size)
		share := func(level float64) float64 {
			if c.load == 1 {
				return 1 / (b + 1)
			}
			if c.load > 1 {
				return math.Pow(c.load, level-b) * (1 - 1/c.load) / (1 - math.Pow(c.load, -b-1))
			}
			return math.Pow(c.load, level) * (1 - c.load) / (1 - math.Pow(c.load, b+1))
		}
		name, long := fmt.Sprintf("%+v: ", c), Must(q.Stationary(ctx, Packets, c.size))
		Near(t, name+"loss", long.Loss.Value, share(b), 1e-6)
		for _, level := range []int64{0, c.size / 3, c.size} {
			Near(t, fmt.Sprint(name, "level ", level), long.Distribution[level], share(float64(level)), 1e-6)
		}
		// The climb from one level to the next takes an arrival, and a climb again for each departure.
		mean, variance, climb, square := 0.0, 0.0, 0.0, 0.0
		for range c.size {
			next := 1 + climb/c.load
			square, climb = 2*next*next+square/c.load, next
			mean, variance = mean+climb, variance+square-climb*climb
		}
		Near(t, name+"time to overflow", Must(q.TimeToOverflow(ctx, Packets, c.size, Start{})).Value, mean, 1e-6)
		if math.Abs(c.load-1) > 0.01 {
			Near(t, name+"its variance", Must(q.OverflowVariance(ctx, Packets, c.size, Start{})).Value, variance, 1e-6)
		}
	}
	Near(t, "need at load 1", Must(Must(New(System{Traffic: poisson, Load: 1, Service: Must(Gamma(1))})).Needed(ctx, Packets, 1e-12)).Value, 1e12, 1e-6)
	q := Must(New(System{Traffic: poisson, Load: 0.7, Service: Must(Gamma(1))}))
	for _, share := range []float64{0.2, 0.5, 0.999} {
		Near(t, fmt.Sprint("quantile ", share), Must(q.DelayQuantile(ctx, Packets, 5000, share)).Value, max(math.Log(0.7/(1-share)), 0)*0.7/0.3, 1e-3)
	}
}

// Each law gives Pollaczek and Khinchine's mean queue, and the loss of two places that its transform predicts.
func TestLawsOfService(t *testing.T) {
	const load = 0.6
	for name, c := range map[string]struct {
		law            Service
		square, atLoad float64
	}{
		"deterministic":    {Service{}, 1, math.Exp(-load)},
		"erlang":           {Must(Gamma(7)), 1 + 1.0/7, math.Pow(1+load/7, -7)},
		"gamma":            {Must(Gamma(2.5)), 1.4, math.Pow(1+load/2.5, -2.5)},
		"narrow gamma":     {Must(Gamma(0.3)), 1 + 1/0.3, math.Pow(1+load/0.3, -0.3)},
		"uniform":          {Must(Uniform(1, 3)), 13.0 / 12, (math.Exp(-load/2) - math.Exp(-1.5*load)) / load},
		"discrete":         {Must(Discrete([]float64{1, 5}, []float64{3, 1})), 7.0 / 4, 0.75*math.Exp(-load/2) + 0.25*math.Exp(-2.5*load)},
		"hyperexponential": {Must(Hyperexponential([]float64{1, 5}, []float64{3, 1})), 7.0 / 2, 0.75/(1+load/2) + 0.25/(1+2.5*load)},
		"own":              {Must(Custom(distuv.Gamma{Alpha: 3, Beta: 10})), 1 + 1.0/3, math.Pow(1+load/3, -3)},
	} {
		q := Must(New(System{Traffic: poisson, Load: load, Service: c.law}))
		Near(t, name+": mean queue", Must(q.Stationary(t.Context(), Packets, 1000)).MeanPackets, load+load*load*c.square/2/(1-load), 1e-7)
		Near(t, name+": loss", Must(q.Loss(t.Context(), Packets, 2)).Value, 1-1/(load+c.atLoad), 1e-7)
	}
	if _, err := Custom(distuv.Poisson{Lambda: 2}); err == nil {
		t.Error("a law with jumps was taken")
	}
}

func TestIdentitiesOnStiffModels(t *testing.T) {
	for seed := range uint64(16) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			rng, ctx := rand.New(rand.NewPCG(seed, 3)), t.Context()
			m := model.Model{Arrivals: Arrivals(rng, 2+rng.IntN(4), 9, []model.Event{{}, {Packets: 3}}[:1+seed%2]...), Lengths: Lengths(rng, 1+rng.IntN(2), 40, 1500)}
			load, size := math.Pow(10, -2+3*rng.Float64()), 1+rng.Int64N(150)
			q, last := Must(New(System{Traffic: m, Load: load})), 1.0
			for b := int64(1); b <= size; b++ {
				loss := Must(q.Loss(ctx, Packets, b)).Value
				if !(loss >= 0 && loss <= last*(1+1e-12)) {
					t.Fatalf("the loss goes from %g to %g at %d packets", last, loss, b)
				}
				last = loss
			}
			long := Must(q.Stationary(ctx, Packets, size))
			Near(t, "time busy", linalg.Sum(long.Distribution[1:]), load*(1-last), 1e-9)
			if slices.Min(long.Distribution) < 0 {
				t.Error("a share of time is negative")
			}
			if load < 1 && last > 1e-200 {
				Near(t, "need", Must(q.Needed(ctx, Packets, last*(1+1e-7))).Value, float64(size), 0)
			}
			late := 1e7 * Must(q.TimeToOverflow(ctx, Packets, min(size, 12), Start{})).Value
			if late < 1e14 {
				losses := Must(q.Transient(ctx, Packets, min(size, 12), Start{}, late))[0].ExpectedLosses.Value
				Near(t, "losses a second", losses/late, m.Arrivals.RatePPS()*Must(q.Loss(ctx, Packets, min(size, 12))).Value, 1e-3)
			}
		})
	}
}

// A burst far quicker than the link is a batch of geometric size.
func TestThousandsOfArrivalsInOneService(t *testing.T) {
	const meanBurst, size = 1000, 1500
	burst := Balanced(model.Arrivals{D0: [][]float64{{0, 0}, {1e12 / (meanBurst - 1), 0}}, Events: []model.Event{{D: [][]float64{{0, 1}, {0, 1e12}}}}})
	got := Must(Must(New(System{Traffic: model.Model{Arrivals: burst}, Load: 0.5, Service: Must(Gamma(1))})).Loss(t.Context(), Packets, size))
	// Across each level, the services down match the batches up.
	shares, up := []float64{1}, 0.0
	for range size {
		up = up*(1-1.0/meanBurst) + shares[len(shares)-1]
		shares = append(shares, up*0.5/meanBurst)
	}
	Near(t, "loss", got.Value, 1-(1-linalg.Normalize(shares)[0])/0.5, 1e-6)
}

// The continued curve and the stretched distribution agree with a sweep that goes all the way.
func TestContinuationIsExact(t *testing.T) {
	const size = 3000
	for _, load := range []float64{0.9, 1.1} {
		s := newSystem(Must(New(System{Traffic: papermodels.Strong(), Load: load})).system)
		whole := s.newLossCurve(s.newMeter(t.Context()), size, true)
		for whole.sweep.size() < size {
			whole.sweep.step()
		}
		idle, loss := whole.emptyings()
		want := whole.sweep.timeAtLevels(whole.sweep.starts(idle, linalg.Zeros(size+1, 2)))
		e := &exact{system: s}
		if solved := Must(e.settle(t.Context(), size)).sweep.size(); solved > size/2 {
			t.Errorf("the sweep went on to %d", solved)
		}
		got := Must(e.stationary(t.Context(), size))
		Near(t, "loss", got.Loss.Value, loss, 1e-7)
		for level := 0; level <= size; level += 100 {
			Near(t, fmt.Sprint("level ", level), got.Distribution[level], want[level], 1e-6)
		}
	}
}

func TestCorrectionForLostPackets(t *testing.T) {
	s := System{Traffic: papermodels.AGH(), Load: 0.8}
	corrected := Must(s.SkipOwnLostLengths(t.Context(), 20))
	loss := Must(Must(New(corrected)).Loss(t.Context(), Packets, 20)).Value
	step := linalg.FromRows(s.Traffic.Lengths.Transition)
	want, power := linalg.Zeros(4, 4), step
	for lost := 0.0; lost < 40; lost, power = lost+1, linalg.Mul(power, step) {
		want.AddScaled((1-loss)*math.Pow(loss, lost), power)
	}
	for i, got := range linalg.FromRows(corrected.Traffic.Lengths.Transition).Data {
		Near(t, "transition", got, want.Data[i], 1e-6)
	}
}

func TestRefusals(t *testing.T) {
	ctx, q := t.Context(), Must(New(System{Traffic: poisson, Load: 1.25}))
	if _, err := q.Needed(ctx, Packets, 0.1); !errors.Is(err, ErrNoBuffer) {
		t.Errorf("under overload: %v", err)
	}
	huge := Arrivals(rand.New(rand.NewPCG(4, 4)), 40, 0, model.Event{})
	huge.Events[0].D[0][0] = 1e6
	large := Must(New(System{Traffic: model.Model{Arrivals: Balanced(huge)}, Load: 0.5}))
	if _, err := large.Loss(ctx, Packets, 1_000_000); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "limit") {
		t.Errorf("past the limit: %v", err)
	}
	ended, cancel := context.WithCancel(ctx)
	cancel()
	if _, err := q.Loss(ended, Packets, 100); !errors.Is(err, context.Canceled) {
		t.Errorf("after its context: %v", err)
	}
	for want, err := range map[string]error{
		"lengths": second(q.Loss(ctx, Bytes, 100)),
		"size":    second(q.Loss(ctx, Packets, 0)),
		"phase":   second(q.TimeToOverflow(ctx, Packets, 5, Start{Phase: 2})),
		"starts":  second(q.Transient(ctx, Packets, 5, Start{Packets: 6}, 1)),
		"time":    second(q.Transient(ctx, Packets, 5, Start{}, math.NaN())),
		"show":    second(Must(New(System{Traffic: Bursty(), Load: 1})).Needed(ctx, Packets, 1e-9)),
		"load":    second(New(System{Traffic: poisson})),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error about the %s is %v", want, err)
		}
	}
}

func second[T any](_ T, err error) error { return err }

func TestUnreachedOverflowIsZeroAndNotNoise(t *testing.T) {
	at := Must(Must(New(System{Traffic: poisson, Load: 0.5})).Transient(t.Context(), Packets, 1_000_000, Start{}, 100))[0]
	if at.OverflowProbability.Value != 0 || at.ExpectedLosses.Value != 0 {
		t.Errorf("got %+v and %+v", at.OverflowProbability, at.ExpectedLosses)
	}
	Near(t, "empty", at.Distribution[0], 0.5, 1e-6)
}
