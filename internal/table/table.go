// Package table writes rows as CSV that records how it was made, and reads that back.
//
// The provenance is a JSON object in the first row of the last column, so any reader of CSV takes the file as it is.
package table

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/bufferfit/bufferfit/internal/usertext"
)

const provenanceColumn = "provenance"

// A Row is named cells. A table's columns are those of all its rows, as they first appear.
type Row []cell

type cell struct{ column, text string }

// Text adds a cell.
func (r *Row) Text(column, text string) {
	*r = append(slices.Clip(*r), cell{column, usertext.Cell(text)})
}

// Number adds a cell, which is empty unless the number is finite.
func (r *Row) Number(column string, x float64) {
	text := strconv.FormatFloat(x, 'g', -1, 64)
	switch {
	case math.IsNaN(x - x):
		text = ""
	case x == math.Trunc(x) && math.Abs(x) < 1e15:
		text = strconv.FormatFloat(x, 'f', 0, 64)
	}
	*r = append(slices.Clip(*r), cell{column, text})
}

// Count adds a cell, which is empty for nil.
func (r *Row) Count(column string, n *int64) {
	if n == nil {
		r.Text(column, "")
	} else {
		r.Number(column, float64(*n))
	}
}

// CSV returns the file of one or more rows.
func CSV(rows []Row, provenance json.RawMessage) ([]byte, error) {
	var columns []string
	for _, c := range slices.Concat(rows...) {
		if !slices.Contains(columns, c.column) {
			columns = append(columns, c.column)
		}
	}
	records := [][]string{append(columns, provenanceColumn)}
	for _, row := range rows {
		record := make([]string, len(columns)+1)
		for _, c := range row {
			record[slices.Index(columns, c.column)] = c.text
		}
		records = append(records, record)
	}
	records[1][len(columns)] = string(provenance)
	var text bytes.Buffer
	err := csv.NewWriter(&text).WriteAll(records)
	return text.Bytes(), err
}

// ErrNoProvenance is for text that CSV did not write.
var ErrNoProvenance = errors.New("it has no column of provenance")

// JSON returns such a file as an object, with the keys of its provenance's object, and rows.
func JSON(text []byte) ([]byte, error) {
	reader := csv.NewReader(bytes.NewReader(text))
	columns, err := reader.Read()
	if err != nil || !slices.Contains(columns, provenanceColumn) {
		return nil, ErrNoProvenance
	}
	records, err := reader.ReadAll()
	if err != nil {
		return nil, err
	}
	file, rows := map[string]json.RawMessage{}, []map[string]json.RawMessage{}
	for _, record := range records {
		row := map[string]json.RawMessage{}
		for i, text := range record {
			if columns[i] != provenanceColumn {
				row[columns[i]] = value(text)
			} else if err := json.Unmarshal([]byte(cmp.Or(text, "{}")), &file); err != nil || file == nil {
				return nil, errors.New("its provenance is damaged")
			}
		}
		rows = append(rows, row)
	}
	if file["rows"], err = json.Marshal(rows); err != nil {
		return nil, err
	}
	return json.Marshal(file)
}

func value(text string) json.RawMessage {
	if _, err := strconv.ParseFloat(text, 64); err == nil && json.Valid([]byte(text)) {
		return json.RawMessage(text)
	}
	quoted, _ := json.Marshal(text) // a string cannot fail
	return quoted
}
