// Package advise runs every stage on a capture, and gives a buffer size with
// its margin, its range and how far to trust it.
package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise/internal/regime"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// Options describe the link and what is asked of it. Zero values are defaults.
type Options struct {
	// RateBPS is the link's. Load sets it instead, from the busiest direction.
	// With neither, the advice is for a load of 0.5, beside a range of others.
	RateBPS float64 `json:"rate_bps,omitzero"`
	Load    float64 `json:"load,omitzero"`
	// LossTarget is 1e-3 by default.
	LossTarget float64 `json:"loss_target,omitzero"`
	// At most one of these gives the buffer that the link has today.
	BufferPackets int64   `json:"buffer_packets,omitzero"`
	BufferBytes   int64   `json:"buffer_bytes,omitzero"`
	BufferS       float64 `json:"buffer_s,omitzero"`
	// Margin is the factor on the need, 2 by default; 1 is no margin.
	Margin float64 `json:"margin,omitzero"`
	// MaxDelayS is the longest that a buffer may hold a packet, 0.1 by default.
	MaxDelayS float64 `json:"max_delay_s,omitzero"`
	// Growth adds a what-if for traffic that is so many times today's.
	Growth float64 `json:"growth,omitzero"`
	// Fit steers the chosen model. Its counts also steer the papers' recipe, which has 4 states whatever they say.
	Fit FitOptions `json:"fit"`
}

// buffer returns today's, or the zero Size.
func (o Options) buffer() port.Size {
	switch {
	case o.BufferBytes > 0 && o.BufferPackets == 0:
		return port.Size{Unit: port.Bytes, N: o.BufferBytes}
	case o.BufferS > 0 && o.BufferPackets == 0:
		return port.Size{Unit: port.Nanoseconds, N: int64(min(math.Round(o.BufferS*1e9), 1<<62))}
	}
	return port.Size{Unit: port.Packets, N: o.BufferPackets}
}

const assumedLoad = 0.5

var errNoLengths = errors.New("a buffer cannot be sized without packet lengths; give a capture that has them")

func (o Options) withDefaults() (Options, error) {
	for _, value := range []float64{o.RateBPS, o.Load, o.LossTarget, float64(o.BufferPackets), float64(o.BufferBytes), o.BufferS, o.Margin, o.MaxDelayS, o.Growth} {
		if !(value >= 0) || math.IsInf(value, 0) {
			return o, fmt.Errorf("%g is not a rate, load, share, size or time; give one above 0", value)
		}
	}
	o.LossTarget, o.Margin, o.MaxDelayS = cmp.Or(o.LossTarget, 1e-3), cmp.Or(o.Margin, 2), cmp.Or(o.MaxDelayS, 0.1)
	switch {
	case o.RateBPS > 0 && o.Load > 0:
		return o, errors.New("a rate and a load both set the link's rate; give one of them")
	case o.LossTarget >= 1 || o.LossTarget < 1e-100:
		return o, fmt.Errorf("the loss target is %g; give a share from 1e-100 to below 1", o.LossTarget)
	case o.Margin < 1 || o.Margin > 100:
		return o, fmt.Errorf("the margin is %g; give a factor from 1, for none, to 100", o.Margin)
	case o.Growth > 1000 || o.Growth > 0 && o.Growth < 1e-3:
		return o, fmt.Errorf("the growth is %g; give a factor from 0.001 to 1000", o.Growth)
	}
	return o, nil
}

// A study is a Result while it is being worked out. Its stages run side by
// side, and each writes fields of its own.
type study struct {
	Result
	options Options
	lead    *link
	// The models on the link.
	chosen, classic, poisson *solved
	// halves and withoutWorst are byte needs that test the replay's.
	halves       [2]int64
	withoutWorst int64
}

// Run sizes the buffer for a prepared capture.
func Run(ctx context.Context, capture trace.Prepared, options Options) (*Result, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, err
	}
	if len(capture.Queues) == 0 || slices.ContainsFunc(capture.Queues, lacksLengths) {
		return nil, errNoLengths
	}
	s := &study{options: options, Result: Result{
		Format: Format, LossTarget: options.LossTarget, RateAssumed: options.RateBPS == 0 && options.Load == 0,
		Changes: append([]trace.Change{}, capture.Changes...), Warnings: append([]diag.Warning{}, capture.Warnings...),
		TrustReasons: []diag.Warning{}, OtherQueues: []OtherQueue{},
	}}
	if err := s.chooseQueue(ctx, capture.Queues); err != nil {
		return nil, err
	}
	if err := s.fitAndMeasure(ctx, capture.Queues); err != nil {
		return nil, err
	}
	task := progress.Start(ctx, "solving", -1)
	defer task.Done()
	if err := s.solve(ctx); err != nil {
		return nil, err
	}
	s.judge()
	return &s.Result, nil
}

func lacksLengths(q trace.Queue) bool { return q.Trace == nil || len(q.Trace.Lengths()) == 0 }

func describe(q trace.Queue) Queue {
	t := q.Trace
	d := Queue{Name: q.Name, Flag: q.Flag, Framing: q.Framing, Packets: t.Len(), Bytes: t.Bytes(), DurationS: t.DurationS()}
	if d.LongestBytes = int64(slices.Max(t.Lengths())); d.DurationS > 0 {
		d.MeanRateBPS = 8 * float64(d.Bytes) / d.DurationS
	}
	return d
}

// chooseQueue sets the rate, replays each direction, and leads with the worse.
func (s *study) chooseQueue(ctx context.Context, queues []trace.Queue) error {
	if err := checkFittable(queues[0].Trace); err != nil {
		return err
	}
	if s.RateBPS = s.options.RateBPS; s.RateBPS == 0 {
		s.RateBPS = describe(queues[0]).MeanRateBPS / cmp.Or(s.options.Load, assumedLoad)
	}
	links, err := parallel.Map(ctx, len(queues), func(i int) (*link, error) { return newLink(queues[i], s.RateBPS) })
	if err != nil {
		return err
	}
	needs, lead := make([]Size, len(links)), 0
	for i, l := range links {
		if needs[i], err = l.needed(ctx, s.LossTarget); err != nil {
			return err
		}
		if needs[i].Bytes > needs[lead].Bytes && checkFittable(l.trace) == nil {
			lead = i
		}
	}
	s.lead, s.Queue, s.Load, s.Replay = links[lead], links[lead].Queue, links[lead].load(), needs[lead]
	if s.Load < 1e-8 || s.Load > 1e8 {
		return fmt.Errorf("the capture's %s would be a load of %s; check the link's rate and its unit", units.Rate(s.Queue.MeanRateBPS), units.Number(s.Load))
	}
	for i, l := range links {
		if i != lead {
			advice, err := l.advise(ctx, s.LossTarget, s.options.Margin, needs[i], nil)
			if err != nil {
				return err
			}
			s.OtherQueues = append(s.OtherQueues, OtherQueue{l.Queue, l.load(), needs[i], advice})
		}
	}
	return nil
}

// classicPackets bounds the work of the papers' recipe, which is there to be compared with.
const classicPackets = 1 << 17

// fitAndMeasure runs the stages that need only the capture.
func (s *study) fitAndMeasure(ctx context.Context, queues []trace.Queue) error {
	chosen := fitting{FitOptions: s.options.Fit, trace: s.lead.trace, focus: regime.Focus{Load: s.Load, LossTarget: s.LossTarget}}
	if err := chosen.classify(); err != nil {
		return err
	}
	classic := chosen
	classic.Method, classic.States, classic.maxPackets = MAP, 4, classicPackets
	classic.Restarts, classic.Iterations = cmp.Or(classic.Restarts, 6), cmp.Or(classic.Iterations, 60)

	var warnings [4][]diag.Warning
	err := parallel.Do(ctx,
		func() (err error) { s.Fit, warnings[0], err = chosen.fit(ctx); return err },
		func() error {
			fitted, _, err := classic.fit(progress.With(ctx, nil))
			if err != nil {
				warnings[1] = leftOut("the papers' recipe", err)
				return ctx.Err()
			}
			s.ClassicFit = &fitted
			return nil
		},
		func() (err error) {
			if s.TCP, warnings[2], err = s.studyTCP(progress.With(ctx, nil), queues); err != nil {
				warnings[2] = leftOut("the TCP model", err)
			}
			return ctx.Err()
		},
		func() error {
			warnings[3] = trace.CheckAgainstLink(s.lead.trace, s.RateBPS)
			return s.measureSteadiness(ctx)
		},
	)
	s.Warnings = append(s.Warnings, slices.Concat(warnings[:]...)...)
	return err
}

func leftOut(what string, cause error) []diag.Warning {
	return []diag.Warning{{Code: "left_out", Message: fmt.Sprintf("%s is left out: %v", what, cause), Remedy: "the rest of the report stands"}}
}

func (s *study) studyTCP(ctx context.Context, queues []trace.Queue) (*TCP, []diag.Warning, error) {
	var traces []*trace.Trace
	for _, q := range queues {
		traces = append(traces, q.Trace)
	}
	return StudyTCP(ctx, s.lead.trace, traces, TCPOptions{
		RateBPS: s.RateBPS, LossTarget: s.LossTarget, BufferPackets: int(s.options.BufferPackets), BufferBytes: s.currentBytes(),
	})
}

func (s *study) currentBytes() int64 {
	return s.options.buffer().At(s.RateBPS).In(port.Bytes)
}

// current returns today's buffer, whose size is 0 if none was given.
func (s *study) current() (u unit, size int64) {
	if s.options.BufferPackets > 0 {
		return inPackets, s.options.BufferPackets
	}
	return inBytes, s.currentBytes()
}

// solve puts the models on the link.
func (s *study) solve(ctx context.Context) error {
	seed, poisson := s.options.Fit.Seed, s.Fit.Model.IndependentLengths()
	poisson.Arrivals = model.Poisson(poisson.Arrivals.RatePPS())
	s.chosen = newSolved("the model", &s.Fit.Model, s.RateBPS, seed, chosenWork)
	s.poisson = newSolved("the Poisson model", &poisson, s.RateBPS, seed, comparisonWork)
	var classic *model.Model
	if s.ClassicFit != nil {
		classic = &s.ClassicFit.Model
	}
	s.classic = newSolved("the papers' recipe", classic, s.RateBPS, seed, comparisonWork)
	err := parallel.Do(ctx,
		func() error { s.Model = s.chosen.need(ctx, s.LossTarget); return nil },
		func() error { s.Classic = s.classic.need(ctx, s.LossTarget); return nil },
		func() error { s.Poisson = s.poisson.need(ctx, s.LossTarget); return nil },
	)
	if err == nil {
		err = s.recommend(ctx)
	}
	if err != nil {
		return err
	}
	err = parallel.Do(ctx,
		func() error { return s.compareQueues(ctx) },
		func() error { return s.askWhatIf(ctx) },
		func() error { return s.findCapacity(ctx) },
		func() error { s.compareStatistics(); return nil },
		func() error { s.judgeCurrent(ctx); return nil },
		func() error { s.measureRates(ctx); return nil },
		func() error { s.findBursts(); s.tryRules(); return nil },
		func() error { s.measureDelays(); return nil },
	)
	if err == nil {
		s.measureLossIntensity()
	}
	for _, m := range []*solved{s.chosen, s.classic, s.poisson} {
		s.Warnings = append(s.Warnings, m.warnings...)
	}
	return cmp.Or(err, ctx.Err())
}
