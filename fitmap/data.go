package fitmap

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/model"
)

// data is a trace as gaps, each with the class of the packet that ends it.
type data struct {
	timesNS []int64
	// lengths is nil unless the fit is marked.
	lengths []uint32
	classes cluster.Classes
	// A time is known only to the clock's tick. Where many packets share one, each tick
	// is cut into parts, and its packets are spread over them at random.
	tickNS, parts       int64
	spread              spread
	shortestS, longestS float64
}

func newData(timesNS []int64) (*data, error) {
	d := &data{timesNS: timesNS, parts: 1}
	shortest, longest, ties := int64(math.MaxInt64), int64(0), 0
	for i := range d.gaps() {
		gap := timesNS[i+1] - timesNS[i]
		if gap < 0 {
			return nil, fmt.Errorf("packet %d is earlier than the one before it; sort them by time first", i+2)
		}
		shortest, longest = min(shortest, gap), max(longest, gap)
		if gap == 0 {
			ties++
		}
		for d.tickNS != 1 && gap != 0 {
			d.tickNS, gap = gap, d.tickNS%gap
		}
	}
	if longest == 0 {
		return nil, errors.New("all packets have the same time, so they have no rate; check the capture's time column")
	}
	shortest, longest = shortest/d.tickNS, longest/d.tickNS
	if float64(ties) > fewTies*float64(d.gaps()) {
		longest++
		d.parts = min(partsPerPacket*int64(len(timesNS)/(len(timesNS)-ties)), max(1<<60/longest, 1))
	}
	d.shortestS, d.longestS = d.seconds(shortest*d.parts), d.seconds(longest*d.parts)
	return d, nil
}

func (d *data) gaps() int   { return len(d.timesNS) - 1 }
func (d *data) events() int { return max(len(d.classes.MeanBytes), 1) }

// seconds takes a gap of no parts for half of one. The likelihood would have no bound otherwise.
func (d *data) seconds(parts int64) float64 { return max(float64(parts), 0.5) * d.partNS() / 1e9 }
func (d *data) partNS() float64             { return float64(d.tickNS) / float64(d.parts) }
func (d *data) gapS(i int) float64          { return d.seconds(d.gap(i)) }

// gap returns the parts of a tick between packet i and the next. It is not safe for concurrent use.
func (d *data) gap(i int) int64 {
	ticks := (d.timesNS[i+1] - d.timesNS[i]) / d.tickNS
	if d.parts == 1 {
		return ticks
	}
	before := d.spread.place(d.timesNS, i, d.parts)
	return ticks*d.parts + d.spread.place(d.timesNS, i+1, d.parts) - before
}

func (d *data) event(i int) int {
	if d.lengths == nil {
		return 0
	}
	return d.classes.Of(d.lengths[i+1])
}

func (d *data) ratePPS() float64 {
	return float64(d.gaps()) * 1e9 / float64(d.timesNS[d.gaps()]-d.timesNS[0])
}

// logLikelihood returns that of the first so many gaps, unrounded, for each gap.
//
// A gap is a whole number of half parts, so its exponential is a product of
// one tabulated matrix for each of its bytes.
func (d *data) logLikelihood(ctx context.Context, a model.Arrivals, gaps int) float64 {
	type factor struct {
		value    linalg.Real
		logScale float64
	}
	var table [8][256]factor
	d0, law := linalg.FromRows(a.D0), make([]float64, a.Phases())
	var events []linalg.Real
	for _, e := range a.Events {
		events = append(events, linalg.FromRows(e.D))
		linalg.AddScaled(law, 1, linalg.VecMul(a.Stationary(), linalg.FromRows(e.D)))
	}
	next, sum := make([]float64, len(linalg.Normalize(law))), 0.0
	apply := func(m []float64) {
		clear(next)
		simd.MulAdd(simd.Block{Data: next}, simd.Block{Data: law}, simd.Block{Data: m, Stride: len(law)}, 1, len(law), len(law))
		law, next = next, law
	}
	for i := 0; i < gaps && (i%(1<<16) != 0 || ctx.Err() == nil); i++ {
		halves := max(2*uint64(d.gap(i)), 1)
		for place := 0; halves > 0; place, halves = place+1, halves>>8 {
			f := &table[place][halves&255]
			if f.value.Rows == 0 {
				f.value, f.logScale = linalg.ScaledExp(d0, math.Ldexp(float64(halves&255)*d.partNS()/2e9, 8*place))
			}
			apply(f.value.Data)
			sum += f.logScale
		}
		apply(events[d.event(i)].Data)
		if total := linalg.Sum(law); !(total > 1e-30 && total < 1e30) { // logarithms are dear, so the law is scaled only now and then
			linalg.Scale(law, 1/total)
			sum += math.Log(total)
		}
	}
	return (sum + math.Log(linalg.Sum(law))) / float64(gaps)
}
