package queue

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/decay"
)

// A BatchState is the stationary state of a Batch.
type BatchState struct {
	// Loss is the share of packets that find the buffer full.
	Loss float64

	queue Batch
	// beyond[m] is the share of time with more than m stages of service present,
	// and aheadBeyond[m] the share of packets that enter behind more than m.
	beyond, aheadBeyond []float64
}

// Exceeds returns the share of time with more than so many packets present.
func (s BatchState) Exceeds(packets int) float64 {
	switch {
	case packets < 0:
		return 1
	case packets >= len(s.beyond) || packets*s.queue.stages() >= len(s.beyond):
		return 0
	}
	return s.beyond[packets*s.queue.stages()]
}

// ExceededBy returns the fewest packets that are exceeded for at most the given share of time.
func (s BatchState) ExceededBy(share float64) (packets int) {
	return sort.Search(len(s.beyond), func(n int) bool { return s.Exceeds(n) <= share })
}

// Needed returns the smallest buffer that loses at most the target share of
// packets. The queue must have exponential service and no limit: a limit then
// only cuts its law short, so this one state serves all sizes.
func (s BatchState) Needed(target float64) (packets int, err error) {
	if !(target >= BatchResolution && target < 1) {
		return 0, badInput("the loss target is %g; give a share from %g to below 1", target, BatchResolution)
	}
	if s.queue.Stages > 1 || s.queue.Buffer > 0 {
		return 0, badInput("a buffer can be sized only from a queue without stages or a limit")
	}
	load := s.queue.Load
	return sort.Search(len(s.beyond), func(buffer int) bool {
		return buffer > 0 && (1-load)*s.beyond[buffer] <= target*load*(1-s.beyond[buffer])
	}), nil
}

func (s BatchState) meanPackets() float64 { return floats.Sum(s.beyond) }

// DelayExceeds returns the share of the packets that enter which wait longer
// than so many service times before their own service starts.
func (s BatchState) DelayExceeds(services float64) (share float64) {
	if services < 0 {
		return 1
	}
	// A packet still waits if fewer stages have passed than were ahead of it.
	passed := distuv.Poisson{Lambda: max(services*float64(s.queue.stages()), math.SmallestNonzeroFloat64)}
	reach := 10*math.Sqrt(passed.Lambda) + 40
	first := math.Floor(max(passed.Lambda-reach, 0))
	if !(first < float64(len(s.aheadBeyond))) {
		return 0
	}
	weight := passed.Prob(first)
	for m := int(first); m < min(int(passed.Lambda+reach), len(s.aheadBeyond)); m++ {
		share += weight * s.aheadBeyond[m]
		weight *= passed.Lambda / float64(m+1)
	}
	return min(share, 1)
}

// DelayExceededBy returns the wait, in service times, that the given share of the packets exceed.
func (s BatchState) DelayExceededBy(share float64) (services float64) {
	if s.DelayExceeds(0) <= share {
		return 0
	}
	return decay.Bisect(2*float64(len(s.aheadBeyond))+100, 0, 1e-9, func(services float64) bool { return s.DelayExceeds(services) <= share })
}
