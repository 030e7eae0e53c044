package bufferfit

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
)

// A namer always takes the folders off files' names, so that a report does not depend on where it was made.
// An anonymous one gives files, interfaces and addresses made-up names, the same ones throughout.
type namer struct {
	anonymous       bool
	paths, captures []string
	hosts           map[string]string
}

func (s Settings) namer(paths []string) namer {
	n := namer{s.Anonymize, paths, s.names, map[string]string{}}
	for i := len(s.names); i < len(paths); i++ {
		name := diag.ForFile(filepath.Base(paths[i])).Text
		if s.Anonymize && paths[i] != "-" {
			name = fmt.Sprintf("capture-%d", i+1)
		}
		n.captures = append(n.captures, name)
	}
	return n
}

func (n namer) rename(name diag.Name) diag.Name {
	switch {
	case name.Kind == diag.File && slices.Contains(n.paths, name.Key):
		name.Text = n.captures[slices.Index(n.paths, name.Key)]
	case !n.anonymous:
	case name.Kind == diag.Private:
		name.Text = name.Key
	case name.Kind == diag.Address:
		n.hosts[name.Text] = cmp.Or(n.hosts[name.Text], fmt.Sprintf("host-%d", len(n.hosts)+1))
		name.Text = n.hosts[name.Text]
	}
	return name
}

// respell rewrites words from their form with fields, which it then drops.
func (n namer) respell(words *string, text **diag.Text) {
	if *text != nil {
		*words, *text = (*text).Spell(func(name diag.Name) string { return n.rename(name).Text }), nil
	}
}

func (n namer) renameError(err error) error {
	if n.anonymous {
		return diag.Renamed(err, n.rename)
	}
	return err
}

// renameCapture comes before the advice, which copies these words.
func (n namer) renameCapture(c *Capture) {
	for i := range c.Queues {
		n.respell(&c.Queues[i].Name, &c.Queues[i].NameText)
		n.respell(&c.Queues[i].Flag, &c.Queues[i].FlagText)
	}
	for i := range c.Changes {
		n.respell(&c.Changes[i].Message, &c.Changes[i].MessageText)
	}
}

func (n namer) renameResult(r *advise.Result) {
	r.Captures, r.Anonymized = n.captures, n.anonymous
	if n.anonymous && r.Layout != nil {
		anonymizeLayout(r.Layout)
	}
	for i, b := range r.Traffic.Bursts {
		for j, sender := range b.Senders {
			b.Senders[j].Address = n.rename(diag.Name{Kind: diag.Address, Text: sender.Address}).Text
		}
		if n.anonymous {
			r.Traffic.Bursts[i].Filter = b.TimeFilter
		}
	}
	for _, warnings := range [][]diag.Warning{r.Warnings, r.TrustReasons} {
		for i := range warnings {
			n.respell(&warnings[i].Message, &warnings[i].MessageText)
			n.respell(&warnings[i].Remedy, &warnings[i].RemedyText)
		}
	}
}

func anonymizeLayout(l *advise.LayoutAdvice) {
	numbered := func(kind string) func(*string) {
		known := map[string]string{"": ""}
		return func(name *string) {
			if _, is := known[*name]; !is {
				known[*name] = fmt.Sprint(kind, "-", len(known))
			}
			*name = known[*name]
		}
	}
	port, queue := numbered("port"), numbered("queue")
	for i := range l.Queues {
		port(&l.Queues[i].Port)
		queue(&l.Queues[i].Name)
	}
	for i := range l.Limits {
		port(&l.Limits[i].Port)
		queue(&l.Limits[i].Queue)
	}
}
