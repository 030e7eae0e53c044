package main

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

func TestAModelLiesWithinTheIntervalsOfItsOwnTrace(t *testing.T) {
	d := newDesk(t)
	own := model.Model{Arrivals: Bursty().Arrivals.WithoutLengths(), Lengths: &model.Lengths{
		Bytes: []float64{200, 1000}, Transition: [][]float64{{0.95, 0.05}, {0.05, 0.95}}, Emission: [][]float64{{1, 0}, {0, 1}},
	}}
	if err := own.Save(filepath.Join(d.dir, "own.json")); err != nil {
		t.Fatal(err)
	}
	d.ask("generate @own.json --packets 40000 --out @own.csv")
	got := d.ask("validate @own.json @own.csv --as-captured --load 0.5,0.4 --buffer 30p --simulate 400000 --out @figures")
	Near(t, "the lengths' likelihood", got("length_log_likelihood_per_packet"), 0.95*math.Log(0.95)+0.05*math.Log(0.05), 0.05)
	Near(t, "that of independent ones", got("independent_length_log_likelihood_per_packet"), math.Log(0.5), 1e-9)
	if got("log_likelihood_per_packet") < got("poisson_log_likelihood_per_packet")+0.02 {
		t.Error("the gaps are no likelier than Poisson's")
	}
	type series struct{ X, Y, Low, High []float64 }
	file := decoded[struct {
		Figures []struct {
			Name, Caption string
			Series        []series
		}
	}](t, d.read("figures/validation.json"))
	var judged, inside, independentInside int
	for _, f := range file.Figures {
		if _, err := os.Stat(filepath.Join(d.dir, "figures", f.Name+".pdf")); err != nil ||
			strings.Contains(d.read("figures/"+f.Name+".svg"), f.Caption) {
			t.Errorf("%s is missing, or has its title drawn: %v", f.Name, err)
		}
		trace, solved := f.Series[0], f.Series[1]
		for i, y := range solved.Y {
			switch {
			case f.Name == "gap-qq":
				Near(t, "a quantile", trace.Y[i], y, 0.1+1e-7/y+200*y)
			case trace.Low == nil && math.Abs(trace.Y[i]-y) > 0.04:
				t.Errorf("%s at lag %g: %g, and the model has %g", f.Name, trace.X[i], trace.Y[i], y)
			case trace.Low != nil && trace.High[i] > 0:
				holds := func(y float64) int { return map[bool]int{true: 1}[trace.Low[i] <= y && y <= trace.High[i]] }
				judged, inside, independentInside = judged+1, inside+holds(y), independentInside+holds(f.Series[2].Y[i])
			}
		}
	}
	if len(file.Figures) != 17 || judged < 200 || 100*inside < 85*judged || judged-independentInside < 2*(judged-inside) {
		t.Errorf("%d figures; of %d points, %d hold the model and %d the independent one", len(file.Figures), judged, inside, independentInside)
	}
	mentions(t, d.read("figures/loss-packets-load-0.4.csv"), "series,Buffer (packets),Loss ratio,low,high", "MAP/G/1/b")
}

func TestValidateKnowsWhatAModelWasFittedTo(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @bursty.json --packets 2000 --out @trace.csv")
	d.ask("fit @trace.csv --as-captured --to 0.1s --method mmpp --states 1 --classes 1 --out @fitted.json")
	const command = "validate @fitted.json @trace.csv --as-captured --load 0.5,0.6 --buffer 3p --simulate 10000 --out @figures"
	d.expect(0, command+" --from 0.05s", "fitted to these", "fitted_to_this")
	d.expect(0, command+" --from 0.1s", "fitted to others")
	d.expect(0, "reproduce @figures/validation.json @trace.csv @fitted.json", "Identical")
	d.expect(exitFailed, command+" --to 1ms", "trace.csv", "at least 100 packets")
	d.expect(exitUsage, command+" --rate 5M", "one of them")
	d.expect(exitUsage, command+" --out @trace.csv", "folder")
}
