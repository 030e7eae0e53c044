package demand

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/trace"
)

// A Point is where a capture was taken. The zero value leaves that to be inferred.
type Point uint8

// The two sides of a port.
const (
	Before Point = 1 + iota
	Behind
)

func (p Point) String() string { return [...]string{"auto", "before", "behind"}[p%3] }

// ParsePoint reads what String writes.
func ParsePoint(text string) (Point, error) {
	for p := range Behind + 1 {
		if strings.EqualFold(text, p.String()) {
			return p, nil
		}
	}
	return 0, fmt.Errorf("%q is not a side of the port; give auto, before or behind", text)
}

// A port's real rate may be this far from its nominal one, by framing or by a provider's rounding.
const leastOfNominal, mostOfNominal = 0.7, 1.15

// upstreamRate returns the rate of the port that the packets have left, if that can be the one in question, and else 0.
//
// Every capture is behind some link. One of about the given rate is the port. A faster one only feeds it.
// A slower one is a port that is to be replaced, unless the rate is known, and only if it dropped packets.
func (r *reading) upstreamRate(setting Setting, queue *trace.Trace) float64 {
	const fewFills = 20
	if setting.Today.Traits().SeveralPorts { // the rate that their packets keep together is that of the link that feeds them
		return 0
	}
	givenBPS, rateBPS := setting.Today.RateBPS, r.busyBPS
	if rateBPS == 0 || setting.Point == Behind {
		return rateBPS
	}
	nominal := rateBPS >= leastOfNominal*givenBPS
	replaced := !setting.TodayKnown && len(r.fills) >= fewFills
	if rateBPS > mostOfNominal*givenBPS && (givenBPS > 0 || !replaced) || !nominal && !replaced {
		return 0
	}
	if len(trace.CheckAgainstLink(queue, rateBPS)) == 0 {
		return 0
	}
	return rateBPS
}

// busyRate returns the rate that trains of packets keep most often, among the fast ones, or 0 if they are too few.
// It prefers the given rate to one that it cannot tell from it.
func (r *reading) busyRate(givenBPS float64) float64 {
	const leastPackets, leastTrains, ticks, width = 16, 8, 30, 1.02
	var ratesBPS []float64
	bytes, first := 0.0, 0
	for row := 1; row < len(r.TimesNS); row++ {
		bytes += float64(r.Lengths[row-1]+r.Lengths[row]) / 2
		if ns := r.TimesNS[row] - r.TimesNS[first]; row-first >= leastPackets && ns > ticks*r.tickNS {
			ratesBPS = append(ratesBPS, 8e9*bytes/float64(ns))
			bytes, first = 0, row
		}
	}
	if len(ratesBPS) < leastTrains {
		return 0
	}
	slices.Sort(ratesBPS)
	fastBPS := ratesBPS[len(ratesBPS)*99/100]
	slowest, _ := slices.BinarySearch(ratesBPS, fastBPS/2)
	var densest []float64
	for i := slowest; i < len(ratesBPS); i++ {
		if end, _ := slices.BinarySearch(ratesBPS, width*ratesBPS[i]); end-i >= len(densest) {
			densest = ratesBPS[i:end]
		}
	}
	if math.Abs(median(densest)/givenBPS-1) < (width-1)/2 {
		return givenBPS
	}
	return median(densest)
}
