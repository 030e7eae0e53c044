package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

type (
	// TCP is tcpstudy.Result.
	TCP = tcpstudy.Result
	// TCPOptions is tcpstudy.Options.
	TCPOptions = tcpstudy.Options
	// TCPFlows is tcpstudy.Flows.
	TCPFlows = tcpstudy.Flows
	// TCPFlowSize is tcpstudy.FlowSize.
	TCPFlowSize = tcpstudy.FlowSize
	// TCPBatch is tcpstudy.Batch.
	TCPBatch = tcpstudy.Batch
	// TCPMeanQueue is tcpstudy.MeanQueue.
	TCPMeanQueue = tcpstudy.MeanQueue
	// TCPQueueModel is tcpstudy.QueueModel.
	TCPQueueModel = tcpstudy.QueueModel
	// TCPQuantile is tcpstudy.Quantile.
	TCPQuantile = tcpstudy.Quantile
	// TCPDelay is tcpstudy.Delay.
	TCPDelay = tcpstudy.Delay
	// TCPBuffer is tcpstudy.Buffer.
	TCPBuffer = tcpstudy.Buffer
	// TCPSize is tcpstudy.TCPSize.
	TCPSize = tcpstudy.TCPSize
)

// The queues of package tcpstudy.
const (
	TCPBatchQueue        TCPQueueModel = tcpstudy.BatchQueue
	TCPSpreadQueue       TCPQueueModel = tcpstudy.SpreadQueue
	TCPSpreadErlangQueue TCPQueueModel = tcpstudy.SpreadErlangQueue
)

// StudyTCP is tcpstudy.Run.
func StudyTCP(ctx context.Context, queue *trace.Trace, queues []*trace.Trace, options TCPOptions) (*TCP, []diag.Warning, error) {
	return tcpstudy.Run(ctx, queue, queues, options)
}
