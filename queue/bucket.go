package queue

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// bucket solves a byte buffer on lattices that get finer until two agree.
type bucket struct {
	simulation
	// lattices holds those made so far, by their cells.
	lattices map[int]*lattice.Lattice
}

func newBucket(s System) (*bucket, error) {
	if !s.Traffic.HasLengths() {
		return nil, badInput(`a byte buffer needs packet lengths, and the model has none; give the buffer in packets, or add "bytes" to its events`)
	}
	if !s.Service.Deterministic() {
		return nil, badInput("a byte buffer drains at a steady rate; give the buffer in packets to use another law of service")
	}
	sim, err := newSimulation(s, Bytes)
	return &bucket{sim, map[int]*lattice.Lattice{}}, err
}

// A lattice's width is its cells times the phases. Its cost is the cube of that.
const (
	narrowest           = 64
	widest, widestRough = 1280, 128
	// agreement is the share of its logarithm to which a result must be steady.
	agreement, roughAgreement = 1e-3, 1e-2
	// In a buffer of so many batches, the rounding of single packets averages out.
	manyBatches = 50
)

func (b *bucket) coarsest() int {
	if b.Rough {
		return 1
	}
	return max(narrowest/b.arrivals.Phases(), 2)
}

// steady reports that a value changed so little on the way to a lattice of so many cells that no finer one is needed.
func (b *bucket) steady(size float64, cells int, value, change float64) bool {
	// A lattice coarser than the mean packet could agree with another by chance.
	longest := lattice.LongestBatch(b.arrivals)
	fine := float64(cells) >= min(2*longest/b.meanBytes(), 16)
	share := change / max(3, math.Abs(math.Log(value)))
	if b.Rough {
		return share <= roughAgreement && (fine || size > manyBatches*longest)
	}
	return share <= agreement && fine
}

func (b *bucket) lattice(cells int) *lattice.Lattice {
	if b.lattices[cells] == nil {
		b.lattices[cells] = lattice.New(b.arrivals, b.bytesPerS, cells)
	}
	return b.lattices[cells]
}

// refine measures on ever finer lattices. The last that it uses is the finest.
func (b *bucket) refine(ctx context.Context, size float64, measure func(*lattice.Lattice) float64) (Estimate, error) {
	phases, work := b.arrivals.Phases(), &meter{ctx: ctx, limit: b.MaxWork}
	// It takes two lattices, and finer ones only while they are cheap.
	cost, memory := lattice.Cost(b.arrivals, 2*b.coarsest(), size)
	work.hold(memory)
	work.expect(cost)
	if work.err != nil {
		return Estimate{}, work.err
	}
	coarser := math.NaN()
	for cells := b.coarsest(); ; cells *= 2 {
		value := measure(b.lattice(cells))
		if err := ctx.Err(); err != nil {
			return Estimate{}, err
		}
		if math.IsNaN(value) {
			return Estimate{}, ErrOutOfRange
		}
		change := math.Abs(math.Log(value / coarser))
		if value == coarser || value < 1/saturation || value > saturation {
			change = 0
		}
		cost, memory = lattice.Cost(b.arrivals, 2*cells, size)
		finest := 2*cells*phases > widest || b.Rough && 2*cells*phases > widestRough || cost > b.MaxWork/10 || memory > maxMemory
		if b.steady(size, cells, value, change) || finest && !math.IsNaN(change) {
			cellBytes := lattice.LongestBatch(b.arrivals) / float64(cells)
			return Estimate{value, math.Expm1(min(change, 10)), fmt.Sprintf("lattice of %.3g-byte cells", cellBytes)}, nil
		}
		coarser = value
	}
}

func (b *bucket) solve(ctx context.Context, size float64) (result lattice.Result, loss Estimate, err error) {
	if size < b.lengths[0] {
		return lattice.Result{Loss: 1, Empty: 1}, Estimate{Value: 1, Method: "no packet fits"}, nil
	}
	// Sizes of whole batches share the top of a lattice, which is the dearest part. The loss is then scaled to the true size.
	solved := size
	if longest := lattice.LongestBatch(b.arrivals); b.Rough && b.Load < 1 && size > manyBatches*longest {
		solved = longest * math.Round(size/longest)
	}
	loss, err = b.refine(ctx, size, func(l *lattice.Lattice) float64 {
		result = l.Solve(ctx, solved)
		result.Loss = math.Pow(result.Loss, size/solved)
		return result.Loss
	})
	return result, loss, err
}

func (b *bucket) loss(ctx context.Context, size int64) (Estimate, error) {
	_, loss, err := b.solve(ctx, float64(size))
	return loss, err
}

func (b *bucket) stationary(ctx context.Context, size int64) (Stationary, error) {
	result, loss, err := b.solve(ctx, float64(size))
	return Stationary{Loss: loss, EmptyProbability: result.Empty, MeanPackets: result.MeanPackets, MeanDelayS: result.MeanDelayS}, err
}

func (b *bucket) needed(ctx context.Context, target float64) (Estimate, error) {
	if target <= b.leastLoss() {
		return Estimate{}, ErrNoBuffer
	}
	guess := lattice.LongestBatch(b.arrivals)
	if work, _ := lattice.Cost(b.arrivals, b.coarsest(), 1e12); b.Load < 1 && work < b.MaxWork/10 {
		if rough := b.lattice(b.coarsest()).Needs(0, 1e12, max(target, 1e-100))[0]; rough >= 1 && rough < maxSize {
			guess = rough
		}
	}
	return search(guess, maxSize, target, func(size int64) (Estimate, error) { return b.loss(ctx, size) })
}

// search finds the size at which a loss meets the target, to within a hundredth
// of the loss's own error. It interpolates the logarithm, which is nearly straight.
func search(guess, largest, target float64, loss func(int64) (Estimate, error)) (Estimate, error) {
	type point struct{ size, excess float64 }
	fails, holds, best := point{0, -math.Log(target)}, point{math.Inf(1), 0}, Estimate{}
	for size, round := math.Round(guess), 0; holds.size-fails.size > 1; round++ {
		got, err := loss(int64(size))
		if err != nil {
			return Estimate{}, err
		}
		here, tolerance := point{size, math.Log(max(got.Value, linalg.Tiny) / target)}, max(got.Error/100, 1e-4)
		if here.excess > 0 {
			fails = here
		} else if holds, best = here, got; -here.excess < tolerance {
			break
		}
		switch stride := min(1+0.02*math.Exp2(float64(2*round)), 4); {
		case fails.size >= largest:
			return Estimate{}, ErrNoBuffer
		case math.IsInf(holds.size, 1):
			size = min(math.Ceil(size*stride), largest)
		case fails.size == 0:
			size = max(math.Floor(size/stride), 1)
		case round%4 == 3 && round > 4:
			size = math.Round((fails.size + holds.size) / 2)
		default:
			size = fails.size + (holds.size-fails.size)*fails.excess/(fails.excess-holds.excess)
			// Overshoot a little, so that both ends close in.
			size = math.Round(size * (1 + math.Copysign(tolerance/20, here.excess)))
			size = min(max(size, fails.size+1), holds.size-1)
		}
	}
	// The size's error follows from the slope of the loss up to it.
	return Estimate{holds.size, best.Error / max(-math.Log(target)/2, 1), best.Method}, nil
}

func (b *bucket) delayQuantile(ctx context.Context, size int64, share float64) (Estimate, error) {
	if result, loss, err := b.solve(ctx, float64(size)); err != nil || result.Loss == 1 {
		return Estimate{Method: loss.Method}, err
	}
	if slices.ContainsFunc(b.arrivals.Events, func(e model.Event) bool { return e.BatchSize() > 1 }) {
		return b.simulation.delayQuantile(ctx, size, share) // the lattice does not see the waits within a batch
	}
	// In packet times the logarithm is small, and the tolerance tight.
	unitS := b.meanBytes() / b.bytesPerS
	quantile, err := b.refine(ctx, float64(size), func(l *lattice.Lattice) float64 {
		return l.DelayQuantile(ctx, float64(size), share) / unitS
	})
	quantile.Value = min(quantile.Value*unitS, (float64(size)-b.lengths[0])/b.bytesPerS) // the lattice rounds the backlog
	return quantile, err
}

func (b *bucket) timeToOverflow(ctx context.Context, size int64, start Start) (Estimate, error) {
	if start.Full { // the lattice starts empty
		mean, _, err := b.overflowTimes(ctx, size, start)
		return mean.estimate(b.ofOneSize().method()), err
	}
	law, ratePPS := b.startLaw(start), b.arrivals.RatePPS()
	packets, err := b.refine(ctx, float64(size), func(l *lattice.Lattice) float64 { return l.TimeToDrop(ctx, float64(size), law) * ratePPS })
	if packets.Value /= ratePPS; packets.Value > saturation {
		packets.Value = math.Inf(1)
	}
	return packets, err
}
