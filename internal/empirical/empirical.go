// Package empirical measures on a trace what package queue solves for a model, each with a 95% interval.
//
// An interval is for other traces from the same stationary source. Its width comes from
// how much the figure differs between blocks of the trace, since drops and
// overflows come in clusters, and many starts or packets share each one.
package empirical

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/port"
)

// An Estimate is a figure within its interval. Value is NaN, and High infinite, where the trace does not give them.
type Estimate struct{ Value, Low, High float64 }

const (
	// tail is the probability on each side of an interval.
	tail = 0.025
	// blocks is few, so that each is long beside the traffic's memory.
	blocks = 16
)

// A tally is a sum, block by block.
type tally [blocks]float64

func (t tally) sum() float64 { return linalg.Sum(t[:]) }

// variance is that of the sum, widened as Student's t is for resting on few blocks.
func (t tally) variance() float64 {
	widening := distuv.StudentsT{Sigma: 1, Nu: blocks - 1}.Quantile(tail) / distuv.UnitNormal.Quantile(tail)
	return blocks * stat.Variance(t[:], nil) * widening * widening
}

// events returns the Poisson count that is as uncertain as the sum, up to a limit.
func (t tally) events(most float64) float64 {
	if events := t.sum() * t.sum() / t.variance(); events < most {
		return events
	}
	return most
}

// poissonBounds returns Garwood's bounds on the mean of a count, which need not be whole.
func poissonBounds(count float64) (low, high float64) {
	if count > 0 {
		low = distuv.Gamma{Alpha: count, Beta: 1}.Quantile(tail)
	}
	return low, distuv.Gamma{Alpha: count + 1, Beta: 1}.Quantile(1 - tail)
}

// drops returns a tally of drops over a divisor, if each drop is counted in so many blocks.
// With none, nothing says how many one overflow would cost.
func (t tally) drops(divisor, spread float64) Estimate {
	if t.sum() == 0 {
		return Estimate{High: math.Inf(1)}
	}
	value, events := t.sum()/divisor, t.events(t.sum())/spread
	low, high := poissonBounds(events)
	// Garwood's bound is for events of one size. Were their number known and their sizes exponential, it would be
	// events/low. Both are uncertain, and the geometric mean of the two held best on traces from known models.
	return Estimate{value, value * low / events, value * math.Sqrt(high/low)}
}

// A Queue is a trace of at least one packet, offered to a buffer with tail drop.
//
// It may start at any instant. The trace is a loop: one mean gap after its last packet comes its first.
type Queue struct {
	port.Run
	RateBPS float64
	// Size is in packets or bytes.
	Size port.Size
	// Periods, if they are given, are all those of the run at this rate. The ones that cannot fill the buffer are skipped.
	Periods []port.Period
}

func (q Queue) packets() int { return len(q.TimesNS) }

func (q Queue) periods() []port.Period {
	if q.Periods == nil {
		return []port.Period{{End: q.packets(), PeakPackets: q.packets(), PeakBytes: math.Inf(1)}}
	}
	return q.Periods
}

func (q Queue) fills(p port.Period) bool {
	if q.Size.Unit == port.Packets {
		return int64(p.PeakPackets) >= q.Size.N
	}
	return p.PeakBytes >= float64(q.Size.N)
}

func (q Queue) loopNS() int64 {
	spanNS := q.TimesNS[q.packets()-1] - q.TimesNS[0]
	return spanNS + max(spanNS/int64(max(q.packets()-1, 1)), 1)
}

// A loop gives the packets of a queue by an index that runs on past the last, with times that end at periodNS.
type loop struct {
	port.Run
	periodNS int64
}

func (q Queue) loop() *loop { return &loop{q.Run, q.loopNS()} }

func (l *loop) packet(i int) (timeNS int64, bytes float64) {
	last := len(l.TimesNS) - 1
	for timeNS = l.periodNS; i > last; i -= last + 1 {
		timeNS += l.periodNS
	}
	return timeNS + l.TimesNS[i] - l.TimesNS[last], float64(l.Lengths[i])
}

func (l *loop) timeNS(i int) float64 {
	timeNS, _ := l.packet(i)
	return float64(timeNS)
}
