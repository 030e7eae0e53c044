package advise

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/trace"
)

// Format is the version of a Result's JSON.
const Format = 1

// A Result is all that a report says. Lengths and sizes are bytes on the wire,
// and a buffer of packets includes the one in service.
type Result struct {
	Format int `json:"format"`
	// Captures holds the names of the files, for the caller to fill.
	Captures []string `json:"captures,omitzero"`
	// Anonymized says that addresses, interfaces and files go by made-up names.
	Anonymized bool `json:"anonymized,omitzero"`
	// Device is the port's name in the lines to paste, for the caller to fill too.
	Device string `json:"device,omitzero"`
	// Provenance is for the caller to fill, too.
	Provenance *Provenance `json:"provenance,omitzero"`

	// Queue is the direction that needs the larger buffer. All but OtherQueues is about it.
	Queue   Queue   `json:"queue"`
	RateBPS float64 `json:"rate_bps"`
	// RateAssumed says that no rate was given, so WhatIf covers a range of loads.
	RateAssumed bool    `json:"rate_assumed"`
	Load        float64 `json:"load"`
	LossTarget  float64 `json:"loss_target"`

	Verdict Verdict `json:"verdict"`
	// Capacity is set if the verdict is AddCapacity.
	Capacity       *Capacity      `json:"capacity"`
	Recommendation Recommendation `json:"recommendation"`
	// Range is how the replay's need varies across stretches of the capture.
	Range Range `json:"range"`

	// The smallest buffers that meet the target: on the capture, on the chosen
	// model, by the papers' recipe, and for Poisson arrivals. A model's is nil if no buffer would do.
	Replay  Size  `json:"replay"`
	Model   *Need `json:"model"`
	Classic *Need `json:"classic"`
	Poisson *Need `json:"poisson"`

	Trust Trust `json:"trust"`
	// TrustReasons lists all that speaks against the answer.
	TrustReasons []diag.Warning `json:"trust_reasons"`
	// LossEpisodes counts the busy periods that decide the replay's need.
	LossEpisodes int `json:"loss_episodes"`
	// Extrapolated says that the target is rarer than the capture can show, and
	// CaptureNeededS is then how long a capture would test it.
	Extrapolated   bool    `json:"extrapolated"`
	CaptureNeededS float64 `json:"capture_needed_s,omitzero"`

	// Current judges the buffer that the link has today, if it was given.
	Current     *Current     `json:"current"`
	WhatIf      []WhatIf     `json:"what_if"`
	OtherQueues []OtherQueue `json:"other_queues"`
	// Windows is set if the capture was taken window by window. All else is then about the busiest.
	Windows []Window `json:"windows,omitzero"`

	Traffic Traffic `json:"traffic"`
	// Rules are the usual ways to size a buffer, tried on the capture.
	Rules    []Rule   `json:"rules_of_thumb"`
	Evidence Evidence `json:"evidence"`
	// TCP is nil if the queue has none. It plays no part in the recommendation.
	TCP *TCP `json:"tcp"`
	// Fit is the chosen model, and ClassicFit that of the papers' recipe.
	Fit        Fitted  `json:"fit"`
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
	// RateBPS is the rate at which the recommended buffer keeps within that delay.
	RateBPS float64 `json:"rate_bps"`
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

// A Recommendation is never below the replay's need or the model's.
type Recommendation struct {
	Advice
	Margin float64 `json:"margin"`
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

// Trust says how far the capture supports the advice.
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
	// MeetsTarget is about the replay, and Undersized says that the buffer is below the recommendation.
	MeetsTarget    bool     `json:"meets_target"`
	Undersized     bool     `json:"undersized"`
	TimeToOverflow Overflow `json:"time_to_overflow"`
}

// Overflow is the mean time from an empty buffer to its first overflow. Each is nil if that never comes.
type Overflow struct {
	// ReplayS is the mean of 500 random starts, within LowS to HighS at 95% by the bootstrap.
	ReplayS  *float64 `json:"replay_s"`
	LowS     *float64 `json:"replay_low_s"`
	HighS    *float64 `json:"replay_high_s"`
	ModelS   *float64 `json:"model_s"`
	ClassicS *float64 `json:"classic_s"`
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
}

// An OtherQueue is a direction that needs less, sized by the replay alone.
type OtherQueue struct {
	Queue
	Load           float64 `json:"load"`
	Replay         Size    `json:"replay"`
	Recommendation Advice  `json:"recommendation"`
}

// Traffic shows why a link drops packets at a modest mean load.
type Traffic struct {
	// MeanBPS has the rate in one step of time after another, from the first packet on.
	StepS   float64   `json:"step_s"`
	MeanBPS []float64 `json:"mean_bps"`
	// PeakBPS has, for each step, the highest rate in any PeakWindowS that ends in it.
	PeakWindowS float64   `json:"peak_window_s"`
	PeakBPS     []float64 `json:"peak_bps"`

	PeakRates []PeakRate `json:"peak_rates"`
	// Bursts has the few that queue the most, the worst first.
	Bursts []Burst `json:"bursts"`
}

// A PeakRate is the highest rate in any window of one length.
type PeakRate struct {
	WindowS float64 `json:"window_s"`
	RateBPS float64 `json:"rate_bps"`
}

// A Burst is the climb of a queue without limit from empty to its peak.
type Burst struct {
	// AtS counts from the queue's first packet. Date is in RFC 3339, if the capture has dates.
	AtS       float64 `json:"at_s"`
	Date      string  `json:"date,omitzero"`
	DurationS float64 `json:"duration_s"`
	Packets   int     `json:"packets"`
	Bytes     int64   `json:"bytes"`
	PeakBytes int64   `json:"peak_bytes"`
	// Dropped is what today's buffer loses in it, if that was given.
	Dropped *int `json:"dropped,omitzero"`

	// The rest is empty for a capture without addresses. Flows counts the largest, which carry 90% of the bytes.
	Flows   int      `json:"flows,omitzero"`
	Senders []Sender `json:"senders,omitzero"`
	// Filter is Wireshark's, for the packets of the Senders in that time, and TimeFilter for all in it.
	Filter     string `json:"wireshark_filter,omitzero"`
	TimeFilter string `json:"-"`
}

// A Sender is a source address, with its share of a burst's bytes.
type Sender struct {
	Address string  `json:"address"`
	Share   float64 `json:"share"`
}

// A Rule is a buffer of the bandwidth-delay product, over the root of the number of Flows.
type Rule struct {
	RoundTripS float64 `json:"round_trip_s"`
	Flows      int     `json:"flows"`
	Bytes      int64   `json:"bytes"`
	ReplayLoss float64 `json:"replay_loss"`
}

// Evidence sets the capture beside the models. A model's value is nil where it could not be solved.
type Evidence struct {
	LossByPackets []LossPoint `json:"loss_by_packets"`
	LossByBytes   []LossPoint `json:"loss_by_bytes"`
	// OverflowByBytes is about byte buffers, which overflow at their first drop.
	OverflowByBytes []OverflowPoint `json:"time_to_overflow_by_bytes"`
	DelayByBytes    []DelayPoint    `json:"delay_by_bytes"`
	LossIntensity   LossIntensity   `json:"loss_intensity"`

	// GapTail is the share of gaps longer than so many seconds.
	GapTail []Comparison `json:"gap_tail_by_s"`
	// The autocorrelations are by lag, in packets.
	GapAutocorrelation    []Comparison `json:"gap_autocorrelation_by_lag"`
	LengthAutocorrelation []Comparison `json:"length_autocorrelation_by_lag"`
	// Dispersion is the variance over the mean of the packets in windows of so many seconds.
	Dispersion []Comparison `json:"dispersion_by_s"`
}

// A LossPoint is the loss of one size of buffer.
type LossPoint struct {
	Size int64 `json:"size"`
	Losses
	Classic *float64 `json:"classic"`
	Poisson *float64 `json:"poisson"`
}

// An OverflowPoint is the time to overflow of one size of buffer.
type OverflowPoint struct {
	Size int64 `json:"size"`
	Overflow
}

// A DelayPoint is how long the packets that enter one size of buffer wait in the replay, before their own service.
type DelayPoint struct {
	Size  int64   `json:"size"`
	MeanS float64 `json:"mean_s"`
	// P99S is exceeded by 1% of the packets. It is rounded up by at most 2%.
	P99S float64 `json:"p99_s"`
	MaxS float64 `json:"max_s"`
}

// LossIntensity is how many packets a second a buffer of Bytes drops, by the time since it was empty.
type LossIntensity struct {
	Bytes int64 `json:"bytes"`
	// ReplayPPS is the mean over all starts, for one step of time after another.
	StepS     float64   `json:"step_s"`
	ReplayPPS []float64 `json:"replay_pps"`
	// These are the models' in the long run.
	ModelPPS   *float64 `json:"model_pps"`
	ClassicPPS *float64 `json:"classic_pps"`
}

// A Comparison is a statistic of the capture and of the models.
type Comparison struct {
	At      float64  `json:"at"`
	Trace   float64  `json:"trace"`
	Model   *float64 `json:"model"`
	Classic *float64 `json:"classic"`
}
