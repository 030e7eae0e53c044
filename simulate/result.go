package simulate

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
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
	// LightWaitS is the same for the LightPackets, of calls and other flows that stay within 1 Mb/s.
	// There are none if they are under 1% of all.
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

// fitsIn says that a FIFO of this size holds all that the run did.
func (r *Result) fitsIn(size port.Size) bool { return size.N == 0 || size.N >= r.peak[size.Unit] }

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
	if mean.Unfinished {
		mean.Warnings = []diag.Warning{diag.SendersUnfinished.Warn("this port cannot carry the demand; try a faster one, or a larger buffer",
			"the senders were stopped unfinished, at the bound of twice the capture's time plus %s, or %d times its packets plus %s, "+
				"and the figures end there", units.Seconds(graceNS/1e9), packetFactor, units.Count(gracePackets))}
	}
	return mean
}
