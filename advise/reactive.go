package advise

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	// leastReacting is the share of the bytes below which senders are not worth simulating.
	leastReacting = 0.2
	// MostSimulatedPackets bounds the simulation. Of a longer capture, it takes the window of so many in which the replay drops the most.
	MostSimulatedPackets = 2_000_000
)

// senders are those of one direction.
type senders struct {
	// Traffic is nil unless they can be believed.
	*simulate.Traffic
	check    simulate.Check
	window   *Stretch
	warnings []diag.Warning
}

// capturedPort is the one that the packets went on to, as far as that is known.
func (l *link) capturedPort() port.Port {
	o := l.asked
	p := port.Port{RateBPS: cmp.Or(o.CapturedRateBPS, o.RateBPS), Size: cmp.Or(o.CapturedBuffer, o.Buffer())}
	if p.RateBPS == 0 {
		return port.Port{}
	}
	if p.Size = p.Size.At(p.RateBPS); o.CapturedBuffer.N == 0 {
		p.Discipline = o.Discipline.Discipline()
	}
	return p
}

// readSenders believes a port that is only taken from the question as long as the senders pass their check with it.
func (l *link) readSenders(ctx context.Context, answers func() []*trace.Trace) senders {
	if l.asked.Senders == Recorded {
		return senders{}
	}
	s := l.sendersAt(ctx, l.capturedPort(), answers)
	if len(s.check.Warnings) > 0 && l.asked.CapturedRateBPS == 0 && l.capturedPort().RateBPS > 0 {
		if free := l.sendersAt(ctx, port.Port{}, answers); free.Traffic != nil {
			return free
		}
	}
	return s
}

func (l *link) sendersAt(ctx context.Context, captured port.Port, answers func() []*trace.Trace) (s senders) {
	setting := flows.Setting{Today: captured, Control: l.asked.Control}
	if timesNS := l.trace.TimesNS(); len(timesNS) > MostSimulatedPackets {
		first := l.worstWindow(MostSimulatedPackets)
		setting.FromNS, setting.ToNS = timesNS[first], timesNS[first+MostSimulatedPackets-1]
		s.window = &Stretch{FromS: float64(setting.FromNS-timesNS[0]) / 1e9, ToS: float64(setting.ToNS-timesNS[0]) / 1e9}
	}
	traffic, err := simulate.New(ctx, setting, l.trace, answers()...)
	if errors.Is(err, simulate.ErrNoTCP) || err == nil && traffic.Senders.ReactingShare < leastReacting {
		return s
	}
	if err == nil {
		s.check, err = traffic.Check(ctx, l.rateBPS, l.asked.Fit.Seed)
	}
	if err != nil {
		return senders{warnings: leftOut("the simulation of senders", err)}
	}
	if s.warnings = s.check.Warnings; s.check.Holds {
		// A report gives the share that reacts, and its rate is often one that the user only has in mind.
		s.Traffic, s.warnings = traffic, slices.DeleteFunc(slices.Clone(traffic.Warnings), func(w diag.Warning) bool {
			return w.Is(diag.SendersPartly) || w.Is(diag.SendersOtherPort) && l.asked.CapturedRateBPS == 0
		})
	}
	return s
}

// worstWindow returns the first of so many packets in a row among which a buffer just below the need drops the most.
func (l *link) worstWindow(packets int) int {
	bursts := l.Bursts(port.Bytes, l.need.Bytes*9/10)
	slices.SortFunc(bursts, func(a, b replay.Burst) int { return a.First - b.First })
	best, most, dropped, oldest := 0, 0, 0, 0
	for _, b := range bursts {
		dropped += b.Dropped
		for ; b.First-bursts[oldest].First > packets/2; oldest++ {
			dropped -= bursts[oldest].Dropped
		}
		if dropped > most {
			best, most = (bursts[oldest].First+b.End-packets)/2, dropped
		}
	}
	return min(max(best, 0), l.Packets-packets)
}

// reacts reports whether the simulation can answer for this link. More than the rate is
// no overload only where the capture shows that its senders filled this very port.
func (l *link) reacts() bool {
	s := l.senders()
	return s.Traffic != nil && (l.load() < 1 || s.check.LossRatio.Recorded > 0 && l.rateBPS >= l.capturedPort().RateBPS)
}

// findReacting replaces the replay's need, and its spread, by those of senders that react.
func (l *link) findReacting(ctx context.Context, f finding) (finding, error) {
	if !l.reacts() {
		return f, nil
	}
	s := l.senders()
	search := simulate.Search{RateBPS: l.rateBPS, Discipline: l.sized(), Unit: port.Bytes, Loss: l.target(), Seed: l.asked.Fit.Seed}
	if l.asked.policed() {
		search.Most = l.deepest().N
	}
	first, err := s.Needed(ctx, search)
	if err != nil {
		return f, err
	}
	f.Spread = spreadOf(first.Parts[:], l.LongestBytes)
	f.Scale = math.Hypot(scaleOf(perReactingSpread, f.Spread, f.episodes), simulationError)

	// Now that the margin is known, the advice must meet the target as well.
	search.SkipParts, search.Headroom = true, cmp.Or(l.asked.Margin, f.Factor(l.asked.Confidence))
	bytes, err := s.Needed(ctx, search)
	if err != nil {
		return f, err
	}
	r := &Reactive{Size: Size{Bytes: bytes.Size}, Senders: s.Senders, Check: s.check, Window: s.window, ByBytes: outcomesOf(first, bytes)}
	r.Packets = int64(math.Ceil(float64(r.Bytes) * float64(f.Need.Packets) / float64(f.Need.Bytes)))
	if !l.asked.policed() {
		search.Unit, search.Guess = port.Packets, r.Packets
		packets, err := s.Needed(ctx, search)
		if err != nil {
			return f, err
		}
		r.Packets, r.ByPackets = packets.Size, outcomesOf(packets)
		f.PacketBytes = min(max(f.PacketBytes, float64(r.Bytes)/float64(r.Packets)), max(float64(l.LongestBytes), f.PacketBytes))
	}
	f.reactive, f.Need, f.Overloaded, f.Idle = r, r.Size, !bytes.Met, f.Idle && r.Packets <= idlePackets
	return f, nil
}

// outcomesOf returns each size that the searches tried once, in order.
func outcomesOf(searches ...simulate.Need) (points []SizeOutcome) {
	for _, search := range searches {
		for _, p := range search.Points {
			points = append(points, SizeOutcome{p.Size, outcomeOf(p.Result)})
		}
	}
	slices.SortFunc(points, bySize)
	return slices.CompactFunc(points, func(a, b SizeOutcome) bool { return a.Size == b.Size })
}

func bySize(a, b SizeOutcome) int { return cmp.Compare(a.Size, b.Size) }

func outcomeOf(r simulate.Result) Outcome { return Outcome{r.LossRatio, r.WaitS, &r.TransferS} }

// try returns what a port does to the traffic: with reacting senders if they can be believed, and else to the recorded packets.
func (l *link) try(ctx context.Context, size port.Size, discipline port.Discipline) (Outcome, error) {
	p := port.Port{RateBPS: l.rateBPS, Size: size, Discipline: discipline}
	if l.reacts() {
		result, err := l.senders().Run(ctx, p, l.asked.Fit.Seed)
		return outcomeOf(result), err
	}
	w := p.Replay(l.run())
	return Outcome{LossRatio: float64(w.Drops) / float64(l.Packets), WaitS: simulate.Times{Mean: w.MeanS(), P50: w.ExceededByS(0.5), P99: w.ExceededByS(0.01), Longest: w.LongestS()}}, nil
}
