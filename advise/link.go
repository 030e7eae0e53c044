package advise

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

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
	// inFull is false in a what-if, which spares the figures that only a report shows.
	inFull bool
	// senders reads them at its first call. They are the same at every rate.
	senders func() senders
	// models fits and solves them at its first call, for the rate that was asked about.
	models func() models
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
	return link{Queue: describe(q), trace: q.Trace, asked: asked, senders: func() senders { return senders{} }}.at(rateBPS)
}

// at returns the same packets on a link of another rate. Traffic that comes
// twice as fast needs the buffer of a link that is half as fast.
func (l link) at(rateBPS float64) (_ *link, err error) {
	if l.Replay == nil || rateBPS != l.rateBPS {
		l.Replay, err = replay.New(l.trace.TimesNS(), l.trace.Lengths(), rateBPS)
	}
	l.rateBPS, l.need, l.inFull = rateBPS, Size{}, false
	return &l, err
}

func (l *link) target() float64   { return l.asked.target() }
func (l *link) load() float64     { return l.MeanRateBPS / l.rateBPS }
func (l *link) rateAssumed() bool { return l.asked.RateBPS == 0 && l.asked.Load == 0 }
func (l *link) run() port.Run {
	return port.Run{TimesNS: l.trace.TimesNS(), Lengths: l.trace.Lengths()}
}

// today returns the buffer that the link has, or the zero Size.
func (l *link) today() port.Size { return l.asked.today(l.rateBPS).Size }

// candidate returns a port of the discipline whose size is advised.
func (l *link) candidate(unit port.Unit, size int64) port.Port {
	return port.Port{RateBPS: l.rateBPS, Size: port.Size{Unit: unit, N: size}, Discipline: l.asked.sized()}
}

// deepest is the candidate with the most bytes that keep the delay.
func (l *link) deepest() port.Port {
	return l.candidate(port.Bytes, max(int64(l.asked.mostBytes(l.rateBPS)), 1))
}

// onlyAcknowledges reports that nine packets in ten are TCP's bare ACKs. Such a direction follows the other, and is never the subject.
func (l *link) onlyAcknowledges() bool {
	const samples = 1000
	acks := 0
	for i := range samples {
		if p := l.trace.Packet(i * l.Packets / samples); p.Flow.Protocol == trace.TCP && p.PayloadBytes == 0 {
			acks++
		}
	}
	return 10*acks >= 9*samples
}

// linksOf sets the rate, replays each direction, and leads with the one that needs more in the unit of today's buffer.
func linksOf(ctx context.Context, capture trace.Prepared, o Options) (links, error) {
	queues := capture.Queues
	if err := checkFittable(queues[0].Trace); err != nil {
		return nil, err
	}
	rateBPS := cmp.Or(o.RateBPS, describe(queues[0]).MeanRateBPS/cmp.Or(o.Load, assumedLoad))
	all, err := parallel.Map(ctx, len(queues), func(i int) (*link, error) {
		l, err := newLink(queues[i], rateBPS, o)
		if err != nil {
			return nil, err
		}
		answers := func() []*trace.Trace { return capture.Answers(i) }
		l.inFull = true
		l.senders = sync.OnceValue(func() senders { return l.readSenders(ctx, answers) })
		l.models = sync.OnceValue(func() models { return l.solveModels(ctx) })
		return l, parallel.Do(ctx,
			func() (err error) { l.need.Packets, err = l.Needed(ctx, port.Packets, l.target()); return err },
			func() (err error) { l.need.Bytes, err = l.Needed(ctx, port.Bytes, l.target()); return err })
	})
	if err != nil {
		return nil, err
	}
	for i, l := range all {
		if l.need.in(o.unit()) > all[0].need.in(o.unit()) && checkFittable(l.trace) == nil && !l.onlyAcknowledges() && !all[0].mayBeBehind() {
			all[0], all[i] = l, all[0]
		}
	}
	if load := all[0].load(); load < 1e-8 || load > 1e8 {
		return nil, fmt.Errorf("the capture's %s would be a load of %s; check the link's rate and its unit",
			units.Rate(all[0].MeanRateBPS), units.Number(load))
	}
	return all, nil
}

func tracesOf(queues []trace.Queue) (traces []*trace.Trace) {
	for _, q := range queues {
		traces = append(traces, q.Trace)
	}
	return traces
}

func estimate(ctx context.Context, r *replay.Replay, target float64) Size {
	return Size{r.Estimate(ctx, port.Packets, target), r.Estimate(ctx, port.Bytes, target)}
}
