package main

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/queue"
)

type solvedBuffer struct {
	Loss             float64         `json:"loss_ratio"`
	LossError        float64         `json:"loss_relative_error"`
	EmptyProbability float64         `json:"empty_probability"`
	MeanPackets      float64         `json:"mean_queue_packets"`
	MeanDelayS       float64         `json:"mean_delay_s"`
	Quantiles        []delayQuantile `json:"delay_quantiles,omitempty"`
	OverflowS        number          `json:"mean_time_to_overflow_s"`
	OverflowVariance *number         `json:"time_to_overflow_variance_s2,omitempty"`
	Transient        []moment        `json:"transient,omitempty"`
	Distribution     []float64       `json:"queue_distribution"`
}

type delayQuantile struct {
	Share  float64 `json:"share"`
	DelayS float64 `json:"delay_s"`
	Error  float64 `json:"relative_error"`
}

type moment struct {
	TimeS float64 `json:"time_s"`
	momentValues
	BelowLevel float64 `json:"below_level_probability"`
	// Error holds absolute errors; a value of 0 means below its error.
	Error        momentValues `json:"error"`
	Distribution []float64    `json:"queue_distribution"`
}

type momentValues struct {
	Overflow  float64 `json:"overflow_probability"`
	Density   float64 `json:"overflow_density_per_s"`
	Losses    float64 `json:"expected_losses"`
	Intensity float64 `json:"loss_intensity_pps"`
}

func (s *solution) solveBuffer(ctx context.Context, system queue.System, q *queue.Queue) (err error) {
	f, unit, size := s.flags, s.size().Unit, s.size().N
	if f.skipLost {
		if system, err = system.SkipOwnLostLengths(ctx, size); err != nil {
			return err
		}
		if q, err = queue.New(system); err != nil {
			return err
		}
	}
	// The dearest questions come first, so that a request that is too large is refused at once.
	states, err := q.Transient(ctx, unit, size, f.start, f.timesS...)
	if err != nil {
		return err
	}
	delays := make([]queue.Estimate, len(f.quantiles))
	for i, share := range f.quantiles {
		if delays[i], err = q.DelayQuantile(ctx, unit, size, share); err != nil {
			return err
		}
	}
	long, err := q.Stationary(ctx, unit, size)
	if err != nil {
		return err
	}
	overflowS, err := s.optional("time to overflow")(q.TimeToOverflow(ctx, unit, size, f.start))
	if err != nil {
		return err
	}
	s.note("loss", long.Loss)
	s.solvedBuffer = &solvedBuffer{
		Loss: long.Loss.Value, LossError: long.Loss.Error, EmptyProbability: long.EmptyProbability,
		MeanPackets: long.MeanPackets, MeanDelayS: long.MeanDelayS, Distribution: long.Distribution, OverflowS: overflowS,
	}
	if f.variance {
		variance, err := s.optional("variance of the time to overflow")(q.OverflowVariance(ctx, unit, size, f.start))
		if s.OverflowVariance = &variance; err != nil {
			return err
		}
	}
	for i, share := range f.quantiles {
		s.note(fmt.Sprintf("quantile %g", share), delays[i])
		s.Quantiles = append(s.Quantiles, delayQuantile{share, delays[i].Value, delays[i].Error})
	}
	for i, t := range states {
		if i == 0 {
			s.note("transient", queue.Estimate{Method: t.Method})
		}
		s.addMoment(t)
	}
	return nil
}

// optional turns a result that is out of reach into null and a warning.
func (s *solution) optional(what string) func(queue.Estimate, error) (number, error) {
	return func(e queue.Estimate, err error) (number, error) {
		switch {
		case errors.Is(err, queue.ErrTooLarge):
			s.warn("too_large", fmt.Sprintf("the %s is %v", what, err), "the other results stand")
			return number(math.NaN()), nil
		case math.IsInf(e.Value, 0):
			s.warn("too_rare", fmt.Sprintf("the %s is too long for a number", what), "take it as never")
		case err == nil:
			s.note(what, e)
		}
		return number(e.Value), err
	}
}

func (s *solution) addMoment(t queue.Transient) {
	p, density, losses, intensity := t.OverflowProbability, t.OverflowDensityPerS, t.ExpectedLosses, t.LossIntensityPPS
	s.Transient = append(s.Transient, moment{
		TimeS: t.TimeS, BelowLevel: 1 - p.Value, Distribution: t.Distribution,
		momentValues: momentValues{p.Value, density.Value, losses.Value, intensity.Value},
		Error:        momentValues{p.Error, density.Error, losses.Error, intensity.Error},
	})
	if p.Value == 0 {
		s.warn("below_resolution", fmt.Sprintf("the probability of an overflow by %s is below %s, and is given as 0",
			units.Seconds(t.TimeS), units.Number(p.Error)), "go by the mean time to overflow")
	}
}
