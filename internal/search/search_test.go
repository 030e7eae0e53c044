package search

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func curveOf(loss func(size float64) float64, most int64) *Curve {
	return &Curve{Least: 1, Most: most, Try: func(size int64) (float64, error) { return loss(float64(size)), nil }}
}

func TestItFindsWhatAScanFinds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		scale, shape, target := 1+3000*random.Float64(), 0.3+2*random.Float64(), math.Pow(10, -1-3*random.Float64())
		cliff := 1 + random.Int64N(50_000)
		loss := func(size float64) float64 {
			if size >= float64(cliff) {
				return 0
			}
			return math.Exp(-math.Pow(size/scale, shape))
		}
		want := int64(1)
		for loss(float64(want)) > target {
			want++
		}
		for _, g := range []Goal{{}, {Within: 1.01}, {Within: 1.6, Guess: 100}} {
			c := curveOf(loss, 1<<20)
			g.Loss, c.OnGrid = target, g.Guess > 0
			x, err := c.Find(t.Context(), g)
			if err != nil || x.Misses >= want || x.Meets < want || float64(x.Meets) > max(g.Within*float64(x.Misses), float64(x.Misses+1)) || len(c.Points) > 50 {
				t.Fatalf("%+v: got %+v in %d trials, want %d", g, x, len(c.Points), want)
			}
		}
	}
}

func TestAnExponentialCurveIsReadExactly(t *testing.T) {
	c := curveOf(func(size float64) float64 { return math.Exp(-size / 200) }, 1<<20)
	c.OnGrid = true
	if x, _ := c.Find(t.Context(), Goal{Loss: math.Exp(-4.4975), Within: 1.6, Guess: 700}); x.Size() != 900 || len(c.Points) > 4 {
		t.Errorf("got %+v from %v", x, c.Points)
	}
}

func TestADipCountsOnlyIfItLasts(t *testing.T) {
	dips := func(size float64) float64 {
		if size >= 10 && size < 20 || size >= 100 && size < 700 || size >= 5000 {
			return 0
		}
		return 1
	}
	for want, g := range map[int64]Goal{
		10:   {Scan: true, Lasting: 1},
		100:  {Scan: true, Lasting: 4},
		5000: {Guess: 200, Headroom: 10},
	} {
		g.Within = 1.3
		if x, _ := curveOf(dips, 1e5).Find(t.Context(), g); x.Misses >= want || x.Meets < want || x.Meets > 2*want {
			t.Errorf("%+v: got %+v", g, x)
		}
	}
}

func TestItEnds(t *testing.T) {
	if x, _ := curveOf(func(float64) float64 { return math.Inf(1) }, 999).Find(t.Context(), Goal{Loss: 0.1}); x.Meets != 0 || x.Size() != 999 {
		t.Errorf("with no size that meets the target: %+v", x)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := curveOf(math.Cos, 9).Find(ended, Goal{}); !errors.Is(err, context.Canceled) {
		t.Errorf("after its context: %v", err)
	}
}

func TestTheFirstStretchThatLastsIsTheAnswer(t *testing.T) {
	for want, losses := range map[int64][]float64{
		4:   {0.2, 0.2, 0, 0, 0, 0, 0.2, 0.2},
		16:  {0.2, 0, 0, 0.2, 0, 0, 0, 0},
		128: {0.2, 0, 0.2, 0, 0, 0.2, 0.2, 0},
		0:   {0.2, 0, 0, 0.2, 0.2, 0.2, 0.2, 0.2},
	} {
		var c Curve
		for i, loss := range losses {
			c.Add(1<<i, loss)
		}
		if got := c.Read(Goal{Loss: 0.1, Lasting: 8}).Meets; got != want {
			t.Errorf("%v: got %d, want %d", losses, got, want)
		}
	}
}

func TestCurvesTriedTogetherEndWhereEachDoesAlone(t *testing.T) {
	scales := []float64{3, 40, 900}
	loss := func(i int, size int64) float64 { return math.Exp(-float64(size) / scales[i]) }
	var curves []*Curve
	var goals []Goal
	var alone []Crossing
	mostAlone, trials := 0, 0
	for i := range scales {
		c := Curve{Least: 1, Most: 1 << 20, Try: func(size int64) (float64, error) { return loss(i, size), nil }}
		curves, goals = append(curves, &Curve{Least: c.Least, Most: c.Most}), append(goals, Goal{Loss: 1e-3, Within: 1.1, Guess: 64})
		x, _ := c.Find(t.Context(), goals[i])
		alone, mostAlone = append(alone, x), max(mostAlone, len(c.Points))
	}
	together, err := Together(t.Context(), curves, goals, func(sizes []int64) ([]float64, error) {
		trials++
		return []float64{loss(0, sizes[0]), loss(1, sizes[1]), loss(2, sizes[2])}, nil
	})
	if err != nil || !slices.Equal(together, alone) || trials != mostAlone {
		t.Errorf("%v in %d trials (%v), and alone %v in at most %d", together, trials, err, alone, mostAlone)
	}
}

func TestAGuessThatJustMeetsTheTargetTakesOneMoreTrial(t *testing.T) {
	c := Curve{Least: 1, Most: 1 << 20, OnGrid: true, Try: func(size int64) (float64, error) { return 0.95 / float64(size), nil }}
	found, err := c.Find(t.Context(), Goal{Loss: 1.0 / 1024, Within: 1.6, Guess: 1024})
	if err != nil || len(c.Points) != 2 || found.Misses != 645 || found.Meets != 1024 {
		t.Errorf("found %+v, %v, from %v", found, err, c.Points)
	}
}

func TestAnEstimateThatIsTooLowIsMadeGood(t *testing.T) {
	loss := func(size int64) (float64, error) { return math.Exp(-float64(size) / 100), nil }
	c := Curve{Least: 1, Most: 1 << 20, Try: func(size int64) (float64, error) { return loss(size * 5 / 4) }}
	found, err := c.FindConfirmed(t.Context(), Goal{Loss: 0.01, Within: 1.05}, loss)
	if want := 100 * math.Log(100); err != nil || float64(found.Meets) < want || float64(found.Meets) > 1.05*want {
		t.Errorf("found %+v, %v; want %.0f", found, err, want)
	}
}
