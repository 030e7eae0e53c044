package batch

import (
	"encoding/json"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/port"
)

// A Link is a queue whose captures come night after night.
type Link struct {
	Name string
	// Patterns are those of path.Match. One without a slash matches a file's name in any subfolder.
	Patterns []string
	// One of RateBPS and Load is set. Buffer is today's, or zero.
	RateBPS, Load, LossTarget float64
	Buffer                    port.Size
	// Settings are all that decides a result. When they change, captures are studied again.
	Settings map[string]string
	Study    Study
}

func (l Link) matches(name string) bool {
	return slices.ContainsFunc(l.Patterns, func(pattern string) bool {
		subject := name
		if !strings.Contains(pattern, "/") {
			subject = path.Base(name)
		}
		matched, _ := path.Match(pattern, subject) // a bad pattern matches nothing
		return matched
	})
}

// fingerprint passes over settings that are off, so that a release with a new flag redoes nothing.
func (l Link) fingerprint() string {
	settings := maps.Clone(l.Settings)
	maps.DeleteFunc(settings, func(_, value string) bool { return value == "" || value == "false" })
	text, _ := json.Marshal(settings) // strings cannot fail
	return digest(l.Name, string(text))
}

// asks reports whether a night was sized for what the link is today.
func (l Link) asks(n Night) bool {
	return n.LossTarget == l.LossTarget && n.AskedLoad == l.Load && (l.Load > 0 || n.RateBPS == l.RateBPS)
}
