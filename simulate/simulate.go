// Package simulate predicts what TCP does at another port. It takes the demand
// from a capture, and lets senders that behave as Linux's do carry it through
// the port. All other packets are replayed as they were recorded.
package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/replayed"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// ErrNoTCP is the error for a capture in which nothing can be made to react.
var ErrNoTCP = errors.New("there are no senders to simulate")

// Traffic is the demand of one queue, ready to be offered to any port. It is safe for concurrent use.
type Traffic struct {
	Senders  Senders
	Warnings []diag.Warning
	demand   *flows.Demand
	// bytes sums the lengths of all its packets.
	bytes float64
	memo  memo
}

// Senders describes the traffic that reacts.
type Senders struct {
	// ReactingShare is their share of the bytes.
	ReactingShare float64 `json:"reacting_share"`
	// Count counts each direction of a connection that carries data.
	Count int `json:"senders"`
	// RoundTripS weighs each sender by its bytes, and leaves out today's queue.
	RoundTripS Times `json:"round_trip_s"`
	// Controls has the share of their bytes that each control sends.
	Controls struct {
		Cubic float64 `json:"cubic"`
		Reno  float64 `json:"reno"`
		BBR   float64 `json:"bbr"`
		// Assumed is the part of Cubic that no loss tells from Reno.
		Assumed float64 `json:"assumed"`
	} `json:"controls"`
}

// New reads the demand of a queue. The others show the opposite directions, as for flows.Find.
func New(ctx context.Context, setting flows.Setting, queue *trace.Trace, others ...*trace.Trace) (*Traffic, error) {
	if queue.FlowIndexes() == nil {
		return nil, fmt.Errorf("%w: the capture has no TCP headers; capture them, as with tcpdump -s 128, or replay it as it is", ErrNoTCP)
	}
	if setting.Today.RateBPS != 0 {
		if err := checkPort(setting.Today); err != nil {
			return nil, err
		}
	}
	task := progress.Start(ctx, "reading the demand", -1)
	demand, err := flows.FindDemand(ctx, setting, queue, others...)
	task.Done()
	switch {
	case err != nil:
		return nil, err
	case len(demand.Senders) == 0:
		return nil, fmt.Errorf("%w: the capture has no TCP data whose round trip shows; capture both directions, or replay it as it is", ErrNoTCP)
	case len(demand.Senders) > mostSenders:
		return nil, fmt.Errorf("there are %s senders, and the limit is %s; take a part of the capture", units.Count(len(demand.Senders)), units.Count(mostSenders))
	}
	t := &Traffic{demand: demand}
	for _, length := range demand.Lengths {
		t.bytes += float64(length)
	}
	t.Senders = describe(demand, t.bytes)
	t.Warnings = append(replayed.Warnings(queue, t.Senders.ReactingShare), t.doubts(setting.Today)...)
	return t, nil
}

func describe(demand *flows.Demand, allBytes float64) Senders {
	type weighed struct{ seconds, bytes float64 }
	var reacting, assumed float64
	var byControl [flows.BBR + 1]float64
	trips := make([]weighed, len(demand.Senders))
	for i, s := range demand.Senders {
		trips[i] = weighed{float64(s.RoundTripNS) / 1e9, float64(s.Bytes)}
		reacting += trips[i].bytes
		byControl[s.Control] += trips[i].bytes
		if s.Assumed {
			assumed += trips[i].bytes
		}
	}
	s := Senders{ReactingShare: reacting / allBytes, Count: len(trips)}
	s.Controls.Cubic, s.Controls.Reno, s.Controls.BBR = byControl[flows.Cubic]/reacting, byControl[flows.Reno]/reacting, byControl[flows.BBR]/reacting
	s.Controls.Assumed = assumed / reacting
	slices.SortFunc(trips, func(a, b weighed) int { return cmp.Compare(a.seconds, b.seconds) })
	below := 0.0
	for _, trip := range trips {
		if below < 0.5*reacting {
			s.RoundTripS.P50 = trip.seconds
		}
		if below < 0.99*reacting {
			s.RoundTripS.P99 = trip.seconds
		}
		below += trip.bytes
		s.RoundTripS.Mean += trip.seconds * trip.bytes / reacting
		s.RoundTripS.Longest = trip.seconds
	}
	return s
}

// doubts tells where the capture disagrees with the port that it is said to have met.
func (t *Traffic) doubts(given port.Port) (warnings []diag.Warning) {
	const muchResent = 0.005
	d := t.demand
	resent := float64(d.Resent) / float64(d.Segments)
	switch {
	case given.RateBPS != d.Today.RateBPS:
		warnings = append(warnings, diag.SendersOtherPort.Warn("if this is a port that you only have in mind, nothing is wrong",
			"the captured senders show no sign of a port of %s, so they are taken to have met no queue", units.Rate(given.RateBPS)))
	case given.Size.N > 0 && given.Size != d.Today.Size:
		warnings = append(warnings, diag.SendersOtherPort.Warn("check today's buffer; if it is one that you only have in mind, nothing is wrong",
			"the captured senders did not resend what a buffer of %s drops, so they are taken to have met a larger one", given.Size))
	case d.Dropped == 0 && resent > muchResent:
		warnings = append(warnings, diag.SendersResent.WarnText(
			diag.Textf("if it was this port that dropped them, give %s and %s", diag.ForSetting("captured-rate", "its rate"), diag.ForSetting("captured-buffer", "its buffer")),
			"%s of the TCP segments were sent again, and are taken to have been lost elsewhere", units.Share(resent)))
	}
	return warnings
}

func checkPort(p port.Port) error {
	if !(p.RateBPS >= 1) || math.IsInf(p.RateBPS, 0) {
		return fmt.Errorf("the port's rate is %g b/s; give one of at least 1", p.RateBPS)
	}
	return nil
}

// Run carries the demand through a port once. The seed sets the jitter of acknowledgements, and BBR's choices.
// A run that has been made before costs nothing.
func (t *Traffic) Run(ctx context.Context, p port.Port, seed uint64) (Result, error) {
	summary, err := t.Runs(ctx, p, seed, 1)
	return summary.Result, err
}

// A Summary is the mean of several runs.
type Summary struct {
	Runs int `json:"runs"`
	Result
	// Spread has the standard deviation of each figure.
	Spread   Result         `json:"spread"`
	Warnings []diag.Warning `json:"-"`
}

// Runs makes several runs side by side, with the seeds from the given one up.
func (t *Traffic) Runs(ctx context.Context, p port.Port, seed uint64, runs int) (Summary, error) {
	if runs < 1 {
		return Summary{}, fmt.Errorf("%d runs give no result; ask for 1 or more", runs)
	}
	task := progress.Start(ctx, "simulating", int64(runs)*int64(len(t.demand.TimesNS)))
	defer task.Done()
	results, err := parallel.Map(ctx, runs, func(i int) (Result, error) { return t.recall(ctx, p, seed+uint64(i), task) })
	if err != nil {
		return Summary{}, err
	}
	summary := Summary{Runs: runs}
	summary.Result, summary.Spread = meanAndSpread(results)
	if summary.Unfinished {
		summary.Warnings = append(summary.Warnings, diag.SendersUnfinished.Warn("this port cannot carry the demand; try a faster one, or a larger buffer",
			"the senders were stopped unfinished, at the bound of twice the capture's time plus %s, or %d times its packets plus %s, and the figures end there",
			units.Seconds(graceNS/1e9), packetFactor, units.Count(gracePackets)))
	}
	return summary, nil
}

// Arrivals tells of each packet that the run with this seed offers to the port, in order of time.
func (t *Traffic) Arrivals(ctx context.Context, p port.Port, seed uint64, arrive func(timeNS int64, bytes uint32)) error {
	task := progress.Start(ctx, "simulating", int64(len(t.demand.TimesNS)))
	defer task.Done()
	_, err := t.run(ctx, p, seed, task, arrive)
	return err
}

func (t *Traffic) run(ctx context.Context, p port.Port, seed uint64, task progress.Task, arrive func(int64, uint32)) (Result, error) {
	if err := checkPort(p); err != nil {
		return Result{}, err
	}
	const longestS = 30 * 365 * 86400 // which keeps the clock from overflowing
	if 8*t.bytes/p.RateBPS > longestS {
		return Result{}, diag.Errorf("at %s the capture would take over 30 years to send; check %s", units.Rate(p.RateBPS), diag.ForSetting("rate", "the rate"))
	}
	n := newNetwork(t.demand, p, seed)
	n.arrive = arrive
	finished, err := n.run(ctx, task)
	result := n.meter.result(p.RateBPS)
	result.Unfinished = !finished
	result.peak[port.Packets], result.peak[port.Bytes] = n.fifo.Peak(port.Packets), n.fifo.Peak(port.Bytes)
	return result, err
}
