package queue

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/decay"
)

const (
	// batchFloor is the probability that is left out at the end of a law.
	batchFloor = 1e-4 * BatchResolution
	// batchSettled is how closely a law must follow its geometric tail to be continued by it.
	batchSettled = 1e-7
	// batchMostLevels and batchMostWork bound a solution to some 100 MB and 20 seconds.
	batchMostLevels = 1 << 22
	batchMostWork   = 3e10
)

// batchLevels is the law of the stages of service that are present, up to a factor.
//
// Each level is crossed as often upward as downward, which gives it as a sum
// over those below it, with no subtraction.
type batchLevels struct {
	Batch
	places []float64
	// logRatio is the logarithm of the limit of one level over the one below.
	logRatio float64
	// present[m] is the weight of m stages, and ahead[m] that of a packet entering behind m.
	present, ahead []float64
}

// Solve returns the stationary state.
func (q Batch) Solve(ctx context.Context) (BatchState, error) {
	if err := q.validate(); err != nil {
		return BatchState{}, err
	}
	l := batchLevels{Batch: q, places: q.places(), present: []float64{1}}
	l.logRatio = l.decay()
	top, err := l.top()
	if err != nil {
		return BatchState{}, err
	}
	if err := l.climb(ctx, top); err != nil {
		return BatchState{}, err
	}
	l.extend(top)
	return l.state(), nil
}

// decay returns the x at which levels that go as exp(x m) balance.
func (l *batchLevels) decay() float64 {
	n := float64(l.stages())
	return decay.Bisect(-700/n, 700/n, 1e-13, func(x float64) bool {
		inPacket, inBatch, step := 0.0, 0.0, math.Exp(-x*n)
		for stage := range l.stages() {
			inPacket += math.Exp(-x*float64(stage+1)) / n
		}
		for _, share := range slices.Backward(l.places) {
			inBatch = inBatch*step + share
		}
		return l.Load*inPacket*inBatch > 1
	})
}

// top returns the highest level that counts: the buffer, or where Lundberg's bound meets the floor.
func (l *batchLevels) top() (int, error) {
	top := math.Inf(1)
	if l.Load < 1 && l.logRatio < 0 {
		top = math.Ceil(math.Log(batchFloor)/l.logRatio) + float64(l.stages())
	}
	if l.Buffer > 0 {
		top = min(top, float64(l.Buffer))
	}
	if top > batchMostLevels {
		return 0, kindError{fmt.Errorf("at load %g the queue reaches past the %d packets that can be solved; give a lower load",
			l.Load, batchMostLevels/l.stages()), ErrTooLarge}
	}
	reach := float64(len(l.places))
	if min(top, 3*reach*float64(l.stages()))*min(reach, top) > batchMostWork {
		return 0, kindError{fmt.Errorf("batches of up to %d packets with %d stages of service take too long to solve; give fewer stages",
			len(l.places), l.stages()), ErrTooLarge}
	}
	return int(top), nil
}

// climb adds levels up to top, or until they have settled into their geometric tail.
func (l *batchLevels) climb(ctx context.Context, top int) error {
	n, reach := l.stages(), len(l.places)
	backward := slices.Clone(l.places)
	slices.Reverse(backward)
	// A packet is n stages, so each level draws on every n-th one below it.
	strided := make([][]float64, n)
	ratio, expected, settled := math.Exp(l.logRatio), 0.0, 0
	for m := 0; m < top && settled <= n*reach; m++ {
		if m%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		strided[m%n] = append(strided[m%n], l.present[m])
		below := strided[m%n]
		terms := min(len(below), reach)
		l.ahead = append(l.ahead, floats.Dot(below[len(below)-terms:], backward[reach-terms:]))
		level := l.Load / float64(n) * floats.Sum(l.ahead[max(m+1-n, 0):])
		l.present = append(l.present, level)

		expected *= ratio
		if settled++; math.Abs(level-expected) > batchSettled*level {
			expected, settled = level, 0
		}
		if level > batchCeiling {
			l.shrink(1/level, strided[0])
			expected /= level
		}
	}
	return nil
}

// batchCeiling keeps the levels of an overloaded queue from overflowing.
const batchCeiling = 1e200

func (l *batchLevels) shrink(factor float64, copied []float64) {
	floats.Scale(factor, l.present)
	floats.Scale(factor, l.ahead)
	floats.Scale(factor, copied)
}

// extend continues the geometric tail up to top.
func (l *batchLevels) extend(top int) {
	missing := top - len(l.ahead)
	// Rising levels are scaled down beforehand, so that they end where they now stand.
	rise := max(l.logRatio, 0) * float64(missing)
	for _, levels := range []*[]float64{&l.present, &l.ahead} {
		last := (*levels)[len(*levels)-1]
		floats.Scale(math.Exp(-rise), *levels)
		*levels = slices.Grow(*levels, missing)
		for m := 1; m <= missing; m++ {
			*levels = append(*levels, last*math.Exp(l.logRatio*float64(m)-rise))
		}
	}
}

// state uses up the levels.
func (l *batchLevels) state() BatchState {
	s := BatchState{queue: l.Batch}
	// A packet is lost if the packets before it in its batch fill what was free.
	lost, later := 0.0, 0.0
	for free := len(l.places) - 1; free >= 0 && l.Buffer > 0; free-- {
		later += l.places[free]
		if level := l.Buffer - free; level >= 0 && level < len(l.present) {
			lost += l.present[level] * later
		}
	}
	s.Loss = lost / floats.Sum(l.present)
	s.beyond, s.aheadBeyond = batchTails(l.present), batchTails(l.ahead)
	return s
}

// batchTails replaces each weight with the share of those after it.
func batchTails(weights []float64) []float64 {
	after := 0.0
	for m, weight := range slices.Backward(weights) {
		weights[m] = after
		after += weight
	}
	floats.Scale(1/after, weights)
	return weights
}
