package advise

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// findReacting replaces the replay's need, and its spread, by those of senders that react.
func (l *link) findReacting(ctx context.Context, f finding) (finding, error) {
	s := l.senders()
	f.traffic = l.traffic()
	r := &Reactive{Senders: s.Senders, Check: s.check, Window: s.window}
	var bytes simulate.Need
	inBytes := l.searchOf(f, simulate.Search{Unit: port.Bytes})
	err := parallel.Do(ctx,
		func() (err error) { bytes, err = l.searchReacting(ctx, &f, inBytes, true); return err },
		func() (err error) { r.RivalNeed, err = s.RivalNeed(ctx, inBytes); return err })
	if err != nil {
		return f, err
	}
	f.Spread = spreadOf(bytes.Parts[:], l.LongestBytes)
	f.episodes, f.rivalNeed = episodesOf(bytes, l.target()), r.RivalNeed
	knownStacks := f.Outlook
	knownStacks.Scale = blendScales(f.Scale, math.Hypot(ofSenders.scale(f.Spread, f.episodes), simulationError), s.Senders.ReactingShare)
	f.Scale = blendScales(f.Scale, reactingScale(f.Spread, f.episodes, r.RivalNeed, s.Senders), s.Senders.ReactingShare)
	if l.asked.Margin == 0 {
		f.ofStacks = f.Factor(l.asked.Confidence) / knownStacks.Factor(l.asked.Confidence)
	}
	r.Bytes, r.ByBytes = bytes.Size, outcomesOf(bytes)
	r.Packets = f.packetsIn(r.Bytes)
	if l.asked.traits().Queues {
		inPackets := l.searchOf(f, simulate.Search{Unit: port.Packets, Guess: r.Packets, SkipParts: true})
		dipped := slices.ContainsFunc(bytes.Points, func(p simulate.Point) bool { return p.Size > bytes.Size && p.LossRatio > l.target() })
		packets, err := l.searchReacting(ctx, &f, inPackets, dipped || l.asked.unit() == port.Packets)
		if err != nil {
			return f, err
		}
		r.Packets, r.ByPackets = packets.Size, outcomesOf(packets)
		f.PacketBytes = min(max(f.PacketBytes, float64(r.Bytes)/float64(r.Packets)), max(float64(l.LongestBytes), f.PacketBytes))
	}
	f.reactive, f.Need, f.Overloaded, f.Idle = r, r.Size, !bytes.Met, f.Idle && r.Packets <= idlePackets
	return f, nil
}

// packetsIn goes by the replay's need.
func (f finding) packetsIn(bytes int64) int64 {
	return int64(math.Ceil(float64(bytes) * float64(f.Need.Packets) / float64(f.Need.Bytes)))
}

// episodesOf returns how many runs of drops the need rests on: those of the largest size that missed the target, scaled down to it.
func episodesOf(need simulate.Need, target float64) int {
	for _, p := range slices.Backward(need.Points) {
		if p.LossRatio > target {
			return int(math.Ceil(p.Episodes * math.Sqrt(target/p.LossRatio)))
		}
	}
	return 0
}

// searchOf completes a search with what is asked of the link.
func (l *link) searchOf(f finding, s simulate.Search) simulate.Search {
	s.RateBPS, s.Discipline, s.Loss, s.Seed = l.rateBPS, l.asked.sized(), l.target(), l.asked.Fit.Seed
	if !l.asked.traits().Queues {
		s.Most = l.asked.most(f.Outlook).in(s.Unit)
	}
	return s
}

// searchReacting returns the size from which on all meet the target. If that is too deep, and a smaller
// buffer meets it too, it returns that one: TCP overshoots a deep buffer by more. f.Most then keeps the margin below the rise.
func (l *link) searchReacting(ctx context.Context, f *finding, s simulate.Search, mayDip bool) (simulate.Need, error) {
	deepest := l.asked.most(f.Outlook).in(s.Unit)
	need, err := l.senders().Needed(ctx, s)
	if err != nil {
		return need, err
	}
	s.Most = 0
	if standing := need.Points[len(need.Points)-1].WaitS.P50; standing > l.senders().Senders.RoundTripS.Mean {
		s.Most, err = l.findValley(ctx, f.traffic, s.Unit, need.Size, deepest)
	}
	if err == nil && s.Most == 0 && need.Size > deepest && mayDip {
		s.Most, err = l.findDip(ctx, f.traffic, s.Unit, need.Size, deepest)
	}
	if err != nil || s.Most == 0 {
		return need, err
	}
	lower, err := l.senders().Needed(ctx, s)
	if s.Most < deepest {
		f.Most.set(s.Unit, s.Most)
	}
	lower.Points = append(lower.Points, need.Points...)
	return lower, err
}

// findValley is for long transfers, which fill any buffer. Their loss falls with its size, rises again as the
// RTT grows, and ends only where all their data fits. It returns the last size before that rise, or 0 if none meets the target.
func (l *link) findValley(ctx context.Context, t traffic, unit port.Unit, need, deepest int64) (last int64, err error) {
	const step, leastPackets = 2, 16
	curve := l.curve(ctx, t, unit, need)
	for size := (Size{leastPackets, leastPackets * l.LongestBytes}).in(unit); step*size < need && size <= deepest; size *= step {
		tried := curve.Nearest(float64(size))
		loss, err := curve.Try(tried)
		switch {
		case err != nil || loss > l.target() && last > 0:
			return last, err
		case loss <= l.target():
			last = tried
		}
	}
	if last > 0 && need > deepest { // the rise lies beyond the delay
		return deepest, nil
	}
	return last, nil
}

// findDip returns a size below the need that meets the target, or 0: the largest that keeps the delay, or else the smallest.
func (l *link) findDip(ctx context.Context, t traffic, unit port.Unit, need, deepest int64) (dip int64, err error) {
	// A curve that has climbed so far over the target does not come back to it.
	const step, hopeless = 1.6, 3
	curve := l.curve(ctx, t, unit, need)
	size := need
	for range 8 {
		size = curve.Nearest(float64(size) / step)
		if err = curve.Probe(size); err != nil || curve.Points[0].Loss > hopeless*l.target() {
			break
		}
	}
	for _, size := range []int64{deepest, l.today().In(unit)} {
		if size >= curve.Least && size <= deepest {
			err = cmp.Or(err, curve.Probe(size))
		}
	}
	for _, p := range curve.Points {
		if p.Loss <= l.target() && (dip == 0 || p.Size <= deepest) {
			dip = p.Size
		}
	}
	return dip, err
}

// curve is that of the advised discipline, up to a size.
func (l *link) curve(ctx context.Context, t traffic, unit port.Unit, most int64) *search.Curve {
	least := Size{1, l.LongestBytes}.in(unit)
	return &search.Curve{Least: min(least, most), Most: most, OnGrid: true, Try: func(size int64) (float64, error) {
		return t.loss(ctx, l.candidate(unit, size))
	}}
}

// outcomesOf returns each size that a search tried once, in order.
func outcomesOf(need simulate.Need) (points []SizeOutcome) {
	for _, p := range need.Points {
		points = append(points, SizeOutcome{Size: p.Size, Outcome: outcomeOf(p.Result)})
	}
	slices.SortFunc(points, bySize)
	return slices.CompactFunc(points, func(a, b SizeOutcome) bool { return a.Size == b.Size })
}

func bySize(a, b SizeOutcome) int { return cmp.Compare(a.Size, b.Size) }
