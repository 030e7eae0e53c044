package advise

import "github.com/bufferfit/bufferfit/port"

// LayoutAdvice is that for a device with several queues. The rest of a Result is about the first of its Limits.
type LayoutAdvice struct {
	// Limits has what there is to set, the most pressing first.
	Limits []LimitAdvice `json:"limits"`
	// Queues has each queue of each port, in the layout's order.
	Queues []QueueAdvice `json:"queues"`
	// Pool is nil unless the ports share one.
	Pool *PoolAdvice `json:"pool,omitzero"`
}

// PoolAdvice has today's size, and a larger one if no alpha meets the target with that.
type PoolAdvice struct {
	Bytes int64 `json:"bytes"`
	// LeastBytes is the least pool that would, and AdvisedBytes that with the margin. Both are 0 if today's will do.
	LeastBytes   int64 `json:"least_bytes,omitzero"`
	AdvisedBytes int64 `json:"advised_bytes,omitzero"`
}

// A Limit is one thing to set: the size of one queue, or the alpha of the queues of one name on all ports of a pool.
// An alpha's size is what a queue may hold while the others are empty: α/(1+α) of the pool.
type Limit struct {
	// Port is empty for an alpha.
	Port  string `json:"port,omitzero"`
	Queue string `json:"queue"`

	LossTarget float64 `json:"loss_target"`
	MaxDelayS  float64 `json:"max_delay_s"`
	// Today is what it is set to, and does to the queue that loses most. It has no size if the layout gives none.
	Today PortTrial `json:"today"`
}

// Options returns the question about this limit alone, for Decide.
func (l Limit) Options(link Options) Options {
	today := l.Today.Port(l.Today.RateBPS)
	link.Layout, link.Discipline, link.AtProvider = nil, today.Choice(), false
	link.SetBuffer(today.Size)
	link.LossTarget, link.MaxDelayS = max(l.LossTarget, NoLoss), l.MaxDelayS
	return link
}

// LimitAdvice is the decision about one limit. The outlook's rate is that at which the queue drains while it is full.
type LimitAdvice struct {
	Limit
	Outlook        Outlook  `json:"outlook"`
	Action         Action   `json:"action"`
	Standing       Standing `json:"standing,omitzero"`
	Recommendation Advice   `json:"recommendation"`
	// ByAlpha has the loss of the worst port at each alpha that was tried.
	ByAlpha []AlphaLoss `json:"by_alpha,omitzero"`
}

// An AlphaLoss is the loss at one alpha.
type AlphaLoss struct {
	Alpha     float64 `json:"alpha"`
	LossRatio float64 `json:"loss_ratio"`
}

// QueueAdvice sets one queue as it is beside the same as advised.
type QueueAdvice struct {
	Port string `json:"port"`
	Name string `json:"name"`
	// Place is its number on the port, from 0, and RateBPS that port's.
	Place    int     `json:"place"`
	RateBPS  float64 `json:"rate_bps"`
	Handle   string  `json:"handle,omitzero"`
	Priority bool    `json:"priority"`
	// Share is the part of the port that it is sure of, once the priority queues have been served.
	Share float64 `json:"share"`
	// Packets counts those that it is offered today, and TypicalBytes is their length, by bytes.
	Packets      int     `json:"packets"`
	TypicalBytes float64 `json:"typical_bytes"`
	LossTarget   float64 `json:"loss_target"`
	// Action is that of its limit.
	Action  Action     `json:"action"`
	Today   QueueState `json:"today"`
	Advised QueueState `json:"advised"`
}

// A QueueState is a queue's settings, and what they do.
type QueueState struct {
	Discipline port.Kind `json:"discipline"`
	Packets    int64     `json:"packets,omitzero"`
	Bytes      int64     `json:"bytes,omitzero"`
	Alpha      float64   `json:"alpha,omitzero"`
	Weight     float64   `json:"weight,omitzero"`
	Outcome
}
