package advise

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

// Trials are what some ports did to the traffic of an Outlook.
type Trials struct {
	Ports []PortTrial `json:"ports"`
}

// named returns the trials that were made for one reason. It may be called on nil.
func (t *Trials) named(name PortName) (found []PortTrial) {
	if t == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(t.Ports), func(each PortTrial) bool { return each.Name != name })
}

// planTrial describes a port that is yet to be tried.
func planTrial(name PortName, p port.Port) PortTrial {
	choice, size := p.Choice(), p.Size.At(p.RateBPS)
	t := PortTrial{Name: name, RateBPS: p.RateBPS, Discipline: choice.Kind, ShaperBytes: choice.Shaper.BurstBytes}
	t.ECN, t.MemoryBytes = choice.ECN, choice.MemoryBytes
	t.Packets, t.Bytes = size.In(port.Packets), size.In(port.Bytes)
	if choice.RED != (port.RED{}) {
		t.RED = &choice.RED
	}
	return t
}

// Port returns the one that was tried, on a link of the given rate.
func (t PortTrial) Port(rateBPS float64) port.Port {
	choice := port.Choice{Kind: t.Discipline, RED: *cmp.Or(t.RED, &port.RED{}), Shaper: port.Shaper{BurstBytes: t.ShaperBytes}}
	choice.ECN, choice.MemoryBytes = t.ECN, t.MemoryBytes
	size := port.Size{Unit: port.Bytes, N: t.Bytes}
	if t.Packets > 0 {
		size = port.Size{Unit: port.Packets, N: t.Packets}
	}
	return port.Port{RateBPS: rateBPS, Size: size, Discipline: choice.Discipline()}
}

func (t PortTrial) isOf(p port.Port) bool {
	return t.Port(t.RateBPS) == planTrial(t.Name, p).Port(p.RateBPS)
}

// confirm decides the size, and moves it until its own trial meets the target: a search reads between the sizes that it tried, and
// the margin goes past them. It moves up if the delay leaves room, and else down toward the need.
func (all links) confirm(ctx context.Context, o Options, found []finding) (d Decision, err error) {
	const mostMoves, up, down = 12, 1.07, 1.15
	units := []port.Unit{port.Bytes, port.Packets}
	if !o.traits().Queues {
		units = units[:1]
	}
	for range mostMoves {
		if d = o.Decide(outlooksOf(found)...); d.Beyond {
			break
		}
		losses, err := parallel.Map(ctx, len(all)*len(units), func(i int) (float64, error) {
			direction, unit := i/len(units), units[i%len(units)]
			return found[direction].traffic.loss(ctx, all[direction].candidate(unit, d.in(unit)))
		})
		if err != nil {
			return d, err
		}
		lead, moved := &found[0], false
		for i, loss := range losses {
			unit := units[i%len(units)]
			size, need := d.in(unit), d.Need.in(unit)
			switch {
			case loss <= o.target() || size < need: // a limit in packets may be unable to keep both the delay and the target
				continue
			case size > need && size == o.most(lead.Outlook).in(unit):
				lead.Most.set(unit, max(int64(float64(size)/down), need))
			default:
				lead.Need.set(unit, int64(math.Ceil(float64(need)*up)))
			}
			moved = true
		}
		if !moved {
			return d, nil
		}
	}
	return o.Decide(outlooksOf(found)...), nil
}

// tryPorts gives each finding the trials that Decide goes by: of today's port in every direction, and of the candidates in the first.
func (all links) tryPorts(ctx context.Context, found []finding, d Decision) error {
	for i, l := range all {
		f := &found[i]
		plan := l.planToday(float64(d.Bytes) / float64(found[0].bare.Bytes) / max(found[0].ofStacks, 1))
		if i == 0 {
			candidates, err := l.planCandidates(ctx, *f, d)
			if err != nil {
				return err
			}
			plan = append(plan, candidates...)
		}
		// A shaper is the only cure for a provider's queue, whether or not a trial can show what it does.
		plan = slices.DeleteFunc(plan, func(t PortTrial) bool { return !f.traffic.takes(t.Discipline.Traits()) && t.Name != ShapedPort })
		tried, err := parallel.Map(ctx, len(plan), func(k int) (PortTrial, error) { return plan[k].on(ctx, f.traffic) })
		if err != nil {
			return err
		}
		f.Trials = &Trials{tried}
	}
	return nil
}

// tryAhead begins the slowest trials, which depend on no search for a size and can so run beside them. They are remembered.
func (l *link) tryAhead(ctx context.Context, faster fasterLink) error {
	if !l.reacts() || !l.asked.traits().Queues {
		return nil
	}
	return parallel.Do(ctx,
		func() error {
			_, err := l.traffic().Try(ctx, usualPort(port.KindFQCodel, l.rateBPS))
			return err
		},
		func() error {
			loss, err := l.traffic().loss(ctx, l.deepest())
			if err == nil && loss > l.target() {
				_, err = faster()
			}
			return err
		})
}

// on makes a trial that was planned, if it would mean anything.
func (t PortTrial) on(ctx context.Context, traffic traffic) (PortTrial, error) {
	if !traffic.takes(t.Discipline.Traits()) {
		return t, nil
	}
	s, err := traffic.Try(ctx, t.Port(t.RateBPS))
	t.Outcome = outcomeOf(s.Result)
	return t, err
}

// planToday adds the port reduced by the margin for other traffic, where its size alone does not tell what it has to spare.
func (l *link) planToday(margin float64) []PortTrial {
	today := l.asked.today(l.rateBPS)
	switch {
	case today.Size.N == 0:
		return nil
	case today.Traits().TailDrop:
		return []PortTrial{planTrial(TodaysPort, today)}
	}
	return []PortTrial{planTrial(TodaysPort, today), planTrial(ReducedPort, today.Reduced(max(margin, 1)))}
}

func (l *link) planCandidates(ctx context.Context, f finding, d Decision) ([]PortTrial, error) {
	unit, most := l.asked.unit(), l.asked.most(f.Outlook)
	plan := []PortTrial{planTrial(AdvisedPort, l.candidate(unit, d.in(unit)))}
	if l.asked.traits().Queues {
		plan = append(plan, planTrial(ManagedPort, l.red(d.Bytes, most.Bytes)), planTrial(ManagedPort, usualPort(port.KindFQCodel, l.rateBPS)))
	}
	if l.asked.AtProvider {
		// Senders must see this queue fill before the provider's does.
		const shapedShare = 0.95
		for _, kind := range []port.Kind{port.KindCAKE, port.KindFQCodel} {
			plan = append(plan, planTrial(ShapedPort, usualPort(kind, shapedShare*l.rateBPS)))
		}
	}
	if !d.Beyond || f.reactive == nil && f.Overloaded {
		return plan, nil
	}
	size, err := l.leastLossUpTo(ctx, f.traffic, unit, most.in(unit))
	return append(plan, planTrial(WithinDelayPort, l.candidate(unit, size))), err
}

// red has a limit that keeps the delay. Beyond a few times the advice, more of it would never be used.
func (l *link) red(advisedBytes, mostBytes int64) port.Port {
	limit := max(min(max(4*advisedBytes, 64*l.LongestBytes), mostBytes), 12*l.LongestBytes)
	return port.Port{RateBPS: l.rateBPS, Size: port.Size{Unit: port.Bytes, N: limit}, Discipline: port.RED{}}
}

// usualPort has Linux's defaults.
func usualPort(kind port.Kind, rateBPS float64) port.Port {
	return port.Port{RateBPS: rateBPS, Size: kind.DefaultSize(rateBPS), Discipline: port.Choice{Kind: kind}.Discipline()}
}

// leastLossUpTo comes down from a size for as long as a smaller one, with its lower delay, loses about as little.
func (l *link) leastLossUpTo(ctx context.Context, t traffic, unit port.Unit, most int64) (int64, error) {
	const step, alike = 1.6, 1.05
	curve := l.curve(ctx, t, unit, most)
	best, leastLoss := most, math.Inf(1)
	for size := most; ; size = curve.Nearest(float64(size) / step) {
		loss, err := curve.Try(size)
		if err != nil || loss > alike*leastLoss || loss == 0 || size == curve.Least {
			return best, err
		}
		best, leastLoss = size, min(leastLoss, loss)
	}
}
