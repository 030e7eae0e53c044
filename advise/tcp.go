package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/tcpstudy"
	"github.com/bufferfit/bufferfit/trace"
)

// TCP and the types beside it are those of package tcpstudy, by their names in a Result.
type (
	TCP           = tcpstudy.Result
	TCPOptions    = tcpstudy.Options
	TCPFlows      = tcpstudy.Flows
	TCPFlowSize   = tcpstudy.FlowSize
	TCPBatch      = tcpstudy.Batch
	TCPMeanQueue  = tcpstudy.MeanQueue
	TCPQueueModel = tcpstudy.QueueModel
	TCPQuantile   = tcpstudy.Quantile
	TCPDelay      = tcpstudy.Delay
	TCPBuffer     = tcpstudy.Buffer
	TCPSize       = tcpstudy.TCPSize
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
