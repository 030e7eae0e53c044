package chart

import (
	"bytes"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func example() Chart {
	return Chart{
		Name: "example", Title: "Loss <&> delay",
		X: Axis{Label: "Wait", Unit: Seconds, Log: true},
		Y: Axis{Label: "Dropped", Unit: Share, Log: true, Floor: 1e-4, Guides: []Guide{{"target", 1e-3}}},
		Series: []Series{
			{Name: "=cmd|<b>", Points: []Point{{1e-5, 0.5}, {1e-3, 0.01}, {0.1, 0}}},
			{Name: "unknown", Pen: 1, Points: []Point{{1e-5, math.NaN()}}},
		},
	}
}

func TestSaveWritesEachFormatTheSameEveryTime(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	for _, dir := range []string{first, second} {
		if err := Save(t.Context(), dir, []Chart{example()}); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{
		"example.csv": "series,Wait (s),Dropped (share)\n'=cmd|<b>,1e-05,0.5\n'=cmd|<b>,0.001,0.01\n'=cmd|<b>,0.1,0\nunknown,1e-05,\ntarget,,0.001\n",
		"example.svg": ">100 µs<",
		"example.pdf": "/CreationDate (D:19700101",
	} {
		got, err := os.ReadFile(filepath.Join(first, name))
		again, _ := os.ReadFile(filepath.Join(second, name))
		if err != nil || !bytes.Contains(got, []byte(want)) || !bytes.Equal(got, again) {
			t.Errorf("%s lacks %q, or differs from run to run (%v)", name, want, err)
		}
	}
}

func TestAChartForAPaperHasABandAndNoTitle(t *testing.T) {
	c, measured := example(), Series{Name: "Trace"}
	measured.AddWithin(1e-4, 0.1, 0.05, 0.2)
	measured.AddWithin(1e-2, math.NaN(), 0.01, math.Inf(1))
	measured.AddWithin(1e-1, 0.01, 0, 0.1)
	c.Series, c.ForPaper = append(c.Series, measured), true
	svg, _ := c.SVG()
	text, _ := c.CSV()
	for _, want := range []string{`width="244.8pt"`, hex(Pen(0).tint()), "95% interval", "low,high\n", "Trace,0.01,,0.01,\n", "target,,0.001,,\n"} {
		if both := string(svg) + string(text); !strings.Contains(both, want) || strings.Contains(both, "delay") || strings.Contains(both, "Inf") {
			t.Errorf("it lacks %q, or has its title or an infinity:\n%s", want, both)
		}
	}
}

func TestInlineIsWellFormedAndThemed(t *testing.T) {
	html, err := example().Inline()
	if err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal([]byte("<div>"+html+"</div>"), new(struct{})); err != nil {
		t.Error(err)
	}
	if strings.Contains(html, ":#") || !strings.Contains(html, "var(--pen0)") || strings.Contains(html, "<b>") || strings.Contains(html, "unknown") {
		t.Errorf("it has a fixed colour, markup from a name or an empty line:\n%s", html)
	}
}

func TestTicksAreRound(t *testing.T) {
	for _, c := range []struct {
		axis      Axis
		low, high float64
		want      string
	}{
		{Axis{Unit: Rate}, 0, 2.1e8, "0|50 Mb/s|100 Mb/s|150 Mb/s|200 Mb/s"},
		{Axis{}, -0.1, 0.35, "-0.1|0|0.1|0.2|0.3"},
		{Axis{Unit: Bytes, Log: true}, 900, 4e4, "1 kB|3 kB|10 kB|30 kB"},
		{Axis{Unit: Share, Log: true}, 1e-9, 1, "1e-8|1e-6|0.01%|1%|100%"},
		{Axis{Unit: Seconds, Log: true}, 0.5, 2e3, "1 s|10 s|100 s|1,000 s"},
	} {
		var labels []string
		for _, tick := range c.axis.ticks(c.low, c.high, 5) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, "|"); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestAnyValuesCanBeDrawn(t *testing.T) {
	values := []float64{0, -1, 1e-299, 5e-324, 1, 9e299, -9e299, math.Inf(1), math.NaN()}
	for _, log := range []bool{false, true} {
		for i, a := range values {
			for _, b := range slices.Clone(values[i:]) {
				axis := Axis{Log: log, Floor: b, Ceiling: a, Guides: []Guide{{"guide", a}}}
				html, err := Chart{X: axis, Y: axis, Series: []Series{{Pen: 1, Points: []Point{{a, b}, {b, a}}}}}.Inline()
				if err != nil || strings.Contains(html, "NaN") || strings.Contains(html, "Inf") {
					t.Errorf("%g and %g, log %v: %v\n%s", a, b, log, err, html)
				}
			}
		}
	}
}
