package main

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
)

type solveFlags struct {
	link                            linkFlags
	serviceS                        float64
	system                          queue.System
	seed                            uint64
	start                           queue.Start
	times, quantiles                []float64
	independent, skipLost, variance bool
}

func (a *app) solveCommand() *cobra.Command {
	var f solveFlags
	cmd := &cobra.Command{
		Use:   "solve MODEL (--rate R | --load X | --service-time S) (--buffer B | --loss T)",
		Short: "Solve the queue of a model",
		Long: `Solve the queue of a model: the loss of a buffer, or the buffer for a loss.
Given both --buffer and --loss but no rate, it finds the smallest rate.`,
		Example: `  pipeline solve model.json --rate 50M --loss 1e-6
  pipeline solve model.json --load 0.8 --buffer 168p --time 0.25,1 --quantile 0.99
  pipeline solve model.json --buffer 96000B --loss 1e-4`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := f.check(); err != nil {
				return err
			}
			m, warnings, err := model.Load(paths[0])
			if err != nil {
				return err
			}
			s := solution{flags: &f, Warnings: warnings}
			if err := s.solve(cmd.Context(), m); err != nil {
				return fmt.Errorf("%s: %w", usertext.Terminal(paths[0]), err)
			}
			return a.print(s, s.Warnings, s.write)
		},
	}
	flags := cmd.Flags()
	f.link.register(flags, "find the smallest buffers that lose at most this share", "solve this buffer")
	flags.Var(setting.Seconds(&f.serviceS), "service-time", "the mean time to send a packet")
	flags.Var(setting.One(&f.system.Service, "law", parseService, nil), "service", "the law of service times: "+serviceLaws+" (default deterministic)")
	flags.Var(setting.Several(&f.times, "times", units.ParseSeconds), "time", "also give the state at these times after the start")
	flags.Var(setting.Several(&f.quantiles, "shares", units.ParseShare), "quantile", "also give these quantiles of the delay")
	flags.BoolVar(&f.variance, "variance", false, "also give the variance of the time to overflow")
	flags.Var(setting.One(&f.start.Packets, "packets", units.ParseWhole[int](0, math.MaxInt32), nil), "initial", "start with this many packets, at the start of a service")
	flags.Var(setting.One(&f.start.Phase, "number", units.ParseWhole[int](1, math.MaxInt32), nil), "phase", "start the arrivals in this phase, counted from 1")
	flags.BoolVar(&f.independent, "independent-lengths", false, "draw each length afresh from the stationary law: MAP/G/1/b")
	flags.BoolVar(&f.skipLost, "skip-lost-lengths", false, "move the lengths' chain on for lost packets too")
	flags.Var(setting.One(&f.system.SimulatedPackets, "packets", parseCount, nil), "simulate", "how many packets a simulation takes (default 16,777,216)")
	flags.Var(setting.Factor(&f.system.MaxWork), "max-work", "refuse what needs more operations (default 1e12, about a minute)")
	flags.Uint64Var(&f.seed, "seed", bufferfit.DefaultSeed, "seed of the random numbers")
	return cmd
}

func (f *solveFlags) check() error {
	given := 0
	for _, value := range []float64{f.link.rateBPS, f.link.load, f.serviceS} {
		if value > 0 {
			given++
		}
	}
	switch asksMore := f.times != nil || f.quantiles != nil || f.variance || f.start != (queue.Start{}); {
	case given > 1:
		return usagef("--rate, --load and --service-time all set the link's speed; give one of them")
	case !f.link.hasBuffer() && f.link.loss == 0:
		return usagef("give a --buffer to solve, or a --loss to meet")
	case given == 0 && !(f.link.hasBuffer() && f.link.loss > 0):
		return usagef("give the link's --rate, the --load or the --service-time")
	case given == 0 && f.link.buffer.Unit == port.Nanoseconds:
		return usagef("a buffer in time depends on the rate that is to be found; give it in packets or bytes")
	case asksMore && !f.link.hasBuffer():
		return usagef("--time, --quantile, --variance, --initial and --phase ask about one buffer; give it with --buffer")
	case f.skipLost && f.link.buffer.Unit != port.Packets:
		return usagef("--skip-lost-lengths is for packet buffers; a byte buffer takes lost packets into account as it is")
	}
	return nil
}

// A solution is all that solve found.
type solution struct {
	flags *solveFlags

	Load     float64 `json:"load"`
	RateBPS  float64 `json:"rate_bps,omitzero"`
	ServiceS float64 `json:"service_time_s"`
	*solvedBuffer
	Needed      *sizes        `json:"needed,omitempty"`
	NeededError *neededErrors `json:"needed_relative_error,omitempty"`
	Method      string        `json:"method"`
	Warnings    warningList   `json:"warnings"`
}

type neededErrors struct {
	Packets float64 `json:"packets"`
	Bytes   float64 `json:"bytes"`
}

func (s *solution) warn(code, message, remedy string) {
	s.Warnings = append(s.Warnings, diag.Warning{Code: code, Message: message, Remedy: remedy})
}

// note adds how something was found to the method.
func (s *solution) note(what string, e queue.Estimate) {
	s.Method = units.AddMethod(s.Method, what, e.Method, e.Error)
	if e.Error > 0.25 {
		s.warn("uncertain_result", fmt.Sprintf("the %s may be off by %.0f%%", what, 100*e.Error), "simulate more packets (--simulate), or ask about a buffer in the other unit")
	}
}

func (s *solution) solve(ctx context.Context, m model.Model) (err error) {
	defer progress.Start(ctx, "solving", -1).Done()
	f, original := s.flags, m
	if f.independent {
		m = m.IndependentLengths()
	}
	system := f.system
	system.Seed = seed.Option(f.seed)
	if system.Traffic = m; !m.HasLengths() && (f.link.rateBPS > 0 || f.link.buffer.Unit == port.Nanoseconds) {
		return errors.New("the model has no packet lengths, so a rate in bits means nothing; give --load or --service-time, and the buffer in packets")
	}
	if system.Load, err = s.findLoad(ctx, system); err != nil {
		return err
	}
	s.Warnings = append(s.Warnings, original.CheckLoad(system.Load)...)
	s.Load, s.RateBPS, s.ServiceS = system.Load, m.RateBPS()/system.Load, system.Load/m.Arrivals.RatePPS()
	if f.link.rateBPS > 0 {
		s.RateBPS = f.link.rateBPS
	}
	if f.link.hasBuffer() {
		if err := s.solveBuffer(ctx, system); err != nil {
			return err
		}
	}
	if f.link.loss > 0 {
		return s.findNeeded(ctx, system)
	}
	return nil
}

func (s *solution) buffer() (queue.Unit, int64) {
	size := s.flags.link.buffer.At(s.RateBPS)
	return size.Unit, size.N
}

func (s *solution) findLoad(ctx context.Context, system queue.System) (load float64, err error) {
	switch f := s.flags; {
	case f.link.load > 0:
		return f.link.load, nil
	case f.link.rateBPS > 0:
		return system.Traffic.RateBPS() / f.link.rateBPS, nil
	case f.serviceS > 0:
		return f.serviceS * system.Traffic.Arrivals.RatePPS(), nil
	case f.skipLost:
		if system, err = system.SkipLostLengths(f.link.loss); err != nil {
			return 0, err
		}
	}
	unit, size := s.buffer()
	highest, err := system.HighestLoad(ctx, unit, size, s.flags.link.loss)
	return highest.Value, err
}

func (s *solution) findNeeded(ctx context.Context, system queue.System) error {
	s.Needed, s.NeededError = &sizes{}, &neededErrors{}
	inBytesToo := system.Traffic.HasLengths() && system.Service.Deterministic()
	find := func(what string, system queue.System, unit queue.Unit) (*int64, float64, error) {
		q, err := queue.New(system)
		if err != nil {
			return nil, 0, err
		}
		need, err := q.Needed(ctx, unit, s.flags.link.loss)
		switch {
		case errors.Is(err, queue.ErrNoBuffer):
			s.note(what, queue.Estimate{Method: "none is enough"})
			s.warn("overloaded", fmt.Sprintf("at a load of %s no number of %s meets the target", units.Number(s.Load), what), "raise the rate")
			return nil, 0, nil
		case errors.Is(err, queue.ErrTooLarge) && inBytesToo && (unit == queue.Packets || s.Needed.Packets != nil):
			s.warn("too_large", fmt.Sprintf("the need in %s is %v", what, err), "go by the other unit")
			return nil, 0, nil
		case err != nil:
			return nil, 0, err
		}
		s.note(what, need)
		return new(int64(need.Value)), need.Error, nil
	}
	corrected, err := system, error(nil)
	if s.flags.skipLost {
		if corrected, err = system.SkipLostLengths(s.flags.link.loss); err != nil {
			return err
		}
	}
	if s.Needed.Packets, s.NeededError.Packets, err = find("packets", corrected, queue.Packets); err != nil {
		return err
	}
	if inBytesToo {
		s.Needed.Bytes, s.NeededError.Bytes, err = find("bytes", system, queue.Bytes)
	}
	return err
}
