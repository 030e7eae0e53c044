package simulate

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// Parts is the number of equal parts, by captured packets, for which a run also counts apart.
const Parts = 8

// A Result is what one run gives, or a statistic of that over several.
type Result struct {
	Part
	LossRatio float64 `json:"loss_ratio"`
	// MarkedRatio is the share of the packets that the port marks with ECN.
	MarkedRatio float64 `json:"marked_ratio"`
	// Utilisation is the share of the capture's time for which the port was sending.
	Utilisation float64 `json:"utilisation"`
	// ThroughputBPS is the rate at which the port sent in the half second around a byte, on average.
	ThroughputBPS float64 `json:"throughput_bps"`
	// Episodes counts the runs of drops that an empty queue keeps apart.
	Episodes float64 `json:"-"`
	// WaitS is the time before a packet's own service.
	WaitS Times `json:"wait_s"`
	// LightWaitS is the same for the LightPackets, of calls and other flows that stay within 1 Mb/s. There are none if they are under 1% of all.
	LightWaitS   Times   `json:"light_wait_s"`
	LightPackets float64 `json:"light_packets"`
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

func (t *Times) figures() []*float64 { return []*float64{&t.Mean, &t.P50, &t.P99, &t.Longest} }

// figures returns all of its numbers.
func (r *Summary) figures() []*float64 {
	all := []*float64{&r.Offered, &r.Dropped, &r.LossRatio, &r.MarkedRatio, &r.LightPackets, &r.Utilisation, &r.ThroughputBPS, &r.Episodes}
	for i := range r.Parts {
		all = append(all, &r.Parts[i].Offered, &r.Parts[i].Dropped)
	}
	return slices.Concat(all, r.WaitS.figures(), r.LightWaitS.figures(), r.TransferS.figures(), r.Breakdown.figures())
}

// summarize returns the mean of each figure of some runs, and its standard deviation.
func summarize(results []Summary) Summary {
	mean, runs := Summary{Runs: len(results)}, float64(len(results))
	mean.Queues, mean.ByDSCP = slices.Clone(results[0].Queues), slices.Clone(results[0].ByDSCP)
	means := mean.figures()
	for before, r := range results { // a running mean, so that equal figures have no spread at all
		mean.Unfinished = mean.Unfinished || r.Unfinished
		for unit, peak := range r.peak {
			mean.peak[unit] = max(mean.peak[unit], peak)
		}
		for i, figure := range r.figures() {
			*means[i] += (*figure - *means[i]) / float64(before+1)
		}
	}
	var spread Summary
	spreads := spread.figures()
	for _, r := range results {
		for i, figure := range r.figures()[:len(spreads)] {
			*spreads[i] = math.Hypot(*spreads[i], (*figure-*means[i])/math.Sqrt(max(runs-1, 1)))
		}
	}
	mean.Spread = spread.Result
	return mean
}

// A meter counts what happens in a run.
type meter struct {
	demand           *flows.Demand
	sorter           sorter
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

func newMeter(d *flows.Demand, k kinds, p port.Port) meter {
	return meter{
		demand: d, sorter: newSorter(k, p), partsPerRow: Parts << partBits / uint64(len(d.TimesNS)),
		firstNS: d.TimesNS[0], lastNS: d.TimesNS[len(d.TimesNS)-1],
	}
}

// offer counts a copy of a captured packet, and fills it in as a port takes it.
// Packets go by pointer from here on: copying them took a third of a run's time.
func (m *meter) offer(p *port.Packet, row uint32, arrivalNS int64, t tag) {
	d := m.demand
	part := int(uint64(row) * m.partsPerRow >> partBits % Parts)
	m.offered++
	m.parts[part].offered++
	if d.TOS != nil {
		*p = d.Packet(row)
	} else if d.Flows != nil {
		p.Flow = d.Flows[row]
	}
	p.ArrivalNS, p.Bytes, p.Tag = arrivalNS, d.Lengths[row], uint64(t.inPart(part))
	if t&notECTTag != 0 {
		p.TOS = p.DSCP() << 2
	}
}

// Dropped implements port.Observer.
func (m *meter) Dropped(p port.Packet) {
	m.parts[tag(p.Tag).part()].dropped++
	m.waits.Dropped(p)
	m.sorter.drop(&p)
}

// Sent implements port.Observer.
func (m *meter) Sent(p port.Packet, startNS, endNS int64) { m.sent(&p, startNS, endNS) }

func (m *meter) sent(p *port.Packet, startNS, endNS int64) {
	m.waits.Sent(port.Packet{ArrivalNS: p.ArrivalNS}, startNS, endNS)
	m.throughput.add(endNS, float64(p.Bytes))
	if endNS <= m.lastNS {
		m.sentBytes += int64(p.Bytes)
	}
	if m.sorter.sorts {
		m.sorter.send(p, startNS)
	}
}

func (m *meter) summary(rateBPS float64) Summary {
	r := Result{WaitS: timesOf(&m.waits), TransferS: timesOf(&m.transfers), LightWaitS: timesOf(&m.sorter.lightWaits)}
	for i, part := range m.parts {
		r.Parts[i] = Part{float64(part.offered), float64(part.dropped)}
		r.Offered, r.Dropped = r.Offered+r.Parts[i].Offered, r.Dropped+r.Parts[i].Dropped
	}
	r.LossRatio, r.Episodes, r.ThroughputBPS = r.lossRatio(), float64(m.waits.Episodes), min(m.throughput.bps(), rateBPS)
	r.MarkedRatio, r.LightPackets = float64(m.sorter.marked)/max(r.Offered, 1), float64(m.sorter.lightWaits.Entered)
	r.Utilisation = min(8e9*float64(m.sentBytes)/rateBPS/float64(max(m.lastNS-m.firstNS, 1)), 1)
	return Summary{Runs: 1, Result: r, Breakdown: m.sorter.breakdown(r)}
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
