package empirical

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/ring"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/port"
)

// Overflows holds, for every instant of a trace, when a buffer that is empty then first overflows.
// A packet buffer does when it is first full, and a byte buffer at its first drop.
type Overflows struct {
	*loop
	// steps is empty if the buffer never overflows.
	steps []step
}

// A step says that the starts since the last step, up to one packet, first overflow at another.
type step struct{ lastStart, packet int }

// Overflows finds them in one pass.
//
// From an empty start at packet i, packet m leaves at the largest t(k) + work(k..m) over k from i to m. So packet j overflows
// for all starts up to the last k at which that is too late: for j itself in bytes, or for j-b+1 in a buffer of b packets.
// The k that may yet be that are kept in a deque, by their head start t(k) - work(..k-1).
func (q Queue) Overflows() Overflows {
	type candidate struct {
		start int
		lead  float64
	}
	o := Overflows{loop: q.loop()}
	lag, room := int(min(max(q.Size.In(port.Packets)-1, 0), math.MaxInt)), float64(q.Size.In(port.Bytes))*simd.WorkPerByte
	var deque ring.Ring[candidate]
	// These count from the start of the busy period of a buffer without limit. Work is that before m.
	busySince, m, originNS, idleAt, work := 0, 0, int64(0), math.Inf(-1), 0.0
	for j, periodEnd := 0, 0; j < q.packets() || len(o.steps) > 0 && o.steps[len(o.steps)-1].lastStart < q.packets()-1; j++ {
		if j > 3*q.packets() { // rounding may hide on a later pass of the loop what the first one showed
			o.steps = append(o.steps, step{q.packets() - 1, q.packets() + o.steps[0].packet})
			break
		}
		timeNS, bytes := o.packet(j)
		now := float64(timeNS-originNS) * q.RateBPS
		if now > idleAt {
			if j >= periodEnd {
				j, periodEnd = q.nextFilled(j)
				timeNS, bytes = o.packet(j)
			}
			busySince, m, originNS, now, idleAt, work, deque = j, j, timeNS, 0, 0, 0, deque.Emptied()
		}
		idleAt += bytes * simd.WorkPerByte
		if j-busySince < lag || idleAt < now+room { // no start overflows here, so most busy periods need no deque
			continue
		}
		for ; m <= j-lag; m++ {
			timeNS, bytes = o.packet(m)
			lead := float64(timeNS-originNS)*q.RateBPS - work
			for deque.Len() > 0 && deque.Back().lead <= lead {
				deque.End--
			}
			*deque.Push(), work = candidate{m, lead}, work+bytes*simd.WorkPerByte
		}
		for deque.Len() > 0 && (deque.Front().lead+work > (now+room)*simd.TieSlack || lag == 0 && room == 0) {
			o.steps = append(o.steps, step{deque.Pop().start, j})
		}
	}
	return o
}

// nextFilled returns the packets, from one of the loop on, of the next period that fills the buffer.
// The last period counts as one, since it runs on into the first.
func (q Queue) nextFilled(from int) (first, end int) {
	periods, lapStart := q.periods(), from-from%q.packets()
	i := sort.Search(len(periods), func(i int) bool { return lapStart+periods[i].End > from })
	for i < len(periods)-1 && !q.fills(periods[i]) {
		i++
	}
	return max(lapStart+periods[i].First, from), lapStart + periods[i].End
}

// Next returns the first packet that overflows a buffer which is empty before another, or -1 if the trace ends first.
func (o Overflows) Next(start int) int {
	i := sort.Search(len(o.steps), func(i int) bool { return o.steps[i].lastStart >= start })
	if i == len(o.steps) || o.steps[i].packet >= len(o.TimesNS) {
		return -1
	}
	return o.steps[i].packet
}

// after returns the time of the first overflow from a start in the loop's first pass, or infinity.
func (o Overflows) after(startNS float64) float64 {
	if len(o.steps) == 0 {
		return math.Inf(1)
	}
	i := sort.Search(len(o.steps)-1, func(i int) bool { return o.timeNS(o.steps[i].lastStart) >= startNS })
	return o.timeNS(o.steps[i].packet)
}

// integrate returns, for each block of starts, the sum of what a function gives
// for those that take from shortest to longest nanoseconds to overflow.
func (o Overflows) integrate(f func(shortestNS, longestNS float64) float64) (sums tally) {
	fromNS, block, periodNS := 0.0, 0, float64(o.periodNS)
	for _, s := range o.steps {
		untilNS, atNS := min(o.timeNS(s.lastStart), periodNS), o.timeNS(s.packet)
		for fromNS < untilNS {
			blockEndNS := periodNS * float64(block+1) / blocks
			toNS := min(untilNS, blockEndNS)
			sums[block] += f(atNS-toNS, atNS-fromNS)
			if fromNS = toNS; toNS == blockEndNS {
				block++
			}
		}
	}
	return sums
}

// MeanS returns the mean seconds to overflow, over all starts.
func (o Overflows) MeanS() Estimate {
	periodNS := float64(o.periodNS)
	if len(o.steps) == 0 {
		_, mostOverflows := poissonBounds(0)
		return Estimate{math.NaN(), periodNS / 1e9 / mostOverflows, math.Inf(1)}
	}
	sums := o.integrate(func(shortest, longest float64) float64 { return (longest - shortest) * (longest + shortest) / 2 })
	meanNS := sums.sum() / periodNS
	if meanNS == 0 {
		return Estimate{}
	}
	// A few blocks often miss the rare long wait, so the variance is at least that of n exponential waits of the same first two
	// moments. If they fill a share p of the time, and the rest overflows at once, that is (6 - 6p + 2p²)/n of the mean squared.
	squares := o.integrate(func(shortest, longest float64) float64 {
		return (longest*longest*longest - shortest*shortest*shortest) / 3
	})
	waitNS := max(squares.sum()/sums.sum()/2, meanNS)
	p := meanNS / waitNS
	events := sums.events(p * periodNS / waitNS / (6 - 6*p + 2*p*p))
	low, high := poissonBounds(events)
	return Estimate{meanNS / 1e9, meanNS / 1e9 * events / high, meanNS / 1e9 * events / low}
}

// Within returns the share of starts that overflow within so many seconds. Its interval is
// Clopper and Pearson's, for as many trials as the variance shows (Korn and Graubard, 1998).
func (o Overflows) Within(seconds float64) Estimate {
	periodNS := float64(o.periodNS)
	sums := o.integrate(func(shortest, longest float64) float64 { return max(min(longest, 1e9*seconds)-shortest, 0) })
	share := min(sums.sum()/periodNS, 1)
	trials := min(max(periodNS/1e9/seconds, 1), float64(len(o.TimesNS)))
	if shown := share * (1 - share) * periodNS * periodNS / sums.variance(); shown < trials && share < 1-1e-9 {
		trials = shown
	}
	e := Estimate{share, 0, 1}
	if hits := share * trials; hits > 0 {
		e.Low = distuv.Beta{Alpha: hits, Beta: trials - hits + 1}.Quantile(tail)
	}
	if misses := (1 - share) * trials; misses > 1e-6 {
		e.High = distuv.Beta{Alpha: trials - misses + 1, Beta: misses}.Quantile(1 - tail)
	}
	return e
}

// BootstrapS is MeanS as Rusek, Janowski and Papir (2014, section 6.2) have it: the mean of 500 random starts, and their bootstrap.
// That interval is for this trace's own mean. It is too narrow for the source's, since the starts share a few overflows.
func (o Overflows) BootstrapS(seed uint64) Estimate {
	const starts, resamples = 500, 1000
	if len(o.steps) == 0 {
		return Estimate{math.NaN(), math.NaN(), math.Inf(1)}
	}
	rng, seconds, means := rand.New(rand.NewPCG(seed, starts)), make([]float64, starts), make([]float64, resamples)
	for i := range seconds {
		startNS := rng.Float64() * float64(o.periodNS)
		seconds[i] = (o.after(startNS) - startNS) / 1e9
	}
	for i := range means {
		for range starts {
			means[i] += seconds[rng.IntN(starts)] / starts
		}
	}
	slices.Sort(means)
	return Estimate{stat.Mean(seconds, nil), means[tail*resamples], means[(1-tail)*resamples-1]}
}
