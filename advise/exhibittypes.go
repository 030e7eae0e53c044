package advise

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
	// LowPPS and HighPPS are its 95% interval. A step without a drop has no upper end.
	LowPPS  []float64  `json:"replay_low_pps,omitzero"`
	HighPPS []*float64 `json:"replay_high_pps,omitzero"`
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
