// Package chart holds plots as data, and writes them as SVG, PDF and CSV.
package chart

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A Chart is lines on two axes.
type Chart struct {
	// Name suits a file.
	Name, Title string
	X, Y        Axis
	// Right is a second, linear axis for the series that ask for it.
	Right  Axis
	Series []Series
	// ForPaper makes the files one column of a two-column page wide, and leaves the title to the caption.
	ForPaper bool
}

// An Axis spans the points that it can show, and its guides.
type Axis struct {
	Label string
	Unit  Unit
	Log   bool
	// Floor and Ceiling, if set, cut off what is beyond them on a log axis.
	Floor, Ceiling float64
	// Headroom is the share of a linear axis that stays free above its points.
	Headroom float64
	Guides   []Guide
}

// A Guide is a labelled line across the chart, at one value of an axis.
type Guide struct {
	Label string
	At    float64
}

// A Series is one line. A value that is unknown is left out, or NaN.
type Series struct {
	Name string
	Pen  Pen
	// Dots draws the points and no line.
	Dots bool
	// OnRight reads the values on the chart's Right axis.
	OnRight bool
	Points  []Point
	// Band, if any, is shaded behind the line, on the left axis. BandName says in the legend what it is.
	Band     []Span
	BandName string
}

// A Span is the range of the values at one X. An end that is unknown is NaN or infinite.
type Span struct{ X, Low, High float64 }

// A Point is in the units of the axes.
type Point struct{ X, Y float64 }

// Add appends a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{x, y}) }

// AddWithin appends a point and its 95% interval.
func (s *Series) AddWithin(x, y, low, high float64) {
	s.Add(x, y)
	s.Band, s.BandName = append(s.Band, Span{x, low, high}), "its 95% interval"
}

func (i Span) known() bool {
	return !math.IsNaN(i.Low) && !math.IsNaN(i.High) && (i.Low > 0 || !math.IsInf(i.High, 1))
}

func (s Series) hasBand() bool { return slices.ContainsFunc(s.Band, Span.known) }

// legend returns the name, and what its band is.
func (s Series) legend() string {
	if s.hasBand() && s.BandName != "" {
		return s.Name + ", with " + s.BandName
	}
	return s.Name
}

func (a Axis) shows(value float64) bool {
	return math.Abs(value) < 1e300 && (!a.Log || value > 1e-300)
}

// visible returns the series with the points that the axes can show, and without those that have none.
func (c Chart) visible() (series []Series) {
	for _, s := range c.Series {
		all, y := s.Points, c.Y
		if s.OnRight {
			y = c.Right
		}
		s.Points = nil
		for i, p := range all {
			// A line that falls to zero leaves a log axis at its foot.
			if y.Log && p.Y == 0 && i > 0 && all[i-1].Y > y.Floor && !s.Dots {
				p.Y = y.Floor
			}
			if c.X.shows(p.X) && y.shows(p.Y) {
				s.Points = append(s.Points, p)
			}
		}
		if len(s.Points) > 0 {
			series = append(series, s)
		}
	}
	return series
}

// Empty reports that there is no point to draw.
func (c Chart) Empty() bool { return len(c.visible()) == 0 }

// CSV returns a row for each point, in base units. A guide is a row with one value. Bands add the columns low and high.
func (c Chart) CSV() ([]byte, error) {
	number := func(x float64) string {
		if math.IsNaN(x - x) {
			return ""
		}
		return strconv.FormatFloat(x, 'g', -1, 64)
	}
	rows := [][]string{{"series", c.X.heading(), c.Y.heading()}}
	for _, s := range c.Series {
		if s.OnRight {
			s.Name += ": " + c.Right.heading()
		}
		for _, p := range s.Points {
			row := []string{usertext.Cell(s.Name), number(p.X), number(p.Y)}
			if i := slices.IndexFunc(s.Band, func(b Span) bool { return b.X == p.X }); i >= 0 && s.hasBand() {
				row, rows[0] = append(row, number(s.Band[i].Low), number(s.Band[i].High)), append(rows[0][:3], "low", "high")
			}
			rows = append(rows, row)
		}
	}
	for _, g := range c.X.Guides {
		rows = append(rows, []string{usertext.Cell(g.Label), number(g.At), ""})
	}
	for _, g := range c.Y.Guides {
		rows = append(rows, []string{usertext.Cell(g.Label), "", number(g.At)})
	}
	for i, row := range rows {
		rows[i] = append(row, make([]string, len(rows[0])-len(row))...)
	}
	var text bytes.Buffer
	err := csv.NewWriter(&text).WriteAll(rows)
	return text.Bytes(), err
}

func (a Axis) heading() string {
	if a.Unit == Plain {
		return usertext.Cell(a.Label)
	}
	return usertext.Cell(fmt.Sprintf("%s (%s)", a.Label, a.Unit))
}

// Save writes each chart to a folder as NAME.svg, NAME.pdf and NAME.csv.
func Save(ctx context.Context, dir string, charts []Chart) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return fmt.Errorf("cannot make the folder for the plots: %w", err)
	}
	_, err := parallel.Map(ctx, len(charts), func(i int) (struct{}, error) {
		c := charts[i]
		save := func(extension string, encode func() ([]byte, error)) error {
			content, err := encode()
			if err != nil {
				return fmt.Errorf("cannot draw %s: %w", c.Name, err)
			}
			return atomicfile.WriteBytes(filepath.Join(dir, c.Name+extension), content)
		}
		return struct{}{}, cmp.Or(save(".svg", c.SVG), save(".pdf", c.PDF), save(".csv", c.CSV))
	})
	return err
}
