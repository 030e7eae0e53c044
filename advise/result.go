package advise

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

// Format is the version of a Result's JSON.
const Format = 1

// A Result is all that a report says. Lengths and sizes are bytes on the wire,
// and a buffer of packets includes the one in service.
type Result struct {
	Format int `json:"format"`
	// Brief says that the exhibits are left out: the models, the curves and, with a rate, the what-ifs.
	Brief bool `json:"brief,omitzero"`
	// Captures holds the names of the files, for the caller to fill.
	Captures []string `json:"captures,omitzero"`
	// Anonymized says that addresses, interfaces and files go by made-up names.
	Anonymized bool `json:"anonymized,omitzero"`
	// Device is the port's name in the lines to paste, for the caller to fill too.
	Device string `json:"device,omitzero"`
	// Platform is the one whose lines come first, and ReverseRateBPS that of the link's other direction, for the caller to fill too.
	Platform       string  `json:"platform,omitzero"`
	ReverseRateBPS float64 `json:"reverse_rate_bps,omitzero"`
	// Provenance is for the caller to fill, too.
	Provenance *Provenance `json:"provenance,omitzero"`

	// Queue is the direction that needs the larger buffer. All but OtherQueues is about it.
	Queue   Queue   `json:"queue"`
	RateBPS float64 `json:"rate_bps"`
	// RateAssumed says that no rate was given, so WhatIf covers a range of loads.
	RateAssumed bool    `json:"rate_assumed"`
	Load        float64 `json:"load"`
	LossTarget  float64 `json:"loss_target"`

	// Discipline is today's. For a policer, the bytes are its burst.
	Discipline port.Kind `json:"discipline,omitzero"`

	Action  Action  `json:"action"`
	Verdict Verdict `json:"verdict"`
	// Capacity is set if the verdict is AddCapacity.
	Capacity       *Capacity      `json:"capacity"`
	Recommendation Recommendation `json:"recommendation"`
	// ByConfidence has the sizes before the delay trims them, and Outlook what they come from.
	ByConfidence []Confident `json:"by_confidence"`
	Outlook      Outlook     `json:"outlook"`
	// Outlooks has each direction's, with its trials, the leading one first. Options.Decide gives this decision from them.
	Outlooks []Outlook `json:"outlooks,omitzero"`
	// Better, if set, is a managed queue that meets the target too, with far less delay than the FIFO.
	Better *PortTrial `json:"better,omitzero"`
	// Shaped, if set, is the shaper to put before a provider's queue that is not enough.
	Shaped *PortTrial `json:"shaped,omitzero"`
	// Layout is set for a device with several queues. It then has no curves, what-ifs or solved models.
	Layout *LayoutAdvice `json:"layout,omitzero"`
	// Ports sets today's port beside the advised one, and beside managed queues.
	Ports []PortTrial `json:"ports"`
	Trade Trade       `json:"trade,omitzero"`
	// Range is how the replay's need varies across stretches of the capture.
	Range Range `json:"range"`

	// The smallest buffers that meet the target: on the capture, on the chosen
	// model, by the papers' recipe, and for Poisson arrivals. A model's is nil if no buffer would do.
	Replay  Size  `json:"replay"`
	Model   *Need `json:"model"`
	Classic *Need `json:"classic"`
	Poisson *Need `json:"poisson"`
	// Reactive is the same with senders that react, from which the recommendation then starts.
	// It is nil if there is too little TCP, or the simulation fails its checks.
	Reactive *Reactive `json:"reactive"`

	Trust Trust `json:"trust"`
	// TrustReasons lists all that speaks against the answer.
	TrustReasons []diag.Warning `json:"trust_reasons"`
	// LossEpisodes counts the busy periods that decide the replay's need.
	LossEpisodes int `json:"loss_episodes"`
	// Extrapolated says that the target is rarer than the capture can show, and
	// CaptureNeededS is then how long a capture would test it.
	Extrapolated   bool    `json:"extrapolated"`
	CaptureNeededS float64 `json:"capture_needed_s,omitzero"`

	// Counted is set if the port's counters were given, and Since if the result was compared with an earlier one.
	Counted *Counted `json:"counted,omitzero"`
	Since   *Since   `json:"since,omitzero"`

	// Current judges the buffer that the link has today, if it was given.
	Current     *Current     `json:"current"`
	WhatIf      []WhatIf     `json:"what_if"`
	OtherQueues []OtherQueue `json:"other_queues"`
	// Windows is set if the capture was taken window by window. All else is then about the busiest.
	Windows []Window `json:"windows,omitzero"`

	Traffic Traffic `json:"traffic"`
	// Rules are the usual ways to size a buffer, tried on the capture.
	Rules    []Rule   `json:"rules_of_thumb"`
	Evidence Evidence `json:"evidence,omitzero"`
	// TCP is nil if the queue has none. It plays no part in the recommendation.
	TCP *TCP `json:"tcp"`
	// Fit is the chosen model, and ClassicFit that of the papers' recipe.
	Fit        Fitted  `json:"fit,omitzero"`
	ClassicFit *Fitted `json:"classic_fit"`

	Changes  []trace.Change `json:"changes"`
	Warnings []diag.Warning `json:"warnings"`
}

// Queue describes the arrivals at one buffer.
type Queue struct {
	Name string `json:"name"`
	// Flag selects them on the command line, if the capture was split.
	Flag         string        `json:"flag"`
	Framing      trace.Framing `json:"framing"`
	Packets      int           `json:"packets"`
	Bytes        int64         `json:"bytes"`
	DurationS    float64       `json:"duration_s"`
	MeanRateBPS  float64       `json:"mean_rate_bps"`
	LongestBytes int64         `json:"longest_packet_bytes"`
}

// A Verdict says what will help.
type Verdict string

// AddCapacity is for a link that is overloaded, or whose buffer would delay packets for too long.
const (
	SetBuffer   Verdict = "set_buffer"
	AddCapacity Verdict = "add_capacity"
)

// Capacity says why only a faster link helps.
type Capacity struct {
	// Overloaded says that the mean rate passes the link's. Otherwise the delay passes MaxDelayS.
	Overloaded bool    `json:"overloaded"`
	MaxDelayS  float64 `json:"max_delay_s"`
	// RateBPS is the least rate at which the minimum buffer keeps within that delay.
	RateBPS float64 `json:"rate_bps"`
	// DeepestLoss is that of the largest buffer that keeps the delay at today's rate.
	DeepestLoss float64 `json:"deepest_loss_ratio,omitzero"`
	// OrDelayS is the least MaxDelayS at which today's rate would do, or 0 if none would.
	OrDelayS float64 `json:"or_delay_s,omitzero"`
	// Best is the port that does best at today's rate within the delay. It is nil if the queue would only grow.
	Best *PortTrial `json:"best,omitzero"`
	// WithinDelay is the FIFO that does, in both units.
	WithinDelay Size `json:"within_delay,omitzero"`
	// Faster is the deepest buffer that keeps the delay at RateBPS.
	Faster *PortTrial `json:"faster,omitzero"`
	// Managed is Best, if that is a queue that keeps the delay at today's rate, and loses less than any FIFO that does.
	Managed *PortTrial `json:"managed,omitzero"`
}

// A Size is a buffer of either kind: one that counts packets, or one that counts bytes.
type Size struct {
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
}

// A Need is the smallest buffer that a model asks for. A unit that could not be solved is nil.
type Need struct {
	Packets *int64 `json:"packets"`
	Bytes   *int64 `json:"bytes"`
	Method  string `json:"method"`
	// PacketsError and BytesError are the method's, as a share of the size.
	PacketsError float64 `json:"packets_error,omitzero"`
	BytesError   float64 `json:"bytes_error,omitzero"`
}

// Advice is a buffer with its margin, and the time that the link takes to empty its bytes.
type Advice struct {
	Size
	DelayS float64 `json:"delay_s"`
}

// A Confident is the size that is enough with some confidence.
type Confident struct {
	Confidence float64 `json:"confidence"`
	Advice
}

// A Recommendation is the minimum buffer with its margin, for every direction and window.
type Recommendation struct {
	Advice
	Margin float64 `json:"margin"`
	// Confidence is what the margin gives. Trimmed says that it was cut to keep the delay.
	Confidence float64 `json:"confidence"`
	Trimmed    bool    `json:"trimmed"`
	// Reason explains the margin in one sentence.
	Reason string `json:"reason"`
	// PacketsLoss and BytesLoss are what the two sizes lose.
	PacketsLoss Losses `json:"packets_loss"`
	BytesLoss   Losses `json:"bytes_loss"`
}

// Losses are the shares of packets that a buffer drops. The model's is nil where it could not be solved.
type Losses struct {
	Replay float64  `json:"replay"`
	Model  *float64 `json:"model"`
	// Low and High are the 95% interval of Replay, for more traffic like this. They are nil without a drop, and in a brief result.
	Low  *float64 `json:"replay_low,omitzero"`
	High *float64 `json:"replay_high,omitzero"`
}

// A Range holds the least and the most that the stretches and the whole need.
type Range struct {
	Low       Size      `json:"low"`
	High      Size      `json:"high"`
	Stretches []Stretch `json:"stretches"`
}

// A Stretch is a part of the capture, replayed alone. Its times count from the first packet.
type Stretch struct {
	FromS  float64 `json:"from_s"`
	ToS    float64 `json:"to_s"`
	Replay Size    `json:"replay"`
}

// Trust says how far the minimum buffer is likely to move.
type Trust string

// Good has no reason against it. Poor has one that can make the advice wrong many times over.
const (
	Good Trust = "good"
	Weak Trust = "weak"
	Poor Trust = "poor"
)

// Current is today's buffer. One of its sizes is set.
type Current struct {
	Packets int64  `json:"packets,omitzero"`
	Bytes   int64  `json:"bytes,omitzero"`
	Loss    Losses `json:"loss"`
	Dropped int    `json:"dropped"`
	// Loss, Dropped and MeetsTarget are about a replay through a FIFO of that size. Standing is by the port's own
	// trial, and Undersized says that it misses the target or lacks the margin.
	Standing       Standing `json:"standing,omitzero"`
	MeetsTarget    bool     `json:"meets_target"`
	Undersized     bool     `json:"undersized"`
	TimeToOverflow Overflow `json:"time_to_overflow"`
}

// Overflow is the mean time from an empty buffer to its first overflow. Each is nil if that never comes.
type Overflow struct {
	// ReplayS is the mean over all starts, and LowS to HighS its 95% interval. A capture without an overflow gives only LowS.
	ReplayS *float64 `json:"replay_s"`
	LowS    *float64 `json:"replay_low_s"`
	HighS   *float64 `json:"replay_high_s"`
	// EveryStart is false in an earlier release's report, which has 500 random starts and their bootstrap.
	EveryStart bool     `json:"replay_every_start,omitzero"`
	ModelS     *float64 `json:"model_s"`
	ClassicS   *float64 `json:"classic_s"`
}

// A WhatIf is the need when one thing is different.
type WhatIf struct {
	// Varies is "rate", "loss_target" or "growth".
	Varies     string  `json:"varies"`
	RateBPS    float64 `json:"rate_bps"`
	LossTarget float64 `json:"loss_target"`
	// Growth is the factor by which the same traffic comes faster.
	Growth float64 `json:"growth"`
	Load   float64 `json:"load"`

	Replay Size `json:"replay"`
	// Model has packets only at the link's own load.
	Model          *Need  `json:"model"`
	Recommendation Advice `json:"recommendation"`
	Extrapolated   bool   `json:"extrapolated"`
	Overloaded     bool   `json:"overloaded"`
	// Outlook has the minimum buffer, and lets a caller decide again under other options.
	Outlook Outlook `json:"outlook"`
}

// An OtherQueue is a direction that needs less.
type OtherQueue struct {
	Queue
	Load           float64 `json:"load"`
	Replay         Size    `json:"replay"`
	Recommendation Advice  `json:"recommendation"`
}

// Reactive is the need of senders that react.
type Reactive struct {
	Size
	Senders simulate.Senders `json:"senders"`
	Check   simulate.Check   `json:"check"`
	// RivalNeed is the factor on the need that covers the other stacks which fit the capture.
	RivalNeed float64 `json:"rival_need,omitzero"`
	// Window is set if only that part of the capture was simulated.
	Window *Stretch `json:"window,omitzero"`
	// These are the sizes that the search tried.
	ByPackets []SizeOutcome `json:"by_packets"`
	ByBytes   []SizeOutcome `json:"by_bytes"`
}

// An Outcome is what a port does to the traffic. TransferS is nil unless senders react.
type Outcome struct {
	LossRatio float64         `json:"loss_ratio"`
	WaitS     simulate.Times  `json:"wait_s"`
	TransferS *simulate.Times `json:"transfer_s"`
	// ThroughputBPS is 0 unless senders react.
	ThroughputBPS float64 `json:"throughput_bps,omitzero"`
	// MarkedRatio is the share that leaves with ECN's mark.
	MarkedRatio float64 `json:"marked_ratio,omitzero"`
	// LightWaitS is that of calls and other light flows, or nil if there are next to none.
	LightWaitS *simulate.Times `json:"light_wait_s,omitzero"`
	// Unfinished says that the senders were stopped with data still to send, which meets no target.
	Unfinished bool `json:"unfinished,omitzero"`
}

// A SizeOutcome is that of one size.
type SizeOutcome struct {
	Size int64 `json:"size"`
	Outcome
	// LossRange is only in a Trade, and only with senders that react.
	LossRange simulate.Range `json:"loss_range,omitzero"`
}

// A PortName says why a port was tried.
type PortName string

// The ports that are tried.
const (
	TodaysPort  PortName = "today"
	AdvisedPort PortName = "advised"
	ManagedPort PortName = "managed"
	// ReducedPort is today's with less room, by the margin.
	ReducedPort PortName = "reduced"
	// WithinDelayPort is the size that loses least within the delay, where none meets the target.
	WithinDelayPort PortName = "within_delay"
	// ShapedPort is a managed queue just below the rate of a provider's.
	ShapedPort PortName = "shaped"
	// FasterPort is on a link of the rate that would do.
	FasterPort PortName = "faster"
)

// A PortTrial is one port on the capture's traffic. One of its sizes is set.
type PortTrial struct {
	Name       PortName  `json:"name"`
	RateBPS    float64   `json:"rate_bps,omitzero"`
	Discipline port.Kind `json:"discipline"`
	Packets    int64     `json:"packets,omitzero"`
	Bytes      int64     `json:"bytes,omitzero"`
	RED        *port.RED `json:"red,omitzero"`
	// ECN is set if it is not the discipline's default, and MemoryBytes likewise.
	ECN         port.Toggle `json:"ecn,omitzero"`
	MemoryBytes int64       `json:"memory_bytes,omitzero"`
	// ShaperBytes is a shaper's burst, if one was given.
	ShaperBytes int64 `json:"shaper_burst_bytes,omitzero"`
	Outcome
}

// A Trade is what sizes about the advice do, with senders that react if there are any. They count packets if today's does.
type Trade struct {
	InPackets bool          `json:"in_packets"`
	Points    []SizeOutcome `json:"points"`
}
