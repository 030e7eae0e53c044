package queue

import (
	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A sweep finds the passages of a queue one level down.
//
// The passage from a service's start with j places free, to the first
// departure that leaves j+1 free, depends only on the passages for smaller j.
// So one sweep serves every buffer size. No step subtracts, which keeps tiny
// results accurate.
//
// A passage, and any path made of passages, is a matrix: by phase at the start,
// the probability of each phase at the end, and then two expected rewards.
type sweep[T linalg.Scalar] struct {
	*cycle[T]
	// stopsWhenFull ends all paths at the first overflow.
	stopsWhenFull bool
	// keeps says that passages and visits stay, for a forward pass.
	keeps bool

	passages []linalg.Matrix[T]
	// visits[j] holds the services that start with j places free during passage j.
	visits []linalg.Matrix[T]
	// toAnchor stacks the paths that end before passage anchor, the shortest
	// first. They turn all but a few terms of a long sum into one product.
	toAnchor, spare linalg.Matrix[T]
	anchor          int
}

// The rewards of a path.
const (
	harm    = iota // packets lost, or else the overflow itself
	elapsed        // seconds
	pathRewards
)

const anchorSpacing = 16

func newSweep[T linalg.Scalar](c *cycle[T], stopsWhenFull, keeps bool) *sweep[T] {
	s := &sweep[T]{cycle: c, stopsWhenFull: stopsWhenFull, keeps: keeps}
	n := c.service.n
	s.toAnchor, s.spare = linalg.New[T](n*s.reach(), n+pathRewards), linalg.New[T](n*s.reach(), n+pathRewards)
	first := s.earned(c.service, 0)
	if !stopsWhenFull {
		first.Copy(c.service.atLeast(0))
	}
	s.passages, s.visits = []linalg.Matrix[T]{first}, []linalg.Matrix[T]{linalg.Identity[T](n)}
	return s
}

// size returns the buffer that the passages so far describe.
func (s *sweep[T]) size() int { return len(s.passages) }

// reach returns the most levels that one service or idle period can climb.
func (s *sweep[T]) reach() int { return max(s.service.length, s.idle.length, anchorSpacing) }

// levelCost returns the work of the step to the given size.
func (s *sweep[T]) levelCost(size int) float64 {
	return levelWork[T](s.service.n, min(size, s.reach()))
}

// moves and gains split a path.
func moves[T linalg.Scalar](path linalg.Matrix[T]) linalg.Matrix[T] {
	return path.Columns(0, path.Cols-pathRewards)
}

func gains[T linalg.Scalar](path linalg.Matrix[T]) linalg.Matrix[T] {
	return path.Columns(path.Cols-pathRewards, pathRewards)
}

// follow sets joined to the path a followed by the path b.
func follow[T linalg.Scalar](joined, a, b linalg.Matrix[T]) linalg.Matrix[T] {
	moves(joined).Clear()
	gains(joined).Copy(gains(a))
	joined.MulAdd(moves(a), b)
	return joined
}

func followed[T linalg.Scalar](a, b linalg.Matrix[T]) linalg.Matrix[T] {
	return follow(linalg.New[T](a.Rows, a.Cols), a, b)
}

// earned returns a path with the rewards of one span that starts with free places, and no moves.
func (s *sweep[T]) earned(span *series[T], free int) linalg.Matrix[T] {
	path := linalg.New[T](span.n, span.n+pathRewards)
	harms, seconds := span.rewards[lostPackets], span.rewards[timeFull].Columns(0, 1)
	if s.stopsWhenFull {
		harms = span.rewards[fillings]
	}
	if free < span.length {
		gains(path).Columns(harm, 1).Copy(harms.Columns(free, 1))
		if s.stopsWhenFull {
			seconds = span.timeNotFull.Columns(free, 1)
		}
	}
	gains(path).Columns(elapsed, 1).Copy(seconds)
	return path
}

// climb returns the paths on which a span brings one or more packets, and the
// passages so far then take them away. The span ends with so many departures.
func (s *sweep[T]) climb(span *series[T], departures int) linalg.Matrix[T] {
	n, free := span.n, s.size()
	path, scratch := s.earned(span, free), linalg.New[T](n, n+pathRewards)
	// After k arrivals the first passage to take is free + departures - k.
	filling := free < span.length && !s.stopsWhenFull
	if first, end := free+departures-s.anchor+1, min(free, span.length); first < end {
		path.MulAdd(span.counts.Columns(first*n, (end-first)*n), s.toAnchor.View(0, 0, (end-first)*n, path.Cols))
	}
	if filling && departures < s.anchor {
		path.MulAdd(span.atLeast(free), s.toAnchor.View((s.anchor-1-departures)*n, 0, n, path.Cols))
	}
	for next := max(s.anchor, min(free+departures-span.length+1, free)); next <= free; next++ {
		switch k := free + departures - next; {
		case k < min(free, span.length):
			path.AddScaled(1, span.exactly(k))
		case k == free && filling:
			path.AddScaled(1, span.atLeast(k))
		}
		if next < free {
			path, scratch = follow(scratch, path, s.passages[next]), path
		}
	}
	return path
}

// leak returns the probability that ends on a path: by discounting, or at an overflow.
func (s *sweep[T]) leak(path linalg.Matrix[T]) []T {
	leak := gains(path).Column(elapsed)
	linalg.Scale(leak, s.discount)
	if s.stopsWhenFull {
		linalg.AddScaled(leak, 1, gains(path).Column(harm))
	}
	return leak
}

// step adds a place to the buffer.
func (s *sweep[T]) step() {
	n, returns := s.service.n, s.climb(s.service, 1)
	leak := s.leak(returns)
	linalg.AddScaled(leak, 1, s.service.exactly(0).RowSums())
	exits := returns.Clone()
	exits.Copy(s.service.exactly(0))
	if s.keeps {
		visits := linalg.Absorb(moves(returns), leak, linalg.Identity[T](n)).Clone()
		s.passages, s.visits = append(s.passages, linalg.Mul(visits, exits).Flush()), append(s.visits, visits)
		s.hold(float64(s.size()) * (2*float64(n*(n+1))*scalarBytes[T]() + 100))
	} else {
		s.passages = append(s.passages, linalg.Absorb(moves(returns), leak, exits).Flush())
	}
	if s.size()-s.anchor > anchorSpacing {
		s.moveAnchor()
	}
	s.spend(s.levelCost(s.size()))
}

func (s *sweep[T]) moveAnchor() {
	n, width := s.service.n, s.spare.Cols
	newest := s.anchor + anchorSpacing - 1
	path := s.spare.View(0, 0, n, width)
	path.Copy(s.passages[newest])
	for back := 1; back < anchorSpacing; back++ {
		path = follow(s.spare.View(back*n, 0, n, width), s.passages[newest-back], path)
	}
	older := n * min(s.anchor, s.reach()-anchorSpacing)
	if older > 0 {
		follow(s.spare.View(anchorSpacing*n, 0, older, width), s.toAnchor.View(0, 0, older, width), path).Flush()
	}
	if !s.keeps {
		clear(s.passages[s.anchor : newest+1])
	}
	s.toAnchor, s.spare, s.anchor = s.spare, s.toAnchor, newest+1
}

// round returns the path from one moment at which the queue empties to the next.
func (s *sweep[T]) round() linalg.Matrix[T] { return s.climb(s.idle, 0) }

// forever returns a path with the rewards of all rounds to come, and as moves
// the number of rounds that start in each phase.
func (s *sweep[T]) forever() linalg.Matrix[T] {
	round := s.round()
	once := round.Clone()
	once.Copy(linalg.Identity[T](round.Rows))
	return linalg.Absorb(moves(round), s.leak(round), once)
}

// pathFrom returns the path of one row that starts in a law and has earned nothing.
func pathFrom[T linalg.Scalar](law []float64) linalg.Matrix[T] {
	path := linalg.New[T](1, len(law)+pathRewards)
	path.Copy(linalg.Lift[T](linalg.RowVector(law)))
	return path
}

// from returns forever for a start in the given law with so many packets. The sweep must keep its passages.
func (s *sweep[T]) from(law []float64, packets int) linalg.Matrix[T] {
	return followed(s.drain(law, packets), s.forever())
}

// drain returns the path from such a start until the queue is first empty.
func (s *sweep[T]) drain(law []float64, packets int) linalg.Matrix[T] {
	path := pathFrom[T](law)
	for _, passage := range s.passages[s.size()-packets:] {
		path = followed(path, passage)
	}
	return path
}
