// Package replay drives a router's buffer with a capture's own packets.
//
// Its senders do not react to what is dropped; those of package simulate do.
package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/search"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/port"
)

// A Unit is what a buffer's size counts.
type Unit = port.Unit

// The units that a replay takes.
const (
	Packets Unit = port.Packets
	Bytes   Unit = port.Bytes
)

// A Replay is one capture offered to one link. It is safe for concurrent use.
type Replay struct {
	run     port.Run
	rateBPS float64
	periods []port.Period
}

// periodPackets keeps the list of periods small beside the capture.
const periodPackets = 64

// New prepares to replay packets, sorted by time, onto a link. It keeps the slices without copying them.
func New(timesNS []int64, lengths []uint32, rateBPS float64) (*Replay, error) {
	switch {
	case len(timesNS) == 0 || len(lengths) != len(timesNS):
		return nil, fmt.Errorf("a replay needs a length for each packet, and has %d times and %d lengths", len(timesNS), len(lengths))
	case !(rateBPS > 0) || math.IsInf(rateBPS, 0):
		return nil, fmt.Errorf("the link rate is %g b/s; give one above 0", rateBPS)
	case !slices.IsSorted(timesNS):
		return nil, errors.New("the packets are out of order; sort them by time first")
	}
	r := &Replay{run: port.Run{TimesNS: timesNS, Lengths: lengths}, rateBPS: rateBPS}
	r.periods = r.link().Periods(r.run, periodPackets)
	return r, nil
}

func (r *Replay) link() *port.Link { return &port.Link{RateBPS: r.rateBPS} }

// Loss is what a buffer drops of a capture.
type Loss struct {
	Dropped int     `json:"dropped"`
	Ratio   float64 `json:"loss_ratio"`
	// Episodes counts the busy periods with a drop: the independent evidence behind Ratio.
	Episodes int `json:"loss_episodes"`
}

// Loss replays the capture through a buffer of the given size.
func (r *Replay) Loss(unit Unit, size int64) Loss {
	return r.lossOf(r.tally(r.link(), unit, size, math.MaxInt))
}

func (r *Replay) lossOf(tally port.Tally) Loss {
	return Loss{tally.Dropped, float64(tally.Dropped) / float64(len(r.run.TimesNS)), tally.Episodes}
}

// tally replays the periods that can overflow, and gives up past enough drops.
func (r *Replay) tally(link *port.Link, unit Unit, size int64, enough int) (total port.Tally) {
	if size < 1 {
		return port.Tally{Dropped: len(r.run.TimesNS), Episodes: 1}
	}
	for _, p := range r.periods {
		switch {
		case unit == Packets && int64(p.PeakPackets) > size:
			total.Add(link.Packets(r.run.Slice(p.First, p.End), int(size)))
		case unit == Bytes && p.PeakBytes > float64(size):
			total.Add(link.Bytes(r.run.Slice(p.First, p.End), float64(size)))
		}
		if total.Dropped > enough {
			break
		}
	}
	return total
}

func peak(p port.Period, unit Unit) int64 {
	if unit == Packets {
		return int64(p.PeakPackets)
	}
	return int64(math.Ceil(p.PeakBytes))
}

// Overflowing returns the periods in which a buffer of the given size drops packets. For 0 packets, those are all.
func (r *Replay) Overflowing(unit Unit, size int64) []port.Period {
	return slices.DeleteFunc(slices.Clone(r.periods), func(p port.Period) bool { return peak(p, unit) <= size })
}

// Peak returns the size at which nothing is dropped.
func (r *Replay) Peak(unit Unit) (size int64) {
	for _, p := range r.periods {
		size = max(size, peak(p, unit))
	}
	return max(size, 1)
}

// Needed returns the smallest buffer that drops at most the target share of packets.
//
// Loss does not always fall as a buffer grows: room for one more long packet
// can cost several short ones. So after a bisection it also tries the sizes
// just below: 16 packets, or two of the longest packets in 32 steps.
func (r *Replay) Needed(ctx context.Context, unit Unit, target float64) (int64, error) {
	if !(target >= 0 && target < 1) {
		return 0, fmt.Errorf("the loss target is %g; give a share from 0 to below 1", target)
	}
	curve, goal := r.curve(unit, target)
	goal.Lasting = 1
	found, err := curve.Find(ctx, goal)
	step, probes := int64(1), int64(16)
	if unit == Bytes {
		step, probes = max(int64(slices.Max(r.run.Lengths))/16, 1), 32
	}
	var ahead []Loss
	for size := found.Meets - step; size > 0 && size >= found.Meets-probes*step && ctx.Err() == nil; size -= step {
		if len(ahead) == 0 {
			ahead = r.Curve(unit, []int64{size, size - step, size - 2*step, size - 3*step})
		}
		curve.Add(size, capped(ahead[0].Dropped, int(goal.Loss)))
		ahead = ahead[1:]
		if lower := curve.Read(goal); lower.Meets == size {
			found = lower
		}
	}
	if err == nil {
		found, err = curve.Find(ctx, goal)
	}
	return found.Meets, err
}

// Estimate is Needed to about 1%, at a fraction of the cost.
func (r *Replay) Estimate(ctx context.Context, unit Unit, target float64) int64 {
	curve, goal := r.curve(unit, target)
	goal.Within = 1.01
	found, _ := curve.Find(ctx, goal) // the caller sees that ctx has ended
	return found.Meets
}

// A replay that drops so many times what is allowed tells little, so it is given up.
const farOver = 3

func capped(dropped, allowed int) float64 {
	if dropped > farOver*allowed {
		return math.Inf(1)
	}
	return float64(dropped)
}

// curve counts drops.
func (r *Replay) curve(unit Unit, target float64) (*search.Curve, search.Goal) {
	link, allowed := r.link(), r.allowed(target)
	c := &search.Curve{Least: 1, Most: r.Peak(unit), Try: func(size int64) (float64, error) {
		return capped(r.tally(link, unit, size, farOver*allowed).Dropped, allowed), nil
	}}
	c.Add(c.Most, 0)
	return c, search.Goal{Loss: float64(allowed)}
}

// Curve returns the loss of each size, from 1 up. Several sizes in bytes share a pass.
func (r *Replay) Curve(unit Unit, sizes []int64) []Loss {
	losses, bytes := make([]Loss, 0, len(sizes)), []float64{}
	for _, size := range sizes {
		if unit == Bytes {
			bytes = append(bytes, float64(max(size, 1)))
		} else {
			losses = append(losses, r.Loss(unit, max(size, 1)))
		}
	}
	for group := range slices.Chunk(bytes, simd.Buckets) {
		totals, least := make([]port.Tally, len(group)), slices.Min(group)
		for _, p := range r.periods {
			if p.PeakBytes > least {
				dropped, episodes := simd.DropBytes(r.run.TimesNS[p.First:p.End], r.run.Lengths[p.First:p.End], r.rateBPS, group...)
				for k := range totals {
					totals[k].Add(port.Tally{Dropped: dropped[k], Episodes: episodes[k]})
				}
			}
		}
		for _, total := range totals {
			losses = append(losses, r.lossOf(total))
		}
	}
	return losses
}

// allowed returns the most drops that meet a target.
func (r *Replay) allowed(target float64) int {
	return int(target * float64(len(r.run.TimesNS)) * (1 + 1e-12))
}

// MostPackets returns a buffer of limit packets, or the first below it on ever longer steps, in which none waits
// longer than so many seconds.
func (r *Replay) MostPackets(ctx context.Context, limit int64, waitS float64) int64 {
	mostBytes := waitS * r.rateBPS / 8
	keeps := func(size int64) bool {
		fifo := port.NewFIFO(r.rateBPS, port.Size{Unit: Packets, N: size})
		for _, p := range r.periods {
			fifo.Reset()
			for i := p.First; i < p.End && p.PeakBytes > mostBytes; i++ {
				ahead, admitted := fifo.Offer(float64(r.run.TimesNS[i]-r.run.TimesNS[p.First]), float64(r.run.Lengths[i]))
				if admitted && ahead > mostBytes {
					return false
				}
			}
		}
		return true
	}
	// So many of the longest packets are sure to keep it.
	sure, size := int64(mostBytes/float64(max(slices.Max(r.run.Lengths), 1))), limit
	for step := size / 100; size > sure && ctx.Err() == nil && !keeps(size); step += step / 2 {
		size = max(size-max(step, 1), sure)
	}
	return max(size, 1)
}
