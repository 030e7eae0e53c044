package advise

import "slices"

// A Standing is how today's port does. It is empty if none was given.
type Standing string

// The standings.
const (
	// Enough meets the target with the margin, and keeps the delay.
	Enough Standing = "enough"
	// NearTarget misses the target by less than the simulation's error, and a FIFO that meets it would delay far more.
	NearTarget Standing = "near_target"
	// Untried is a managed queue whose limit is enough. Recorded packets cannot show what it drops early.
	Untried Standing = "untried"
	// MissesTarget loses too much in its own trial.
	MissesTarget Standing = "misses_target"
	// LacksMargin has too little to spare for other traffic like the capture's.
	LacksMargin Standing = "lacks_margin"
	// TooDeep can hold packets for too long.
	TooDeep Standing = "too_deep"
)

const (
	// lossError is the factor by which a simulated loss is typically off a kernel's, at most.
	lossError = 1.25
	// One p99 wait is far longer than another if it is so many times as long, and longer by what a user would notice.
	farLonger, noticedS = 3, 0.01
)

func waitsFarLonger(a, b PortTrial) bool {
	return a.WaitS.P99 > max(farLonger*b.WaitS.P99, b.WaitS.P99+noticedS)
}

// judgeToday goes by the port's own trials. Its size stands in for what no trial shows:
// a FIFO's margin and longest delay, or all if there is none.
func (o Options) judgeToday(outlooks []Outlook, advised Size, all Outlook) Standing {
	today := o.today(all.RateBPS)
	if today.Size.N == 0 {
		return ""
	}
	var worst *PortTrial
	spare := true
	for _, each := range outlooks {
		for _, own := range each.Trials.named(TodaysPort) {
			if !own.isOf(today) { // the night's capture is gone, and the port has changed since
				continue
			}
			if worst == nil || own.missed() > worst.missed() {
				worst = &own
			}
			for _, reduced := range each.Trials.named(ReducedPort) {
				spare = spare && reduced.missed() <= max(o.target(), lossError*own.missed())
			}
		}
	}
	size, traits := today.Size, today.Traits()
	fits := size.N <= o.deepest(all).in(size.Unit)
	switch beyond := all.Overloaded || all.Need.Bytes > o.deepest(all).Bytes; {
	case worst == nil:
		spare, fits = size.N >= advised.in(size.Unit) && !all.Overloaded, fits || traits.Signals
	case traits.TailDrop && beyond: // no buffer within the delay has a margin
		spare = size.N >= all.Need.in(size.Unit)
	case traits.TailDrop:
		spare = size.N >= min(advised.in(size.Unit), o.most(all).in(size.Unit))
	case traits.Signals:
		fits = worst.WaitS.P99 <= o.MaxDelayS
	}
	misses := worst != nil && worst.missed() > o.target()
	switch {
	case misses && fits && o.isNearTarget(*worst, all.Trials):
		return NearTarget
	case misses:
		return MissesTarget
	case !spare:
		return LacksMargin
	case !fits:
		return TooDeep
	case worst == nil && traits.Signals:
		return Untried
	}
	return Enough
}

func (o Options) isNearTarget(today PortTrial, trials *Trials) bool {
	simulated := today.TransferS != nil
	return simulated && today.missed() <= lossError*o.target() &&
		slices.ContainsFunc(trials.named(AdvisedPort), func(fifo PortTrial) bool { return waitsFarLonger(fifo, today) })
}

// bestWithinDelay returns the port that loses least. Among those that lose about as much, today's comes first, and then the managed queues.
func (o Options) bestWithinDelay(all Outlook) (best *PortTrial) {
	within := all.Trials.named(WithinDelayPort)
	if len(within) == 0 {
		return nil
	}
	today := o.today(all.RateBPS)
	for _, t := range slices.Concat(all.Trials.named(TodaysPort), all.Trials.named(ManagedPort), within) {
		p := t.Port(t.RateBPS)
		fits := p.Size.N <= o.deepest(all).in(p.Size.Unit)
		if p.Traits().Signals {
			fits = t.WaitS.P99 <= o.MaxDelayS
		}
		stale := t.RateBPS != all.RateBPS || t.Name == TodaysPort && !t.isOf(today)
		if fits && !stale && (best == nil || lossError*t.missed() < best.missed()) {
			best = &t
		}
	}
	return best
}

// clearlyBetter returns the managed queue that meets the target too, with far less delay than the FIFO that stays or
// comes, and no slower transfers.
func (o Options) clearlyBetter(trials *Trials, today Standing) (better *PortTrial) {
	const slower = 1.1
	fifos := trials.named(AdvisedPort)
	if today == Enough || today == NearTarget {
		fifos = trials.named(TodaysPort)
	}
	for _, fifo := range fifos {
		for _, t := range trials.named(ManagedPort) {
			beats := t.missed() <= o.target() && waitsFarLonger(fifo, t) && t.transferS() <= slower*fifo.transferS()
			if beats && (better == nil || t.WaitS.P99 < better.WaitS.P99) {
				better = &t
			}
		}
	}
	return better
}
