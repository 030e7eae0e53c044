// Package testmodels makes random models, and samples of them, for tests.
package testmodels

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/model"
)

// Arrivals returns a random process with the given kinds of event, whose rates span so many decades.
func Arrivals(rng *rand.Rand, phases int, decades float64, kinds ...model.Event) model.Arrivals {
	paces := make([]float64, phases)
	for i := range paces {
		paces[i] = math.Pow(10, decades*rng.Float64())
	}
	random := func(across float64) [][]float64 {
		rows := linalg.Zeros(phases, phases).ToRows()
		for i, row := range rows {
			for j := range row {
				if row[j] = paces[i] * (0.05 + rng.Float64()); i != j {
					row[j] *= across
				}
			}
		}
		return rows
	}
	a := model.Arrivals{D0: random(0.1)}
	for _, kind := range kinds {
		kind.D = random(0.05)
		a.Events = append(a.Events, kind)
	}
	return Balanced(a)
}

// Balanced sets the diagonal of D0.
func Balanced(a model.Arrivals) model.Arrivals {
	return papermodels.Process(a.D0, a.Events...).Arrivals
}

// Lengths returns a random chain whose states tend to last.
func Lengths(rng *rand.Rand, states int, bytes ...float64) *model.Lengths {
	l := &model.Lengths{Bytes: bytes, Transition: linalg.Identity[float64](states).Scale(3).ToRows(), Emission: linalg.Zeros(states, len(bytes)).ToRows()}
	for i := range states {
		for _, row := range [][]float64{l.Transition[i], l.Emission[i]} {
			for j := range row {
				row[j] += 0.02 + math.Pow(rng.Float64(), 2)
			}
			linalg.Normalize(row)
		}
	}
	return l
}

// Bursty returns a marked MAP of 10,000 packets a second in the calm, whose bursts bring long packets.
func Bursty() model.Model {
	return model.Model{Arrivals: Balanced(model.Arrivals{
		D0: [][]float64{{0, 40}, {800, 0}},
		Events: []model.Event{
			{D: [][]float64{{7000, 0}, {0, 5000}}, Bytes: 80},
			{D: [][]float64{{3000, 0}, {0, 35000}}, Bytes: 1500},
		},
	})}
}

// Sample returns packets of a model.
func Sample(m model.Model, packets int, seed uint64) (timesNS []int64, lengths []uint32) {
	source, seconds := m.Sampler(seed), 0.0
	for range packets {
		gapS, bytes := source.Next()
		seconds += gapS
		timesNS, lengths = append(timesNS, int64(seconds*1e9)), append(lengths, uint32(math.Round(bytes)))
	}
	return timesNS, lengths
}

// Near fails the test unless got is within a share of want.
func Near(t testing.TB, what string, got, want, share float64) {
	t.Helper()
	if !(math.Abs(got-want) <= share*math.Abs(want)) {
		t.Errorf("%s is %.12g, want %.12g within %g", what, got, want, share)
	}
}

// Must returns a value, and panics on an error that no test expects.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
