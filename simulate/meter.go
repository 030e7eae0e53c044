package simulate

import (
	"math"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// A meter counts what happens in a run.
type meter struct {
	demand    *flows.Demand
	sorter    sorter
	parts     [Parts]struct{ offered, dropped int }
	transfers port.Waits
	// An episode of drops ends when a packet does not wait.
	episodes  int
	inEpisode bool
	// partsPerRow is a fraction of 2⁴⁰.
	partsPerRow uint64
	output      output
}

const partBits = 40

func newMeter(d *flows.Demand, k kinds, p port.Port) meter {
	return meter{
		demand: d, sorter: newSorter(k, p), partsPerRow: Parts << partBits / uint64(len(d.TimesNS)),
		output: output{firstNS: d.TimesNS[0], lastNS: d.TimesNS[len(d.TimesNS)-1], intervalEndNS: math.MinInt64},
	}
}

func (m *meter) partOf(row uint32) int { return int(uint64(row) * m.partsPerRow >> partBits % Parts) }

// offer counts a copy of a captured packet, and fills it in as a port takes it.
// Packets go by pointer from here on: copying them took a third of a run's time.
func (m *meter) offer(p *port.Packet, row uint32, arrivalNS int64, t tag) {
	part := m.partOf(row)
	m.parts[part].offered++
	m.demand.Fill(p, row)
	p.ArrivalNS, p.Tag = arrivalNS, uint64(t.inPart(part))
	if t&notECTTag != 0 {
		p.TOS = p.DSCP() << 2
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
	m.left(p.Bytes, startNS-p.ArrivalNS, endNS)
	m.sorter.send(p, startNS)
}

// passed does the work of offer and of the sorter for a lone FIFO, which needs no port.Packet.
func (m *meter) passed(row uint32, waitNS float64) {
	m.parts[m.partOf(row)].offered++
	m.sorter.waitsOf(m.sorter.ofRow[row]).Add(waitNS)
}

// left counts what the link has sent.
func (m *meter) left(bytes uint32, waitNS, endNS int64) {
	if waitNS <= 0 {
		m.inEpisode = false
	}
	m.output.add(endNS, int64(bytes))
}

// add takes in the packets and transfers that another has counted as passed.
func (m *meter) add(other *meter) {
	for i, part := range other.parts {
		m.parts[i].offered += part.offered
	}
	m.transfers.Merge(&other.transfers)
	for k, waits := range other.sorter.byKind {
		if waits != nil {
			m.sorter.waitsOf(kind(k)).Merge(waits)
		}
	}
}

func (m *meter) summary(rateBPS float64) Summary {
	all, light := m.sorter.totals()
	r := Result{WaitS: timesOf(all), TransferS: timesOf(&m.transfers), LightWaitS: timesOf(light), LightPackets: float64(light.Entered)}
	for i, part := range m.parts {
		r.Parts[i] = Part{float64(part.offered), float64(part.dropped)}
		r.Offered, r.Dropped = r.Offered+r.Parts[i].Offered, r.Dropped+r.Parts[i].Dropped
	}
	r.LossRatio, r.Episodes, r.ThroughputBPS = r.lossRatio(), float64(m.episodes), min(m.output.throughputBPS(), rateBPS)
	r.MarkedRatio = float64(m.sorter.marked) / max(r.Offered, 1)
	r.Utilisation = m.output.utilisation(rateBPS)
	return Summary{Runs: 1, Result: r, Breakdown: m.sorter.breakdown(r)}
}

// output is what a link sends over time.
type output struct {
	// inTimeBytes counts what left by lastNS, the end of the capture.
	firstNS, lastNS, inTimeBytes int64
	// bytes is of the current interval, and the sums are of those before.
	intervalEndNS, bytes int64
	sum, sumOfSquares    float64
}

const throughputIntervalNS = 500e6

func (o *output) add(nowNS, bytes int64) {
	if nowNS >= o.intervalEndNS {
		o.beginInterval(nowNS)
	}
	o.bytes += bytes
	if nowNS <= o.lastNS {
		o.inTimeBytes += bytes
	}
}

func (o *output) beginInterval(nowNS int64) {
	bytes := float64(o.bytes)
	o.sum += bytes
	o.sumOfSquares += bytes * bytes
	o.bytes, o.intervalEndNS = 0, nowNS+throughputIntervalNS
}

// throughputBPS weighs the rate of each interval by its bytes, so that idle times do not count.
func (o output) throughputBPS() float64 {
	o.beginInterval(0)
	return 8e9 / throughputIntervalNS * o.sumOfSquares / max(o.sum, 1)
}

func (o *output) utilisation(rateBPS float64) float64 {
	return min(8e9*float64(o.inTimeBytes)/rateBPS/float64(max(o.lastNS-o.firstNS, 1)), 1)
}
