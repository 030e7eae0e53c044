package port

import "github.com/bufferfit/bufferfit/internal/simd"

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
		rest := run.Slice(first, len(run.TimesNS))
		taken, peak, peakWork := simd.BusyPeriod(rest.TimesNS, rest.Lengths, l.RateBPS, max(minPackets, 1), l.departures)
		if peak == len(l.departures) {
			l.ring(2 * peak)
			continue
		}
		periods = append(periods, Period{first, first + taken, peak, peakWork / workPerByte})
		first += taken
	}
	return periods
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
