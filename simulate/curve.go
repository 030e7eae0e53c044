package simulate

import (
	"cmp"
	"math"
	"slices"
)

// A curve is loss against size, as far as it has been tried.
type curve struct {
	target float64
	points []Point
}

// whole stands for all parts together.
const whole = -1

func (p *Point) lossIn(part int) float64 {
	if part == whole {
		return p.lossRatio()
	}
	return p.Parts[part].lossRatio()
}

func (c *curve) add(p Point) {
	i, known := slices.BinarySearchFunc(c.points, p.Size, func(p Point, size int64) int { return cmp.Compare(p.Size, size) })
	if !known {
		c.points = slices.Insert(c.points, i, p)
	}
}

// firstMeeting returns the place of the point from which on all meet the target.
func (c *curve) firstMeeting(part int) int {
	i := len(c.points)
	for i > 0 && c.points[i-1].lossIn(part) <= c.target {
		i--
	}
	return i
}

// firstLasting returns the place of the first point from which on several in a row meet the target, or all that are left.
func (c *curve) firstLasting(part int) int {
	first := 0
	for i := range c.points {
		if i < first+lastingPoints && c.points[i].lossIn(part) > c.target {
			first = i + 1
		}
	}
	return first
}

// next returns the size to try, or 0 once the sizes that miss and meet the target are close enough.
func (c *curve) next(sizes grid) int64 {
	stride := float64(min(max(len(c.points), 2), 4))
	i := c.firstMeeting(whole)
	switch i {
	case len(c.points):
		return sizes.beyond(c.points[i-1].Size, stride)
	case 0:
		return sizes.beyond(c.points[0].Size, 1/stride)
	}
	low, high := c.points[i-1].Size, c.points[i].Size
	between := sizes[slices.Index(sizes, low)+1 : slices.Index(sizes, high)]
	if len(between) == 0 || float64(high) <= widestBracket*float64(low) {
		return 0
	}
	return between.nearest(float64(c.crossing(whole, i)))
}

// headroom returns the size near a multiple of the answer, or 0 if that is known to meet the target.
func (c *curve) headroom(sizes grid, factor float64) int64 {
	answer := c.crossing(whole, c.firstMeeting(whole))
	size := sizes.nearest(max(factor, 1) * float64(answer))
	known := func(p Point) bool { // a neighbour on the grid stands for it
		return p.Size == size || p.Size > answer && sizes.adjoin(p.Size, size) || p.Size < size && p.Dropped == 0
	}
	if factor <= 1 || slices.ContainsFunc(c.points, known) {
		return 0
	}
	return size
}

func (c *curve) partsAt(place int) (count int) {
	for part := range Parts {
		if c.firstMeeting(part) == place {
			count++
		}
	}
	return count
}

func (c *curve) largerForParts(sizes grid) int64 {
	if c.partsAt(len(c.points)) == 0 {
		return 0
	}
	return sizes.beyond(c.points[len(c.points)-1].Size, 2)
}

func (c *curve) smallerForParts(sizes grid) int64 {
	if c.partsAt(0) <= 1 {
		return 0
	}
	return sizes.beyond(c.points[0].Size, 1.0/3)
}

// crossing returns the size at which the loss reaches the target, if it falls exponentially up to the point in place i.
func (c *curve) crossing(part, i int) int64 {
	if i == 0 || i == len(c.points) {
		return c.points[max(i-1, 0)].Size
	}
	low, high := &c.points[i-1], &c.points[i]
	// A finite capture's curve ends in a cliff, so no drop at all counts as a little below the target.
	over, under := low.lossIn(part), max(high.lossIn(part), c.target/10)
	share := 1.0
	if c.target > 0 {
		share = math.Log(over/c.target) / math.Log(over/under)
	}
	return low.Size + int64(math.Ceil(share*float64(high.Size-low.Size)))
}

// need reads the needs off the curve, given the place from which on each part meets the target.
func (c *curve) need(first func(part int) int) Need {
	i := first(whole)
	need := Need{Size: c.crossing(whole, i), Met: i < len(c.points) && !c.points[i].Unfinished, Points: c.points}
	for part := range need.Parts {
		need.Parts[part] = c.crossing(part, first(part))
	}
	return need
}
