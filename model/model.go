// Package model describes traffic as Markov processes: their validity, their
// moments, samples from them, and the file that stores them.
//
// Methods other than Validate expect a valid model.
package model

import (
	"encoding/json"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A Model is a stream of packets. Their lengths come from the events or from
// Lengths, never both; with neither, all packets are alike.
type Model struct {
	Arrivals Arrivals `json:"arrivals"`
	Lengths  *Lengths `json:"lengths,omitempty"`
	// Notes holds a file's other keys, such as where the model came from.
	Notes map[string]json.RawMessage `json:"-"`
}

// Arrivals is a Markovian arrival process. A MAP or MMPP has one event, a BMAP
// one for each batch size, and a marked MAP one for each length class.
type Arrivals struct {
	// D0 holds the rates a second of changes of phase that bring no packet. Its
	// diagonal makes each row of D0 and all events together sum to zero.
	D0     [][]float64 `json:"d0"`
	Events []Event     `json:"events"`
}

// An Event is one way for packets to arrive.
type Event struct {
	// D holds the event's rates a second, from phase to phase.
	D [][]float64 `json:"d"`
	// Packets is the size of the batch; 0 means 1.
	Packets int `json:"packets,omitempty"`
	// Bytes is the length of each of its packets, or 0 if the event does not say.
	Bytes float64 `json:"bytes,omitempty"`
}

// Lengths is a hidden Markov model of packet lengths, independent of the
// arrivals. A state emits one length and then moves on.
type Lengths struct {
	Bytes      []float64   `json:"bytes"`
	Transition [][]float64 `json:"transition"`
	// Emission holds, for each state, the probability of each of Bytes.
	Emission [][]float64 `json:"emission"`
}

// Poisson returns a Poisson process of the given packets a second.
func Poisson(ratePPS float64) Arrivals {
	return Arrivals{D0: [][]float64{{-ratePPS}}, Events: []Event{{D: [][]float64{{ratePPS}}}}}
}

// BatchSize returns the packets that the event brings.
func (e Event) BatchSize() int { return max(e.Packets, 1) }

// Phases returns the order of the process.
func (a Arrivals) Phases() int { return len(a.D0) }

// weighted returns the sum of the events' matrices, each times its weight.
func (a Arrivals) weighted(weight func(Event) float64) linalg.Real {
	sum := linalg.Zeros(a.Phases(), a.Phases())
	for _, e := range a.Events {
		for i, row := range e.D {
			linalg.AddScaled(sum.Row(i), weight(e), row)
		}
	}
	return sum
}

func perEvent(Event) float64    { return 1 }
func perPacket(e Event) float64 { return float64(e.BatchSize()) }

func (a Arrivals) generator() linalg.Real {
	return a.weighted(perEvent).AddScaled(1, linalg.FromRows(a.D0))
}

// Stationary returns the share of time spent in each phase.
func (a Arrivals) Stationary() []float64 { return linalg.Stationary(a.generator()) }

// rate returns the mean weight that arrives in a second.
func (a Arrivals) rate(weight func(Event) float64) float64 {
	return linalg.Dot(a.Stationary(), a.weighted(weight).RowSums())
}

// RatePPS returns the mean packets a second.
func (a Arrivals) RatePPS() float64 { return a.rate(perPacket) }

// Faster returns the same process with every rate multiplied by factor.
func (a Arrivals) Faster(factor float64) Arrivals {
	faster := Arrivals{D0: linalg.FromRows(a.D0).Scale(factor).ToRows(), Events: slices.Clone(a.Events)}
	for i, e := range a.Events {
		faster.Events[i].D = linalg.FromRows(e.D).Scale(factor).ToRows()
	}
	return faster
}

// Stationary returns the share of packets that each state emits.
func (l Lengths) Stationary() []float64 { return linalg.Stationary(linalg.FromRows(l.Transition)) }

// HasLengths reports whether the model says how long its packets are.
func (m Model) HasLengths() bool { return m.Lengths != nil || m.Arrivals.Events[0].Bytes > 0 }

// RateBPS returns the mean bits a second, or 0 for a model without lengths.
func (m Model) RateBPS() float64 { return 8 * m.Arrivals.RatePPS() * m.LengthMoment(1) }

// LengthShares returns the distinct packet lengths, ascending, and the share
// of packets that has each. Both are nil for a model without lengths.
func (m Model) LengthShares() (bytes, shares []float64) {
	if !m.HasLengths() {
		return nil, nil
	}
	chain := m.lengthChain()
	bytes = slices.Compact(slices.Sorted(slices.Values(chain.bytes)))
	shares = make([]float64, len(bytes))
	for c, step := range chain.steps {
		shares[slices.Index(bytes, chain.bytes[c])] += float64(chain.repeats[c]) * linalg.Dot(chain.start, step.RowSums())
	}
	return bytes, linalg.Normalize(shares)
}

// IndependentLengths returns the model with each length drawn afresh from the
// stationary law of lengths.
func (m Model) IndependentLengths() Model {
	bytes, shares := m.LengthShares()
	if bytes == nil {
		return m
	}
	return Model{
		Arrivals: m.Arrivals.WithoutLengths(),
		Lengths:  &Lengths{Bytes: bytes, Transition: [][]float64{{1}}, Emission: [][]float64{shares}},
	}
}

// WithoutLengths returns the same arrivals with one event for each batch size.
func (a Arrivals) WithoutLengths() Arrivals {
	plain := Arrivals{D0: a.D0}
	for _, e := range a.Events {
		plain.addEvent(Event{D: e.D, Packets: e.Packets})
	}
	return plain
}

// addEvent merges e into an event of the same kind, or else appends it.
func (a *Arrivals) addEvent(e Event) {
	for i, known := range a.Events {
		if known.BatchSize() == e.BatchSize() && known.Bytes == e.Bytes {
			a.Events[i].D = linalg.FromRows(known.D).AddScaled(1, linalg.FromRows(e.D)).ToRows()
			return
		}
	}
	a.Events = append(a.Events, e)
}
