package queue

import (
	"math"
	"math/bits"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// A sweep settles where the queue's tail has fallen by about exp(settlingDepth),
// and after so many of the largest batches, whose echoes die slowly.
const settlingDepth, settlingBatches = 10, 20

func (s *system) largestBatch() float64 {
	largest := 1
	for _, e := range s.arrivals.Events {
		largest = max(largest, e.BatchSize())
	}
	return float64(largest)
}

// sweptLevels estimates where a sweep toward a buffer stops, if it must follow the tail to exp(-depth).
func (s *system) sweptLevels(size, depth float64) float64 {
	return min(size, max(depth/math.Abs(s.decay), float64(s.longestBurst), settlingBatches*s.largestBatch()))
}

// sweepWork estimates the operations of the spans for a buffer, and of a sweep over so many of its levels.
func sweepWork[T linalg.Scalar](s *system, size, levels float64) float64 {
	return spanWork[T](s, size) + levels*levelWork[T](s.phases(), int(min(levels/2, float64(s.longestBurst))))
}

// levelWork returns the operations of a sweep's step, if a service can climb so many levels.
func levelWork[T linalg.Scalar](phases, reach int) float64 {
	const overhead = 1e5
	return productCost[T](phases, phases*reach, phases+pathRewards) + 2*anchorSpacing*productCost[T](phases, phases, phases) + overhead
}

// spanWork returns about the least operations for the spans of a buffer.
func spanWork[T linalg.Scalar](s *system, size float64) float64 {
	n, blocks := s.arrivals.Phases(), int(min(size, float64(s.longestBurst)))
	return s.law.convolutions() * float64(blocks) / 2 * productCost[T](n, n*blocks, 2*n+spanRewards)
}

// convolutions returns about how many of full length the law's span takes.
func (s Service) convolutions() float64 {
	count := len(s.parts()) - 1
	for _, part := range s.parts() {
		if count += bits.Len(uint(part.repeats)) - 1; part.branches[0].kind != exponentialTime {
			count++
		}
	}
	return float64(count)
}
