package batch

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
)

// A NightLimit is a night's need for one limit of a layout.
type NightLimit struct {
	advise.Limit
	Outlook advise.Outlook `json:"outlook"`
}

// LimitAdvice is that for one limit of a layout: a queue's size or, without a port, the alpha of the queues of that name.
type LimitAdvice struct {
	Port           string        `json:"port,omitzero"`
	Queue          string        `json:"queue"`
	Action         advise.Action `json:"action"`
	Recommendation advise.Advice `json:"recommendation"`
	// Size is in the unit that the queue has, or else Alpha is set.
	Size       string  `json:"buffer,omitzero"`
	Alpha      float64 `json:"alpha,omitzero"`
	Confidence float64 `json:"confidence"`

	size port.Size
}

func isLimit(l advise.Limit) func(NightLimit) bool {
	return func(n NightLimit) bool { return n.Port == l.Port && n.Queue == l.Queue }
}

// adviseLimits advises each limit as if it were a link, from the nights on which its queue had traffic. The link gets
// the advice of the most urgent one.
func adviseLimits(link Link, memory Memory, history []entry) Advice {
	var all []Advice
	var ranked []advise.LimitAdvice
	var seen []NightLimit
	for age := range history {
		e := history[len(history)-1-age]
		if memory.Nights > 0 && age >= memory.Nights || memory.Age > 0 && history[len(history)-1].Start.Sub(e.Start) > memory.Age {
			break // a queue that has been empty for so long needs no advice
		}
		for _, limit := range e.Limits {
			own := link
			if own.limit = link.limitToday(limit.Limit, e.Night); own.limit == nil || slices.ContainsFunc(seen, isLimit(limit.Limit)) {
				continue
			}
			seen = append(seen, limit)
			a := adviseNights(own, memory, slices.DeleteFunc(slices.Clone(history), func(e entry) bool {
				return e.Limits != nil && !slices.ContainsFunc(e.Limits, isLimit(limit.Limit))
			}))
			if a.Recommendation != nil {
				all, ranked = append(all, a), append(ranked,
					advise.LimitAdvice{Limit: *own.limit, Action: a.Action, Recommendation: *a.Recommendation})
			}
		}
	}
	if len(all) == 0 {
		return adviseNights(link, memory, history)
	}
	first := advise.Leading(ranked)
	lead := all[first]
	for _, a := range slices.Concat(all[first:first+1], all[:first], all[first+1:]) {
		lead.Limits = append(lead.Limits, a.ofLimit())
		if a.IsUndersized() {
			lead.Undersized = a.Undersized
		}
		if a.Capacity != nil && lead.Capacity != nil && a.Capacity.RateBPS > lead.Capacity.RateBPS {
			lead.Capacity = a.Capacity
		}
	}
	return lead
}

// ofLimit rounds an alpha up to a power of two, as switches take it.
func (a Advice) ofLimit() LimitAdvice {
	const leastAlpha, mostAlpha = 1.0 / 128, 64
	limit := a.link.limit
	l := LimitAdvice{Port: limit.Port, Queue: limit.Queue, Action: a.Action, Recommendation: *a.Recommendation, Confidence: a.Confidence}
	switch {
	case limit.Port == "":
		poolBytes := max(a.link.Settings.Advice.Layout.Pool.Bytes, a.latest().PoolBytes)
		pool := port.Pool{Bytes: poolBytes}
		for l.Alpha = leastAlpha; l.Alpha < mostAlpha && pool.HeldAlone(l.Alpha) < l.Recommendation.Bytes; {
			l.Alpha *= 2
		}
	case limit.Today.Packets > 0:
		l.size = port.Size{Unit: port.Packets, N: l.Recommendation.Packets}
	default:
		l.size = port.Size{Unit: port.Bytes, N: l.Recommendation.Bytes}
	}
	l.Size = l.size.String()
	return l
}

// limitToday returns a night's limit as the layout has it now, which may be after its advice was taken. It is nil if
// the layout has it no more.
func (l Link) limitToday(limit advise.Limit, of Night) *advise.Limit {
	if of.Folder == digest(of.SHA256, l.fingerprint()) {
		return &limit
	}
	o := l.Settings.Advice
	for p, c := range o.Layout.Classes {
		size := c.Size.At(p.RateBPS)
		switch {
		case c.Name != limit.Queue:
			continue
		case limit.Port == "" && o.Layout.Pool != nil:
			size = port.Size{Unit: port.Bytes, N: o.Layout.Pool.HeldAlone(c.Alpha)}
		case p.Name != limit.Port:
			continue
		}
		limit.Today.Packets, limit.Today.Bytes = size.In(port.Packets), size.In(port.Bytes)
		if limit.Today.Discipline = c.Choice.Kind.Traits().Kind; c.Choice.Kind != port.KindRED {
			limit.Today.RED = nil
		}
		limit.LossTarget, limit.MaxDelayS = cmp.Or(c.LossTarget, l.lossTarget()), cmp.Or(c.MaxDelayS, o.MaxDelayS, advise.DefaultMaxDelayS)
		return &limit
	}
	return nil
}

// findingOfLimit is findingFor in a layout, whose nights have no what-ifs.
func (n Night) findingOfLimit(l Link) (f Finding, found bool) {
	if l.limit == nil {
		return f, false
	}
	i := slices.IndexFunc(n.Limits, isLimit(*l.limit))
	if i < 0 || n.Limits[i].LossTarget != l.limit.LossTarget || math.Abs(l.rateOn(n)/n.Findings[0].RateBPS-1) > 1e-9 {
		return f, false
	}
	outlook := n.Limits[i].Outlook
	return Finding{l.limit.LossTarget, outlook, []advise.Outlook{outlook}}, true
}
