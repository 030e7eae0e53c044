package simulate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/port"
)

// A Search asks for the smallest buffer that meets a target.
type Search struct {
	RateBPS float64
	// Discipline is tail drop if nil. For a policer the size is its burst.
	Discipline port.Discipline
	// Unit is Packets or Bytes.
	Unit port.Unit
	// Loss may be 0, for no drop in the run.
	Loss float64
	// Most, unless 0, is the largest size to try.
	Most int64
	// Guess, unless 0, is the size to begin at.
	Guess int64
	// Headroom, if above 1, is a multiple of the answer at which the target must hold too:
	// senders overshoot a larger buffer by more, so that it can lose more.
	Headroom float64
	Seed     uint64
	// SkipParts saves up to four runs, and leaves Need.Parts rougher still.
	SkipParts bool
}

// A Need is the answer to a Search. It does not depend on what was asked before.
type Need struct {
	// Size is read off between two sizes that were tried, about a quarter apart.
	Size int64
	// Met is false if no size meets the target, or if the senders do not finish at the one that does.
	Met bool
	// Parts has the need of each part of the capture, more roughly. It lies within the sizes that were tried.
	Parts [Parts]int64
	// Points are the runs that were made, by size.
	Points []Point
}

// A Point is one run of a search.
type Point struct {
	Size int64
	Result
}

const (
	fullBytes   = 1500
	mostPackets = 1 << 24
)

// Needed takes about four runs, and some more for the parts. All searches try
// sizes from one grid, so that they share their runs.
//
// A larger burst lets TCP overshoot a policer by more, so its loss need not
// fall with size. That search goes up from the smallest burst until the
// target holds over a factor of four, or up to Most.
func (t *Traffic) Needed(ctx context.Context, s Search) (Need, error) {
	if !(s.Loss >= 0 && s.Loss < 1) {
		return Need{}, fmt.Errorf("the loss target is %g; give a share from 0 to below 1", s.Loss)
	}
	if s.Unit != port.Packets && s.Unit != port.Bytes {
		return Need{}, fmt.Errorf("a search counts packets or bytes, not unit %d", s.Unit)
	}
	if err := checkPort(port.Port{RateBPS: s.RateBPS}); err != nil {
		return Need{}, err
	}
	perPacket, least := int64(1), int64(1)
	if s.Unit == port.Bytes {
		perPacket, least = fullBytes, int64(slices.Max(t.demand.Lengths))
	}
	sizes := newGrid(least, cmp.Or(s.Most, perPacket*mostPackets))
	c := curve{target: s.Loss}
	run := func(size int64) error {
		result, err := t.Run(ctx, port.Port{RateBPS: s.RateBPS, Size: port.Size{Unit: s.Unit, N: size}, Discipline: s.Discipline}, s.Seed)
		if s.Unit == port.Bytes && result.Dropped == 0 && isTailDrop(s.Discipline) {
			// Any size that holds its longest queue gives the very same run.
			size = min(size, sizes.atLeast((result.WaitS.Longest+1e-9)*s.RateBPS/8+float64(least)))
		}
		c.add(Point{size, result})
		return err
	}
	if _, policed := s.Discipline.(port.Policer); policed {
		for i := 0; i < len(sizes) && c.firstLasting(whole) > len(c.points)-lastingPoints; i += policerStride {
			if err := run(sizes[i]); err != nil {
				return Need{}, err
			}
		}
		return c.need(c.firstLasting), nil
	}
	guess := float64(s.Guess)
	if guess <= 0 {
		guess = t.guessPackets(s.RateBPS) * float64(perPacket)
	}
	for size := sizes.nearest(guess); size != 0; size = cmp.Or(c.next(sizes), c.headroom(sizes, s.Headroom)) {
		if err := run(size); err != nil {
			return Need{}, err
		}
	}
	// The runs for the parts must not move the answer, so they do not count for it.
	need := c.need(c.firstMeeting)
	for _, next := range []func(grid) int64{c.largerForParts, c.largerForParts, c.smallerForParts, c.smallerForParts} {
		if size := next(sizes); size != 0 && need.Met && !s.SkipParts {
			if err := run(size); err != nil {
				return Need{}, err
			}
		}
	}
	need.Parts, need.Points = c.need(c.firstMeeting).Parts, c.points
	return need, nil
}

// guessPackets is where a search begins. Senders that react need about what
// the recorded packets do while that is little, and then far less.
func (t *Traffic) guessPackets(rateBPS float64) float64 {
	recorded := t.recordedBacklog(rateBPS).ahead.ExceededByS(1e-3)/fullBytes + 2
	return min(recorded, 12*math.Sqrt(recorded))
}

// A grid has the sizes that may be tried, in order: its ends, and the powers of the cube root of two between them.
type grid []int64

const (
	stepsPerDoubling = 3
	// A policer is tried at every second size, and four of those span a factor of four.
	policerStride, lastingPoints = 2, 4
)

func newGrid(least, most int64) grid {
	most = min(max(most, 1), 1<<50)
	g := grid{min(least, most)}
	for step := 0.0; g[len(g)-1] < most; step++ {
		if size := int64(math.Round(min(math.Exp2(step/stepsPerDoubling), float64(most)))); size > g[len(g)-1] {
			g = append(g, size)
		}
	}
	return g
}

func (g grid) nearest(size float64) int64 {
	return slices.MinFunc(g, func(a, b int64) int {
		return cmp.Compare(math.Abs(math.Log(float64(a)/size)), math.Abs(math.Log(float64(b)/size)))
	})
}

// atLeast returns the last size if all are smaller.
func (g grid) atLeast(size float64) int64 {
	i, _ := slices.BinarySearch(g, int64(math.Ceil(size)))
	return g[min(i, len(g)-1)]
}

// beyond returns the size nearest to a multiple of one, or 0 if that is the same one.
func (g grid) beyond(size int64, factor float64) int64 {
	if next := g.nearest(factor * float64(size)); next != size {
		return next
	}
	return 0
}
