package batch

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// toldFile keeps what the last run told each link.
const toldFile, toldFormat = "links.json", 1

// Told is what a run told a link.
type Told struct {
	Action advise.Action `json:"action"`
	// Headline has the size or the rate too. It is only ever shown, and compared whole.
	Headline   string `json:"headline"`
	Stale      bool   `json:"stale"`
	Undersized bool   `json:"undersized"`
}

type toldLinks struct {
	Format int             `json:"format"`
	Links  map[string]Told `json:"links"`
}

func (a Advice) told() Told { return Told{a.Action, a.Headline(), a.Stale, a.IsUndersized()} }

// compareWithLastRun marks what has changed, and returns the file for the next run. Without a sound one, this run is the first.
func (r *run) compareWithLastRun() []byte {
	var last toldLinks
	text, err := os.ReadFile(filepath.Join(r.Out, toldFile))
	r.First = err != nil || json.Unmarshal(text, &last) != nil || last.Format != toldFormat
	now := toldLinks{toldFormat, map[string]Told{}}
	for i := range r.Advice {
		a := &r.Advice[i]
		now.Links[a.Name] = a.told()
		if was, known := last.Links[a.Name]; !r.First && was != a.told() {
			if a.Changed = true; known {
				a.Was = &was
			}
		}
	}
	text, _ = json.MarshalIndent(now, "", "  ") // strings cannot fail
	return append(text, '\n')
}

// Totals counts the links by their actions. The stale ones are among those.
type Totals struct {
	AddCapacity  int `json:"add_capacity"`
	SetBuffer    int `json:"set_buffer"`
	CaptureAgain int `json:"capture_again"`
	Keep         int `json:"keep"`
	Stale        int `json:"stale"`
	Changed      int `json:"changed"`
}

func totalsOf(links []Advice) (t Totals) {
	for _, a := range links {
		switch a.Action {
		case advise.Upgrade:
			t.AddCapacity++
		case advise.Resize:
			t.SetBuffer++
		case advise.CaptureAgain:
			t.CaptureAgain++
		case advise.Keep:
			t.Keep++
		}
		t.Stale, t.Changed = t.Stale+int(one(a.Stale)), t.Changed+int(one(a.Changed))
	}
	return t
}

// Overview is the totals in words.
func (s Summary) Overview() string {
	t, parts := s.Totals, []string{}
	for i, n := range []int{t.AddCapacity, t.SetBuffer, t.CaptureAgain, t.Keep} {
		if n > 0 {
			parts = append(parts, fmt.Sprint(n, " to ", []string{"add capacity", "set the buffer", "capture again", "keep"}[i]))
		}
	}
	text := units.Plural(len(s.Advice), "link") + ": " + strings.Join(parts, ", ") + "."
	if t.Stale > 0 {
		text += fmt.Sprintf(" Stale: %d.", t.Stale)
	}
	switch {
	case s.First:
		return text
	case t.Changed == 0:
		return text + " Nothing has changed since the last run."
	}
	return fmt.Sprintf("%s Changed since the last run: %d.", text, t.Changed)
}

// Change says what the last run told the link, if this one tells it something else.
func (a Advice) Change() string {
	switch {
	case !a.Changed:
		return ""
	case a.Was == nil:
		return "a new link"
	case a.Was.Headline != a.Headline():
		return "was: " + usertext.Terminal(a.Was.Headline)
	case a.Stale && !a.Was.Stale:
		return "has gone stale"
	case a.Was.Stale && !a.Stale:
		return "has captures again"
	case a.Was.Undersized:
		return "is no longer undersized"
	}
	return "was not undersized"
}

// WorstFirst returns the links that have changed, and the others.
func (s Summary) WorstFirst() (changed, others []Advice) {
	for _, a := range slices.SortedStableFunc(slices.Values(s.Advice), func(a, b Advice) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(b.shortfall, a.shortfall))
	}) {
		if a.Changed {
			changed = append(changed, a)
		} else {
			others = append(others, a)
		}
	}
	return changed, others
}

// rank is 0 for the worst. A link that nothing is known of comes before one whose buffer is only too deep.
func (a Advice) rank() int {
	worstFirst := []bool{a.Action == advise.Upgrade, a.IsUndersized(), a.Action == advise.CaptureAgain, a.Stale, a.Action == advise.Resize}
	return slices.Index(append(worstFirst, true), true)
}

// IsFine reports that there is nothing to do or to doubt.
func (a Advice) IsFine() bool { return a.Action == advise.Keep && !a.Stale && a.Departs == "" }
