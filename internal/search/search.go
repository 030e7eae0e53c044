// Package search finds the smallest size that meets a loss target, from as few trials as it can.
//
// Loss need not fall with size: TCP overshoots a larger buffer by more, and room for one
// long packet can cost several short ones. So a size counts only if the larger ones that were tried meet the target too.
package search

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// A Curve is loss against size, as far as it has been tried. Searches for several goals may share one.
type Curve struct {
	// Try returns the loss of a size. It may give up with +Inf, on one that is far over the target.
	Try func(size int64) (float64, error)
	// Least and Most bound the sizes to try.
	Least, Most int64
	// OnGrid keeps to the bounds and the powers of the cube root of 2, so that searches of other curves can share trials.
	OnGrid bool
	// Points are in order of size.
	Points []Point
}

// A Point is the loss of one size.
type Point struct {
	Size int64
	Loss float64
}

// A Goal is what a search is for.
type Goal struct {
	Loss float64
	// Within is the most by which the two sizes that enclose the answer may differ, as a factor. At 0 they are neighbours.
	Within float64
	// Guess, unless 0, is the size to try first.
	Guess int64
	// Lasting, unless 0, is the factor in size over which the target must hold. By default it must at every larger size.
	Lasting float64
	// Scan tries the sizes from the least up, Within apart, so that no dip in the curve is passed over.
	Scan bool
	// Headroom, if above 1, is a multiple of the answer that is tried too.
	Headroom float64
}

// A Crossing is where a curve falls to the target.
type Crossing struct {
	// Misses and Meets are the tried sizes on either side, or 0 if there is none. Exact is interpolated between them.
	Misses, Meets int64
	Exact         float64
}

// Size is the first whole one past the crossing.
func (x Crossing) Size() int64 { return int64(math.Ceil(x.Exact)) }

// Find tries sizes until the crossing is as narrow as the goal asks. If no size meets the target, its Size is the largest.
func (c *Curve) Find(ctx context.Context, g Goal) (Crossing, error) {
	for round := 0; ctx.Err() == nil; round++ {
		size := c.next(g, round)
		if size == 0 {
			return c.Read(g), nil
		}
		if err := c.Probe(size); err != nil {
			return Crossing{}, err
		}
	}
	return c.Read(g), ctx.Err()
}

// FindConfirmed is Find for a curve whose Try only estimates. If confirm shows that the answer misses the goal, the search goes on.
func (c *Curve) FindConfirmed(ctx context.Context, g Goal, confirm func(size int64) (loss float64, err error)) (Crossing, error) {
	for {
		found, err := c.Find(ctx, g)
		if err != nil {
			return found, err
		}
		loss, err := confirm(max(found.Meets, found.Misses))
		if err != nil || found.Meets == 0 || loss <= g.Loss {
			return found, err
		}
		i, _ := c.place(found.Meets)
		c.Points[i].Loss = loss
	}
}

// Together is Find for several curves whose sizes are tried in one trial, which returns each one's loss. A search that is done stays at its answer.
func Together(ctx context.Context, curves []*Curve, goals []Goal, try func(sizes []int64) ([]float64, error)) ([]Crossing, error) {
	for round := 0; ; round++ {
		sizes, crossings, done := make([]int64, len(curves)), make([]Crossing, len(curves)), true
		for i, c := range curves {
			next := c.next(goals[i], round)
			crossings[i], done = c.Read(goals[i]), done && next == 0
			sizes[i] = cmp.Or(next, crossings[i].Meets, crossings[i].Misses)
		}
		if done || ctx.Err() != nil {
			return crossings, ctx.Err()
		}
		losses, err := try(sizes)
		if err != nil {
			return crossings, err
		}
		for i, c := range curves {
			c.Add(sizes[i], losses[i])
		}
	}
}

// Probe tries a size, unless it has been tried.
func (c *Curve) Probe(size int64) error {
	if _, tried := c.place(size); tried {
		return nil
	}
	loss, err := c.Try(size)
	if err == nil {
		c.Add(size, loss)
	}
	return err
}

// Add records a loss that is known without a trial.
func (c *Curve) Add(size int64, loss float64) {
	if i, tried := c.place(size); !tried {
		c.Points = slices.Insert(c.Points, i, Point{size, loss})
	}
}

func (c *Curve) place(size int64) (int, bool) {
	return slices.BinarySearchFunc(c.Points, size, func(p Point, size int64) int { return cmp.Compare(p.Size, size) })
}

// Read returns the crossing that the points show so far.
func (c *Curve) Read(g Goal) Crossing {
	first := 0
	for i, p := range c.Points {
		lasted := g.Lasting > 0 && i > first && float64(c.Points[i-1].Size)*rounding >= g.Lasting*float64(c.Points[first].Size)
		if p.Loss > g.Loss && !lasted {
			first = i + 1
		}
	}
	switch {
	case len(c.Points) == 0:
		return Crossing{}
	case first == len(c.Points):
		return Crossing{Exact: float64(c.Points[first-1].Size), Misses: c.Points[first-1].Size}
	case first == 0:
		return Crossing{Exact: float64(c.Points[0].Size), Meets: c.Points[0].Size}
	}
	low, high := c.Points[first-1], c.Points[first]
	return Crossing{low.Size, high.Size, float64(low.Size) + share(low.Loss, high.Loss, g.Loss)*float64(high.Size-low.Size)}
}

// rounding forgives what whole sizes lack of an exact factor.
const rounding = 1.01

// share returns how far from one size to the next the target is reached, if the loss falls exponentially.
func share(over, under, target float64) float64 {
	if target == 0 || math.IsInf(over, 1) {
		return 1
	}
	// A finite capture's curve ends in a cliff, so no drop at all counts as a little below the target.
	return math.Log(over/target) / math.Log(over/max(under, target/10))
}

// next returns the size to try, or 0 once the goal is reached.
func (c *Curve) next(g Goal, round int) int64 {
	x := c.Read(g)
	if g.Scan {
		if size := c.scan(g, x); size != 0 {
			return size
		}
	}
	if round == 0 && g.Guess > 0 || len(c.Points) == 0 {
		return c.Nearest(float64(g.Guess))
	}
	stride := float64(min(max(len(c.Points), 2), 4))
	switch {
	case x.Meets == 0:
		return c.untried(stride * float64(x.Misses))
	case x.Misses == 0:
		// Smaller sizes take longer to try, and one step will do from a loss that is so near the target.
		const near = 0.8
		if c.Points[0].Loss > near*g.Loss && g.Within > 1 {
			stride = min(stride, g.Within)
		}
		return cmp.Or(c.untried(float64(x.Meets)/stride), c.headroom(g, x))
	}
	return cmp.Or(c.narrow(g, x, round), c.headroom(g, x))
}

func (c *Curve) scan(g Goal, x Crossing) int64 {
	for size := c.Least; ; size = max(c.Nearest(g.Within*float64(size)), size+1) {
		if _, tried := c.place(size); !tried {
			return size
		}
		if size >= c.Most || x.Meets > 0 && float64(size)*rounding >= g.Lasting*float64(x.Meets) {
			return 0
		}
	}
}

// narrow returns a size between the two of a crossing, or 0 if they are near enough.
func (c *Curve) narrow(g Goal, x Crossing, round int) int64 {
	low, high := float64(x.Misses), float64(x.Meets)
	if high-low <= 1 || high <= g.Within*low {
		return 0
	}
	size := x.Exact
	// Where the curve is far from exponential, interpolation creeps. Halving now and then bounds that.
	if size == high || round%4 == 3 {
		size = (low + high) / 2
	}
	// A trial just within reach of one end may end the search.
	step := max(1+0.9*(g.Within-1), 1)
	size = min(max(size, low*step, low+1), high/step, high-1)
	if nearest := c.Nearest(size); nearest > x.Misses && nearest < x.Meets {
		return nearest
	}
	return c.untried(math.Sqrt(low * high))
}

func (c *Curve) headroom(g Goal, x Crossing) int64 {
	if g.Headroom <= 1 {
		return 0
	}
	return c.untried(g.Headroom * x.Exact)
}

// untried is Nearest, or 0 if that size has been tried.
func (c *Curve) untried(size float64) int64 {
	nearest := c.Nearest(size)
	if _, tried := c.place(nearest); tried {
		return 0
	}
	return nearest
}

// Nearest returns the nearest size that may be tried.
func (c *Curve) Nearest(size float64) int64 {
	const stepsPerDoubling = 3
	if c.OnGrid && size > float64(c.Least) && size < float64(c.Most) {
		size = math.Exp2(math.Round(stepsPerDoubling*math.Log2(size)) / stepsPerDoubling)
	}
	return min(max(int64(math.Round(min(size, 1<<62))), c.Least), c.Most)
}
