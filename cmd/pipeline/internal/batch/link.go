package batch

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/layout"
)

// A Link is a queue whose captures come night after night.
type Link struct {
	Name string
	// Patterns are those of path.Match. One without a slash matches a file's name in any subfolder.
	Patterns []string
	// Settings have a rate or a load. When they change, the captures that are still there are studied again.
	Settings bufferfit.Settings
	Study    Study
	// Shared says that its captures go on to later links too.
	Shared bool

	// limit is set while one limit of a layout is advised, as if it were the link.
	limit *advise.Limit
}

// options are the question that Decide answers.
func (l Link) options() advise.Options {
	if l.limit != nil {
		return l.limit.Options(l.Settings.Advice)
	}
	return l.Settings.Advice
}

// rateOn is the link's, or the one that gives a night its load.
func (l Link) rateOn(n Night) float64 {
	if o := l.Settings.Advice; o.Load > 0 {
		return n.Findings[0].RateBPS * n.askedLoad() / o.Load
	}
	return l.Settings.Advice.RateBPS
}

func (l Link) matches(name string) bool {
	return slices.ContainsFunc(l.Patterns, func(pattern string) bool {
		subject := name
		if !strings.Contains(pattern, "/") {
			subject = path.Base(name)
		}
		// macOS spells an accent apart from its letter. A bad pattern matches nothing.
		matched, _ := path.Match(norm.NFC.String(pattern), norm.NFC.String(subject))
		return matched
	})
}

// lossTarget is as a result has it.
func (l Link) lossTarget() float64 {
	if l.Settings.Advice.LossTarget == advise.NoLoss {
		return 0
	}
	return cmp.Or(l.Settings.Advice.LossTarget, advise.DefaultLossTarget)
}

// fingerprint changes with whatever changes a report.
func (l Link) fingerprint() string { return digest(l.Name, chosen(l.Settings)) }

// trafficOf changes with which packets a night is made of.
// In a layout, that includes which queue they join, and how it is served.
func trafficOf(s bufferfit.Settings) string {
	parts := []string{chosen(s, bufferfit.Selecting)}
	if l := s.Advice.Layout; l != nil {
		for p, c := range l.Classes {
			parts = append(parts, fmt.Sprint(p.Filter, c.DSCP, c.Filter, c.Priority))
		}
	}
	return digest(parts...)
}

// chosen passes over the settings that are at their defaults, so that a release with a new flag redoes nothing.
func chosen(s bufferfit.Settings, groups ...bufferfit.Group) string {
	texts, defaults := s.Texts(groups...), bufferfit.Settings{}.Texts(groups...)
	maps.DeleteFunc(texts, func(name, text string) bool { return text == defaults[name] })
	for _, name := range []string{"layout", "captured-layout"} { // a device's output may be saved anew each night
		if f, err := layout.Parse([]byte(texts[name])); err == nil {
			texts[name] = layout.File{Layout: f.Layout, Framing: f.Framing}.String()
		}
	}
	text, _ := json.Marshal(texts) // strings cannot fail
	return string(text)
}
