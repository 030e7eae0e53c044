package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

type (
	// TCP has moved.
	//
	// Deprecated: use tcpstudy.Result.
	TCP = tcpstudy.Result
	// TCPOptions has moved.
	//
	// Deprecated: use tcpstudy.Options.
	TCPOptions = tcpstudy.Options
	// TCPFlows has moved.
	//
	// Deprecated: use tcpstudy.Flows.
	TCPFlows = tcpstudy.Flows
	// TCPFlowSize has moved.
	//
	// Deprecated: use tcpstudy.FlowSize.
	TCPFlowSize = tcpstudy.FlowSize
	// TCPBatch has moved.
	//
	// Deprecated: use tcpstudy.Batch.
	TCPBatch = tcpstudy.Batch
	// TCPMeanQueue has moved.
	//
	// Deprecated: use tcpstudy.MeanQueue.
	TCPMeanQueue = tcpstudy.MeanQueue
	// TCPQueueModel has moved.
	//
	// Deprecated: use tcpstudy.QueueModel.
	TCPQueueModel = tcpstudy.QueueModel
	// TCPQuantile has moved.
	//
	// Deprecated: use tcpstudy.Quantile.
	TCPQuantile = tcpstudy.Quantile
	// TCPDelay has moved.
	//
	// Deprecated: use tcpstudy.Delay.
	TCPDelay = tcpstudy.Delay
	// TCPBuffer has moved.
	//
	// Deprecated: use tcpstudy.Buffer.
	TCPBuffer = tcpstudy.Buffer
	// TCPSize has moved.
	//
	// Deprecated: use tcpstudy.TCPSize.
	TCPSize = tcpstudy.TCPSize
)

// The queues that a TCP study solves.
//
// Deprecated: use the queues of package tcpstudy.
const (
	TCPBatchQueue        TCPQueueModel = tcpstudy.BatchQueue
	TCPSpreadQueue       TCPQueueModel = tcpstudy.SpreadQueue
	TCPSpreadErlangQueue TCPQueueModel = tcpstudy.SpreadErlangQueue
)

// StudyTCP is tcpstudy.Run.
//
// Deprecated: use that.
func StudyTCP(ctx context.Context, queue *trace.Trace, queues []*trace.Trace, options TCPOptions) (*TCP, []diag.Warning, error) {
	return tcpstudy.Run(ctx, queue, queues, options)
}
