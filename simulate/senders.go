package simulate

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// Senders describes the traffic that reacts.
type Senders struct {
	// ReactingShare is their share of the bytes.
	ReactingShare float64 `json:"reacting_share"`
	// Count counts each direction of a connection that carries data.
	Count int `json:"senders"`
	// RoundTripS weighs each sender by its bytes, and leaves out today's queue.
	RoundTripS Times `json:"round_trip_s"`
	// Controls has the share of their bytes that each control sends.
	Controls struct {
		Cubic float64 `json:"cubic"`
		Reno  float64 `json:"reno"`
		BBR   float64 `json:"bbr"`
		// Assumed is the part of Cubic that no loss tells from Reno.
		Assumed float64 `json:"assumed"`
	} `json:"controls"`
	// DCTCPShare is that of the one control that Controls lacks.
	DCTCPShare float64 `json:"dctcp_share,omitzero"`
	// PacedShare is that of their bytes which is paced, under any control.
	PacedShare float64 `json:"paced_share,omitzero"`
	// ClassicShare is that of their bytes whose slow start goes on until a loss.
	ClassicShare float64 `json:"classic_slow_start_share,omitzero"`
	// QUICShare is that of QUIC. The rest is TCP.
	QUICShare float64 `json:"quic_share,omitzero"`
	// LossElsewhere is how often the path loses their packets outside the port.
	LossElsewhere float64 `json:"loss_elsewhere,omitzero"`
	// Captured is the port that the capture met, or nil if it shows none.
	Captured *CapturedPort `json:"captured_port,omitempty"`
}

// A CapturedPort is a port whose drops or waits a capture shows.
type CapturedPort struct {
	RateBPS float64 `json:"rate_bps"`
	// Its buffer has one of these, or neither if it dropped nothing and none was given.
	BufferPackets int64 `json:"buffer_packets,omitzero"`
	BufferBytes   int64 `json:"buffer_bytes,omitzero"`
	// Behind says that the capture was taken behind it.
	Behind bool `json:"behind"`
	// AccessBPS is the rate at which packets reach it, or 0 if nothing limits that.
	AccessBPS float64 `json:"access_rate_bps,omitzero"`
}

// Fitted says in a line what the capture showed of its port and its senders.
func (s Senders) Fitted() string {
	const worthNaming = 0.05
	var parts []string
	name := func(what string, share float64) {
		switch {
		case share > 1-worthNaming:
			parts = append(parts, what)
		case share >= worthNaming:
			parts = append(parts, fmt.Sprintf("%.0f%% %s", 100*share, what))
		}
	}
	if s.Controls.Assumed > 0.5 {
		name("Cubic (assumed)", s.Controls.Cubic)
	} else {
		name("Cubic", s.Controls.Cubic)
	}
	name("Reno", s.Controls.Reno)
	name("BBR", s.Controls.BBR)
	name("DCTCP", s.DCTCPShare)
	name("paced", s.PacedShare)
	senders := strings.Join(append(parts, "median RTT "+units.Seconds(s.RoundTripS.P50)), ", ")
	if s.Captured == nil {
		return "the capture shows no queue; " + senders
	}
	side, size := "before", ""
	if s.Captured.Behind {
		side = "behind"
	}
	switch {
	case s.Captured.BufferPackets > 0:
		size = " and " + units.Plural(int(s.Captured.BufferPackets), "packet")
	case s.Captured.BufferBytes > 0:
		size = " and " + units.Bytes(s.Captured.BufferBytes)
	}
	return fmt.Sprintf("captured %s a port of %s%s; %s", side, units.Rate(s.Captured.RateBPS), size, senders)
}

func describe(demand *flows.Demand, allBytes float64) Senders {
	type weighed struct{ seconds, bytes float64 }
	var reacting, assumed, paced, classic, quic, lost float64
	var byControl [flows.DCTCP + 1]float64
	trips := make([]weighed, len(demand.Senders))
	for i, s := range demand.Senders {
		trips[i] = weighed{float64(s.RoundTripNS) / 1e9, float64(s.Bytes)}
		reacting += trips[i].bytes
		byControl[s.Control] += trips[i].bytes
		lost += trips[i].bytes * float64(s.LossElsewhere)
		if s.Options.Paced || s.Control == flows.BBR {
			paced += trips[i].bytes
		}
		if s.Options.SlowStart == stack.Classic || s.Options.SlowStart == 0 && s.Control == flows.Reno {
			classic += trips[i].bytes
		}
		if s.OverQUIC {
			quic += trips[i].bytes
		}
		if s.Assumed {
			assumed += trips[i].bytes
		}
	}
	s := Senders{ReactingShare: reacting / allBytes, Count: len(trips)}
	s.Controls.Cubic, s.Controls.Reno = byControl[flows.Cubic]/reacting, byControl[flows.Reno]/reacting
	s.Controls.BBR = byControl[flows.BBR] / reacting
	s.Controls.Assumed, s.PacedShare, s.LossElsewhere = assumed/reacting, paced/reacting, lost/reacting
	s.DCTCPShare = byControl[flows.DCTCP] / reacting
	s.ClassicShare, s.QUICShare = classic/reacting, quic/reacting
	if demand.Shown {
		size := demand.Today.Size.At(demand.Today.RateBPS)
		s.Captured = &CapturedPort{RateBPS: demand.Today.RateBPS, Behind: demand.Behind}
		s.Captured.BufferPackets, s.Captured.BufferBytes = size.In(port.Packets), size.In(port.Bytes)
		if !math.IsInf(demand.LineBPS, 0) {
			s.Captured.AccessBPS = demand.LineBPS
		}
	}
	slices.SortFunc(trips, func(a, b weighed) int { return cmp.Compare(a.seconds, b.seconds) })
	below := 0.0
	for _, trip := range trips {
		if below < 0.5*reacting {
			s.RoundTripS.P50 = trip.seconds
		}
		if below < 0.99*reacting {
			s.RoundTripS.P99 = trip.seconds
		}
		below += trip.bytes
		s.RoundTripS.Mean += trip.seconds * trip.bytes / reacting
		s.RoundTripS.Longest = trip.seconds
	}
	return s
}

// doubts tells where the capture disagrees with the port that it is said to have met.
func (t *Traffic) doubts(setting flows.Setting) (warnings []diag.Warning) {
	const muchResent = 0.005
	d := t.demand
	if d.Departures {
		warnings = append(warnings, diag.SendersUnstamped.Warn("capture before the port, or give --control",
			"behind the port, QUIC shows neither when its packets arrived nor which were dropped, so its stacks are only roughly known"))
	}
	if d.Unstamped {
		warnings = append(warnings, diag.SendersUnstamped.Warn("turn TCP timestamps on at the client, give --control, or capture before the port",
			"behind the port and without TCP timestamps, the capture shows what was asked of the senders, but not their control or pacing"))
	}
	if w, differs := otherPort(setting, d); differs {
		warnings = append(warnings, w)
	}
	if retransmitted := float64(d.Resent) / float64(d.Segments); d.Dropped == 0 && retransmitted > muchResent {
		warnings = append(warnings, diag.SendersResent.Warn("capture nearer to the port that drops them, or size that one",
			"%s of the TCP segments were retransmitted, and no port explains that, so they are taken to be lost elsewhere",
			units.Share(retransmitted)))
	}
	return warnings
}

// otherPort warns if the capture refutes a rate that is said to be known, or the buffer of a port with about the captured rate.
func otherPort(setting flows.Setting, d *flows.Demand) (w diag.Warning, differs bool) {
	const rateFactor, sizeFactor = 1.15, 1.3
	given, found := setting.Today, d.Today
	packets := func(p port.Port) float64 {
		size := p.Size.At(p.RateBPS)
		if size.Unit == port.Bytes {
			return float64(size.N) / qdisc.FullFrameBytes
		}
		return float64(size.N)
	}
	sameRate := Comparison{given.RateBPS, found.RateBPS}.within(rateFactor, 0)
	met := "no queue"
	switch {
	case found.RateBPS > 0 && found.Size.N == 0:
		met = "a port of " + units.Rate(found.RateBPS) + " that dropped nothing"
	case found.RateBPS > 0:
		met = "a port of " + units.Rate(found.RateBPS) + " and " + found.Size.String()
	}
	switch {
	case !sameRate && setting.TodayKnown:
		return diag.SendersOtherPort.Warn("check the captured rate, or leave it out",
			"the capture refutes a port of %s, and shows %s", units.Rate(given.RateBPS), met), true
	case sameRate && given.Size.N > 0 && !d.Unstamped && !(Comparison{packets(given), packets(found)}).within(sizeFactor, 2):
		return diag.SendersOtherPort.Warn("check today's buffer; if it is one that you only have in mind, nothing is wrong",
			"the capture refutes a buffer of %s, and shows %s", given.Size, met), true
	}
	return w, false
}
