package model_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

const pasted = "D0 = [-2000 100; 50 -250];\nD1 = [1900, 0\n 0, 200];\n"

func TestAMAPIsReadAsPeopleWriteIt(t *testing.T) {
	want := model.Arrivals{D0: [][]float64{{-2000, 100}, {50, -250}}, Events: []model.Event{{D: [][]float64{{1900, 0}, {0, 200}}}}}
	for _, text := range []string{
		`{"D0": [[-2000, 100], [50, -250]], "D1": [[1900, 0], [0, 200]], "comment": "from a paper"}`,
		`{"d1": [[1.9, 0], [0, 0.2]], "d0": [[-2, 0.1], [0.05, -0.25]], "timeUnit": "milliseconds"}`,
		`{"time_unit": "us", "arrivals": {"d0": [[-2e-3, 1e-4], [5e-5, -2.5e-4]], "events": [{"d": [[1.9e-3, 0], [0, 2e-4]]}]}}`,
		pasted,
		"% D0 = [1];\r\n%{\r\nD1 = 3\r\n%}\r\n>> D_0=[−2000, ... first\r\n 100; 50,−250], D_1 = 1e2 * [19 0; 0 2] % rates\r\nMAP = {D_0, D_1};",
		"time_unit = 'ms';\nD0 = [-2 .1\n.05 -.25]\nD1 = [1.9d0 0; 0 0.2;];",
		"D0 =\n\n   1.0e+03 *\n\n   -2.0000    0.1000\n    0.0500   -0.2500\n\n\nD1 =\n\n   1900      0\n      0    200\n\n",
	} {
		m, warnings, err := model.Read(strings.NewReader(text))
		if diff := cmp.Diff(want, m.Arrivals, cmpopts.EquateApprox(1e-12, 0)); err != nil || warnings != nil || diff != "" {
			t.Errorf("%q: %v %v\n%s", text, err, warnings, diff)
			continue
		}
		var again model.Model
		if err := json.Unmarshal(Must(json.Marshal(m)), &again); err != nil || !cmp.Equal(again.Arrivals, m.Arrivals) {
			t.Errorf("%q changes when it is saved: %v", text, err)
		}
	}
}

func TestWhatCouldChangeTheMeaningIsNotPassedOver(t *testing.T) {
	for text, want := range map[string]string{
		pasted + "D0 = D0 * 2;":                                       "line 4",
		pasted + "D1 = [1 0; 0 1];":                                   "twice",
		pasted + "D2 = [1 0; 0 1];":                                   "D2",
		pasted + "scale = 1000;":                                      "unknown_key",
		pasted + "time_unit = 'slots';":                               "time_unit",
		"D0 = [-1 1; 1 -2]';\nD1 = [0 0; 0 1];":                       "line 1",
		"D0 = [-1 1; 1 - 2];\nD1 = [0 0; 0 1];":                       "D0, row 2",
		"D0 = [-1 1; 1 -2];\nD1 = [0 0; 0 1]/2;":                      "line 2",
		"D0 = [-1 1; 1 -2];\nD1 = [0 0; 1];":                          "D1, row 2",
		"D0 = -3;":                                                    "D1 is missing",
		`{"D0": -3, "D1": 3, "d1": 4}`:                                "both",
		`{"D0": -3, "D1": 3, "unit": "ms"}`:                           "unknown_key",
		strings.Replace(sample, `"d0"`, `"time_unit": "ms", "d0"`, 1): "unknown_key",
	} {
		_, warnings, err := model.Read(strings.NewReader(text))
		if said := fmt.Sprint(warnings, err); !strings.Contains(said, want) {
			t.Errorf("%q: %s, want %s", text, said, want)
		}
	}
}

func TestTheRangeIsKeptAndChecked(t *testing.T) {
	m, warnings, err := model.Load("testdata/format-1-with-range.json")
	if err != nil || warnings != nil {
		t.Fatal(warnings, err)
	}
	r, known := m.Range()
	again := Must(model.Model{Arrivals: m.Arrivals}.WithRange(r))
	if !known || r.WorstMiss != 1.6 || string(Must(json.Marshal(again))) != string(Must(json.Marshal(m))) {
		t.Errorf("got %+v", r)
	}
	for load, want := range map[float64]int{0.01: 1, 0.02: 0, 0.9: 0, 0.95: 1} {
		if len(m.CheckLoad(load)) != want || Bursty().CheckLoad(load) != nil {
			t.Errorf("at load %g: %v", load, m.CheckLoad(load))
		}
	}
}
