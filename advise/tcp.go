package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

type (
	// Deprecated: use tcpstudy.Result.
	TCP = tcpstudy.Result
	// Deprecated: use tcpstudy.Options.
	TCPOptions = tcpstudy.Options
	// Deprecated: use tcpstudy.Flows.
	TCPFlows = tcpstudy.Flows
	// Deprecated: use tcpstudy.FlowSize.
	TCPFlowSize = tcpstudy.FlowSize
	// Deprecated: use tcpstudy.Batch.
	TCPBatch = tcpstudy.Batch
	// Deprecated: use tcpstudy.MeanQueue.
	TCPMeanQueue = tcpstudy.MeanQueue
	// Deprecated: use tcpstudy.QueueModel.
	TCPQueueModel = tcpstudy.QueueModel
	// Deprecated: use tcpstudy.Quantile.
	TCPQuantile = tcpstudy.Quantile
	// Deprecated: use tcpstudy.Delay.
	TCPDelay = tcpstudy.Delay
	// Deprecated: use tcpstudy.Buffer.
	TCPBuffer = tcpstudy.Buffer
	// Deprecated: use tcpstudy.TCPSize.
	TCPSize = tcpstudy.TCPSize
)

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
