package advise

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// A plan is the advice for a layout whose weights and pool are given: a decision on each limit, and the trial of them all together.
type plan struct {
	knobs     []*knob
	found     []finding
	decisions []Decision
	layout    *port.Layout
	trial     simulate.Summary
}

// beyond returns the knobs that no setting within their delay brings to their target.
func (p *plan) beyond() (knobs []*knob) {
	for i, k := range p.knobs {
		if p.decisions[i].Beyond {
			knobs = append(knobs, k)
		}
	}
	return knobs
}

// A planner advises one device.
type planner struct {
	*link
	traffic traffic
	// today is the trial of the layout as it is.
	today simulate.Summary
	// rivalNeed is what other stacks would need of a FIFO on the same link, as a factor. A device with several ports has no such link.
	rivalNeed float64
}

// try goes by the limits of queues that signal, if the packets cannot slow down.
func (p planner) try(ctx context.Context, layout *port.Layout) (simulate.Summary, error) {
	layout = layout.Clone()
	for _, c := range layout.Classes {
		if !p.traffic.takes(c.Choice.Kind.Traits()) {
			c.Choice = port.Choice{}
		}
	}
	return p.traffic.Try(ctx, layout.Port())
}

// plan decides each limit, and then moves those that miss their target once all are set.
func (p planner) plan(ctx context.Context, base *port.Layout) (_ *plan, err error) {
	const mostMoves, up = 10, 1.1
	made := &plan{knobs: p.knobsOf(base, p.today)}
	if made.found, err = p.search(ctx, base, made.knobs); err != nil {
		return nil, err
	}
	for move, moved := 0, true; moved && move < mostMoves; move++ {
		made.layout, made.decisions, moved = base.Clone(), nil, false
		for i, k := range made.knobs {
			o, f := k.Options(p.asked), made.found[i]
			d := o.Decide(f.Outlook)
			made.decisions = append(made.decisions, d)
			if size := d.atMost(o.most(f.Outlook)); d.Action != Keep {
				k.set(made.layout, k.valueWithin(size.in(k.unit), o.deepest(f.Outlook).in(k.unit)))
			}
		}
		if made.trial, err = p.try(ctx, made.layout); err != nil {
			return nil, err
		}
		for i, k := range made.knobs {
			f, d, outcome := &made.found[i], made.decisions[i], k.outcome(made.trial)
			switch late := outcome.WaitS.Longest / k.MaxDelayS; {
			case late > 1 && d.Action != Keep && k.usualMost == 0: // it drains slower than it did at the need
				held := d.atMost(k.Options(p.asked).most(f.Outlook))
				f.RateBPS = 8 * float64(held.Bytes) / (up * outcome.WaitS.Longest)
				p.judgeToday(k, f)
			case d.Beyond || outcome.missed() <= k.LossTarget:
				continue
			case d.Action == Keep: // it met the target only while the others lost more
				f.Trials.Ports[0].Outcome = outcome
			default:
				f.Need = f.Need.times(up)
			}
			moved = true
		}
	}
	return made, nil
}

// valueWithin returns the least value that holds a size, or the one below if that would pass the delay.
func (k *knob) valueWithin(size, deepest int64) int64 {
	value := k.value(size)
	if k.size(float64(value)) > deepest {
		return max(value/2, 1)
	}
	return value
}

// search turns all knobs at once, so that the number of trials does not grow with the queues.
func (p planner) search(ctx context.Context, base *port.Layout, knobs []*knob) ([]finding, error) {
	curves, goals := make([]*search.Curve, len(knobs)), make([]search.Goal, len(knobs))
	tried := make([]map[int64]simulate.Summary, len(knobs))
	for i, k := range knobs {
		k.goal.Loss = k.LossTarget
		curves[i], goals[i], tried[i] = &k.curve, k.goal, map[int64]simulate.Summary{}
	}
	crossings, err := search.Together(ctx, curves, goals, func(values []int64) (losses []float64, err error) {
		layout := base.Clone()
		for i, k := range knobs {
			k.set(layout, values[i])
		}
		s, err := p.try(ctx, layout)
		if err != nil {
			return nil, err
		}
		for i, k := range knobs {
			tried[i][values[i]], losses = s, append(losses, s.Queues[k.worst(s)].LossRatio)
		}
		return losses, nil
	})
	if err != nil {
		return nil, err
	}
	found := make([]finding, len(knobs))
	for i, k := range knobs {
		found[i] = p.findingOf(base, k, crossings[i], tried[i])
	}
	return found, nil
}

// findingOf makes a knob's outlook, as if its queue were a link of the rate at which it drains. It also completes the knob's Today.
func (p planner) findingOf(base *port.Layout, k *knob, x search.Crossing, tried map[int64]simulate.Summary) finding {
	full := tried[cmp.Or(x.Misses, x.Meets)]
	queue := k.worst(full)
	q := full.Queues[queue]
	packetBytes := max(q.TypicalBytes, 1)
	both := func(size int64) Size {
		if k.unit == port.Packets {
			return Size{size, int64(math.Ceil(float64(size) * packetBytes))}
		}
		return Size{int64(math.Ceil(float64(size) / packetBytes)), size}
	}
	f := finding{traffic: p.traffic, episodes: int(q.Episodes)}
	f.Outlook = Outlook{
		Need: both(k.size(x.Exact)), Spread: k.spread(tried, Size{1, p.LongestBytes}.in(k.unit)), Freedom: captureFreedom,
		RateBPS: drainBPS(base, queue, both(k.size(float64(x.Misses))), q.WaitS.Longest), PacketBytes: packetBytes, Overloaded: x.Meets == 0,
	}
	f.Scale, f.Idle, f.replay = ofReplays.scale(f.Spread, f.episodes), f.Need.Packets <= idlePackets && !f.Overloaded, f.Need
	if p.reacts() {
		s := p.senders().Senders
		f.rivalNeed = max(p.rivalNeed, 1)
		f.Scale = blendScales(f.Scale, reactingScale(f.Spread, f.episodes, f.rivalNeed, s), s.ReactingShare)
	}
	if k.usualMost > 0 { // only some values can be set, and the margin must end at one
		deepest := k.Options(p.asked).deepest(f.Outlook).Bytes
		f.Most = both(k.size(float64(max(k.valueWithin(min(deepest, k.size(float64(k.usualMost))), deepest), x.Meets))))
		if held := both(k.size(float64(x.Meets))); held.Bytes > deepest {
			f.Need = held
		}
	}
	p.judgeToday(k, &f)
	return f
}

// drainBPS is the rate at which a queue drained while it was full. A short one waits mostly for its turn, and goes by its share.
func drainBPS(layout *port.Layout, queue int, held Size, longestS float64) float64 {
	const shortPackets = 16
	ports, classes := classesOf(layout)
	if held.Packets < shortPackets || longestS == 0 {
		return ports[queue].RateBPS * shareOf(ports[queue], classes[queue])
	}
	return min(8*float64(held.Bytes)/longestS, ports[queue].RateBPS)
}

// judgeToday gives a knob and its finding the trial of today's setting.
func (p planner) judgeToday(k *knob, f *finding) {
	layout, queue := p.asked.Layout, k.worst(p.today)
	ports, classes := classesOf(layout)
	c := classes[queue]
	today := port.Port{RateBPS: f.RateBPS, Size: c.Size.At(ports[queue].RateBPS), Discipline: c.Choice.Discipline()}
	if takesAlpha(layout, c) {
		today.Size = port.Size{Unit: port.Bytes, N: layout.Pool.HeldAlone(c.Alpha)}
	}
	today.Size = cmp.Or(today.Size, c.Choice.Kind.DefaultSize(ports[queue].RateBPS))
	k.Today = planTrial(TodaysPort, today)
	k.Today.Outcome = k.outcome(p.today)
	f.Trials = &Trials{[]PortTrial{k.Today}}
	if !p.traffic.takes(today.Traits()) {
		f.Trials.Ports[0].Name = ReducedPort // it was tried without its early drops, which says nothing of them
	}
}

// reweigh returns a plan in which a larger weight does for some queues what no buffer can, or nil.
func (p planner) reweigh(ctx context.Context, base *port.Layout, starved []*knob) (*plan, error) {
	const mostFactor = 16
	for factor := 2.0; factor <= mostFactor; factor *= 2 {
		layout, raised := base.Clone(), false
		ports, classes := classesOf(layout)
		for _, k := range starved {
			for _, queue := range k.queues {
				c := classes[queue]
				if before := shareOf(ports[queue], c); before < 1 {
					c.Weight, raised = factor*cmp.Or(c.Weight, 1), true
				}
			}
		}
		if !raised {
			return nil, nil
		}
		made, err := p.plan(ctx, layout)
		if err != nil || len(made.beyond()) == 0 {
			return made, err
		}
	}
	return nil, nil
}

// enlarge returns a plan with a larger pool if the present one is what fails, or nil.
func (p planner) enlarge(ctx context.Context, first *plan, pool *PoolAdvice) (*plan, error) {
	var alphas []*knob
	short := false
	for i, k := range first.knobs {
		if k.Port == "" {
			alphas, short = append(alphas, k), short || first.found[i].Overloaded
		}
	}
	if !short {
		return nil, nil
	}
	k := poolKnob(alphas, pool.Bytes)
	found, err := p.search(ctx, first.layout, []*knob{k})
	if err != nil || found[0].Overloaded {
		return nil, err
	}
	found[0].Trials = nil
	pool.LeastBytes, pool.AdvisedBytes = found[0].Need.Bytes, k.Options(p.asked).Decide(found[0].Outlook).Bytes
	larger := p.asked.Layout.Clone()
	larger.Pool.Bytes = pool.AdvisedBytes
	return p.plan(ctx, larger)
}

// Leading returns the place of the decision that presses most: by its action, and then by how far today's setting is from the target.
func Leading(limits []LimitAdvice) int {
	return slices.IndexFunc(limits, func(l LimitAdvice) bool { return byUrgency(l, slices.MinFunc(limits, byUrgency)) == 0 })
}

func byUrgency(a, b LimitAdvice) int {
	order := []Action{CaptureAgain, Upgrade, Resize, Keep}
	excess := func(l LimitAdvice) float64 { return l.Today.missed() / max(l.LossTarget, 1e-12) }
	return cmp.Or(slices.Index(order, a.Action)-slices.Index(order, b.Action), cmp.Compare(excess(b), excess(a)),
		cmp.Compare(b.Recommendation.Bytes, a.Recommendation.Bytes))
}
