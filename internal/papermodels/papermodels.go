// Package papermodels holds the traffic models that the papers print.
package papermodels

import (
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

type matrix = [][]float64

// Process completes the diagonal of d0, which the papers print rounded.
func Process(d0 matrix, events ...model.Event) model.Model {
	for i, row := range d0 {
		row[i] = 0
		leaving := linalg.Sum(row)
		for _, e := range events {
			leaving += linalg.Sum(e.D[i])
		}
		row[i] = -leaving
	}
	return model.Model{Arrivals: model.Arrivals{D0: d0, Events: events}}
}

func modulated(switches matrix, rates ...float64) model.Model {
	d1 := linalg.Zeros(len(rates), len(rates))
	for i, rate := range rates {
		d1.Row(i)[i] = rate
	}
	return Process(switches, model.Event{D: d1.ToRows()})
}

// SlowMMPP is the first example of Chydzinski and Adamczyk.
func SlowMMPP() model.Model {
	return modulated(matrix{{0, 8.4733e-4}, {5.0201e-6, 0}}, 1.0722, 0.48976)
}

// BMAP is their second.
func BMAP() model.Model {
	small := matrix{{0.0650872, 0.52069762, 5.20697622}, {0.52069762, 0.00065087, 0.05792761}, {0.05076801, 0.00650872, 0.00065087}}
	large := matrix{{0.35797962, 2.86383692, 28.6383692}, {2.86383692, 0.00357979, 0.31860186}, {0.2792241, 0.03579796, 0.00357979}}
	return Process(matrix{{0, 1.95261616, 0.19526161}, {0.01952616, 0, 0.19526161}, {0.00195261, 0.01952616, 0}},
		model.Event{D: small, Packets: 2}, model.Event{D: small, Packets: 4}, model.Event{D: large, Packets: 8})
}

// FRG is Chydzinski's fit to a trace of the Front Range GigaPOP.
func FRG() model.Model {
	return modulated(matrix{
		{0, 38.8, 30.85, 0.88, 102}, {16.76, 0, 97.52, 398.9, 370.08}, {281.48, 445.97, 0, 410.98, 456.06},
		{23.61, 205.74, 58.49, 0, 311.09}, {368.48, 277.28, 7.91, 32.45, 0},
	}, 59620.6, 113826.1, 7892.6, 123563.2, 55428.2)
}

// Strong is the strongly correlated MAP of Chydzinski and Chrost.
func Strong() model.Model {
	return Process(matrix{{0, 10}, {1, 0}}, model.Event{D: matrix{{986, 4}, {1, 8}}})
}

// Weak is their weakly correlated one.
func Weak() model.Model {
	return Process(matrix{{0, 153.847}, {46.154, 0}}, model.Event{D: matrix{{46.154, 61.539}, {15.385, 123.077}}})
}

// AGH is the MAP and the lengths of Rusek, Janowski and Papir.
func AGH() model.Model {
	m := Process(matrix{{0, 35.9, 20.6, 1.28e-6}, {0.297, 0, 34.6, 12.3}, {0.00147, 2.55, 0, 1.38}, {216, 2.99, 243, 0}},
		model.Event{D: matrix{{10100, 559, 524, 0.0202}, {70.2, 1850, 233, 88.8}, {0.0378, 22.6, 412, 64.3}, {130, 237, 3790, 3970}}})
	m.Lengths = &model.Lengths{
		Bytes:      []float64{82, 1307},
		Transition: matrix{{0.840, 0.0754, 0.0352, 0.0491}, {0.222, 0.757, 0.0123, 0.00836}, {0.0386, 0.0151, 0.573, 0.374}, {0.00249, 0.0384, 0.573, 0.386}},
		Emission:   matrix{{0.868, 0.132}, {0.201, 0.799}, {0.994, 0.00617}, {0.985, 0.0145}},
	}
	for i := range m.Lengths.Transition {
		linalg.Normalize(m.Lengths.Transition[i])
		linalg.Normalize(m.Lengths.Emission[i])
	}
	return m
}
