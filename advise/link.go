package advise

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

// A link is the packets of one direction, offered at one rate, with what is asked of its buffer. Stages only read it.
type link struct {
	Queue
	*replay.Replay
	trace   *trace.Trace
	rateBPS float64
	asked   Options
	// need is the replay's.
	need Size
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

func newLink(q trace.Queue, rateBPS float64, asked Options) (*link, error) {
	return link{Queue: describe(q), trace: q.Trace, asked: asked}.at(rateBPS)
}

// at returns the same packets on a link of another rate. Traffic that comes
// twice as fast needs the buffer of a link that is half as fast.
func (l link) at(rateBPS float64) (_ *link, err error) {
	l.rateBPS, l.need = rateBPS, Size{}
	l.Replay, err = replay.New(l.trace.TimesNS(), l.trace.Lengths(), rateBPS)
	return &l, err
}

func (l *link) load() float64     { return l.MeanRateBPS / l.rateBPS }
func (l *link) rateAssumed() bool { return l.asked.RateBPS == 0 && l.asked.Load == 0 }
func (l *link) run() port.Run {
	return port.Run{TimesNS: l.trace.TimesNS(), Lengths: l.trace.Lengths()}
}

// today returns the buffer that the link has, or the zero Size.
func (l *link) today() port.Size { return l.asked.Buffer().At(l.rateBPS) }

// chooseLink sets the rate, replays each direction, and leads with the worse.
func chooseLink(ctx context.Context, queues []trace.Queue, o Options) (lead *link, others []OtherQueue, err error) {
	if err := checkFittable(queues[0].Trace); err != nil {
		return nil, nil, err
	}
	rateBPS := cmp.Or(o.RateBPS, describe(queues[0]).MeanRateBPS/cmp.Or(o.Load, assumedLoad))
	links, err := parallel.Map(ctx, len(queues), func(i int) (*link, error) {
		l, err := newLink(queues[i], rateBPS, o)
		if err != nil {
			return nil, err
		}
		return l, parallel.Do(ctx,
			func() (err error) { l.need.Packets, err = l.Needed(ctx, port.Packets, o.LossTarget); return err },
			func() (err error) { l.need.Bytes, err = l.Needed(ctx, port.Bytes, o.LossTarget); return err })
	})
	if err != nil {
		return nil, nil, err
	}
	lead, others = links[0], []OtherQueue{}
	for _, l := range links {
		if l.need.Bytes > lead.need.Bytes && checkFittable(l.trace) == nil {
			lead = l
		}
	}
	if lead.load() < 1e-8 || lead.load() > 1e8 {
		return nil, nil, fmt.Errorf("the capture's %s would be a load of %s; check the link's rate and its unit", units.Rate(lead.MeanRateBPS), units.Number(lead.load()))
	}
	for _, l := range links {
		if l != lead {
			advice, err := l.advise(ctx, nil)
			if err != nil {
				return nil, nil, err
			}
			others = append(others, OtherQueue{l.Queue, l.load(), l.need, advice})
		}
	}
	return lead, others, nil
}

func estimate(ctx context.Context, r *replay.Replay, target float64) Size {
	return Size{r.Estimate(ctx, port.Packets, target), r.Estimate(ctx, port.Bytes, target)}
}

func (s Size) atLeast(other Size) Size {
	return Size{max(s.Packets, other.Packets), max(s.Bytes, other.Bytes)}
}

func (s Size) times(factor float64) Size {
	return Size{int64(math.Ceil(float64(s.Packets) * factor)), int64(math.Ceil(float64(s.Bytes) * factor))}
}

// size returns the need with 0 for what is unknown. It may be called on nil.
func (n *Need) size() (size Size) {
	if n != nil && n.Packets != nil {
		size.Packets = *n.Packets
	}
	if n != nil && n.Bytes != nil {
		size.Bytes = *n.Bytes
	}
	return size
}

func (s Size) in(unit port.Unit) int64 {
	if unit == port.Packets {
		return s.Packets
	}
	return s.Bytes
}
