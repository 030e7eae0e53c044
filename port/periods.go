package port

import "math"

// A Period is one or more whole busy periods of a buffer without limit. Every
// finite buffer is empty at its start too, and drops nothing in it unless it is
// smaller than the peak: so a replay can skip most of a capture.
type Period struct {
	First, End  int
	PeakPackets int
	PeakBytes   float64
}

// Periods cuts a run, where a buffer without limit is empty, into periods of
// at least minPackets. Only the last may end with packets still queued.
func (l *Link) Periods(run Run, minPackets int) []Period {
	periods := make([]Period, 0, 1+len(run.TimesNS)/max(minPackets, 64))
	l.ring(1)
	for first := 0; first < len(run.TimesNS); {
		period := l.nextPeriod(run.Slice(first, len(run.TimesNS)), minPackets)
		period.First, period.End = first, first+period.End
		periods, first = append(periods, period), period.End
	}
	return periods
}

func (l *Link) nextPeriod(run Run, minPackets int) Period {
	start, rate, departures := run.TimesNS[0], l.RateBPS, l.departures
	lengths, mask := run.Lengths[:len(run.TimesNS)], len(departures)-1
	peak, peakWorkBits, last, end := 1, uint64(0), 0.0, len(lengths)
	departures[mask] = 0 // nothing is before the first packet
	for i, t := range run.TimesNS {
		now := float64(start-t) * rate // times are negated, since the min of floats is quicker than their max
		if i >= minPackets && now <= last {
			end = i
			break
		}
		last = min(last, now) - float64(lengths[i])*workPerByte
		// Positive numbers are in the order of their bits, whose maximum takes no branch.
		peakWorkBits = max(peakWorkBits, math.Float64bits(now-last))
		// The peak in packets grows when the packet that many places back is still there.
		if departures[(i-peak)&mask] < now*tieSlack {
			if peak++; peak > mask {
				l.ring(2 * peak)
				return l.nextPeriod(run, minPackets)
			}
		}
		departures[i&mask] = last
	}
	return Period{End: end, PeakPackets: peak, PeakBytes: math.Float64frombits(peakWorkBits) / workPerByte}
}

// FirstOverflow returns the index of the packet that first fills a packet
// buffer, or that first does not fit a byte buffer; or -1 if none does.
func (l *Link) FirstOverflow(run Run, size Size) int {
	if size == (Size{Packets, 1}) {
		return 0
	}
	if size.Unit == Packets {
		size.N-- // the packet that fills a buffer is the first that one place less would drop
	}
	fifo := NewFIFO(l.RateBPS, size)
	for i, t := range run.TimesNS {
		if _, admitted := fifo.Offer(float64(t-run.TimesNS[0]), float64(run.Lengths[i])); !admitted {
			return i
		}
	}
	return -1
}
