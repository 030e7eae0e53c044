package batch

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
)

// Advice is what all the nights of a link say together.
type Advice struct {
	Name string `json:"name"`
	// Nights counts those at the link's present rate and target, and LeftOut the others.
	Nights  int `json:"nights"`
	LeftOut int `json:"nights_left_out"`
	// Recommendation is the most that any night asks for, in each unit. It is nil without a night.
	Recommendation *advise.Advice `json:"recommendation"`
	// Verdict is to add capacity if any night's is.
	Verdict advise.Verdict `json:"verdict,omitzero"`
	// DecidedBy is the capture that asks for the most bytes, and Trust is its own.
	DecidedBy string       `json:"decided_by,omitzero"`
	Trust     advise.Trust `json:"trust,omitzero"`
	// Held counts the nights after the first that would have met the target with the advice of those before them.
	Held int `json:"nights_held"`
	// Undersized is nil unless today's buffer and a night are known.
	Undersized *bool `json:"undersized"`
	// Departs is about the latest night.
	Departs Departure `json:"latest_departs"`

	link    Link
	history []entry
}

// A Departure is "above" or "below" for a night unlike the earlier ones, and empty otherwise.
type Departure string

// An entry is a night in its link's history.
type entry struct {
	Night
	// Page is relative to the index.
	Capture, Page string
	Counted       bool
	Departs       Departure
	// SoFar is the advice from this night and those before it.
	SoFar advise.Advice
}

func adviseLink(link Link, history []entry) Advice {
	slices.SortStableFunc(history, func(a, b entry) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.Page, b.Page)) })
	a := Advice{Name: link.Name, link: link, history: history}
	var most advise.Advice
	var logNeeds []float64
	seen := map[any]bool{}
	for i := range history {
		e := &history[i]
		if !link.asks(e.Night) {
			a.LeftOut, e.SoFar = a.LeftOut+1, most
			continue
		}
		// A copy raises the advice like any night, but is no further evidence.
		if e.Counted = !seen[e.identity()]; e.Counted {
			held := e.Replay.Bytes <= most.Bytes && e.Replay.Packets <= most.Packets
			if held {
				a.Held++
			}
			logNeed := math.Log(float64(max(e.Replay.Bytes, 1)))
			e.Departs = departure(logNeed, logNeeds, held)
			a.Nights, a.Departs, logNeeds, seen[e.identity()] = a.Nights+1, e.Departs, append(logNeeds, logNeed), true
		}
		asked := e.Recommendation
		if asked.Bytes > most.Bytes {
			a.DecidedBy, a.Trust = e.Capture, e.Trust
		}
		if a.Verdict != advise.AddCapacity {
			a.Verdict = e.Verdict
		}
		most.Packets, most.Bytes, most.DelayS = max(most.Packets, asked.Packets), max(most.Bytes, asked.Bytes), max(most.DelayS, asked.DelayS)
		e.SoFar, a.Recommendation = most, &most
	}
	if today := link.Buffer; a.Nights > 0 && today.N > 0 {
		advised := [...]int64{port.Packets: most.Packets, port.Bytes: most.Bytes, port.Nanoseconds: int64(math.Round(most.DelayS * 1e9))}
		a.Undersized = new(today.N < advised[today.Unit])
	}
	return a
}

// identity is the same for a capture that was renamed or compressed.
func (n Night) identity() any {
	if n.Dated {
		return [3]int64{n.Start.UnixNano(), int64(n.Packets), n.Replay.Bytes}
	}
	return n.SHA256
}

// departure marks a need that the earlier advice did not cover, or that is far from
// the median of the last nights: over three robust deviations, and over a factor
// of 3, since even the halves of one capture commonly differ by 2.
func departure(logNeed float64, earlier []float64, held bool) Departure {
	const fewestNights, mostNights, deviationsPerMAD = 3, 30, 1.4826
	if len(earlier) < fewestNights {
		return ""
	}
	recent := slices.Clone(earlier[max(len(earlier)-mostNights, 0):])
	usual := median(recent)
	for i, x := range recent {
		recent[i] = math.Abs(x - usual)
	}
	switch limit := max(math.Log(3), 3*deviationsPerMAD*median(recent)); {
	case !held || logNeed > usual+limit:
		return "above"
	case logNeed < usual-limit:
		return "below"
	}
	return ""
}

// median sorts the values.
func median(values []float64) float64 {
	slices.Sort(values)
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}

// IsUndersized reports that today's buffer is known to be below the advice.
func (a Advice) IsUndersized() bool { return a.Undersized != nil && *a.Undersized }
