package advise

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

func (l *link) findBursts() []Burst {
	const count = 5
	timesNS, lengths := l.trace.TimesNS(), l.trace.Lengths()
	bursts := []Burst{}
	for _, c := range (&port.Link{RateBPS: l.rateBPS}).HighestClimbs(l.run(), count) {
		fromNS, toNS := timesNS[c.First], timesNS[c.Last]
		b := Burst{
			AtS: float64(fromNS-timesNS[0]) / 1e9, DurationS: float64(toNS-fromNS) / 1e9,
			Packets: c.Last + 1 - c.First, PeakBytes: int64(math.Ceil(c.PeakBytes)),
		}
		for _, length := range lengths[c.First : c.Last+1] {
			b.Bytes += int64(length)
		}
		// An earlier time counts from something else, such as the start of the capture.
		if date := time.Unix(0, fromNS).UTC(); date.Year() >= 1985 {
			b.Date = date.Format("2006-01-02T15:04:05.000Z")
		}
		if r, err := replay.New(timesNS[c.First:c.Last+1], lengths[c.First:c.Last+1], l.rateBPS); err == nil && l.today().N > 0 {
			b.Dropped = new(r.Loss(l.today().Unit, l.today().N).Dropped)
		}
		if l.trace.FlowIndexes() != nil {
			b.attribute(l.trace, c)
		}
		bursts = append(bursts, b)
	}
	return bursts
}

// A source is an address with the field that Wireshark has it in.
type source struct{ field, address string }

func sourceOf(f *trace.Flow) source {
	switch ip := f.Src.IP(); {
	case !ip.IsValid():
		return source{"eth.src", f.SrcMAC.String()}
	case ip.Unmap().Is4():
		return source{"ip.src", f.Src.String()}
	}
	return source{"ipv6.src", f.Src.String()}
}

// attribute finds who sent a burst. Of a long one it takes a sample, which bounds the memory in a flood.
func (b *Burst) attribute(t *trace.Trace, c port.Climb) {
	const mostSamples, mostSenders = 1 << 14, 3
	byFlow, total := map[uint32]int64{}, int64(0)
	samples, rng := int64(min(b.Packets, mostSamples)), rand.New(rand.NewPCG(0, 0))
	for i := range samples {
		from, to := i*int64(b.Packets)/samples, (i+1)*int64(b.Packets)/samples
		row := c.First + int(from+rng.Int64N(to-from))
		byFlow[t.FlowIndexes()[row]] += int64(t.Lengths()[row])
		total += int64(t.Lengths()[row])
	}
	bySource := map[source]int64{}
	for flow, bytes := range byFlow {
		if from := sourceOf(&t.Flows()[flow]); from.address != "" {
			bySource[from] += bytes
		}
	}
	if len(bySource) == 0 {
		return
	}
	carried := int64(0)
	for _, bytes := range slices.Backward(slices.Sorted(maps.Values(byFlow))) {
		if carried*10 < total*9 {
			b.Flows, carried = b.Flows+1, carried+bytes
		}
	}
	sources := slices.SortedFunc(maps.Keys(bySource), func(x, y source) int {
		return cmp.Or(cmp.Compare(bySource[y], bySource[x]), cmp.Compare(x.address, y.address))
	})
	var tests []string
	for i, from := range sources[:min(len(sources), mostSenders)] {
		if share := float64(bySource[from]) / float64(total); i == 0 || share >= 0.01 {
			b.Senders, tests = append(b.Senders, Sender{from.address, share}), append(tests, from.field+" == "+from.address)
		}
	}
	// Whole microseconds, rounded outward, hold for a clock of any resolution.
	epoch := func(us int64) string { return fmt.Sprintf("%d.%06d", us/1e6, us%1e6) }
	fromUS, toUS := max(t.TimesNS()[c.First], 0)/1e3, (max(t.TimesNS()[c.Last], 0)+999)/1e3
	b.TimeFilter = fmt.Sprintf("frame.time_epoch >= %s && frame.time_epoch <= %s", epoch(fromUS), epoch(toUS))
	b.Filter = fmt.Sprintf("%s && (%s)", b.TimeFilter, strings.Join(tests, " || "))
}
