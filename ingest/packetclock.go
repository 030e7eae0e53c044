package ingest

import "github.com/bufferfit/bufferfit/ingest/internal/decode"

// A packetClock turns the stamps that one device wrote into packets into times.
//
// Such a clock is fine, but may wrap around, start anywhere or not run at all.
// The records' times are rough, but tell all three.
type packetClock struct {
	started bool
	// These are of the latest packet.
	stampNS, recordNS, timeNS int64
	// setLagNS is how far the clock was behind the records when it was set, at setAtNS.
	setLagNS, setAtNS int64
	// fullWord says that a counter of nanoseconds was seen to pass a second, and so wraps at 32 bits.
	fullWord bool
	// resets counts the times that the clock ran away from the records.
	resets int
}

const (
	// mostLagNS is more than a packet waits on its way to the file: NFLOG holds it up to a second.
	mostLagNS = 3e9
	// driftDivisor allows for clocks that are 200 parts in a million apart.
	driftDivisor = 5000
	dayNS        = int64(86400e9)
)

func distance(a, b int64) int64 { return max(a-b, b-a) }

// isDate says whether the stamp comes from a clock that has been set.
func isDate(stamp decode.Stamp, recordNS int64) bool {
	return stamp.PeriodNS == 0 && distance(stamp.NS, recordNS) < dayNS
}

// time returns when the device saw a packet that was recorded at recordNS.
func (c *packetClock) time(stamp decode.Stamp, recordNS int64) int64 {
	if stamp.Source == "" {
		return recordNS - (c.recordNS - c.timeNS)
	}
	timeNS := c.timeNS + c.step(stamp, recordNS)
	switch {
	case !c.started:
		timeNS = recordNS
		if isDate(stamp, recordNS) {
			timeNS = stamp.NS
		}
		c.started, c.setLagNS, c.setAtNS = true, recordNS-timeNS, recordNS
	case distance(recordNS-timeNS, c.setLagNS) > mostLagNS+distance(recordNS, c.setAtNS)/driftDivisor:
		timeNS, c.setAtNS = recordNS-c.setLagNS, recordNS
		c.resets++
	}
	c.stampNS, c.recordNS, c.timeNS = stamp.NS, recordNS, timeNS
	return timeNS
}

// step returns the time since the latest stamp, with as many whole periods as the records suggest.
func (c *packetClock) step(stamp decode.Stamp, recordNS int64) int64 {
	stepNS, periodNS := stamp.NS-c.stampNS, stamp.PeriodNS
	if periodNS == 0 {
		return stepNS
	}
	c.fullWord = c.fullWord || periodNS == 1e9 && stamp.NS >= periodNS
	if c.fullWord {
		periodNS = 1 << 32
	}
	missingNS := recordNS - c.recordNS - stepNS + periodNS/2
	periods := missingNS / periodNS
	if missingNS%periodNS < 0 {
		periods--
	}
	return stepNS + periods*periodNS
}

// A stampedRecord is a stamp with the time of the record that held it.
type stampedRecord struct {
	stamp    decode.Stamp
	recordNS int64
}

// keepsTime says whether the stamps of one device run as a clock does. If so, it
// also returns how far they stray from the records, by which to compare two readings.
func keepsTime(records []stampedRecord) (strayNS int64, ok bool) {
	const mostSqueeze = 200 // a burst may reach the collector over a link that much slower
	var clock packetClock
	var firstNS, latestNS int64
	forward, backward := 0, 0
	for i, r := range records {
		timeNS := clock.time(r.stamp, r.recordNS)
		switch {
		case i == 0:
			firstNS = timeNS
		case timeNS > latestNS:
			forward++
		case timeNS < latestNS:
			backward++
		}
		latestNS, strayNS = timeNS, max(strayNS, distance(timeNS, r.recordNS))
	}
	if !isDate(records[0].stamp, records[0].recordNS) {
		strayNS += dayNS
	}
	recordedNS := records[len(records)-1].recordNS - records[0].recordNS
	return strayNS, clock.resets == 0 && forward >= len(records)/4 && backward <= forward/2 && latestNS-firstNS >= recordedNS/mostSqueeze
}
