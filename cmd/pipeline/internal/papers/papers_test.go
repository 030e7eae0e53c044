package papers

import (
	"math"
	"slices"
	"testing"
)

func TestTables(t *testing.T) {
	t.Parallel()
	rows, err := Tables(t.Context())
	if err != nil || len(rows) < 100 {
		t.Fatal(len(rows), err)
	}
	for _, r := range rows {
		if !(math.Abs(r.Difference) <= r.Expected) {
			t.Errorf("%s, %s: printed %.8g, ours %.8g", r.Source, r.Quantity, r.Printed, r.Ours)
		}
	}
}

// The papers' plots print no numbers, but each of their curves has a direction.
func TestFigures(t *testing.T) {
	t.Parallel()
	for _, f := range figures() {
		for i, c := range f.Curves {
			if !f.LogY { // late times share one inversion, and smooth ones are quick
				f.Curves[i].X = c.X[len(c.X)-3:]
			}
		}
		if f.Name == "rusek-3" {
			f.Curves = f.Curves[1:]
		}
		if err := f.solve(t.Context()); err != nil {
			t.Fatal(err)
		}
		for _, c := range f.Curves {
			y := slices.Clone(c.Y)
			if f.YLabel == "Loss ratio" || f.YLabel == "Probability of staying below 10" {
				slices.Reverse(y)
			}
			if f.Name == "rusek-2" { // both starts settle where the text says
				if last := y[len(y)-1]; last < 30 || last > 42 {
					t.Errorf("%s settles at %g drops a second", c.Name, last)
				}
			} else if len(y) != len(c.X) || !slices.IsSorted(y) || y[0] == y[len(y)-1] {
				t.Errorf("%s, %s: %v", f.Name, c.Name, c.Y)
			}
		}
	}
}
