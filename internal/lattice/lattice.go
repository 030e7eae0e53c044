// Package lattice solves a byte buffer that is fed by marked arrivals.
//
// The backlog drains exactly, from one lattice point to the next. After an
// arrival it is rounded to a neighbouring point so that its mean is kept.
// Whether a packet fits is decided before the rounding. Slabs of levels are
// stacked by doubling, so the cost grows with the logarithm of the buffer.
package lattice

import (
	"context"
	"math"
	"math/bits"
	"sort"
	"sync"

	"github.com/bufferfit/bufferfit/internal/decay"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/model"
)

// A Lattice is a model on a link, at one resolution. It keeps its slabs, so it is not safe for concurrent use.
type Lattice struct {
	phases, cells    int
	cellBytes, cellS float64
	d0               linalg.Real
	events           []event
	// decay returns the rate a byte at which the logarithm of the loss falls; 0 under overload.
	decay func() float64

	// doubled[k] is the slab of 2^k levels in which every packet fits.
	doubled []slab
	// powers holds those of D0 over its quickest rate.
	powers   linalg.Real
	quickest float64
	pieces   map[[2]float64]piece
	tops     map[topKey]slab
	step     step
}

type event struct {
	d       linalg.Real
	rates   []float64
	packets float64
	// cells is the length of one packet.
	cells float64
}

// LongestBatch returns the most bytes that one event brings.
func LongestBatch(a model.Arrivals) (bytes float64) {
	for _, e := range a.Events {
		bytes = max(bytes, float64(e.BatchSize())*e.Bytes)
	}
	return bytes
}

// New returns the lattice on which the longest batch spans so many cells.
func New(a model.Arrivals, bytesPerS float64, cells int) *Lattice {
	l := &Lattice{
		phases: a.Phases(), cells: cells, cellBytes: LongestBatch(a) / float64(cells), d0: linalg.FromRows(a.D0),
		pieces: map[[2]float64]piece{}, tops: map[topKey]slab{},
	}
	l.step = step{Real: linalg.Zeros(l.phases, (cells+2)*l.phases+rewardCount), phases: l.phases, scratch: linalg.Zeros(l.phases, l.phases)}
	l.cellS = l.cellBytes / bytesPerS
	for _, e := range a.Events {
		d := linalg.FromRows(e.D)
		l.events = append(l.events, event{d, d.RowSums(), float64(e.BatchSize()), snap(e.Bytes / l.cellBytes)})
	}
	l.quickest = linalg.Quickest(l.d0)
	l.powers = linalg.Powers(l.d0.Clone().Scale(1 / l.quickest))
	l.decay = sync.OnceValue(func() float64 {
		if (model.Model{Arrivals: a}).RateBPS() >= 8*bytesPerS {
			return 0
		}
		return decay.PerByte(a, bytesPerS)
	})
	return l
}

// snap undoes the rounding of a quotient that should be whole.
func snap(x float64) float64 {
	if whole := math.Round(x); math.Abs(x-whole) < 1e-9 && whole > 0 {
		return whole
	}
	return x
}

// Cost returns the operations and the bytes of memory that a buffer needs on a lattice of so many cells.
func Cost(a model.Arrivals, cells int, sizeBytes float64) (work, memory float64) {
	width := float64(a.Phases() * (cells + 1))
	slabs := 2 + math.Log2(1+sizeBytes/LongestBatch(a)*float64(cells))
	return 3 * width * width * width * slabs, 8 * width * width * (slabs + 3)
}

// A Result describes a buffer in the long run.
type Result struct {
	Loss, Empty, MeanPackets, MeanDelayS float64
}

// deepest is how far the logarithm of the loss is followed. Beyond, it is a straight line.
const deepest = 540

// clamp returns the size to solve, in cells, and the factor by which the rest of the buffer lowers the loss.
func (l *Lattice) clamp(sizeBytes float64) (cells, factor float64) {
	excess := max(sizeBytes-deepest/l.decay(), 0)
	return snap((sizeBytes - excess) / l.cellBytes), math.Exp(-l.decay() * excess)
}

// Solve returns the long-run state of a buffer. If ctx ends, the result means nothing.
func (l *Lattice) Solve(ctx context.Context, sizeBytes float64) Result {
	size, factor := l.clamp(sizeBytes)
	cut := l.firstTopLevel(size)
	mean := meanRound(l.raise(ctx, l.floor(size, nil), cut-1), l.top(size-float64(cut), false))
	seconds := mean[idleS] + mean[busyS]
	result := Result{
		Loss:        factor * mean[lost] / (mean[lost] + mean[admitted]),
		Empty:       mean[idleS] / seconds,
		MeanPackets: (mean[waited]*l.cellS + mean[busyS]) / seconds,
		MeanDelayS:  mean[waited] * l.cellS / max(mean[admitted], linalg.Tiny),
	}
	if result.Loss < linalg.Tiny {
		result.Loss = 0
	}
	return result
}

// TimeToDrop returns the mean seconds from an empty buffer, with the phase in the given law, to the first drop.
func (l *Lattice) TimeToDrop(ctx context.Context, sizeBytes float64, law []float64) float64 {
	size, factor := l.clamp(sizeBytes)
	cut := l.firstTopLevel(size)
	whole := stack(l.raise(ctx, l.floor(size, law), cut-1), l.top(size-float64(cut), true))
	rewards := whole.rewards(whole.fromBelow()).Row(0)
	return (rewards[idleS] + rewards[busyS]) / factor
}

// DelayQuantile returns the wait, to one cell, that the given share of admitted packets do not exceed.
func (l *Lattice) DelayQuantile(ctx context.Context, sizeBytes, share float64) float64 {
	size, _ := l.clamp(sizeBytes)
	cut := l.firstTopLevel(size)
	floor := l.floor(size, nil)
	all := meanRound(l.raise(ctx, floor, cut-1), l.top(size-float64(cut), false))[admitted]
	// above returns the share of packets that find more than so many cells.
	above := func(level int) float64 {
		low := l.raise(ctx, floor, min(level, cut-1)).withoutAdmissions()
		top := l.buildTop(size-float64(cut), false, level-cut+1)
		return meanRound(l.raise(ctx, low, max(cut-1-level, 0)), top)[admitted] / all
	}
	top := int(math.Ceil(size))
	tails := map[int]float64{top: 0}
	high := sort.Search(top, func(level int) bool {
		tails[level] = above(level)
		return !(tails[level] > 1-share)
	})
	if high == 0 {
		return 0
	}
	return (float64(high-1) + (tails[high-1]-1+share)/(tails[high-1]-tails[high])) * l.cellS
}

// firstTopLevel returns the lowest level above 0 at which a batch may not fit.
func (l *Lattice) firstTopLevel(size float64) int { return max(int(size)-l.cells+1, 1) }

// raise returns a slab with so many more levels on it, in which every packet fits.
func (l *Lattice) raise(ctx context.Context, base slab, levels int) slab {
	for k := 0; levels>>k > 0 && ctx.Err() == nil; k++ {
		if levels>>k&1 == 1 {
			base = stack(base, l.power(k))
		}
	}
	return base
}

// power returns the slab of 2^k such levels.
func (l *Lattice) power(k int) slab {
	if l.doubled == nil {
		l.doubled = []slab{l.singleLevel()}
	}
	for last := len(l.doubled) - 1; last < k; last++ {
		l.doubled = append(l.doubled, stack(l.doubled[last], l.doubled[last]).normalized())
	}
	return l.doubled[k]
}

// Needs returns the bytes for each of the falling loss targets, by interpolation
// between whole slabs. It is quick, the more so if no answer is below
// likelyLeast, and gives up at the largest size.
func (l *Lattice) Needs(likelyLeastBytes, largestBytes float64, targets ...float64) (sizes []float64) {
	type point struct {
		floor          slab
		cells, logLoss float64
	}
	top, empty := l.top(float64(l.cells-1), false), l.floor(float64(l.cells), nil)
	at := func(floor slab) point {
		mean := meanRound(floor, top)
		return point{floor, float64(floor.levels + l.cells), math.Log(mean[lost]/(mean[lost]+mean[admitted]) + linalg.Tiny)}
	}
	var low, high point
	k := bits.Len(uint(likelyLeastBytes/l.cellBytes)) - 1
	if k > 0 {
		high = at(stack(empty, l.power(k)))
	}
	if k <= 0 || !(high.logLoss > math.Log(targets[0])) {
		high, k = at(empty), 0
	}
	for _, target := range targets {
		for high.logLoss > math.Log(target) && high.cells*l.cellBytes < largestBytes {
			k = max(bits.Len(uint(high.floor.levels))-1, 0)
			low, high = high, at(stack(high.floor, l.power(k)))
		}
		fails, holds := low, high
		if k > 0 && low.floor.Rows > 0 && high.logLoss <= math.Log(target) {
			if middle := at(stack(low.floor, l.power(k-1))); middle.logLoss > math.Log(target) {
				fails = middle
			} else {
				holds = middle
			}
		}
		share := min((fails.logLoss-math.Log(target))/max(fails.logLoss-holds.logLoss, 1e-9), 4)
		sizes = append(sizes, l.cellBytes*(fails.cells+share*(holds.cells-fails.cells)))
	}
	return sizes
}
