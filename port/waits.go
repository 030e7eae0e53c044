package port

import (
	"cmp"
	"math"
)

// Waits observes what a port drops, and how long the rest wait before their own service.
type Waits struct {
	// StepS is the unit of Add, a nanosecond if 0.
	StepS          float64
	Entered, Drops int
	// Episodes counts the runs of drops that a packet which did not wait keeps apart. Only an Observer counts them.
	Episodes int

	dropping  bool
	sum, most float64
	// counts has 64 cells for each power of two, by a float's leading bits.
	counts [56 << 6]uint32
}

const (
	cellShift = 52 - 6
	firstCell = 1023 << 6
)

// Add counts a packet that waited so many steps.
func (w *Waits) Add(steps float64) {
	w.counts[min(math.Float64bits(1+steps)>>cellShift-firstCell, uint64(len(w.counts)-1))]++
	w.sum += steps
	w.Entered++
	if steps > w.most {
		w.most = steps
	}
}

// Dropped implements Observer.
func (w *Waits) Dropped(Packet) {
	w.Drops, w.Episodes, w.dropping = w.Drops+1, w.Episodes+count(!w.dropping), true
}

// Sent implements Observer, for steps of a nanosecond.
func (w *Waits) Sent(p Packet, startNS, _ int64) {
	w.dropping = w.dropping && startNS > p.ArrivalNS
	w.Add(float64(startNS - p.ArrivalNS))
}

// Merge adds the packets that another has counted in the same steps, but not its episodes.
func (w *Waits) Merge(other *Waits) {
	for cell, count := range other.counts {
		w.counts[cell] += count
	}
	w.Entered, w.Drops = w.Entered+other.Entered, w.Drops+other.Drops
	w.sum, w.most = w.sum+other.sum, max(w.most, other.most)
}

func (w *Waits) seconds(steps float64) float64 { return cmp.Or(w.StepS, 1e-9) * steps }

// MeanS is 0 if no packet has entered.
func (w *Waits) MeanS() float64 { return w.seconds(w.sum) / float64(max(w.Entered, 1)) }

// LongestS is exact.
func (w *Waits) LongestS() float64 { return w.seconds(w.most) }

// ExceededByS returns the wait that at most the given share of the packets exceed, rounded up by at most 2%.
func (w *Waits) ExceededByS(share float64) float64 {
	cell, above := len(w.counts)-1, 0.0
	for ; cell > 0; cell-- {
		above += float64(w.counts[cell])
		if above > share*float64(w.Entered) {
			break
		}
	}
	if cell == 0 { // it holds those that did not wait
		return 0
	}
	return w.seconds(min(math.Float64frombits(uint64(firstCell+cell+1)<<cellShift)-1, w.most))
}

// Waits replays a run through byte buffers of several sizes in one pass, so that their sums overlap in the processor.
func (l *Link) Waits(run Run, sizes []int64) []Waits {
	waits, lasts := make([]Waits, len(sizes)), make([]float64, len(sizes))
	for i, t := range run.TimesNS {
		now, bytes := float64(t-run.TimesNS[0])*l.RateBPS, float64(run.Lengths[i])
		for k, last := range lasts {
			done := departure(last, now, bytes)
			if later(done, now+float64(sizes[k])*workPerByte) {
				waits[k].Drops++
				continue
			}
			lasts[k] = done
			if last <= now {
				waits[k].counts[0]++
				waits[k].Entered++
			} else {
				waits[k].Add((last - now) / workPerByte)
			}
		}
	}
	for k := range waits {
		waits[k].StepS = 8 / l.RateBPS
	}
	return waits
}
