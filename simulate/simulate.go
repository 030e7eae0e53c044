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
	"sync"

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
	kinds kinds
	// runsPerTry is, for an excerpt, that of the whole.
	runsPerTry int

	results   memo[Summary]
	baselines memo[*baseline]
	// dropless has a *Summary for each question with no size, if a FIFO's run has lost nothing.
	dropless sync.Map

	// belief is what the capture shows of the hosts' stacks, and choice what the senders run.
	belief belief
	choice choice
	// The rivals are made when they are first asked for.
	excerptOnce  sync.Once
	excerpt      *Traffic
	rivalTraffic []*Traffic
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
		return nil, fmt.Errorf("%w: the capture has no data of TCP or QUIC whose round trip shows; "+
			"capture both directions, or replay it as it is", ErrNoTCP)
	case len(demand.Senders) > mostSenders:
		return nil, fmt.Errorf("there are %s senders, and the limit is %s; take a part of the capture",
			units.Count(len(demand.Senders)), units.Count(mostSenders))
	}
	t, err := fit(ctx, demand)
	if err != nil {
		return nil, err
	}
	t.Warnings = append(replayed.Warnings(queue, t.Senders.ReactingShare), t.doubts(setting)...)
	return t, nil
}

func newTraffic(demand *flows.Demand) *Traffic {
	t := &Traffic{demand: demand, kinds: kindsOf(demand).withRows(demand), runsPerTry: min(1+cheapPackets/len(demand.TimesNS), mostRuns)}
	for _, length := range demand.Lengths {
		t.bytes += float64(length)
	}
	t.Senders = describe(demand, t.bytes)
	return t
}

// fit gives each host its likeliest stack.
// If the senders then fail to lose what the captured ones did, it tries those that are less likely.
func fit(ctx context.Context, demand *flows.Demand) (*Traffic, error) {
	const retries, seed = 4, 1
	b, err := fitStacks(ctx, demand)
	if err != nil {
		return nil, err
	}
	var likeliest *Traffic
	for _, c := range slices.CompactFunc(append([]choice{b.likeliest()}, b.draws(retries)...), slices.Equal) {
		chosen := c.applied(demand)
		b.markAssumed(chosen)
		t := newTraffic(chosen)
		t.belief, t.choice = b, c
		if demand.Dropped == 0 {
			return t, nil
		}
		result, err := t.Run(ctx, demand.Today, seed)
		if err != nil || t.losesAsCaptured(result) {
			return t, err
		}
		likeliest = cmp.Or(likeliest, t)
	}
	return likeliest, nil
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
	Breakdown
	// Spread has the standard deviation of each figure.
	Spread   Result         `json:"spread"`
	Warnings []diag.Warning `json:"-"`
}

// Runs makes several runs side by side, with the seeds from the given one up.
func (t *Traffic) Runs(ctx context.Context, p port.Port, seed uint64, runs int) (Summary, error) {
	if runs < 1 {
		return Summary{}, fmt.Errorf("%d runs give no result; ask for 1 or more", runs)
	}
	return t.mean(ctx, question{port: p, seed: seed}, runs)
}

func (t *Traffic) mean(ctx context.Context, first question, count int) (Summary, error) {
	results, err := t.runs(ctx, first, count)
	if err != nil {
		return Summary{}, err
	}
	return summarize(results), nil
}

func (t *Traffic) runs(ctx context.Context, first question, count int) ([]Summary, error) {
	task := progress.Start(ctx, "simulating", int64(count)*int64(len(t.demand.TimesNS)))
	defer task.Done()
	return parallel.Map(ctx, count, func(i int) (Summary, error) {
		q := first
		q.seed += uint64(i)
		return t.recall(ctx, q, task)
	})
}

// Arrivals tells of each packet that the run with this seed offers to the port, in order of time.
func (t *Traffic) Arrivals(ctx context.Context, p port.Port, seed uint64, arrive func(timeNS int64, bytes uint32)) error {
	task := progress.Start(ctx, "simulating", int64(len(t.demand.TimesNS)))
	defer task.Done()
	_, err := t.run(ctx, p, seed, task, func(n *network) { n.arrive = arrive })
	return err
}

// run calls prepare, unless that is nil, on the network before it starts.
func (t *Traffic) run(ctx context.Context, p port.Port, seed uint64, task progress.Task, prepare func(*network)) (Summary, error) {
	if err := checkPort(p); err != nil {
		return Summary{}, err
	}
	const longestS = 30 * 365 * 86400 // which keeps the clock from overflowing
	if 8*t.bytes/p.RateBPS > longestS {
		return Summary{}, diag.Errorf("at %s the capture would take over 30 years to send; check %s",
			units.Rate(p.RateBPS), diag.ForSetting("rate", "the rate"))
	}
	n := newNetwork(t.demand, t.kinds, p, seed)
	if prepare != nil {
		prepare(n)
	}
	finished, err := n.run(ctx, task)
	result := n.meter.summary(p.RateBPS)
	result.Unfinished = !finished
	result.peak[port.Packets], result.peak[port.Bytes] = n.fifo.Peak(port.Packets), n.fifo.Peak(port.Bytes)
	return result, err
}

// silent is the task of a run that is too short to report.
func silent(ctx context.Context) progress.Task { return progress.Start(progress.With(ctx, nil), "", 0) }
