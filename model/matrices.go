package model

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// matrices takes a process that is given as papers give it, by D0 and D1, or as the exports do, with E1, E2 and so on.
func (d *decoder) matrices(file object) Arrivals {
	a := Arrivals{D0: d.looseMatrix("D0", d.takeLike(file, "D0"))}
	all := d.looseMatrix("D1", d.takeLike(file, "D1"))
	if key := keyLike(file, "D2"); key != "" {
		d.fail(`%s could be batches or classes of length; give each matrix as one of "events" in "arrivals", with its "packets" or "bytes"`, key)
	}
	d.checkSquare("D0", a.D0, len(a.D0), true)
	d.checkSquare("D1", all, len(a.D0), false)
	for name := "E1"; file[name] != nil; name = fmt.Sprint("E", len(a.Events)+1) {
		e := Event{D: d.looseMatrix(name, take(file, name))}
		d.checkSquare(name, e.D, len(a.D0), false)
		a.Events = append(a.Events, e)
	}
	if a.Events == nil {
		a.Events = []Event{{D: all}}
	} else if d.err == nil && !floats.EqualApprox(a.weighted(perEvent).Data, linalg.FromRows(all).Data, exactSlack) {
		d.fail("D1 is not the sum of E1 to E%d; mend it, or remove them", len(a.Events))
	}
	for i, packets := range d.forEachEvent("event_packets", file, a) {
		a.Events[i].Packets = d.batch("event_packets", packets)
	}
	for i, bytes := range d.forEachEvent("event_bytes", file, a) {
		a.Events[i].Bytes = bytes
	}
	return a
}

func (d *decoder) checkSquare(name string, matrix [][]float64, order int, freeDiagonal bool) {
	if err := checkMatrix(name, matrix, max(order, 1), order, freeDiagonal); err != nil {
		d.fail("%w", err)
	}
}

func (d *decoder) forEachEvent(name string, file object, a Arrivals) []float64 {
	if file[name] == nil {
		return nil
	}
	values := slices.Concat(d.looseMatrix(name, take(file, name))...)
	if len(values) != len(a.Events) {
		d.fail("%s has %d numbers; it needs %d, one for each event", name, len(values), len(a.Events))
		return nil
	}
	return values
}

// lengthMatrices takes the model of lengths under the exports' names, if there is one.
func (d *decoder) lengthMatrices(file object) *Lengths {
	if file["length_bytes"] == nil {
		return nil
	}
	matrix := func(name string) [][]float64 { return d.looseMatrix(name, take(file, name)) }
	return &Lengths{slices.Concat(matrix("length_bytes")...), matrix("length_transition"), matrix("length_emission")}
}

// looseMatrix also takes a lone number or row, which is how MATLAB and R write such a matrix as JSON.
func (d *decoder) looseMatrix(name string, raw json.RawMessage) [][]float64 {
	switch {
	case raw == nil || bytes.Count(raw, []byte("[")) > 1:
		return d.matrix(name, raw)
	case bytes.HasPrefix(raw, []byte("[")):
		return [][]float64{d.numbers(name, "entry", raw)}
	}
	return [][]float64{{d.number(name, raw)}}
}
