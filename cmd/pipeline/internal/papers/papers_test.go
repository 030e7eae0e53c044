package papers

import (
	"math"
	"slices"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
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
		if f.name == "rusek-3" {
			f.curves = f.curves[1:]
		}
		if f.name == "rusek-2" || f.y.Label == "Autocorrelation" {
			continue
		}
		for i, c := range f.curves {
			if f.x.Label == timeAxis.Label { // late times share one inversion, and smooth ones are quick
				f.curves[i].x = c.x[len(c.x)-3:]
			} else if f.y.Label == "Probability" { // past the largest batch
				f.curves[i].x = c.x[17:40]
			}
		}
		for _, line := range Must(f.solve(t.Context())).Series {
			var y []float64
			for _, p := range line.Points {
				y = append(y, p.Y)
			}
			if slices.Contains([]string{"Loss ratio", "Probability of staying below 10", "Probability"}, f.y.Label) {
				slices.Reverse(y)
			}
			if !slices.IsSorted(y) || y[0] == y[len(y)-1] {
				t.Errorf("%s, %s: %v", f.name, line.Name, y)
			}
		}
	}
}

// The text says that both starts settle at about 35 drops a second, after a peak of over ten times that.
func TestTheLossIntensityShowsItsPeak(t *testing.T) {
	t.Parallel()
	empty, full := semiMarkovFigures()[0].curves[0], semiMarkovFigures()[0].curves[1]
	settled := Must(empty.solve(t.Context(), empty.x[len(empty.x)-1:]))[0]
	if Near(t, "the settled intensity", settled, 35, 0.1); Must(full.solve(t.Context(), full.x[:1]))[0] < 10*settled {
		t.Error("the figure starts after the peak")
	}
}

func TestTheDistributionsHaveTheTablesMeans(t *testing.T) {
	for i, printed := range []float64{21.401, 18.420, 16.979} {
		c, mean := accessLink.refinements()[i].distribution("", steps(1001, 0, 1000)), 0.0
		for packets, share := range Must(c.solve(t.Context(), c.x)) {
			mean += float64(packets) * share
		}
		Near(t, refinementNames[i], mean, printed, 1e-4)
	}
}
