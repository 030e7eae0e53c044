package batch

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report"
)

// Advice is what the recent nights of a link say of the next.
type Advice struct {
	Name string `json:"name"`
	// Action is to capture again if no night can answer, or if the latest cannot.
	Action advise.Action `json:"action"`
	// Nights counts those that the advice rests on, of which Bounded have a need at a lower rate or a rarer
	// loss standing in for their own, and Reselected were made of packets that were selected otherwise.
	Nights     int `json:"nights"`
	Bounded    int `json:"nights_bounded"`
	Reselected int `json:"nights_reselected"`
	// Of the others, LeftOut have no need near the link's present rate and target, and Blind cannot answer.
	LeftOut int `json:"nights_left_out"`
	Blind   int `json:"nights_blind"`
	AgedOut int `json:"nights_aged_out"`
	// Recommendation is nil without a night. Confidence is the chance that it is enough for the next, and Trimmed says that the delay cut it.
	Recommendation *advise.Advice `json:"recommendation"`
	Confidence     float64        `json:"confidence,omitzero"`
	Trimmed        bool           `json:"trimmed"`
	Verdict        advise.Verdict `json:"verdict,omitzero"`
	// DecidedBy is the capture that needs the most bytes, and Trust is its own.
	DecidedBy string       `json:"decided_by,omitzero"`
	Trust     advise.Trust `json:"trust,omitzero"`
	// Held counts the nights that would have met the target with the advice of those before them, out of Tried.
	Held  int `json:"nights_held"`
	Tried int `json:"nights_tried"`
	// Undersized is nil unless today's buffer is known, and the nights can judge it.
	Undersized *bool `json:"undersized"`
	// Departs is about the latest night.
	Departs Departure `json:"latest_departs"`
	// Capacity is set if the verdict is to add it, and Lines if the buffer is to be set.
	Capacity *Capacity     `json:"capacity"`
	Lines    *report.Paste `json:"lines,omitzero"`
	// Limits has the advice for each limit of a layout. The other fields are about the first, which is the most urgent.
	Limits []LimitAdvice `json:"limits,omitzero"`
	// Latest is the start of the latest night, and Stale says that this is too long ago.
	Latest time.Time `json:"latest_night,omitzero"`
	Stale  bool      `json:"stale"`
	// Changed says that the last run told the link something else. Was is that, unless the link is new.
	Changed bool  `json:"changed"`
	Was     *Told `json:"was,omitzero"`

	link    Link
	history []entry
	// shortfall is the advised rate or size, over today's.
	shortfall float64
}

// Memory is how far back the advice goes from a link's latest night. A zero is no limit.
type Memory struct {
	Nights int
	Age    time.Duration
}

// A Departure is "above" or "below" for a night unlike the earlier ones, and empty otherwise.
type Departure string

// A Standing is whether a night counts, or why not.
type Standing string

const (
	counted Standing = "counted"
	agedOut Standing = "aged_out"
	copied  Standing = "copy"
	blind   Standing = "cannot_answer"
	leftOut Standing = "other_settings"
)

// An entry is a night in its link's history.
type entry struct {
	Night
	// Page is relative to the index.
	Capture, Page string
	Standing      Standing
	// Finding is for the link as it is today, unless the night is left out.
	Finding Finding
	Bound   bool
	// Alone is the advice from this night alone, and SoFar that from it and those before.
	Alone, SoFar advise.Decision
	Departs      Departure
}

// Answers reports whether the night has a size.
func (e entry) Answers() bool { return e.Standing != blind && e.Standing != leftOut }

func adviseLink(link Link, memory Memory, history []entry) Advice {
	slices.SortStableFunc(history, func(a, b entry) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.Page, b.Page)) })
	advisor := adviseNights
	if link.Settings.Advice.Layout != nil {
		advisor = adviseLimits
	}
	a := advisor(link, memory, history)
	if len(history) > 0 {
		a.Latest = history[len(history)-1].Start
	}
	return a
}

// adviseNights takes them in order of time, so that the advice is the same whichever runs there were between them.
func adviseNights(link Link, memory Memory, history []entry) Advice {
	for i := range history {
		history[i].weigh(link)
	}
	markCopies(history)
	a := Advice{Name: link.Name, Action: advise.CaptureAgain, link: link, history: history}
	var recent []*entry
	var latest advise.Decision
	for i := range history {
		e := &history[i]
		if e.Standing == counted {
			a.try(e, recent, latest)
			recent = memory.forget(append(recent, e))
			before := latest.Size
			if latest.Beyond {
				before = advise.Size{}
			}
			latest = predict(link.options(), findingsOf(recent), before)
		}
		e.SoFar = latest
	}
	if len(recent) > 0 {
		a.conclude(recent, latest)
	}
	a.countOthers(recent, memory)
	return a
}

func (e *entry) weigh(link Link) {
	finding, bound, found := e.findingFor(link)
	switch {
	case !found:
		e.Standing, e.Finding = leftOut, e.Findings[0]
	case finding.Blind:
		e.Standing, e.Finding, e.Alone.Action = blind, finding, advise.CaptureAgain
	default:
		e.Standing, e.Finding, e.Bound, e.Alone = counted, finding, bound, link.options().Decide(finding.outlooks()...)
	}
}

// markCopies keeps the longest of the nights that have one origin. A night of the same length and another need is no copy,
// and none gives way to one that cannot answer.
func markCopies(history []entry) {
	var nights []*entry
	for i := range history {
		if history[i].Standing != leftOut {
			nights = append(nights, &history[i])
		}
	}
	slices.SortStableFunc(nights, func(a, b *entry) int { return cmp.Compare(b.Recorded, a.Recorded) })
	kept := map[string]*entry{}
	for _, e := range nights {
		for _, origin := range e.origins() {
			switch whole := kept[origin]; {
			case whole == nil:
				kept[origin] = e
			case whole.Finding.Blind && !e.Finding.Blind:
			case whole.SHA256 == e.SHA256 || whole.Recorded > e.Recorded || whole.Replay == e.Replay:
				e.Standing = copied
			}
		}
	}
}

// forget marks the nights that have aged out, and returns the rest.
func (m Memory) forget(nights []*entry) []*entry {
	for m.Nights > 0 && len(nights) > m.Nights || m.isPast(nights[0], nights) {
		nights[0].Standing, nights = agedOut, nights[1:]
	}
	return nights
}

// isPast reports whether a night is older than what the recent ones leave room for.
func (m Memory) isPast(e *entry, recent []*entry) bool {
	if len(recent) == 0 {
		return false
	}
	return len(recent) == m.Nights && e.Start.Before(recent[0].Start) || m.Age > 0 && recent[len(recent)-1].Start.Sub(e.Start) > m.Age
}

func findingsOf(nights []*entry) (findings []Finding) {
	for _, e := range nights {
		findings = append(findings, e.Finding)
	}
	return findings
}

// try sets a night against the advice of those before it.
func (a *Advice) try(e *entry, before []*entry, advised advise.Decision) {
	if len(before) == 0 {
		return
	}
	held := e.Finding.Need.Bytes <= advised.Bytes && e.Finding.Need.Packets <= advised.Packets
	a.Tried++
	if held {
		a.Held++
	}
	var earlier []float64
	for _, night := range before {
		earlier = append(earlier, night.logNeed())
	}
	e.Departs = departure(e.logNeed(), earlier, held)
}

func (e entry) logNeed() float64 { return math.Log(float64(max(e.Finding.Need.Bytes, 1))) }

func (a *Advice) conclude(recent []*entry, d advise.Decision) {
	a.Action, a.Verdict, a.Recommendation, a.Confidence, a.Trimmed = d.Action, d.Verdict(), &d.Advice, d.Confidence, d.Trimmed
	busiest := slices.MaxFunc(recent, func(a, b *entry) int { return cmp.Compare(a.Finding.Need.Bytes, b.Finding.Need.Bytes) })
	a.Nights, a.DecidedBy, a.Trust, a.Departs = len(recent), busiest.Capture, busiest.Trust, recent[len(recent)-1].Departs
	last, o := recent[len(recent)-1], a.link.options()
	if today := o.Buffer().At(last.Finding.RateBPS); today.N > 0 {
		a.shortfall = float64(map[port.Unit]int64{port.Packets: d.Packets, port.Bytes: d.Bytes}[today.Unit]) / float64(today.N)
	}
	if o.Buffer().N > 0 || d.Today != "" {
		a.Undersized = &d.Undersized
	}
	if d.Beyond {
		a.Capacity = capacityFor(a.link, recent)
		a.shortfall = a.Capacity.RateBPS / a.link.rateOn(last.Night)
	}
	traffic := trafficOf(a.link.Settings)
	for _, e := range recent {
		if e.Bound {
			a.Bounded++
		}
		if e.Traffic != "" && e.Traffic != traffic {
			a.Reselected++
		}
	}
}

// countOthers counts the nights that the advice does not rest on. One that cannot answer decides the action until a later one can.
func (a *Advice) countOthers(recent []*entry, memory Memory) {
	for i := range a.history {
		switch e := &a.history[i]; {
		case e.Standing == counted || e.Standing == copied:
		case e.Standing == agedOut || memory.isPast(e, recent):
			a.AgedOut++
		case e.Standing == leftOut:
			a.LeftOut++
		case len(recent) > 0 && e.Start.Before(recent[len(recent)-1].Start):
			a.Blind++
		default:
			a.Blind, a.Action = a.Blind+1, advise.CaptureAgain
		}
	}
	if a.Action == advise.CaptureAgain && !a.IsUndersized() {
		a.Undersized = nil
	}
}

// departure marks a need that the earlier advice did not cover, or that is far from
// the median of the earlier nights: over three robust deviations, and over a factor
// of 3, since even the halves of one capture commonly differ by 2.
func departure(logNeed float64, earlier []float64, held bool) Departure {
	const fewestNights, deviationsPerMAD = 3, 1.4826
	if len(earlier) < fewestNights {
		return ""
	}
	usual := median(earlier)
	for i, x := range earlier {
		earlier[i] = math.Abs(x - usual)
	}
	switch limit := max(math.Log(3), 3*deviationsPerMAD*median(earlier)); {
	case !held && logNeed > usual || logNeed > usual+limit:
		return "above"
	case logNeed < usual-limit:
		return "below"
	}
	return ""
}

// IsUndersized reports that today's buffer is known to be below the advice.
func (a Advice) IsUndersized() bool { return a.Undersized != nil && *a.Undersized }
