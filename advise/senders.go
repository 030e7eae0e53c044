package advise

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/replayed"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	// leastReacting is the share of the bytes below which senders make too little difference to be worth simulating.
	leastReacting = 0.02
	// Behind the port it takes more, since what the rest lost there is only estimated.
	leastReactingBehind = 0.5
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
	// captured is the port that the capture shows, even if they cannot be believed.
	captured *simulate.CapturedPort
}

func (l *link) readSenders(ctx context.Context, answers func() []*trace.Trace) (s senders) {
	o := l.asked
	if o.Senders == Recorded && len(l.seemsBehind()) == 0 {
		return s
	}
	setting := flows.Setting{
		Today: o.captured(), TodayKnown: o.CapturedRateBPS > 0, Point: o.CapturePoint, AccessBPS: o.AccessBPS, Control: o.Control,
	}
	if timesNS := l.trace.TimesNS(); len(timesNS) > l.asked.mostSimulated {
		first := l.worstWindow(l.asked.mostSimulated)
		setting.FromNS, setting.ToNS = timesNS[first], timesNS[first+l.asked.mostSimulated-1]
		s.window = &Stretch{FromS: float64(setting.FromNS-timesNS[0]) / 1e9, ToS: float64(setting.ToNS-timesNS[0]) / 1e9}
	} else {
		setting.CountedLoss = o.Counters.lossOver(l.Packets)
	}
	if o.Senders == Recorded { // TCP that fills the port keeps its pace too, and only the senders tell that apart
		setting.Point = flows.Before
		if demand, err := flows.FindDemand(ctx, setting, l.trace, answers()...); err == nil && demand.Shown {
			s.captured = &simulate.CapturedPort{RateBPS: demand.Today.RateBPS}
		}
		return s
	}
	traffic, err := simulate.New(ctx, setting, l.trace, answers()...)
	if errors.Is(err, simulate.ErrNoTCP) || errors.Is(err, flows.ErrHiddenArrivals) {
		s.warnings = replayed.Warnings(l.trace, 0)
		return s
	}
	if err == nil {
		s.captured = traffic.Senders.Captured
		err = l.believe(ctx, &s, traffic)
	}
	if err != nil {
		return senders{warnings: leftOut("the simulation of senders", err)}
	}
	return s
}

// believe takes the traffic if enough of it reacts, and it passes its check.
func (l *link) believe(ctx context.Context, s *senders, traffic *simulate.Traffic) (err error) {
	if share := traffic.Senders.ReactingShare; share < leastReacting || s.behind() && share < leastReactingBehind {
		s.warnings = replayed.Warnings(l.trace, 0)
		return nil
	}
	s.check, err = traffic.Check(ctx, l.rateBPS, l.asked.Fit.Seed)
	if s.warnings = s.check.Warnings; !s.check.Holds {
		return err
	}
	s.Traffic, s.warnings = traffic, slices.Clone(traffic.Warnings)
	return nil
}

func (s senders) behind() bool { return s.captured != nil && s.captured.Behind }

// checkPlace warns if the leading or the busiest direction has already passed the port, and its arrivals are not known.
func (all links) checkPlace() (warnings []diag.Warning) {
	busiest := slices.MaxFunc(all, func(a, b *link) int { return cmp.Compare(a.Bytes, b.Bytes) })
	for _, l := range slices.Compact(links{all[0], busiest}) {
		warnings = withNewCodes(warnings, l.checkPlace())
	}
	return warnings
}

// seemsBehind goes by the packets' pace alone.
func (l *link) seemsBehind() (warnings []diag.Warning) {
	warnings = layout.CheckPlace(l.trace, l.asked.today(l.rateBPS))
	if captured := l.asked.captured(); captured.RateBPS > 0 && captured.RateBPS != l.rateBPS {
		warnings = withNewCodes(warnings, layout.CheckPlace(l.trace, captured))
	}
	return warnings
}

func (l *link) checkPlace() []diag.Warning {
	if l.asked.CapturePoint == flows.Before {
		return nil
	}
	warnings := l.seemsBehind()
	switch s := l.senders(); {
	case s.behind() && l.reacts(), s.captured != nil && !s.behind():
		return nil
	case s.behind(), l.asked.CapturePoint == flows.Behind:
		return []diag.Warning{diag.AfterBottleneck.Warn(
			"capture TCP with its options (tcpdump -s 128) while the link is busy, or capture before the port",
			"the capture is from behind the port, and its senders do not show what arrived there")}
	}
	return warnings
}

// mayBeBehind spares reading the senders of a direction that queues for longer than any shaper's bucket would explain.
func (l *link) mayBeBehind() bool {
	const bucketS = 0.02
	return 8*float64(l.need.Bytes) < bucketS*l.rateBPS && l.senders().behind()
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
	const fitError = 1.02
	s := l.senders()
	return s.Traffic != nil && (l.load() < 1 || s.captured != nil && fitError*l.rateBPS >= s.captured.RateBPS)
}
