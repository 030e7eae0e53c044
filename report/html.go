package report

import (
	"context"
	"embed"
	"html/template"
	"io"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/stylesheet"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
)

var (
	//go:embed page/*.html
	pageFiles embed.FS
	//go:embed page/control.js
	script string
)

var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"number": units.Number, "rate": tightly(units.Rate), "seconds": tightly(units.Seconds), "share": share, "tight": tight,
		"bytes": tightly(units.Bytes[int64]), "count": units.Count[int64], "tally": units.Count[int], "plural": units.Plural[int],
		"maybeBytes": optional(units.Bytes[int64]), "maybeCount": optional(units.Count[int64]), "maybeSeconds": optional(units.Seconds),
		"target": target, "portRows": portRows, "last": func(cells []string) int { return len(cells) - 1 },
		"size": size, "loss": loss, "modelLoss": modelLoss, "sentence": sentence, "join": strings.Join,
		"burstRate": tightly(burstRate), "date": strings.NewReplacer("T", " ", "Z", " UTC").Replace, "first": first,
		"matrix": matrix, "fitsThePage": fitsThePage, "need": needRow, "value": func(x *float64) float64 { return *x },
	}).ParseFS(pageFiles, "page/*.html"))
})

// A page is what the templates see.
type page struct {
	*advise.Result
	Answer         answer
	Style          template.CSS
	Script         template.JS
	Packets, Bytes lossCurve
	figures        map[string]figure
}

type figure struct {
	Name, Title, Caption string
	Drawing              template.HTML
}

// HTML writes the report as one page that needs no other file and no network.
func HTML(w io.Writer, r *advise.Result) error {
	all := charts(r)
	drawings, err := parallel.Map(context.Background(), len(all), func(i int) (string, error) { return all[i].Inline() })
	if err != nil {
		return err
	}
	p := page{
		Result: r, Answer: answerOf(r), Style: template.CSS(stylesheet.CSS), Script: template.JS(script),
		Packets: lossByPackets(r), Bytes: lossByBytes(r), figures: map[string]figure{},
	}
	for i, c := range all {
		p.figures[c.Name] = figure{Name: c.Name, Title: c.Title, Drawing: template.HTML(drawings[i])}
	}
	return templates().ExecuteTemplate(w, "page.html", p)
}

// Figure has no Drawing if its plot is empty.
func (p page) Figure(name, caption string) figure {
	f := p.figures[name]
	f.Caption = caption
	return f
}

// Varying returns the what-ifs that change one thing.
func (p page) Varying(what string) (rows []whatIfRow) {
	for _, w := range p.WhatIf {
		if w.Varies == what {
			rows = append(rows, whatIfRow{w, !p.RateAssumed && w.RateBPS == p.RateBPS && w.LossTarget == p.LossTarget && w.Growth == 1})
		}
	}
	return rows
}

type whatIfRow struct {
	advise.WhatIf
	Asked bool
}

// Policed says that the bytes are a policer's burst.
func (p page) Policed() bool { return !p.Discipline.Traits().Queues }

// FirstTab is the place of the platform whose lines show at first.
func (p page) FirstTab() int { return placeOf(p.Answer.Settings, p.Platform) }

// Blind says that no size on the page is to be used.
func (p page) Blind() bool { return p.Action == advise.CaptureAgain }

// Curves says that there are those of one queue's size to show.
func (p page) Curves() bool { return !p.Blind() && p.Layout == nil }

// MoreWarnings counts those that the first screen does not tell of.
func (p page) MoreWarnings() (count int) {
	for _, w := range p.Warnings {
		if !slices.Contains(p.TrustReasons, w) && !w.Is(diag.NoRate) {
			count++
		}
	}
	return count
}

// Overrun returns the longest window in which the traffic outruns the link, clearly if any does; or nil.
func (p page) Overrun() (longest *advise.PeakRate) {
	for _, peak := range p.Traffic.PeakRates {
		if peak.RateBPS > 1.25*p.RateBPS || peak.RateBPS > p.RateBPS && longest == nil {
			longest = &peak
		}
	}
	return longest
}

// RecipeGap says how the papers' recipe compares with the replay.
func (p page) RecipeGap() string {
	if p.Classic == nil || p.Classic.Packets == nil || *p.Classic.Packets < 1 || p.Replay.Packets < 1 {
		return ""
	}
	switch ratio := float64(p.Replay.Packets) / float64(*p.Classic.Packets); {
	case ratio >= 1.25:
		return "The capture needs " + units.Number(ratio) + " times the packets that the papers' recipe asks for."
	case ratio <= 0.8:
		return "The papers' recipe asks for " + units.Number(1/ratio) + " times the packets that the capture needs."
	}
	return "Here the papers' recipe is close to what the capture needs."
}

type namedNeed struct {
	Name string
	*advise.Need
}

func needRow(name string, need *advise.Need) namedNeed {
	if need == nil {
		need = new(advise.Need)
	}
	return namedNeed{name, need}
}

func burstRate(b advise.Burst) string {
	if b.DurationS == 0 {
		return "all at once"
	}
	return "in " + units.Seconds(b.DurationS) + " (" + units.Rate(8*float64(b.Bytes)/b.DurationS) + ")"
}

// first cuts a list that grows with the number of files, so that the page does not.
func first(list reflect.Value) reflect.Value { return list.Slice(0, min(list.Len(), 50)) }

// fitsThePage is false for a model whose matrices would swell it.
func fitsThePage(m model.Model) bool {
	const mostCells = 30_000
	cells := (1 + len(m.Arrivals.Events)) * m.Arrivals.Phases() * m.Arrivals.Phases()
	if l := m.Lengths; l != nil {
		cells += len(l.Transition) * (len(l.Transition) + len(l.Bytes))
	}
	return cells <= mostCells
}

func matrix(rows [][]float64) (cells [][]string) {
	for _, row := range rows {
		texts := make([]string, len(row))
		for i, value := range row {
			texts[i] = strconv.FormatFloat(value, 'g', 4, 64)
		}
		cells = append(cells, texts)
	}
	return cells
}
