package lattice

import (
	"maps"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A step is what happens from a lattice point until the next arrival or the
// point below. It has a block of phases for each level from one below to cells
// above, and then the rewards.
type step struct {
	linalg.Real
	phases  int
	scratch linalg.Real
	// stopsAtDrop sends the batches that do not fit whole to the reward ended.
	stopsAtDrop bool
}

// newStep returns one in the memory of the last.
func (l *Lattice) newStep(stopsAtDrop bool) step {
	l.step.Clear()
	l.step.stopsAtDrop = stopsAtDrop
	return l.step
}

func (s step) to(climb int) linalg.Real { return s.Columns((climb+1)*s.phases, s.phases) }

func (s step) earn(reward int, factor float64, amounts []float64) {
	for i, amount := range amounts {
		s.Row(i)[s.Cols-rewardCount+reward] += factor * amount
	}
}

// fitting returns how many of an event's packets fit in so many free cells.
func (e event) fitting(free float64) float64 {
	return min(max(math.Floor(free/e.cells+1e-9), 0), e.packets)
}

// arrive adds an event that comes after the given seconds in each phase. The
// backlog is then sunk cells below the lattice point, and found cells above the
// slab's base. The packets that fit land between the levels below and below+1.
func (s step) arrive(e event, seconds linalg.Real, fit, sunk, found float64, below int) {
	chances := linalg.MulVec(seconds, e.rates)
	if s.stopsAtDrop && fit < e.packets {
		s.earn(ended, 1, chances)
		return
	}
	s.earn(admitted, fit, chances)
	s.earn(lost, e.packets-fit, chances)
	s.earn(waited, fit*found+e.cells*fit*(fit-1)/2, chances)
	moves, upper := s.scratch, min(max(fit*e.cells-sunk-float64(below), 0), 1)
	moves.Clear()
	moves.MulAdd(seconds, e.d)
	s.to(below).AddScaled(1-upper, moves)
	s.to(below+1).AddScaled(upper, moves)
}

// busyStep returns the step from a point that has free cells above it, and lies height cells above its slab's base.
func (l *Lattice) busyStep(free, height float64, stopsAtDrop bool) step {
	s, whole := l.newStep(stopsAtDrop), l.piece(0, 1)
	s.to(-1).Copy(whole.survive)
	s.earn(busyS, 1, whole.early.Clone().AddScaled(1, whole.late).RowSums())
	for _, e := range l.events {
		// Between two breaks the same packets fit, and land between the same levels.
		breaks := []float64{0, 1}
		for fit := e.fitting(free); fit <= e.fitting(free+1); fit++ {
			_, onLevel := math.Modf(fit * e.cells)
			breaks = append(breaks, onLevel, min(max(fit*e.cells-free, 0), 1))
		}
		slices.Sort(breaks)
		for i, to := range breaks[1:] {
			from := breaks[i]
			if to-from < 1e-12 {
				continue
			}
			fit, p := e.fitting(free+(from+to)/2), l.piece(from, to)
			below := min(int(math.Floor(fit*e.cells-(from+to)/2)), l.cells-1)
			s.arrive(e, p.early, fit, from, height-from, below)
			s.arrive(e, p.late, fit, to, height-to, below)
		}
	}
	return s
}

// exits returns the step without its returns to the same level: the upward exits, the downward ones and the rewards.
func (s step) exits(withDown bool) linalg.Real {
	n, ups := s.phases, s.Cols-2*s.phases-rewardCount
	down := s.to(-1)
	if !withDown {
		down = down.Columns(0, 0)
	}
	exits := linalg.Zeros(n, ups+down.Cols+rewardCount)
	exits.Copy(s.Columns(2*n, ups))
	exits.Columns(ups, down.Cols).Copy(down)
	exits.Columns(ups+down.Cols, rewardCount).Copy(s.Columns(s.Cols-rewardCount, rewardCount))
	return linalg.Absorb(s.to(0), leaving(exits), exits)
}

// singleLevel returns the slab of one level at which every packet fits.
func (l *Lattice) singleLevel() slab {
	n, ups := l.phases, l.cells*l.phases
	exits := l.busyStep(math.Inf(1), 1, false).exits(true)
	s := slab{Real: linalg.Zeros(ups+n, exits.Cols), upIn: ups, upOut: ups, levels: 1}
	s.Copy(exits)
	s.View(n, 0, ups-n, ups-n).Copy(linalg.Identity[float64](ups - n)) // an overshoot passes through
	s.fromAbove().Copy(exits)
	return s
}

// floor returns the slab of the empty buffer. Given a law of phases, it has
// that as its one upward entry, and a drop ends the passage.
func (l *Lattice) floor(size float64, start []float64) slab {
	size = max(size, 0)
	s, arriving := l.newStep(start != nil), make([]float64, l.phases)
	for _, e := range l.events {
		linalg.AddScaled(arriving, 1, e.rates)
	}
	dwell := linalg.Absorb(l.d0, arriving, linalg.Identity[float64](l.phases))
	s.earn(idleS, 1, dwell.RowSums())
	for _, e := range l.events {
		fit := e.fitting(size)
		s.arrive(e, dwell, fit, 0, 0, min(int(fit*e.cells), l.cells-1))
	}
	exits := s.exits(false)
	if start == nil {
		return slab{Real: exits, upOut: l.cells * l.phases}
	}
	floor := slab{Real: linalg.Zeros(1+l.phases, exits.Cols), upIn: 1, upOut: l.cells * l.phases}
	floor.fromBelow().MulAdd(linalg.RowVector(start), exits)
	floor.fromAbove().Copy(exits)
	return floor
}

type topKey struct {
	free        float64
	stopsAtDrop bool
}

// top returns the slab of all levels from one that has free cells above it.
func (l *Lattice) top(free float64, stopsAtDrop bool) slab {
	key := topKey{free, stopsAtDrop}
	if _, known := l.tops[key]; !known {
		if len(l.tops) >= 64 {
			clear(l.tops)
		}
		shared := maps.Clone(l.pieces)
		l.tops[key] = l.buildTop(free, stopsAtDrop, 0)
		if len(shared) > 0 { // the pieces that a later top adds serve it alone
			l.pieces = shared
		}
	}
	return l.tops[key]
}

// buildTop is top without the admissions at so many of its lowest levels.
func (l *Lattice) buildTop(free float64, stopsAtDrop bool, uncounted int) slab {
	n := l.phases
	// passages[i] leads from the i-th level to the one below it.
	passages := make([]linalg.Real, max(int(math.Ceil(free)), 0)+1)
	for i := range slices.Backward(passages) {
		s := l.busyStep(free-float64(i), float64(i+1), stopsAtDrop)
		if i < uncounted {
			s.Columns(s.Cols-rewardCount+admitted, 1).Clear()
		}
		returns := linalg.Zeros(n, n+rewardCount)
		returns.Columns(n, rewardCount).Copy(s.Columns(s.Cols-rewardCount, rewardCount))
		for climb := min(len(passages)-1-i, l.cells); climb > 0; climb-- {
			returns = followed(returns.AddScaled(1, s.to(climb)), passages[i+climb])
		}
		exits := returns.Clone()
		exits.Copy(s.to(-1))
		passages[i] = linalg.Absorb(returns.Columns(0, n).AddScaled(1, s.to(0)), leaving(exits), exits)
	}
	top := slab{Real: linalg.Zeros(l.cells*n, n+rewardCount), upIn: l.cells * n}
	top.Copy(passages[0])
	for i := 1; i < min(len(passages), l.cells); i++ {
		top.View(i*n, 0, n, top.Cols).Copy(followed(passages[i], top.View((i-1)*n, 0, n, top.Cols)))
	}
	return top
}

// followed joins two downward passages.
func followed(a, b linalg.Real) linalg.Real {
	joined := linalg.Mul(a.Columns(0, b.Rows), b)
	joined.Columns(b.Rows, rewardCount).AddScaled(1, a.Columns(b.Rows, rewardCount))
	return joined
}
