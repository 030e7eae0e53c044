package batch

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/stylesheet"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

//go:embed index.html
var pageSource string

// A section is the part of the page about one link.
type section struct {
	Advice
	Options     advise.Options
	LossTarget  float64
	NewestFirst []entry
	Drawing     template.HTML
	// Today is the port in a word.
	Today string
}

func (s Summary) page() ([]byte, error) {
	var sections []section
	changed, others := s.WorstFirst()
	for _, a := range slices.Concat(changed, others) {
		newestFirst := slices.Clone(a.history)
		slices.Reverse(newestFirst)
		drawing, err := a.drawing()
		if err != nil {
			return nil, err
		}
		o := a.link.Settings.Advice
		today := o.Buffer().String()
		if o.Layout != nil {
			today = "a layout"
		}
		sections = append(sections, section{a, o, a.link.lossTarget(), newestFirst, template.HTML(drawing), today})
	}
	page, err := template.New("").Funcs(template.FuncMap{
		"bytes": units.Bytes[int64], "count": units.Count[int64], "plural": units.Plural[int], "number": units.Number,
		"rate": units.Rate, "seconds": units.Seconds, "share": units.Share,
		"percent": func(share float64) string { return fmt.Sprintf("%.0f%%", min(100*share, 99)) },
	}).Parse(pageSource)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = page.Execute(&text, map[string]any{
		"Format": format, "Overview": s.Overview(), "Style": template.CSS(stylesheet.CSS),
		"Sections": sections, "Failures": s.Failures, "Waiting": s.Waiting, "Retired": s.Retired,
	})
	return text.Bytes(), err
}

func (a Advice) drawing() (string, error) {
	if a.Nights < 2 {
		return "", nil
	}
	advice := chart.Series{Name: "Advice for the next night", Pen: 0}
	need := chart.Series{Name: "The night's minimum buffer", Pen: 2, Dots: true}
	departing := chart.Series{Name: "A night that departs", Pen: 1, Dots: true}
	nights := slices.DeleteFunc(slices.Clone(a.history), func(e entry) bool { return e.Standing != counted && e.Standing != agedOut })
	for _, e := range nights {
		days, dots := e.Start.Sub(nights[0].Start).Hours()/24, &need
		if e.Departs != "" {
			dots = &departing
		}
		advice.Add(days, float64(e.SoFar.Bytes))
		dots.Add(days, float64(e.Finding.Need.Bytes))
	}
	c := chart.Chart{
		X:     chart.Axis{Label: "Days since " + nights[0].Start.Format("2 January 2006")},
		Y:     chart.Axis{Label: "Buffer", Unit: chart.Bytes, Log: true},
		Title: "Need over time", Series: []chart.Series{advice, need, departing},
	}
	if today := a.link.options().Buffer().At(a.latest().Finding.RateBPS).In(port.Bytes); today > 0 {
		c.Y.Guides = []chart.Guide{{Label: "today", At: float64(today)}}
	}
	return c.Inline()
}
