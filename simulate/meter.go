package simulate

import (
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// A meter counts what happens in a run.
type meter struct {
	demand    *flows.Demand
	sorter    sorter
	offered   int
	parts     [Parts]struct{ offered, dropped int }
	transfers port.Waits
	// An episode of drops ends when a packet does not wait.
	episodes  int
	inEpisode bool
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
	part := m.partOf(row)
	m.offered++
	if t&inBandTag == 0 {
		m.parts[part].offered++
	}
	m.demand.Fill(p, row)
	p.ArrivalNS, p.Tag = arrivalNS, uint64(t.inPart(part))
	if t&notECTTag != 0 {
		p.TOS = p.DSCP() << 2
	}
}

func (m *meter) partOf(row uint32) int { return int(uint64(row) * m.partsPerRow >> partBits % Parts) }

// countPassed counts a packet that has waited in a lone FIFO.
func (m *meter) countPassed(row uint32, waitNS float64) {
	var p port.Packet
	m.demand.Fill(&p, row)
	m.parts[m.partOf(row)].offered++
	m.sorter.waitsOf(&p).Add(waitNS)
}

// add takes in the packets and transfers that another has counted as passed.
func (m *meter) add(other *meter) {
	for i, part := range other.parts {
		m.parts[i].offered += part.offered
	}
	m.transfers.Merge(&other.transfers)
	for dscp, pair := range other.sorter.byDSCP {
		for light, waits := range pair {
			if waits != nil {
				made(&m.sorter.byDSCP[dscp][light]).Merge(waits)
			}
		}
	}
}

// Dropped implements port.Observer.
func (m *meter) Dropped(p port.Packet) {
	m.parts[tag(p.Tag).part()].dropped++
	if !m.inEpisode {
		m.episodes, m.inEpisode = m.episodes+1, true
	}
	m.sorter.drop(&p)
}

// Sent implements port.Observer.
func (m *meter) Sent(p port.Packet, startNS, endNS int64) { m.sent(&p, startNS, endNS) }

func (m *meter) sent(p *port.Packet, startNS, endNS int64) {
	m.inEpisode = m.inEpisode && startNS > p.ArrivalNS
	m.throughput.add(endNS, float64(p.Bytes))
	if endNS <= m.lastNS {
		m.sentBytes += int64(p.Bytes)
	}
	if tag(p.Tag)&inBandTag == 0 {
		m.sorter.send(p, startNS)
	}
}

func (m *meter) summary(rateBPS float64) Summary {
	all, light := m.sorter.totals()
	r := Result{WaitS: timesOf(all), TransferS: timesOf(&m.transfers), LightWaitS: timesOf(light), LightPackets: float64(light.Entered)}
	for i, part := range m.parts {
		r.Parts[i] = Part{float64(part.offered), float64(part.dropped)}
		r.Offered, r.Dropped = r.Offered+r.Parts[i].Offered, r.Dropped+r.Parts[i].Dropped
	}
	r.LossRatio, r.Episodes, r.ThroughputBPS = r.lossRatio(), float64(m.episodes), min(m.throughput.bps(), rateBPS)
	r.MarkedRatio = float64(m.sorter.marked) / max(r.Offered, 1)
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
