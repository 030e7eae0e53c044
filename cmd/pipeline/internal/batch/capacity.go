package batch

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
)

// Capacity is the rate at which a buffer that keeps a delay meets the target.
type Capacity struct {
	RateBPS   float64 `json:"rate_bps"`
	MaxDelayS float64 `json:"max_delay_s"`
	// Bound says that less may do, since no night was studied for this very question.
	Bound bool `json:"is_bound,omitzero"`
}

// capacityFor returns the rate that was enough on the latest night and on a share of all, as seen does for the need.
func capacityFor(link Link, nights []*entry) *Capacity {
	var rates []Capacity
	for _, e := range nights {
		rates = append(rates, e.capacity(link))
	}
	latest := rates[len(rates)-1]
	byRate := func(a, b Capacity) int { return cmp.Compare(a.RateBPS, b.RateBPS) }
	slices.SortFunc(rates, byRate)
	enough := coveredNights(cmp.Or(link.Settings.Advice.Confidence, advise.DefaultConfidence), len(rates))
	return new(slices.MaxFunc([]Capacity{latest, rates[enough-1]}, byRate))
}

// capacity is the night's own, or else a bound: a faster link needs no more, and so keeps the delay once it sends today's need within it.
func (e entry) capacity(link Link) Capacity {
	o, studied := link.options(), e.Findings[0]
	c := Capacity{RateBPS: link.rateOn(e.Night), MaxDelayS: cmp.Or(o.MaxDelayS, advise.DefaultMaxDelayS)}
	if !o.Discipline.Kind.Traits().Queues {
		c.MaxDelayS = advise.MostBurstS
	}
	switch own := e.Capacity; {
	case !e.Alone.Beyond:
		return c
	case own != nil && own.MaxDelayS == c.MaxDelayS && (studied.LossTarget == link.lossTarget() || e.Limits != nil):
		c.RateBPS = max(c.RateBPS, own.RateBPS)
		return c
	}
	faster := max(8*float64(e.Finding.Need.Bytes)/c.MaxDelayS/e.Finding.RateBPS, e.Load*studied.RateBPS/c.RateBPS, 1)
	c.RateBPS, c.Bound = math.Ceil(c.RateBPS*faster), true
	return c
}
