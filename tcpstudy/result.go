package tcpstudy

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/tcpmodel"
)

// A Result is what Garetto and Towsley's model says of a link. Its packets are all
// full segments, of PacketBytes on the link.
//
// The fields from Mixture on are empty if no flow carries data, and those from
// MeanQueue on if the link is overloaded.
type Result struct {
	// PremisesHold is false if there are Doubts, and no buffer should then be sized from the model.
	PremisesHold bool           `json:"premises_hold"`
	Doubts       []diag.Warning `json:"doubts"`

	Load float64 `json:"load"`
	// RateBPS is 0 if there is neither a rate nor a capture. All times are then left out.
	RateBPS     float64 `json:"rate_bps,omitzero"`
	PacketBytes int     `json:"packet_bytes"`

	// Connections counts those of the whole capture. Flows is nil without a capture.
	Connections int    `json:"connections,omitzero"`
	Flows       *Flows `json:"flows,omitzero"`

	Mixture     model.Mixture          `json:"mixture,omitzero"`
	Windows     []tcpmodel.WindowClass `json:"windows,omitzero"`
	LossEvent   float64                `json:"loss_event_probability"`
	SingleLoss  float64                `json:"single_loss_share"`
	DelayedACKs bool                   `json:"delayed_acks"`
	// PacketsPerFlow is the sum of a flow's batches.
	PacketsPerFlow float64 `json:"packets_per_flow"`
	Batches        []Batch `json:"batches,omitzero"`

	MeanQueue *MeanQueue `json:"mean_queue_packets"`
	// QueueModel is the one behind all that follows, but a finite buffer always has exponential service.
	QueueModel QueueModel `json:"queue_model"`
	QueueTail  []Quantile `json:"queue_tail,omitzero"`
	DelayTail  []Delay    `json:"delay_tail,omitzero"`
	DelayBound *Delay     `json:"delay_bound,omitzero"`

	LossTarget float64 `json:"loss_target"`
	// Needed is the smallest buffer that meets LossTarget, with no margin.
	Needed *TCPSize `json:"needed"`
	// Buffer judges the buffer that was asked about.
	Buffer *Buffer `json:"buffer,omitzero"`
}

// Flows describes the flows that carry data through a queue.
type Flows struct {
	Count int `json:"count"`
	// Cut counts those that run over an edge of the capture.
	Cut int `json:"cut"`
	// TCPShare is TCP's share of the queue's bytes, and DataShare that of its packets with data.
	TCPShare  float64 `json:"tcp_share"`
	DataShare float64 `json:"data_share"`
	// MSSBytes is the mean over all segments.
	MSSBytes int `json:"mss_bytes"`
	// LossEventByBursts counts the bursts out of sequence, and
	// LossEventByCleanFlows is the paper's equation 4.
	LossEventByBursts     float64 `json:"loss_event_by_bursts"`
	LossEventByCleanFlows float64 `json:"loss_event_by_clean_flows"`
	// MeanPackets is the Kaplan-Meier mean size.
	MeanPackets float64 `json:"mean_packets"`
	// TailFactor is the most by which the fitted tail is off wherever 30 flows remain.
	TailFactor float64    `json:"tail_factor"`
	SizeTail   []FlowSize `json:"size_tail,omitzero"`
}

// A FlowSize is the share of flows that have more than so many packets.
type FlowSize struct {
	Packets int64 `json:"packets"`
	// Data is the Kaplan-Meier estimate, which rests on the Remaining flows that were seen to be larger.
	Data      float64 `json:"data"`
	Fit       float64 `json:"fit"`
	Remaining int     `json:"remaining"`
}

// A Batch is a range of batch sizes. Each size up to 32 has a range of its own.
type Batch struct {
	FromPackets int `json:"from_packets"`
	ToPackets   int `json:"to_packets"`
	// PerFlow is how many such batches a flow sends, and PacketShare the share of all packets that are in them.
	PerFlow     float64 `json:"per_flow"`
	PacketShare float64 `json:"packet_share"`
}

// MeanQueue holds the mean number of packets present in each QueueModel.
type MeanQueue struct {
	Batch        float64 `json:"batch"`
	Spread       float64 `json:"spread"`
	SpreadErlang float64 `json:"spread_erlang"`
}

// A QueueModel is one of the paper's queues.
type QueueModel string

// The queues are M[X]/M/1, MS[X]/M/1 and MS[X]/E10/1.
const (
	BatchQueue        QueueModel = "batch"
	SpreadQueue       QueueModel = "spread"
	SpreadErlangQueue QueueModel = "spread-erlang"
)

// A Quantile is the queue that is exceeded for a share of the time, and the
// wait that the same share of the packets exceed.
type Quantile struct {
	Share   float64 `json:"share"`
	Packets int     `json:"packets"`
	// DelayServices is in times that it takes to send a packet.
	DelayServices float64  `json:"delay_services"`
	DelayS        *float64 `json:"delay_s,omitzero"`
}

// A Delay is the share of packets that wait longer than a time, in a buffer without limit.
type Delay struct {
	DelayS float64 `json:"delay_s"`
	// Model is 0 where it is below 1e-12.
	Model float64 `json:"model"`
	// Replay is nil unless a capture was taken at the model's load.
	Replay *float64 `json:"replay,omitzero"`
}

// A TCPSize is one buffer in three units.
type TCPSize struct {
	Packets int     `json:"packets"`
	Bytes   int64   `json:"bytes"`
	DelayS  float64 `json:"delay_s,omitzero"`
}

// A Buffer is what M[X]/M/1/B loses.
type Buffer struct {
	TCPSize
	// Loss is that of senders that ignore these drops. It is 0 where it is below 1e-12.
	Loss float64 `json:"loss_ratio"`
	// ClosedLoop is that of senders that slow down and send again. It is nil if they never settle.
	ClosedLoop *tcpmodel.FixedPoint `json:"closed_loop"`
}
