package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/parallel"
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
	sweepFlags
	loss, serviceS                  float64
	system                          queue.System
	seed                            uint64
	start                           queue.Start
	independent, skipLost, variance bool
}

func (a *app) solveCommand() *cobra.Command {
	var f solveFlags
	cmd := &cobra.Command{
		Use:   "solve MODEL (--rate R | --load X | --service-time S) (--buffer B | --loss T)",
		Short: "Solve the queue of a model",
		Long: `Solve the queue of a model: the loss of a buffer, or the buffer for a loss.
Given both --buffer and --loss but no rate, it finds the smallest rate.
` + sweepHelp,
		Example: `  pipeline solve model.json --rate 50M --loss 1e-6
  pipeline solve model.json --load 0.8 --buffer 168p --time 0.25,1 --quantile 0.99
  pipeline solve model.json --buffer 96000B --loss 1e-4
  pipeline solve model.json --load 0.7,0.8 --buffer 8p..168p:8p --out model.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := cmp.Or(f.check(), f.sweepFlags.check(paths)); err != nil {
				return err
			}
			m, file, warnings, err := loadModel(paths[0])
			if err != nil {
				return err
			}
			all, err := f.solve(cmd.Context(), m)
			if err != nil {
				return fmt.Errorf("%s: %w", usertext.Terminal(paths[0]), err)
			}
			all.Warnings = append(warnings, all.Warnings...)
			if f.out != "" {
				all.record = recordOf(cmd, bufferfit.Settings{}, paths, []ingest.File{file})
				all.Provenance.Seed = f.seed
			}
			if len(all.Rows) > 1 {
				return a.deliver(all, all.Warnings, f.out)
			}
			only := all.Rows[0]
			only.record, only.Warnings = all.record, all.Warnings
			return a.deliver(only, only.Warnings, f.out)
		},
	}
	flags := cmd.Flags()
	f.register(flags, "solve these buffers")
	flags.Var(setting.Share(&f.loss), "loss", "find the smallest buffers that lose at most this share")
	flags.Var(setting.Seconds(&f.serviceS), "service-time", "the mean time to send a packet")
	flags.Var(serviceFlag(&f.system.Service), "service", "the law of service times: "+serviceLaws+" (default deterministic)")
	flags.BoolVar(&f.variance, "variance", false, "also give the variance of the time to overflow")
	flags.Var(setting.One(&f.start.Packets, "packets", units.ParseWhole[int](0, math.MaxInt32), nil), "initial",
		"start with this many packets, at the start of a service")
	flags.BoolVar(&f.start.Full, "full", false, "start with a full buffer")
	flags.Var(setting.One(&f.start.Phase, "number", units.ParseWhole[int](1, math.MaxInt32), nil), "phase",
		"start the arrivals in this phase, counted from 1")
	flags.BoolVar(&f.independent, "independent-lengths", false, "draw each length afresh from the stationary law: MAP/G/1/b")
	flags.BoolVar(&f.skipLost, "skip-lost-lengths", false, "move the lengths' chain on for lost packets too")
	flags.Var(setting.One(&f.system.SimulatedPackets, "packets", parseCount, nil), "simulate",
		"how many packets a simulation takes (default 16,777,216)")
	flags.Var(setting.Factor(&f.system.MaxWork), "max-work", "refuse what needs more operations (default 1e12, about a minute)")
	flags.Uint64Var(&f.seed, "seed", bufferfit.DefaultSeed, "seed of the random numbers")
	return cmd
}

func (f *solveFlags) check() error {
	const mostLevels = 50_000_000
	link, given, levels := f.first(), 0, int64(0)
	for _, value := range []float64{link.rateBPS, link.load, f.serviceS} {
		if value > 0 {
			given++
		}
	}
	for _, size := range f.buffers {
		levels += min(size.In(port.Packets), mostLevels) * int64(f.rows()/len(f.buffers))
	}
	switch asksMore := f.timesS != nil || f.quantiles != nil || f.variance || f.start != (queue.Start{}); {
	case given > 1:
		return usagef("--rate, --load and --service-time all set the link's speed; give one of them")
	case !link.hasBuffer() && f.loss == 0:
		return usagef("give a --buffer to solve, or a --loss to meet")
	case given == 0 && !(link.hasBuffer() && f.loss > 0):
		return usagef("give the link's --rate, the --load or the --service-time")
	case given == 0 && link.buffer.Unit == port.Nanoseconds:
		return usagef("a buffer in time depends on the rate that is to be found; give it in packets or bytes")
	case asksMore && !link.hasBuffer():
		return usagef("--time, --quantile, --variance, --initial, --full and --phase ask about a buffer; give it with --buffer")
	case f.start.Full && f.start.Packets > 0:
		return usagef("--full and --initial both set the start; give one of them")
	case f.skipLost && link.buffer.Unit != port.Packets:
		return usagef("--skip-lost-lengths is for packet buffers; a byte buffer takes lost packets into account as it is")
	case f.rows() > 1 && levels > mostLevels:
		return usagef("the sweep's distributions would have over %s levels in all; give fewer or smaller buffers", units.Count(mostLevels))
	}
	return nil
}

// A solution is all that solve found for one link and buffer.
type solution struct {
	flags *solveFlags

	place
	ServiceS float64 `json:"service_time_s"`
	*solvedBuffer
	Needed      *sizes        `json:"needed,omitempty"`
	NeededError *neededErrors `json:"needed_relative_error,omitempty"`
	Method      string        `json:"method"`
	Warnings    warningList   `json:"warnings"`
	record
}

type neededErrors struct {
	Packets float64 `json:"packets"`
	Bytes   float64 `json:"bytes"`
}

func (s *solution) warn(code, message, remedy string) {
	s.Warnings = append(slices.Clip(s.Warnings), diag.Warning{Code: code, Message: message, Remedy: remedy})
}

// note adds how something was found to the method.
func (s *solution) note(what string, e queue.Estimate) {
	s.Method = units.AddMethod(s.Method, what, e.Method, e.Error)
	if e.Error > 0.25 {
		s.warn("uncertain_result", fmt.Sprintf("the %s may be off by %.0f%%", what, 100*e.Error),
			"simulate more packets (--simulate), or ask about a buffer in the other unit")
	}
}

func (f *solveFlags) solve(ctx context.Context, m model.Model) (all sweep[solution], err error) {
	if link := f.first(); !m.HasLengths() && (link.rateBPS > 0 || link.buffer.Unit == port.Nanoseconds) {
		return all, errors.New("the model has no packet lengths, so a rate in bits means nothing; " +
			"give --load or --service-time, and the buffer in packets")
	}
	// The buffers of a link share its queue. If the rate is to be found, each has a link of its own.
	links, buffers := f.links(), [][]port.Size{f.buffers}
	if links[0] == (linkFlags{}) && f.serviceS == 0 {
		links, buffers = make([]linkFlags, len(f.buffers)), slices.Collect(slices.Chunk(f.buffers, 1))
	}
	steps := int64(f.rows())
	if steps == 1 {
		steps = -1
	}
	task := progress.Start(ctx, "solving", steps)
	defer task.Done()
	solved, err := parallel.Map(ctx, len(links), func(i int) ([]solution, error) {
		return f.solveLink(ctx, m, links[i], buffers[i%len(buffers)], task)
	})
	all.Rows = slices.Concat(solved...)
	for _, s := range all.Rows {
		all.Warnings = withNew(all.Warnings, s.Warnings)
	}
	return all, err
}

// solveLink returns a solution for each buffer, or one if there is none.
func (f *solveFlags) solveLink(ctx context.Context, m model.Model,
	link linkFlags, buffers []port.Size, task progress.Task) ([]solution, error) {
	system := f.system
	system.Traffic, system.Seed, system.Sizes = m, seed.Option(f.seed), len(buffers)
	if f.independent {
		system.Traffic = m.IndependentLengths()
	}
	var err error
	if system.Load, err = f.findLoad(ctx, system, link, orZero(buffers)[0]); err != nil {
		return nil, err
	}
	q, err := queue.New(system)
	if err != nil {
		return nil, err
	}
	s := solution{flags: f, ServiceS: system.Load / system.Traffic.Arrivals.RatePPS(), Warnings: m.CheckLoad(system.Load)}
	s.Load, s.RateBPS = system.Load, cmp.Or(link.rateBPS, system.Traffic.RateBPS()/system.Load)
	if f.loss > 0 {
		if err := s.findNeeded(ctx, system); err != nil {
			return nil, err
		}
	}
	// The largest comes first, and the others reuse its work.
	rows, order := slices.Repeat([]solution{s}, max(len(buffers), 1)), make([]int, len(buffers))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(buffers[j].N, buffers[i].N) })
	for _, i := range order {
		rows[i].setBuffer(buffers[i])
		if err := rows[i].solveBuffer(ctx, system, q); err != nil {
			if f.rows() > 1 {
				err = fmt.Errorf("%s at load %s: %w", buffers[i], units.Number(s.Load), err)
			}
			return nil, err
		}
		task.Add(1)
	}
	return rows, nil
}

func (f *solveFlags) findLoad(ctx context.Context, system queue.System, link linkFlags, buffer port.Size) (load float64, err error) {
	switch {
	case link.load > 0:
		return link.load, nil
	case link.rateBPS > 0:
		return system.Traffic.RateBPS() / link.rateBPS, nil
	case f.serviceS > 0:
		return f.serviceS * system.Traffic.Arrivals.RatePPS(), nil
	case f.skipLost:
		if system, err = system.SkipLostLengths(f.loss); err != nil {
			return 0, err
		}
	}
	highest, err := system.HighestLoad(ctx, buffer.Unit, buffer.N, f.loss)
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
		need, err := q.Needed(ctx, unit, s.flags.loss)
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
		if corrected, err = system.SkipLostLengths(s.flags.loss); err != nil {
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
