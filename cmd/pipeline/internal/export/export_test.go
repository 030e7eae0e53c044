package export

import (
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

var update = flag.Bool("update", false, "write the golden files anew")

func TestEachLanguageKeepsItsFormat(t *testing.T) {
	m, _, err := model.Load("testdata/model.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range Languages {
		path, got := "testdata/format1"+l.Extension, l.Source(m)
		if *update {
			if err := os.WriteFile(path, got, 0o666); err != nil {
				t.Fatal(err)
			}
		}
		want, err := os.ReadFile(path)
		if diff := cmp.Diff(string(want), string(got)); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", path, err, diff)
		}
	}
}

// stiff returns a marked MAP whose rates span seven decades.
func stiff(phases int) model.Model {
	random := rand.New(rand.NewPCG(1, 2))
	matrix := func() [][]float64 {
		rows := linalg.Zeros(phases, phases).ToRows()
		for _, row := range rows {
			for j := range row {
				row[j] = math.Pow(10, 7*random.Float64()-1)
			}
		}
		return rows
	}
	a := model.Arrivals{D0: matrix(), Events: []model.Event{{D: matrix(), Bytes: 64}, {D: matrix(), Bytes: 1500}}}
	for i, row := range a.D0 {
		row[i] = 0
		row[i] = -sum(slices.Concat(row, a.Events[0].D[i], a.Events[1].D[i]))
	}
	return model.Model{Arrivals: a}
}

func sum(values []float64) (total float64) {
	for _, x := range values {
		total += x
	}
	return total
}

func TestRowsAddUpToZeroInAnyOrder(t *testing.T) {
	before := stiff(12).Arrivals
	after := balanced(before)
	for i, row := range after.D0 {
		rates := slices.Concat(row, after.Events[0].D[i], after.Events[1].D[i])
		for range 20 {
			if rand.Shuffle(len(rates), func(a, b int) { rates[a], rates[b] = rates[b], rates[a] }); sum(rates) != 0 {
				t.Fatalf("row %d adds up to %g", i, sum(rates))
			}
		}
	}
	if change := after.RatePPS()/before.RatePPS() - 1; !(math.Abs(change) < 1e-13) || !cmp.Equal(before, stiff(12).Arrivals) {
		t.Errorf("the mean rate moved by %g, or the original was changed", change)
	}
}

func TestAWideMatrixIsListed(t *testing.T) {
	text := string(Languages[3].Source(stiff(7)))
	if strings.Contains(text, "array") || strings.Count(text, `\mbox`) != 4*7*7 || !strings.Contains(text, "1 packet of $1500$ bytes") {
		t.Errorf("got\n%s", text)
	}
}
