package queue

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/internal/linalg"
)

// SkipLostLengths returns the system in which the lengths' chain moves on for
// each lost packet too, given the share that is lost (Rusek et al., appendix).
func (s System) SkipLostLengths(loss float64) (System, error) {
	if s.Traffic.Lengths == nil {
		return s, badInput(`the correction for lost packets needs a model with "lengths"`)
	}
	if !(loss >= 0 && loss < 1) {
		return s, badInput("the correction for lost packets needs a loss from 0 to below 1")
	}
	if err := s.Traffic.Validate(); err != nil {
		return s, badInput("%w", err)
	}
	// T' = (1 - p) T + p T T'
	lengths := *s.Traffic.Lengths
	lost, served := linalg.FromRows(lengths.Transition).Scale(loss), linalg.FromRows(lengths.Transition).Scale(1-loss)
	lengths.Transition = linalg.Absorb(lost, filled(lost.Rows, 1-loss), served).ToRows()
	s.Traffic.Lengths = &lengths
	return s, nil
}

// SkipOwnLostLengths is SkipLostLengths at the fixed point: the loss that it
// assumes is the one that a buffer of so many packets then has.
func (s System) SkipOwnLostLengths(ctx context.Context, packets int64) (System, error) {
	assumed := 0.0
	for range 200 {
		corrected, err := s.SkipLostLengths(assumed)
		if err != nil {
			return s, err
		}
		q, err := New(corrected)
		if err != nil {
			return s, err
		}
		loss, err := q.Loss(ctx, Packets, packets)
		if err != nil || math.Abs(loss.Value-assumed) <= 1e-8*assumed {
			return corrected, err
		}
		assumed = loss.Value
	}
	return s, badInput("the correction for lost packets found no fixed point; solve without it")
}
