package table

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// This file judges the columns by all their values, once the text is read.

// A course is how the values of a column run.
type course struct {
	rows, rises, falls int
	// behind counts the values that are less than an earlier one. atLeast and atMost count those that equal the extremes.
	behind, atLeast, atMost int
	// runs counts the stretches of equal values that have ended, and run is the length of the open one.
	runs, oddRuns, run  int
	latest, least, most int64
	sum                 float64
}

func (c *course) add(value int64) {
	switch {
	case c.rows == 0:
		c.least, c.most = value, value
	case value > c.latest:
		c.rises++
	case value < c.latest:
		c.falls++
	}
	if c.rows > 0 && value != c.latest {
		c.runs, c.oddRuns, c.run = c.runs+1, c.oddRuns+c.run%2, 0
	}
	switch {
	case value > c.most:
		c.most, c.atMost = value, 1
	case value == c.most:
		c.atMost++
	default:
		c.behind++
	}
	if value < c.least {
		c.least, c.atLeast = value, 1
	} else if value == c.least {
		c.atLeast++
	}
	c.rows, c.run, c.latest, c.sum = c.rows+1, c.run+1, value, c.sum+float64(value)
}

// checkCourses holds the readings of the columns against all their values.
func (r *Reader) checkCourses() error {
	const manyRows = 100
	t := &r.times
	if t.rows < enoughRows {
		return r.checkLengths()
	}
	// Gaps crowd toward 0, where times that are out of order spread over their span.
	crowded := t.least >= 0 && t.behind > t.rows/2 && t.falls > max(t.rows/100, 2) && t.sum/float64(t.rows) < float64(t.most)/5
	constant := t.rows >= manyRows && t.atMost >= t.rows-1 && t.most > 0 && t.most < 1e9
	if t.rows >= manyRows && !r.hasUnit && !r.wholeTimes {
		r.doubtSeconds()
	}
	switch {
	case r.readsGaps() && t.rises >= enoughRows && t.falls <= t.rises/100:
		return errors.New("its gaps only ever rise, so they are times; put the header time,length above times and lengths")
	case r.readsGaps():
	case crowded:
		return errors.New("its times do not rise, and look like gaps; " +
			"if they are, name their column gap, or export the times since the first packet")
	case constant || t.falls > t.rows/4 && t.falls < t.rows*3/4:
		r.Warn(diag.TimesLikeGaps, "if they are gaps, put the header gap,length above them",
			"the times stand still or go up and down, as gaps would, and are sorted as times")
	}
	return r.checkLengths()
}

// doubtSeconds warns of times that are no dates, and leave the link nearly idle without even one burst.
func (r *Reader) doubtSeconds() {
	const slowGapNS, burstGapNS, earliestDateNS = 50e6, 100e3, 5e17
	t := &r.times
	spanNS := float64(t.most - t.least)
	if r.readsGaps() {
		spanNS = t.sum
	}
	if gapNS := spanNS / float64(t.rows); gapNS > slowGapNS && r.leastGapNS > burstGapNS && t.least < earliestDateNS {
		r.Warn(diag.UnitAssumed, nameTheUnit, "the times have no unit and are taken as seconds, which leaves %s between packets; "+
			"they may be milliseconds or microseconds", units.Seconds(gapNS/1e9))
	}
}

func (r *Reader) checkLengths() error {
	const fullFrame = wire.EthernetHeaderBytes + wire.EthernetMTU
	l := &r.lengths
	// A test stream may have one of the rounder sizes throughout, but then has no shorter packets.
	usualSnaplen := slices.Contains([]int64{68, 96, 128}, l.most) ||
		slices.Contains([]int64{64, 80, 100, 256}, l.most) && l.rows-l.atMost > l.rows/20
	switch {
	case l.rows < enoughRows:
	case r.lengthKind == capturedLength && l.most < fullFrame && l.atMost > l.rows/20:
		return fmt.Errorf("its lengths are what was captured of each packet, at most %d bytes; %s", l.most, ExportPackets)
	case r.lengthKind == someLength && usualSnaplen && l.atMost > l.rows/4:
		r.Warn(diag.LengthsUnderstated, ExportPackets+"; if the lengths are whole, name their column frame.len",
			"%s of the lengths are %d bytes and none is more, as if they were what a snaplen kept",
			units.Share(float64(l.atMost)/float64(l.rows)), l.most)
	}
	r.doubtMirror()
	if skipped := r.withoutIP; skipped > l.rows/10 {
		r.Warn(diag.MissingPackets, ExportPackets,
			"%s have no IP length, as with IPv6 in ip.len, and are missing from the load", units.Plural(skipped, "row"))
	}
	return nil
}

// checkFrameNumber refuses gaps that count from frames that a display filter has hidden.
func (r *Reader) checkFrameNumber() error {
	number, ok := parseFixed(r.value(numberRole), '.', 0)
	if ok && r.frameNumber > 0 && number > r.frameNumber+1 {
		return errors.New("frames before this one are hidden, and its gap counts from the last of them; " +
			"export frame.time_delta_displayed or frame.time_epoch instead")
	}
	r.frameNumber = number
	return nil
}
