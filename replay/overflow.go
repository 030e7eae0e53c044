package replay

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/port"
)

// NextOverflows returns, for each of the ascending starts, the index of the
// first packet from there on that overflows a buffer which is empty before it;
// or -1 if none does. A packet buffer overflows when it is first full, and a
// byte buffer at its first drop. If ctx has ended, all are -1.
func (r *Replay) NextOverflows(ctx context.Context, unit Unit, size int64, starts []int) []int {
	found := slices.Repeat([]int{-1}, len(starts))
	if size < 1 || ctx.Err() != nil {
		return found
	}
	overflows := empirical.Queue{Run: r.run, RateBPS: r.rateBPS, Size: port.Size{Unit: unit, N: size}}.Overflows()
	for i, start := range starts {
		found[i] = overflows.Next(start)
	}
	return found
}

// A Burst is a stretch of the capture that a buffer without limit enters and leaves empty.
type Burst struct {
	// First and End are the index of its first packet and of the one after its last.
	First, End int
	// Dropped is what the buffer in question loses in it.
	Dropped int
}

// Bursts returns the stretches in which a buffer drops packets, the worst first.
func (r *Replay) Bursts(unit Unit, size int64) (bursts []Burst) {
	link := r.link()
	for i, p := range r.periods {
		alone := Replay{run: r.run, periods: r.periods[i : i+1]}
		if dropped := alone.tally(link, unit, max(size, 1), 0).Dropped; dropped > 0 {
			bursts = append(bursts, Burst{p.First, p.End, dropped})
		}
	}
	slices.SortStableFunc(bursts, func(a, b Burst) int { return cmp.Compare(b.Dropped, a.Dropped) })
	return bursts
}

// Without returns the replay in which a burst loses nothing, as if its packets had come evenly.
func (r *Replay) Without(b Burst) *Replay {
	rest := *r
	rest.periods = slices.DeleteFunc(slices.Clone(r.periods), func(p port.Period) bool { return p.First == b.First })
	return &rest
}
