package advise

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

// withLayouts applies the layouts' filters to a capture, and gives today's the rate that was asked about.
func (o Options) withLayouts(q trace.Queue) (_ Options, err error) {
	if o.CapturedLayout != nil {
		if o.capturedPort, err = layout.For(o.CapturedLayout, q, o.CapturedRateBPS); err != nil {
			return o, err
		}
		o.CapturedRateBPS = o.capturedPort.RateBPS
	}
	if o.Layout == nil {
		return o, nil
	}
	if o.Load == 0 {
		o.RateBPS = cmp.Or(o.RateBPS, o.Layout.RateBPS())
	}
	o.Layout, err = layout.Bind(o.Layout, q)
	if err == nil && o.RateBPS > 0 {
		o.Layout = scaled(o.Layout, o.RateBPS)
	}
	return o, err
}

// scaled returns a layout whose ports have another rate in all.
func scaled(l *port.Layout, rateBPS float64) *port.Layout {
	other := l.Clone()
	for i := range other.Ports {
		other.Ports[i].RateBPS *= rateBPS / l.RateBPS()
	}
	return other
}

// runLayout completes the result for a layout, which is tried on this direction and not on the others.
func (l *link) runLayout(ctx context.Context, r *Result, others links) (*Result, error) {
	if slices.ContainsFunc(others, func(other *link) bool { return !other.onlyAcknowledges() }) {
		r.Warnings = append(r.Warnings, diag.BusiestQueueOnly.Warn("give each port of the layout a filter, or select the other direction",
			"the layout is tried on one direction, and the capture has data in another too"))
	}
	err := parallel.Do(ctx,
		func() error { return l.answerLayout(ctx, r) },
		func() (err error) {
			if r.Traffic.Bursts = l.findBursts(); r.Brief {
				return nil
			}
			r.Traffic = l.describeTraffic(ctx, r.Traffic.Bursts)
			r.Fit, _, err = Fit(progress.With(ctx, nil), l.trace, l.asked.Fit)
			return err
		})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// answerLayout is answer for a device with several queues. Each limit has an outlook and a decision of its own.
func (l *link) answerLayout(ctx context.Context, r *Result) error {
	r.Warnings = append(append(r.Warnings, links{l}.checkPlace()...), l.senders().warnings...)
	defer progress.Start(ctx, "trying the queues", -1).Done()
	ctx = progress.With(ctx, nil)
	own := *l
	own.asked.Layout = scaled(l.asked.Layout, l.rateBPS)
	p, advice := planner{link: &own, traffic: l.traffic()}, new(LayoutAdvice)
	made, err := p.bestPlan(ctx, advice)
	if err != nil {
		return err
	}
	blind := slices.ContainsFunc(r.Warnings, diag.Warning.Blinds)
	for i, k := range made.knobs {
		made.found[i].Blind = blind
		made.decisions[i] = k.Options(l.asked).Decide(made.found[i].Outlook)
		advice.Limits = append(advice.Limits, adviceOn(k, made.found[i], made.decisions[i]))
	}
	first := Leading(advice.Limits)
	advice.Queues = p.describeQueues(made)
	slices.SortStableFunc(advice.Limits, byUrgency)
	r.Layout, r.Discipline = advice, port.KindLayout
	p.record(r, made, first)
	if made.decisions[first].Beyond {
		if r.Capacity, err = p.findCapacity(ctx, made, first); err != nil {
			return err
		}
	}
	r.Warnings = append(r.Warnings, fewPacketsIn(advice.Queues)...)
	err = links{l}.checkCounters(ctx, r)
	r.Trust, r.TrustReasons = l.judge(made.found[first], Size{}, r.Warnings)
	return err
}

// bestPlan tries limits alone first, then a larger pool, and then other weights.
func (p *planner) bestPlan(ctx context.Context, advice *LayoutAdvice) (made *plan, err error) {
	today := p.asked.Layout
	if p.today, err = p.try(ctx, today); err != nil {
		return nil, err
	}
	if p.reacts() && len(today.Ports) == 1 {
		fifo := p.searchOf(finding{}, simulate.Search{Unit: port.Bytes})
		if p.rivalNeed, err = p.senders().RivalNeed(ctx, fifo); err != nil {
			return nil, err
		}
	}
	if made, err = p.plan(ctx, today); err != nil {
		return nil, err
	}
	base := today.Clone()
	if today.Pool != nil {
		advice.Pool = &PoolAdvice{Bytes: today.Pool.Bytes}
		larger, err := p.enlarge(ctx, made, advice.Pool)
		if made = cmp.Or(larger, made); err != nil {
			return nil, err
		}
		base.Pool.Bytes = made.layout.Pool.Bytes
	}
	reweighed, err := p.reweigh(ctx, base, made.beyond())
	return cmp.Or(reweighed, made), err
}

func adviceOn(k *knob, f finding, d Decision) LimitAdvice {
	a := LimitAdvice{Limit: k.Limit, Outlook: f.Outlook, Action: d.Action, Standing: d.Today, Recommendation: d.Advice}
	for _, point := range k.curve.Points {
		if k.Port == "" {
			a.ByAlpha = append(a.ByAlpha, AlphaLoss{float64(point.Size) * leastAlpha, point.Loss})
		}
	}
	return a
}

func (p planner) describeQueues(made *plan) (queues []QueueAdvice) {
	ports, todays := classesOf(p.asked.Layout)
	advisedPorts, advised := classesOf(made.layout)
	for i, c := range todays {
		state := func(c *port.Class, s simulate.Summary) QueueState {
			size := c.Size.At(ports[i].RateBPS)
			return QueueState{c.Choice.Kind.Traits().Kind, size.In(port.Packets), size.In(port.Bytes), c.Alpha, c.Weight, queueOutcome(s, i)}
		}
		q := QueueAdvice{
			Port: ports[i].Name, Name: c.Name, Place: i - slices.Index(ports, ports[i]), RateBPS: ports[i].RateBPS, Handle: c.Handle,
			Priority: c.Priority, Share: shareOf(advisedPorts[i], advised[i]), LossTarget: cmp.Or(c.LossTarget, p.target()), Action: Keep,
			Packets: int(p.today.Queues[i].Offered), TypicalBytes: p.today.Queues[i].TypicalBytes,
			Today: state(c, p.today), Advised: state(advised[i], made.trial),
		}
		if at := slices.IndexFunc(made.knobs, func(k *knob) bool { return slices.Contains(k.queues, i) }); at >= 0 {
			q.Action = made.decisions[at].Action
		}
		queues = append(queues, q)
	}
	return queues
}

// record fills in what a result has for any link, from the limit that leads.
func (p planner) record(r *Result, made *plan, first int) {
	k, f, d := made.knobs[first], made.found[first], made.decisions[first]
	r.Action, r.Verdict, r.Outlook, r.LossEpisodes = d.Action, d.Verdict(), f.Outlook, f.episodes
	r.Recommendation = Recommendation{Advice: d.Advice, Margin: d.Margin, Confidence: d.Confidence,
		Trimmed: d.Trimmed, Reason: d.reason(k.Options(p.asked), Outlook{})}
	r.ByConfidence, r.OtherQueues = byConfidence(p.asked.Confidence, []Outlook{f.Outlook}), []OtherQueue{}
	r.Current = &Current{Packets: k.Today.Packets, Bytes: k.Today.Bytes, Standing: d.Today}
	r.Current.Undersized = slices.ContainsFunc(made.decisions, func(d Decision) bool { return d.Undersized })
	r.Ports = []PortTrial{p.whole(TodaysPort, p.rateBPS, p.today), p.whole(AdvisedPort, p.rateBPS, made.trial)}
	if s := p.senders(); p.reacts() {
		r.Reactive = &Reactive{Size: f.Need, RivalNeed: f.rivalNeed, Senders: s.Senders, Check: s.check, Window: s.window}
	}
}

func (planner) whole(name PortName, rateBPS float64, s simulate.Summary) PortTrial {
	return PortTrial{Name: name, RateBPS: rateBPS, Discipline: port.KindLayout, Outcome: outcomeOf(s.Result)}
}

// tryDeepest tries a plan with all ports faster by a factor, and the limits that the delay binds as large as it then allows.
// A queue drains more than that much faster, since the others leave it more, so each trial corrects the sizes for the next.
func (p planner) tryDeepest(ctx context.Context, made *plan, factor float64) (s simulate.Summary, err error) {
	const trials, mostStep = 3, 2
	faster, sizes := scaled(made.layout, factor*p.rateBPS), make([]float64, len(made.knobs))
	for trial := 0; trial < trials && err == nil; trial++ {
		for i, k := range made.knobs {
			if !made.decisions[i].Beyond {
				continue
			}
			if trial == 0 {
				sizes[i] = factor * float64(k.Options(p.asked).deepest(made.found[i].Outlook).in(k.unit))
			} else {
				sizes[i] *= min(k.MaxDelayS/k.outcome(s).WaitS.Longest, mostStep)
			}
			size := max(int64(sizes[i]), 1)
			k.set(faster, k.valueWithin(size, size))
		}
		s, err = p.try(ctx, faster)
	}
	return s, err
}

// findCapacity returns the least rate at which every queue meets its target within its delay.
func (p planner) findCapacity(ctx context.Context, made *plan, first int) (*Capacity, error) {
	const steps = 1000 // in today's rate
	rounded := func(rate int64) float64 { return upToTwoDigits(float64(rate) / steps * p.rateBPS) }
	curve := search.Curve{Least: steps, Most: 1 << 40, Try: func(rate int64) (excess float64, err error) {
		s, err := p.tryDeepest(ctx, made, rounded(rate)/p.rateBPS)
		for _, k := range made.knobs {
			if err == nil {
				excess = max(excess, k.outcome(s).missed()/max(k.LossTarget, 1e-12))
			}
		}
		return excess, err
	}}
	curve.Add(steps, math.Inf(1))
	found, err := curve.Find(ctx, search.Goal{Loss: 1, Within: 1.05})
	if err != nil {
		return nil, err
	}
	k, f := made.knobs[first], made.found[first]
	c := &Capacity{
		Overloaded: f.Overloaded, MaxDelayS: k.MaxDelayS, DeepestLoss: k.outcome(made.trial).LossRatio,
		RateBPS: rounded(max(found.Meets, found.Misses)), Best: new(p.whole(WithinDelayPort, p.rateBPS, made.trial)),
	}
	if !f.Overloaded {
		c.OrDelayS = upToTwoDigits(adviceOf(f.Need, f.RateBPS).DelayS)
	}
	faster, err := p.tryDeepest(ctx, made, c.RateBPS/p.rateBPS)
	c.Faster = new(p.whole(FasterPort, c.RateBPS, faster))
	return c, err
}

// fewPacketsIn warns of the first queue whose limit is to change on less evidence than its target takes.
func fewPacketsIn(queues []QueueAdvice) []diag.Warning {
	for _, q := range queues {
		if q.Action != Keep && q.LossTarget > 0 && q.LossTarget*float64(q.Packets) < fewestDrops {
			return []diag.Warning{diag.FewPackets.Warn("capture for longer", "the queue %s has %s, too few to show a loss of %s",
				diag.Name{Kind: diag.Private, Text: q.Name, Key: fmt.Sprint(q.Place)}, units.Plural(q.Packets, "packet"), units.Share(q.LossTarget))}
		}
	}
	return nil
}
