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
	// Size is read off between two sizes that were tried, at most a factor of 1.6 apart.
	Size int64
	// Met is false if no size meets the target, or if the senders do not finish at the one that does.
	Met bool
	// Parts has the need of each part of the capture, more roughly. It lies within the sizes that were tried.
	Parts [Parts]int64
	// Points are in order of size.
	Points []Point
}

// A Point is what a search found at one size.
type Point struct {
	Size int64
	Result
}

const (
	fullBytes   = 1500
	mostPackets = 1 << 24
)

// Needed takes about three runs, and some more for the parts. It comes down from the most that a queue
// without limit holds. All searches try sizes from one grid, so that they share their runs.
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
	perPacket, least := int64(1), int64(1)
	if s.Unit == port.Bytes {
		perPacket, least = fullBytes, int64(slices.Max(t.demand.Lengths))
	}
	h := hunt{Search: s, traffic: t, curve: curve{target: s.Loss}, sizes: newGrid(least, cmp.Or(s.Most, perPacket*mostPackets))}
	if _, policed := s.Discipline.(port.Policer); policed {
		return h.climb(ctx)
	}
	return h.descend(ctx)
}

// A hunt is a search under way.
type hunt struct {
	Search
	curve
	traffic *Traffic
	sizes   grid
}

// mean takes several runs where that is cheap and needed: by BBR's random choices, single ones put the need a factor of two apart.
func (h *hunt) mean(ctx context.Context, p port.Port) (Result, error) {
	const mostRuns, cheapPackets = 4, 250_000
	runs := 1
	if h.traffic.Senders.Controls.BBR > 0 {
		runs = min(max(cheapPackets/len(h.traffic.demand.TimesNS), 1), mostRuns)
	}
	summary, err := h.traffic.Runs(ctx, p, h.Seed, runs)
	return summary.Result, err
}

func (h *hunt) try(ctx context.Context, size int64) error {
	result, err := h.mean(ctx, port.Port{RateBPS: h.RateBPS, Size: port.Size{Unit: h.Unit, N: size}, Discipline: h.Discipline})
	h.add(Point{size, result})
	return err
}

func (h *hunt) climb(ctx context.Context) (Need, error) {
	for i := 0; i < len(h.sizes) && h.firstLasting(whole) > len(h.points)-lastingPoints; i += policerStride {
		if err := h.try(ctx, h.sizes[i]); err != nil {
			return Need{}, err
		}
	}
	return h.need(h.firstLasting), nil
}

func (h *hunt) descend(ctx context.Context) (Need, error) {
	unlimited, err := h.mean(ctx, port.Port{RateBPS: h.RateBPS})
	if err != nil {
		return Need{}, err
	}
	if h.target*unlimited.Offered < 1 { // not one drop is allowed
		h.target = 0
	}
	peak := max(unlimited.peak[h.Unit], 1)
	if isTailDrop(h.Discipline) && peak <= h.sizes[len(h.sizes)-1] {
		h.sizes = newGrid(h.sizes[0], peak)
		h.add(Point{peak, unlimited})
	}
	guess := float64(peak) / widestBracket
	if h.Guess > 0 && h.target > 0 {
		guess = min(guess, float64(h.Guess))
	}
	for size := h.sizes.nearest(guess); size != 0; size = cmp.Or(h.next(h.sizes), h.headroom(h.sizes, h.Headroom)) {
		if err := h.try(ctx, size); err != nil {
			return Need{}, err
		}
	}
	// The runs for the parts must not move the answer, so they do not count for it.
	need := h.need(h.firstMeeting)
	for _, next := range []func(grid) int64{h.largerForParts, h.largerForParts, h.smallerForParts, h.smallerForParts} {
		if size := next(h.sizes); size != 0 && need.Met && !h.SkipParts {
			if err := h.try(ctx, size); err != nil {
				return Need{}, err
			}
		}
	}
	need.Parts, need.Points = h.need(h.firstMeeting).Parts, h.points
	return need, nil
}

// A grid has the sizes that may be tried, in order: its ends, and the powers of the cube root of two between them.
type grid []int64

const (
	stepsPerDoubling = 3
	// widestBracket is a little over two steps. Reading off between such sizes errs by far less than the simulation does.
	widestBracket = 1.6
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

// beyond returns the size nearest to a multiple of one, or 0 if that is the same one.
func (g grid) beyond(size int64, factor float64) int64 {
	if next := g.nearest(factor * float64(size)); next != size {
		return next
	}
	return 0
}

func (g grid) adjoin(a, b int64) bool {
	apart := slices.Index(g, a) - slices.Index(g, b)
	return apart == 1 || apart == -1
}
