package model

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/bufferfit/bufferfit/diag"
)

// A decoder walks a file that a person may have typed, and keeps the first mistake.
// Decoding into structs would take null for zero, let a repeated key win
// and pass over a misspelt one: three ways to solve the wrong model in silence.
type decoder struct {
	err      error
	warnings []diag.Warning
}

type object = map[string]json.RawMessage

func decode(text []byte) (Model, []diag.Warning, error) {
	var d decoder
	file := d.file(text)
	if d.err != nil {
		return Model{}, nil, d.err
	}
	if raw := take(file, "format"); raw != nil {
		if format := d.number("format", raw); format != fileFormat {
			d.fail("its format is %g, and this version reads format %d; upgrade bufferfit", format, fileFormat)
		}
	}
	m := Model{Lengths: d.lengths(take(file, "lengths"))}
	if file["arrivals"] == nil && (keyLike(file, "D0") != "" || keyLike(file, "D1") != "") {
		m.Arrivals, m.Lengths = d.matrices(file), cmp.Or(m.Lengths, d.lengthMatrices(file))
	} else {
		m.Arrivals = d.arrivals(take(file, "arrivals"))
	}
	d.toSeconds(m.Arrivals, d.takeLike(file, "time_unit"))
	for _, key := range slices.Sorted(maps.Keys(file)) {
		if fields := (object{}); json.Unmarshal(file[key], &fields) == nil && fields["emission"] != nil && m.Lengths == nil {
			d.fail(`%q looks like a model of lengths; name it "lengths"`, key)
		}
	}
	if d.warnOfOthers("the file", file, "provenance", rangeKey); len(file) > 0 {
		m.Notes = file
	}
	return m, d.warnings, d.err
}

// file returns the keys of a JSON object, or the names that MATLAB text assigns.
func (d *decoder) file(text []byte) object {
	switch {
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")):
	case assignsD0.Match(text):
		return d.matlab(string(text))
	case !bytes.Contains(text, []byte(`"arrivals"`)) && !bytes.Contains(text, []byte(`"D0"`)):
		d.fail("this is not a model file, which is one JSON object or MATLAB's assignments to D0 and D1; `pipeline fit` makes one from a capture")
		return nil
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		before := text[:max(syntax.Offset-1, 0)]
		column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
		d.fail("line %d, column %d: %w; "+
			"JSON allows no comments or other text around it, no comma before a closing bracket, and only straight double quotes",
			bytes.Count(before, []byte("\n"))+1, column, syntax)
		return nil
	}
	return d.object("the file", text)
}

func (d *decoder) fail(format string, args ...any) {
	if d.err == nil {
		d.err = fmt.Errorf(format, args...)
	}
}

func (d *decoder) arrivals(raw json.RawMessage) Arrivals {
	fields := d.object("arrivals", raw, "d0", "events")
	d.warnOfOthers("arrivals", fields, "d0", "events")
	a := Arrivals{D0: d.matrix("arrivals.d0", fields["d0"])}
	for i, raw := range d.list("arrivals.events", fields["events"]) {
		name := fmt.Sprintf("arrivals.events, event %d", i+1)
		fields := d.object(name, raw, "d", "packets", "bytes")
		for _, key := range slices.Sorted(maps.Keys(fields)) {
			var number float64
			if key != "packets" && key != "bytes" && json.Unmarshal(fields[key], &number) == nil {
				d.fail(`%s has a number under %q; an event's numbers are "packets" and "bytes"`, name, key)
			}
		}
		d.warnOfOthers(name, fields, "d", "packets", "bytes")
		e := Event{D: d.matrix(name+", d", fields["d"])}
		if raw, ok := fields["packets"]; ok {
			e.Packets = d.batch(name, d.number(name+", packets", raw))
		}
		if raw, ok := fields["bytes"]; ok {
			e.Bytes = d.number(name+", bytes", raw)
		}
		a.Events = append(a.Events, e)
	}
	return a
}

func (d *decoder) batch(name string, packets float64) int {
	if packets < 1 || packets > maxBatch || packets != math.Floor(packets) {
		d.fail(`%s: "packets" is %g; give a whole number from 1 to %d`, name, packets, maxBatch)
	}
	return int(packets)
}

func (d *decoder) lengths(raw json.RawMessage) *Lengths {
	if raw == nil || string(raw) == "null" {
		return nil
	}
	fields := d.object("lengths", raw, "bytes", "transition", "emission")
	d.warnOfOthers("lengths", fields, "bytes", "transition", "emission")
	return &Lengths{
		Bytes:      d.numbers("lengths.bytes", "entry", fields["bytes"]),
		Transition: d.matrix("lengths.transition", fields["transition"]),
		Emission:   d.matrix("lengths.emission", fields["emission"]),
	}
}

// object returns the fields of a JSON object. Given known keys, it refuses a
// key that differs from one of them only by case or by a last letter.
func (d *decoder) object(name string, raw json.RawMessage, known ...string) object {
	fields := object{}
	if !d.expect(name, raw, '{', "an object in { }") {
		return fields
	}
	// The syntax has been checked, so the tokens cannot fail.
	tokens := json.NewDecoder(bytes.NewReader(raw))
	for _, _ = tokens.Token(); tokens.More(); {
		token, _ := tokens.Token()
		key := fmt.Sprint(token)
		if fields[key] != nil {
			d.fail("%s has the key %q twice; keep one", name, key)
		}
		for _, meant := range known {
			if key != meant && strings.EqualFold(strings.TrimSuffix(key, "s"), strings.TrimSuffix(meant, "s")) {
				d.fail("%s has the key %q; write it as %q", name, key, meant)
			}
		}
		var value json.RawMessage
		_ = tokens.Decode(&value)
		fields[key] = value
	}
	return fields
}

func (d *decoder) list(name string, raw json.RawMessage) (items []json.RawMessage) {
	if d.expect(name, raw, '[', "a list in [ ]") {
		_ = json.Unmarshal(raw, &items)
	}
	return items
}

func (d *decoder) expect(name string, raw json.RawMessage, opening byte, wanted string) bool {
	switch raw = bytes.TrimSpace(raw); {
	case len(raw) == 0:
		d.fail("%s is missing; it must be %s", name, wanted)
	case raw[0] != opening:
		d.fail("%s is %.20s; it must be %s", name, raw, wanted)
	}
	return d.err == nil
}

func (d *decoder) matrix(name string, raw json.RawMessage) (rows [][]float64) {
	for i, row := range d.list(name, raw) {
		rows = append(rows, d.numbers(fmt.Sprintf("%s, row %d", name, i+1), "column", row))
	}
	return rows
}

func (d *decoder) numbers(name, place string, raw json.RawMessage) (values []float64) {
	for j, item := range d.list(name, raw) {
		values = append(values, d.number(fmt.Sprintf("%s, %s %d", name, place, j+1), item))
	}
	return values
}

func (d *decoder) number(name string, raw json.RawMessage) float64 {
	value, err := strconv.ParseFloat(string(raw), 64)
	if err != nil {
		d.fail("%s: %.20s is not a usable number; write it like 0.25 or 1e-6, without quotes", name, raw)
	}
	return value
}
