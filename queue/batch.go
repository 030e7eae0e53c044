package queue

import (
	"context"
	"math"
)

// A Batch is a queue that packets enter in batches, at the times of a Poisson
// process: M[X]/M/1, M[X]/En/1 or M[X]/M/1/B. Its unit of time is the mean
// service of a packet.
type Batch struct {
	// Sizes holds, at index k, how common batches of k packets are, on any scale.
	Sizes []float64
	// Load is the packets offered in one service time. It is below 1 unless Buffer is set.
	Load float64
	// Stages is the order of the Erlang service, up to 100. 0 means 1: exponential.
	Stages int
	// Buffer is the most packets present, or 0 for no limit. As much of a batch
	// enters as fits. A limit needs exponential service.
	Buffer int
}

// BatchResolution is the smallest probability or loss ratio that a Batch resolves.
const BatchResolution = 1e-12

const (
	batchMostStages = 100
	batchMostLoad   = 1000
)

func (q Batch) stages() int { return max(q.Stages, 1) }

func (q Batch) validate() error {
	packets := 0.0
	for size, weight := range q.Sizes {
		if !(weight >= 0) {
			return badInput("batches of %d packets have weight %g; give 0 or more", size, weight)
		}
		packets += float64(size) * weight
	}
	switch {
	case packets == 0 || math.IsInf(packets, 0):
		return badInput("the batches must bring a finite number of packets, above 0")
	case q.Stages < 0 || q.Stages > batchMostStages:
		return badInput("the service has %d stages; give from 1 to %d", q.Stages, batchMostStages)
	case q.Buffer < 0:
		return badInput("the buffer is %d packets; give 1 or more, or 0 for no limit", q.Buffer)
	case q.Buffer > 0 && q.Stages > 1:
		return badInput("a finite buffer needs exponential service; leave out the stages or the buffer")
	case !(q.Load > 0 && q.Load <= batchMostLoad):
		return badInput("the load is %g; give one above 0 and up to %d", q.Load, batchMostLoad)
	case q.Load >= 1 && q.Buffer == 0:
		return badInput("at load %g the queue grows without end; give a load below 1", q.Load)
	}
	return nil
}

// places returns, at index k, the share of packets that have k packets of their batch before them.
func (q Batch) places() []float64 {
	largest := len(q.Sizes) - 1
	for q.Sizes[largest] == 0 {
		largest--
	}
	places, longer, packets := make([]float64, largest), 0.0, 0.0
	for k := largest - 1; k >= 0; k-- {
		longer += q.Sizes[k+1]
		places[k] = longer
		packets += longer
	}
	for k := range places {
		places[k] /= packets
	}
	return places
}

// MeanPackets returns the mean number present, the one in service included.
// Without a buffer it is Pollaczek and Khinchine's formula, and costs nothing.
func (q Batch) MeanPackets(ctx context.Context) (float64, error) {
	if q.Buffer > 0 {
		state, err := q.Solve(ctx)
		return state.meanPackets(), err
	}
	if err := q.validate(); err != nil {
		return 0, err
	}
	before := 0.0
	for k, share := range q.places() {
		before += float64(k) * share
	}
	residual := (1 + 1/float64(q.stages())) / 2
	return q.Load + q.Load*(before+q.Load*residual)/(1-q.Load), nil
}
