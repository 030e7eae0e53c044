package simulate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/port"
)

// A Search asks for the smallest buffer with tail drop that meets a target.
type Search struct {
	RateBPS float64
	// Unit is Packets or Bytes.
	Unit port.Unit
	Loss float64
	// Guess is the size to begin at, if there is one. A good one saves runs.
	Guess int64
	Seed  uint64
}

// A Need is the answer to a Search.
type Need struct {
	// Size is read off between two sizes that were tried, at most a quarter apart.
	Size int64
	// Met is false if the senders do not finish at that size, or if no size meets the target.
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
	closeEnough = 1.25
	fullBytes   = 1500
	mostPackets = 1 << 24
	// partRuns is the most runs that are spent on the parts' needs in each direction.
	partRuns = 2
)

// Needed searches in about eight runs.
func (t *Traffic) Needed(ctx context.Context, s Search) (Need, error) {
	if !(s.Loss >= 0 && s.Loss < 1) {
		return Need{}, fmt.Errorf("the loss target is %g; give a share from 0 to below 1", s.Loss)
	}
	c := curve{target: s.Loss, least: 1, most: mostPackets}
	switch s.Unit {
	case port.Packets:
	case port.Bytes:
		c.least, c.most = int64(slices.Max(t.demand.Lengths)), fullBytes*mostPackets
	default:
		return Need{}, fmt.Errorf("a search counts packets or bytes, not unit %d", s.Unit)
	}
	for size := min(max(cmp.Or(s.Guess, 64*c.least), c.least), c.most); size != 0; size = c.next() {
		result, err := t.Run(ctx, port.Port{RateBPS: s.RateBPS, Size: port.Size{Unit: s.Unit, N: size}}, s.Seed)
		if err != nil {
			return Need{}, err
		}
		c.add(Point{size, result})
	}
	return c.need(), nil
}

// A curve is loss against size, as far as it has been tried. It need not
// fall everywhere: what counts is the last size that misses the target.
type curve struct {
	target      float64
	least, most int64
	points      []Point
	// above and below count the runs that were made for the parts' sake.
	above, below int
}

// whole stands for all parts together.
const whole = -1

func (p *Point) part(i int) Part {
	if i == whole {
		return p.Part
	}
	return p.Parts[i]
}

func (c *curve) add(p Point) {
	c.points = append(c.points, p)
	slices.SortFunc(c.points, func(a, b Point) int { return cmp.Compare(a.Size, b.Size) })
}

// firstMeeting returns the place of the point from which on all meet the target.
func (c *curve) firstMeeting(part int) int {
	i := len(c.points)
	for i > 0 && c.points[i-1].part(part).lossRatio() <= c.target {
		i--
	}
	return i
}

// next returns the size to try, or 0 at the end.
func (c *curve) next() int64 {
	smallest, largest := c.points[0].Size, c.points[len(c.points)-1].Size
	stride := int64(min(1+len(c.points), 4))
	switch i := c.firstMeeting(whole); {
	case i == len(c.points) && largest < c.most:
		return min(largest*stride, c.most)
	case i == 0 && smallest > c.least:
		return max(smallest/stride, c.least)
	case i > 0 && i < len(c.points):
		low, high := float64(c.points[i-1].Size), float64(c.points[i].Size)
		if high > max(closeEnough*low, low+1) {
			// Keeping off the ends makes sure that they close in.
			margin := max(math.Pow(high/low, 0.25), min(0.97*closeEnough, math.Sqrt(high/low)))
			size := min(max(float64(c.crossing(whole)), low*margin), high/margin)
			return min(max(int64(math.Round(size)), int64(low)+1), int64(high)-1)
		}
	}
	needMore, needLess := 0, 0
	for part := range Parts {
		switch c.firstMeeting(part) {
		case len(c.points):
			needMore++
		case 0:
			needLess++
		}
	}
	switch {
	case needMore > 0 && c.above < partRuns && largest < c.most:
		c.above++
		return min(largest*2, c.most)
	case needLess > 1 && c.below < partRuns && smallest > c.least:
		c.below++
		return max(smallest/3, c.least)
	}
	return 0
}

// crossing returns the size at which the loss reaches the target, if it falls exponentially between the points.
func (c *curve) crossing(part int) int64 {
	i := c.firstMeeting(part)
	if i == 0 || i == len(c.points) {
		return c.points[max(i-1, 0)].Size
	}
	low, high := &c.points[i-1], &c.points[i]
	// A finite capture's curve ends in a cliff, so no drop at all counts as a little below the target.
	over, under := low.part(part).lossRatio(), max(high.part(part).lossRatio(), c.target/10)
	share := 1.0
	if c.target > 0 {
		share = math.Log(over/c.target) / math.Log(over/under)
	}
	return low.Size + int64(math.Ceil(share*float64(high.Size-low.Size)))
}

func (c *curve) need() Need {
	i := c.firstMeeting(whole)
	need := Need{Size: c.crossing(whole), Met: i < len(c.points) && !c.points[i].Unfinished, Points: c.points}
	for part := range need.Parts {
		need.Parts[part] = c.crossing(part)
	}
	return need
}
