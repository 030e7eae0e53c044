package advise

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/port"
)

// comparePorts tries today's port, the advised one and, where senders react, the managed queues.
func (l *link) comparePorts(ctx context.Context, d Decision) ([]PortTrial, error) {
	o := l.asked
	var trials []PortTrial
	add := func(name PortName, choice port.Choice, size port.Size) {
		trial := PortTrial{Name: name, Discipline: cmp.Or(choice.Kind, port.KindTailDrop), Packets: size.In(port.Packets), Bytes: size.In(port.Bytes), ShaperBytes: choice.Shaper.BurstBytes}
		if choice.Kind == port.KindRED {
			trial.RED = new(choice.RED.For(size))
		}
		if l.reacts() || !choice.Kind.Signals() {
			trials = append(trials, trial)
		}
	}
	if l.today().N > 0 {
		add(TodaysPort, o.Discipline, l.today())
	}
	advised := port.Size{Unit: o.unit(), N: d.in(o.unit())}
	if o.policed() {
		add(AdvisedPort, o.Discipline, advised)
	} else {
		// RED's limit keeps the delay. Beyond a few times the advice, more of it would never be used.
		limit := min(max(4*d.Bytes, 64*l.LongestBytes), l.deepest().N)
		add(AdvisedPort, port.Choice{}, advised)
		add(ManagedPort, port.Choice{Kind: port.KindRED}, port.Size{Unit: port.Bytes, N: max(limit, 12*l.LongestBytes)})
		add(ManagedPort, port.Choice{Kind: port.KindFQCodel}, port.Size{Unit: port.Packets, N: port.FQCodelPackets})
	}
	return parallel.Map(ctx, len(trials), func(i int) (_ PortTrial, err error) {
		t := trials[i]
		p := t.Port(l.rateBPS)
		t.Outcome, err = l.try(ctx, p.Size, p.Discipline)
		return t, err
	})
}

// Port returns the one that was tried.
func (t PortTrial) Port(rateBPS float64) port.Port {
	choice := port.Choice{Kind: t.Discipline, RED: *cmp.Or(t.RED, &port.RED{}), Shaper: port.Shaper{BurstBytes: t.ShaperBytes}}
	size := port.Size{Unit: port.Bytes, N: t.Bytes}
	if t.Packets > 0 {
		size = port.Size{Unit: port.Packets, N: t.Packets}
	}
	return port.Port{RateBPS: rateBPS, Size: size, Discipline: choice.Discipline()}
}

// judgeManaged amends a decision for a port that runs RED or fq_codel today. Those drop long before their limit, so only a trial shows if they are enough.
func (l *link) judgeManaged(ctx context.Context, d Decision) (Decision, error) {
	o := l.asked
	if !o.Discipline.Kind.Signals() || l.today().N == 0 || !l.reacts() || d.Action == CaptureAgain {
		return d, nil
	}
	today, err := l.try(ctx, l.today(), o.Discipline.Discipline())
	d.Undersized = today.LossRatio > l.target()
	switch {
	case !d.Undersized && today.WaitS.P99 <= o.MaxDelayS:
		d.Action, d.Beyond = Keep, false
	case d.Action == Keep:
		d.Action = Resize
	}
	return d, err
}

// bestManaged returns the managed queue that loses least among those that keep the delay for 99% of the packets, if it loses less than the FIFO.
func (l *link) bestManaged(trials []PortTrial, fifoLoss float64) (best *PortTrial) {
	for _, t := range trials {
		if t.Name == ManagedPort && t.WaitS.P99 <= l.asked.MaxDelayS && t.LossRatio < fifoLoss && (best == nil || t.LossRatio < best.LossRatio) {
			best = &t
		}
	}
	return best
}

// deepest is the largest buffer that keeps the delay.
func (l *link) deepest() port.Size {
	return port.Size{Unit: port.Bytes, N: max(int64(l.asked.mostBytes(l.rateBPS)), 1)}
}

func (l *link) judgeCurrent(ctx context.Context, m models, d Decision) *Current {
	size := l.today()
	if size.N == 0 {
		return nil
	}
	replayed := l.Loss(size.Unit, size.N)
	return &Current{
		Packets: size.In(port.Packets), Bytes: size.In(port.Bytes),
		Loss: Losses{replayed.Ratio, m.chosen.loss(ctx, size.Unit, size.N)}, Dropped: replayed.Dropped,
		MeetsTarget: replayed.Ratio <= l.target(), Undersized: d.Undersized, TimeToOverflow: l.overflow(ctx, m, size.Unit, size.N),
	}
}

func (l *link) recommend(ctx context.Context, chosen *solved, d Decision) Recommendation {
	losses := func(u port.Unit) Losses { return Losses{l.Loss(u, d.in(u)).Ratio, chosen.loss(ctx, u, d.in(u))} }
	return Recommendation{
		Advice: d.Advice, Margin: d.Margin, Confidence: d.Confidence, Trimmed: d.Trimmed, Reason: d.reason(l.asked),
		PacketsLoss: losses(port.Packets), BytesLoss: losses(port.Bytes),
	}
}

// weighTrade adds to the sizes that have been tried already, up to well past the advice.
func (l *link) weighTrade(ctx context.Context, f finding, d Decision) (Trade, error) {
	unit, least := l.asked.unit(), Size{1, l.LongestBytes}
	trade, need, advised := Trade{InPackets: unit == port.Packets}, d.Need.in(unit), d.in(unit)
	switch {
	case f.reactive == nil:
	case trade.InPackets:
		trade.Points = f.reactive.ByPackets
	default:
		trade.Points = f.reactive.ByBytes
	}
	near := 1.5
	if l.Packets > quickPackets { // where a simulation is dear, the picture may be coarser
		near = 2.5
	}
	tried := func(size int64, within float64) bool {
		return slices.ContainsFunc(trade.Points, func(p SizeOutcome) bool { return float64(max(p.Size, size)) <= within*float64(min(p.Size, size)) })
	}
	sizes := slices.DeleteFunc([]int64{need / 8, need / 4, need / 2, need * 3 / 4, need, 3 * advised}, func(size int64) bool { return tried(size, near) })
	sizes = slices.Sorted(slices.Values(append(sizes, advised, cmp.Or(l.today().N, advised))))
	sizes = slices.DeleteFunc(slices.Compact(sizes), func(size int64) bool { return size < least.in(unit) || tried(size, 1) })
	more, err := parallel.Map(ctx, len(sizes), func(i int) (SizeOutcome, error) {
		outcome, err := l.try(ctx, port.Size{Unit: unit, N: sizes[i]}, l.sized())
		return SizeOutcome{sizes[i], outcome}, err
	})
	trade.Points = slices.SortedFunc(slices.Values(slices.Concat(trade.Points, more)), bySize)
	return trade, err
}
