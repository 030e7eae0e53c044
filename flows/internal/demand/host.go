package demand

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// A host gathers what the flows from one address show of it. They share its stack and its way to the port.
type host struct {
	// gaps has the rate between each two full segments in a row.
	gaps rates
	// firstBPS has the rates of the first windows, which Linux does not pace.
	firstBPS    []float64
	votes       votes
	keepsWindow bool
}

// votes counts the losses after which the flight was what each control would leave.
type votes [stack.DCTCP + 1]int

// cast takes the share of its flight that a flow kept after a loss.
func (v *votes) cast(kept float64) {
	switch {
	case kept < 0.4:
	case kept < 0.6:
		v[stack.Reno]++
	case kept < 0.85:
		v[stack.Cubic]++
	default:
		v[stack.BBR]++
	}
}

// candidatesOf returns those of the stated control, if any.
func candidatesOf(all []stack.Candidate, stated stack.Control) []stack.Candidate {
	if stated == 0 {
		return all
	}
	if kept := slices.DeleteFunc(slices.Clone(all), func(c stack.Candidate) bool { return c.Control != stated }); len(kept) > 0 {
		return kept
	}
	return []stack.Candidate{{Control: stated, Options: all[0].Options, InitialWindow: all[0].InitialWindow, Chance: 1}}
}

// firstGuess goes by the votes alone, each of which doubles a chance.
func firstGuess(h *stack.Host) stack.Candidate {
	odds := func(c stack.Candidate) float64 { return math.Log2(c.Chance) + float64(h.Votes[c.Control]) }
	return slices.MaxFunc(h.Candidates, func(a, b stack.Candidate) int { return cmp.Compare(odds(a), odds(b)) })
}

// accessBPS returns the rate of its shortest gaps, the lowest tenth, or 0 if those may be the work of today's port.
func (h *host) accessBPS(d *Demand) float64 {
	const leastGaps = 20
	if h.gaps.Entered < leastGaps || d.Behind {
		return 0
	}
	rateBPS := h.gaps.exceededBy(0.1)
	if len(h.firstBPS) > 0 {
		rateBPS = max(rateBPS, median(h.firstBPS))
	}
	if d.clockedByPort(rateBPS) || rateBPS >= d.LineBPS {
		return 0
	}
	return rateBPS
}
