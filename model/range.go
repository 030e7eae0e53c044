package model

import (
	"encoding/json"
	"maps"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// A Range is the link rates at which a fitted model was held against the replay of its capture, and how near it came.
type Range struct {
	LightestLoad   float64 `json:"lightest_load"`
	HeaviestLoad   float64 `json:"heaviest_load"`
	LowestRateBPS  float64 `json:"lowest_rate_bps"`
	HighestRateBPS float64 `json:"highest_rate_bps"`
	// TypicalMiss and WorstMiss are factors between its buffers and the replay's, either way, at the loads and losses that tuned it.
	TypicalMiss float64 `json:"typical_miss"`
	WorstMiss   float64 `json:"worst_miss"`
}

// rangeKey is that of a note, so releases that know no Range keep it as it is.
const rangeKey = "fitted_range"

// Range returns the model's range, if it has one.
func (m Model) Range() (r Range, known bool) {
	err := json.Unmarshal(m.Notes[rangeKey], &r)
	return r, err == nil && r.LightestLoad > 0 && r.HeaviestLoad >= r.LightestLoad
}

// WithRange returns the model with a range among its notes.
func (m Model) WithRange(r Range) (Model, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return m, err
	}
	notes := map[string]json.RawMessage{}
	maps.Copy(notes, m.Notes)
	notes[rangeKey], m.Notes = text, notes
	return m, nil
}

// CheckLoad warns if a load is outside the model's range.
func (m Model) CheckLoad(load float64) []diag.Warning {
	const rounding = 1.001
	r, known := m.Range()
	if !known || load*rounding >= r.LightestLoad && load <= r.HeaviestLoad*rounding {
		return nil
	}
	return []diag.Warning{diag.OutsideFittedRange.Warn("replay the capture at this rate",
		"the load of %s is outside the loads of %s to %s (%s to %s) at which the model was held against its capture",
		units.Number(load), units.Number(r.LightestLoad), units.Number(r.HeaviestLoad), units.Rate(r.HighestRateBPS), units.Rate(r.LowestRateBPS))}
}
