// Package export writes a model as source text for NumPy, MATLAB, R and LaTeX.
package export

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// format is the version of the names that the exports define.
const format = 1

// A Language is what a model can be written in.
type Language struct {
	Name, Extension string
	comment         string
	write           func(*bytes.Buffer, model.Model)
}

// Languages lists them all.
var Languages = []Language{
	{"numpy", ".py", "#", numpy.write},
	{"matlab", ".m", "%", matlab.write},
	{"r", ".r", "#", rLanguage.write},
	{"latex", ".tex", "%", writeLaTeX},
}

// Source returns a valid model in the language.
func (l Language) Source(m model.Model) []byte {
	var text bytes.Buffer
	fmt.Fprintf(&text, "%s A traffic model from bufferfit, in export format %d. Rates are per second.\n", l.comment, format)
	fmt.Fprintf(&text, "%s D1 is the sum of all events, and counts a batch as one arrival.\n", l.comment)
	var provenance bytes.Buffer // compact, so that no name can end the comment's line
	if json.Compact(&provenance, m.Notes["provenance"]) == nil {
		fmt.Fprintf(&text, "%s Provenance: %s\n", l.comment, ascii(provenance.String()))
	}
	l.write(&text, m)
	return text.Bytes()
}

// ascii keeps a comment readable in whatever encoding a tool assumes.
func ascii(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}

// balanced returns the arrivals with each row's rates on one binary grid, two
// last bits of the row's total wide, so that they add up to exactly 0 in any order.
// BuTools wants row sums below 1e-12, which rates of 1e6 would miss by rounding alone.
func balanced(a model.Arrivals) model.Arrivals {
	a = a.Faster(1) // a copy
	for i, row := range a.D0 {
		_, exponent := math.Frexp(row[i])
		step := math.Ldexp(1, exponent-52)
		rows := [][]float64{row}
		for _, e := range a.Events {
			rows = append(rows, e.D[i])
		}
		row[i] = 0
		total := 0.0
		for _, rates := range rows {
			for j, rate := range rates {
				if rate > 0 {
					rates[j] = max(math.Round(rate/step), 1) * step
					total += rates[j]
				}
			}
		}
		row[i] = -total
	}
	return a
}

func allEvents(a model.Arrivals) [][]float64 {
	sum := linalg.Zeros(a.Phases(), a.Phases())
	for _, e := range a.Events {
		sum.AddScaled(1, linalg.FromRows(e.D))
	}
	return sum.ToRows()
}

func each[T any](items []T, text func(T) string) []string {
	texts := make([]string, 0, len(items))
	for _, item := range items {
		texts = append(texts, text(item))
	}
	return texts
}

// exact writes the digits that read back as the same number.
func exact(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
