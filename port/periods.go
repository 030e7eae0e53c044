package port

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
func (l *Link) Periods(run Run, minPackets int) (periods []Period) {
	for first := 0; first < len(run.TimesNS); {
		period := l.nextPeriod(run.Slice(first, len(run.TimesNS)), minPackets)
		period.First, period.End = first, first+period.End
		periods, first = append(periods, period), period.End
	}
	return periods
}

func (l *Link) nextPeriod(run Run, minPackets int) Period {
	start, rate, times := run.TimesNS[0], l.RateBPS, run.TimesNS
	lengths := run.Lengths[:len(times)]
	// The peak in packets grows when the packet that many places back is still
	// there. Following that one packet needs no memory of the others.
	peak, peakWork, last := 1, 0.0, 0.0
	behind := float64(lengths[0]) * workPerByte // when packet i - peak departs
	end := len(times)
	for i, t := range times {
		now := float64(t-start) * rate
		if i >= minPackets && now >= last {
			end = i
			break
		}
		last = departure(last, now, float64(lengths[i]))
		if last-now > peakWork { // seldom, which makes this quicker than max
			peakWork = last - now
		}
		switch {
		case i == 0:
		case later(behind, now):
			peak++
		default:
			next := i + 1 - peak
			behind = departure(behind, float64(times[next]-start)*rate, float64(lengths[next]))
		}
	}
	return Period{End: end, PeakPackets: peak, PeakBytes: peakWork / workPerByte}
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
