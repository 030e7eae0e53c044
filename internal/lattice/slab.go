package lattice

import "github.com/bufferfit/bufferfit/internal/linalg"

// A slab is a run of levels, seen from outside: for each way in, the
// probability of each way out, and the rewards earned in between.
//
// The backlog crosses a cut downward in some phase. It crosses upward in some
// phase and with some overshoot. The rows are the upward entries and then the
// downward ones; the columns are the upward exits, the downward ones and the rewards.
type slab struct {
	linalg.Real
	upIn, upOut int
	levels      int
}

// The rewards of a slab.
const (
	idleS = iota
	busyS
	admitted
	lost
	// waited adds up the cells that admitted packets find above the level below the slab.
	waited
	// ended is the probability of a drop, where that ends the passage.
	ended
	rewardCount
)

func (s slab) downOut() int { return s.Cols - s.upOut - rewardCount }

func (s slab) fromBelow() linalg.Real { return s.View(0, 0, s.upIn, s.Cols) }
func (s slab) fromAbove() linalg.Real { return s.View(s.upIn, 0, s.Rows-s.upIn, s.Cols) }

func (s slab) ups(rows linalg.Real) linalg.Real   { return rows.Columns(0, s.upOut) }
func (s slab) downs(rows linalg.Real) linalg.Real { return rows.Columns(s.upOut, s.downOut()) }
func (s slab) rewards(rows linalg.Real) linalg.Real {
	return rows.Columns(rows.Cols-rewardCount, rewardCount)
}

// leaving returns, for each row, the probability of all its exits and of its end.
func leaving(rows linalg.Real) []float64 {
	sums := rows.Columns(0, rows.Cols-rewardCount).RowSums()
	linalg.AddScaled(sums, 1, rows.Column(rows.Cols-rewardCount+ended))
	return sums
}

// stack returns the slab of upper placed on lower.
func stack(lower, upper slab) slab {
	whole := slab{upIn: lower.upIn, upOut: upper.upOut, levels: lower.levels + upper.levels}
	whole.Real = linalg.Zeros(lower.upIn+upper.Rows-upper.upIn, upper.upOut+lower.downOut()+rewardCount)
	// place writes rows of upper into rows of the whole, all but their way down through the cut.
	place := func(rows, ofUpper linalg.Real) {
		rows.Copy(upper.ups(ofUpper))
		whole.rewards(rows).Copy(upper.rewards(ofUpper))
		whole.rewards(rows).Columns(waited, 1).AddScaled(float64(lower.levels), upper.rewards(ofUpper).Columns(admitted, 1))
	}
	// Each entry to lower leaves the whole, or comes back down through the cut.
	scratch := linalg.NewScratch()
	defer scratch.Release()
	bounced := scratch.Zeros(lower.Rows, upper.Cols)
	bounced.MulAdd(lower.ups(lower.Real), upper.fromBelow())
	once, back := scratch.Zeros(lower.Rows, whole.Cols), upper.downs(bounced)
	place(once, bounced)
	once.Columns(whole.upOut, lower.Cols-lower.upOut).AddScaled(1, lower.Columns(lower.upOut, lower.Cols-lower.upOut))

	phases := back.Cols
	exits := once.View(lower.upIn, 0, phases, once.Cols)
	fromCut := linalg.AbsorbIn(scratch.Zeros(phases, phases+1+exits.Cols), back.View(lower.upIn, 0, phases, phases), leaving(exits), exits)

	whole.Copy(once.View(0, 0, lower.upIn, once.Cols))
	whole.fromBelow().MulAdd(back.View(0, 0, lower.upIn, phases), fromCut)
	place(whole.fromAbove(), upper.fromAbove())
	whole.fromAbove().MulAdd(upper.downs(upper.fromAbove()), fromCut)
	whole.Flush()
	return whole
}

// normalized restores each row's sum, or rounding would grow with each doubling.
func (s slab) normalized() slab {
	for i, sum := range leaving(s.Real) {
		linalg.Scale(s.Row(i)[:s.Cols-rewardCount], 1/sum)
	}
	return s
}

func (s slab) withoutAdmissions() slab {
	s.Real = s.Clone()
	s.rewards(s.Real).Columns(admitted, 1).Clear()
	return s
}

// meanRound returns the mean rewards between two downward crossings of the cut between a floor and a top.
func meanRound(floor, top slab) []float64 {
	round := linalg.Mul(floor.ups(floor.Real), top.Real)
	rewards := top.rewards(round)
	rewards.Columns(waited, 1).AddScaled(float64(floor.levels), rewards.Columns(admitted, 1))
	return linalg.VecMul(linalg.Stationary(top.downs(round)), rewards.AddScaled(1, floor.rewards(floor.Real)))
}
