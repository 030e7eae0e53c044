package advise

import (
	"context"
	"errors"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/replayed"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	// leastReacting is the share of the bytes below which senders make too little difference to be worth simulating.
	leastReacting = 0.02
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

// readSenders believes a port that is only taken from the question as long as the senders pass their check with it.
func (l *link) readSenders(ctx context.Context, answers func() []*trace.Trace) senders {
	if l.asked.Senders == Recorded {
		return senders{}
	}
	s := l.sendersAt(ctx, l.asked.captured(), answers)
	if len(s.check.Warnings) > 0 && l.asked.CapturedRateBPS == 0 && l.asked.captured().RateBPS > 0 {
		if free := l.sendersAt(ctx, port.Port{}, answers); free.Traffic != nil {
			return free
		}
	}
	return s
}

func (l *link) sendersAt(ctx context.Context, captured port.Port, answers func() []*trace.Trace) (s senders) {
	setting := flows.Setting{Today: captured, Control: l.asked.Control}
	if timesNS := l.trace.TimesNS(); len(timesNS) > l.asked.mostSimulated {
		first := l.worstWindow(l.asked.mostSimulated)
		setting.FromNS, setting.ToNS = timesNS[first], timesNS[first+l.asked.mostSimulated-1]
		s.window = &Stretch{FromS: float64(setting.FromNS-timesNS[0]) / 1e9, ToS: float64(setting.ToNS-timesNS[0]) / 1e9}
	}
	traffic, err := simulate.New(ctx, setting, l.trace, answers()...)
	if errors.Is(err, simulate.ErrNoTCP) || err == nil && traffic.Senders.ReactingShare < leastReacting {
		s.warnings = replayed.Warnings(l.trace, 0)
		return s
	}
	if err == nil {
		s.check, err = traffic.Check(ctx, l.rateBPS, l.asked.Fit.Seed)
	}
	if err != nil {
		return senders{warnings: leftOut("the simulation of senders", err)}
	}
	if s.warnings = s.check.Warnings; s.check.Holds {
		// A report's rate is often one that the user only has in mind.
		s.Traffic, s.warnings = traffic, slices.DeleteFunc(slices.Clone(traffic.Warnings), func(w diag.Warning) bool {
			return w.Is(diag.SendersOtherPort) && l.asked.CapturedRateBPS == 0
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
	return s.Traffic != nil && (l.load() < 1 || s.check.LossRatio.Recorded > 0 && l.rateBPS >= l.asked.captured().RateBPS)
}
