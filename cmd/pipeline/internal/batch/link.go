package batch

import (
	"cmp"
	"encoding/json"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
)

// A Link is a queue whose captures come night after night.
type Link struct {
	Name string
	// Patterns are those of path.Match. One without a slash matches a file's name in any subfolder.
	Patterns []string
	// Settings have a rate or a load. When they change, the captures that are still there are studied again.
	Settings bufferfit.Settings
	Study    Study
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
func trafficOf(s bufferfit.Settings) string { return digest(chosen(s, bufferfit.Selecting)) }

// chosen passes over the settings that are at their defaults, so that a release with a new flag redoes nothing.
func chosen(s bufferfit.Settings, groups ...bufferfit.Group) string {
	texts, defaults := s.Texts(groups...), bufferfit.Settings{}.Texts(groups...)
	maps.DeleteFunc(texts, func(name, text string) bool { return text == defaults[name] })
	text, _ := json.Marshal(texts) // strings cannot fail
	return string(text)
}
