package model_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

var sample = string(Must(os.ReadFile("testdata/format-1.json")))

func TestFormat1OpensWholeHoweverItWasSaved(t *testing.T) {
	wide := Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample))
	for _, text := range []string{sample, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"), wide} {
		m, warnings, err := model.Read(strings.NewReader(text))
		if err != nil || len(warnings) > 0 {
			t.Fatal(warnings, err)
		}
		path := filepath.Join(t.TempDir(), "model.json")
		if err := m.Save(path); err != nil {
			t.Fatal(err)
		}
		again, _, err := model.Load(path)
		if got, want := string(Must(json.Marshal(again))), strings.Join(strings.Fields(sample), ""); err != nil || got != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestRoundedRowsAreRepaired(t *testing.T) {
	m, warnings, err := model.Read(strings.NewReader(strings.NewReplacer("-1000", "-1004", "0.9,", "0.899,").Replace(sample)))
	if err != nil || len(warnings) == 0 || warnings[0].Code != "row_repaired" || m.Validate() != nil {
		t.Fatal(warnings, err)
	}
	Near(t, "diagonal", m.Arrivals.D0[0][0], -1000, 1e-12)
}

func TestMistakesAreNamed(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"-1000", "-1100", "row 1"},
		{"[1, 7]", "[-1, 9]", "row 2, column 1"},
		{"[1, 7]", `[1, "7"]`, "row 2, column 2"},
		{"[1, 7]", "[8]", "row 2"},
		{"[0.2, 0.8]", "[0, 1]", "row 2"},
		{"[0.3, 0.7]", "[0.3, 0.5]", "row 2"},
		{`"packets"`, `"batch"`, "batch"},
		{`"packets": 3`, `"packets": 2.5`, "packets"},
		{`"format": 1`, `"format": 2`, "format"},
		{`"events":`, `"events"`, "line 5"},
	} {
		_, _, err := model.Read(strings.NewReader(strings.Replace(sample, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s for %s: %v", c.to, c.from, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add(pasted)
	f.Fuzz(func(t *testing.T, text string) {
		if m, _, err := model.Read(strings.NewReader(text)); err == nil {
			if err := m.Validate(); err != nil {
				t.Errorf("a model that was read is not valid: %v", err)
			}
		}
	})
}
