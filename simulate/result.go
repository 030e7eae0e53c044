package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// Parts is the number of equal parts, by captured packets, for which a run also counts apart.
const Parts = 8

// A Result is what one run gives, or a statistic of that over several.
type Result struct {
	Part
	LossRatio float64 `json:"loss_ratio"`
	// Utilisation is the share of the capture's time for which the port was sending.
	Utilisation float64 `json:"utilisation"`
	// ThroughputBPS is the rate at which the port sent in the half second around a byte, on average.
	ThroughputBPS float64 `json:"throughput_bps"`
	// Episodes counts the runs of drops that an empty queue keeps apart.
	Episodes float64 `json:"-"`
	// WaitS is the time before a packet's own service.
	WaitS Times `json:"wait_s"`
	// TransferS is the time from a request to the last byte of its answer,
	// without the server's own: from when a message is written until it is acknowledged.
	TransferS Times `json:"transfer_s"`
	// Parts counts each packet with the part of the capture that its data came from.
	Parts [Parts]Part `json:"-"`
	// Unfinished says that the run was stopped at its bound, with data still to send.
	Unfinished bool `json:"unfinished,omitzero"`
	// peak is the most that the port held under tail drop, by unit. Of several runs, it is the most of any.
	peak [port.Bytes + 1]int64
}

// A Part counts packets at the port.
type Part struct {
	Offered float64 `json:"offered"`
	Dropped float64 `json:"dropped"`
}

func (p Part) lossRatio() float64 { return p.Dropped / max(p.Offered, 1) }

// Times sums up times in seconds. The quantiles are rounded up by at most 2%.
type Times struct {
	Mean    float64 `json:"mean"`
	P50     float64 `json:"p50"`
	P99     float64 `json:"p99"`
	Longest float64 `json:"longest"`
}

func timesOf(w *port.Waits) Times {
	return Times{w.MeanS(), w.ExceededByS(0.5), w.ExceededByS(0.01), w.LongestS()}
}

// figures returns all of its numbers.
func (r *Result) figures() []*float64 {
	all := []*float64{&r.Offered, &r.Dropped, &r.LossRatio, &r.Utilisation, &r.ThroughputBPS, &r.Episodes}
	for _, t := range []*Times{&r.WaitS, &r.TransferS} {
		all = append(all, &t.Mean, &t.P50, &t.P99, &t.Longest)
	}
	for i := range r.Parts {
		all = append(all, &r.Parts[i].Offered, &r.Parts[i].Dropped)
	}
	return all
}

// meanAndSpread returns the mean of each figure, and its standard deviation.
func meanAndSpread(results []Result) (mean, spread Result) {
	means, spreads, runs := mean.figures(), spread.figures(), float64(len(results))
	for before, r := range results { // a running mean, so that equal figures have no spread at all
		mean.Unfinished = mean.Unfinished || r.Unfinished
		for unit, peak := range r.peak {
			mean.peak[unit] = max(mean.peak[unit], peak)
		}
		for i, figure := range r.figures() {
			*means[i] += (*figure - *means[i]) / float64(before+1)
		}
	}
	for _, r := range results {
		for i, figure := range r.figures() {
			*spreads[i] = math.Hypot(*spreads[i], (*figure-*means[i])/math.Sqrt(max(runs-1, 1)))
		}
	}
	return mean, spread
}

// A meter counts what happens in a run.
type meter struct {
	offered          int
	parts            [Parts]struct{ offered, dropped int }
	waits, transfers port.Waits
	// partsPerRow is a fraction of 2⁴⁰.
	partsPerRow uint64
	// sentBytes counts what left by lastNS, the end of the capture.
	sentBytes       int64
	firstNS, lastNS int64
	throughput      throughput
}

const partBits = 40

func newMeter(d *flows.Demand) meter {
	return meter{partsPerRow: Parts << partBits / uint64(len(d.TimesNS)), firstNS: d.TimesNS[0], lastNS: d.TimesNS[len(d.TimesNS)-1]}
}

func (m *meter) offer(row uint32) (part int) {
	part = int(uint64(row) * m.partsPerRow >> partBits % Parts)
	m.offered++
	m.parts[part].offered++
	return part
}

func (m *meter) drop(p port.Packet) {
	m.parts[tag(p.Tag).part()].dropped++
	m.waits.Dropped(p)
}

func (m *meter) send(p port.Packet, startNS, endNS int64) {
	m.waits.Sent(p, startNS, endNS)
	m.throughput.add(endNS, float64(p.Bytes))
	if endNS <= m.lastNS {
		m.sentBytes += int64(p.Bytes)
	}
}

func (m *meter) result(rateBPS float64) Result {
	r := Result{WaitS: timesOf(&m.waits), TransferS: timesOf(&m.transfers)}
	for i, part := range m.parts {
		r.Parts[i] = Part{float64(part.offered), float64(part.dropped)}
		r.Offered, r.Dropped = r.Offered+r.Parts[i].Offered, r.Dropped+r.Parts[i].Dropped
	}
	r.LossRatio, r.Episodes, r.ThroughputBPS = r.lossRatio(), float64(m.waits.Episodes), min(m.throughput.bps(), rateBPS)
	r.Utilisation = min(8e9*float64(m.sentBytes)/rateBPS/float64(max(m.lastNS-m.firstNS, 1)), 1)
	return r
}

// throughput weighs the rate of each interval by its bytes, so that idle times do not count.
type throughput struct {
	endNS int64
	// bytes is of the current interval, and the sums are of those before.
	bytes, sum, sumOfSquares float64
}

const throughputIntervalNS = 500e6

func (t *throughput) add(nowNS int64, bytes float64) {
	if nowNS >= t.endNS || t.bytes == 0 {
		t.sum += t.bytes
		t.sumOfSquares += t.bytes * t.bytes
		t.bytes, t.endNS = 0, nowNS+throughputIntervalNS
	}
	t.bytes += bytes
}

func (t *throughput) bps() float64 {
	return 8e9 / throughputIntervalNS * (t.sumOfSquares + t.bytes*t.bytes) / max(t.sum+t.bytes, 1)
}
