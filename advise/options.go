package advise

import (
	"cmp"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/port"
)

// Options describe the link and what is asked of it. Zero values are defaults.
type Options struct {
	// RateBPS is the link's. Load sets it instead, from the busiest direction.
	// With neither, the advice is for a load of 0.5, beside a range of others.
	RateBPS float64 `json:"rate_bps,omitzero"`
	Load    float64 `json:"load,omitzero"`
	// LossTarget is the share of packets that may be dropped, or NoLoss.
	LossTarget float64 `json:"loss_target,omitzero"`
	// At most one of these gives the buffer that the link has today.
	BufferPackets int64   `json:"buffer_packets,omitzero"`
	BufferBytes   int64   `json:"buffer_bytes,omitzero"`
	BufferS       float64 `json:"buffer_s,omitzero"`
	// Discipline is today's, tail drop by default. For a policer, the advice is a burst.
	Discipline port.Choice `json:"-"`
	// Layout, if set, is today's device, in place of the buffer and the discipline. The rate is then the sum of its ports'.
	Layout *port.Layout `json:"-"`
	// AtProvider says that today's queue is out of the user's hands, so that a shaper before it is advised too.
	AtProvider bool `json:"at_provider,omitzero"`
	// CapturedLayout is the device while the capture was taken, if it was not as it is today.
	CapturedLayout *port.Layout `json:"-"`
	// CapturedRateBPS and CapturedBuffer describe the port while the capture was taken, if it was not as it is today.
	CapturedRateBPS float64   `json:"captured_rate_bps,omitzero"`
	CapturedBuffer  port.Size `json:"-"`
	// CapturePoint is the side of that port on which it was taken, and AccessBPS how fast packets can reach it. Both are inferred by default.
	CapturePoint flows.Point `json:"-"`
	AccessBPS    float64     `json:"-"`
	// Counters are those of the captured port, if it has any.
	Counters Counters `json:"counters,omitzero"`
	// Control is the congestion control of the senders. It is inferred for each server by default.
	Control flows.Control `json:"-"`
	// Senders is Reacting by default.
	Senders SenderKind `json:"senders,omitzero"`
	// Confidence is the chance that the advice is enough for other traffic like the capture's.
	Confidence float64 `json:"confidence,omitzero"`
	// Margin, if set, is a plain factor on the need in its place; 1 is no margin.
	Margin float64 `json:"margin,omitzero"`
	// MaxDelayS is the longest that a buffer may hold a packet. A policer holds none, and its burst may be MostBurstS of the rate.
	MaxDelayS float64 `json:"max_delay_s,omitzero"`
	// Growth adds a what-if for traffic that is so many times today's.
	Growth float64 `json:"growth,omitzero"`
	// Brief leaves out the exhibits of a report: models, curves and what-ifs. The decision is the same.
	Brief bool `json:"brief,omitzero"`
	// Fit steers the chosen model. Its counts also steer the papers' recipe, which has 4 states whatever they say.
	Fit FitOptions `json:"fit"`

	// capturedPort is CapturedLayout, with its filters applied to the capture.
	capturedPort port.Port
	// mostSimulated is MostSimulatedPackets, unless a test has a shorter capture stand for a long one.
	mostSimulated int
}

// Buffer returns today's, or the zero Size.
func (o Options) Buffer() port.Size {
	switch {
	case o.BufferBytes > 0 && o.BufferPackets == 0:
		return port.Size{Unit: port.Bytes, N: o.BufferBytes}
	case o.BufferS > 0 && o.BufferPackets == 0:
		return port.Size{Unit: port.Nanoseconds, N: int64(min(math.Round(o.BufferS*1e9), 1<<62))}
	}
	return port.Size{Unit: port.Packets, N: o.BufferPackets}
}

// The defaults of Options.
const (
	DefaultLossTarget = 1e-3
	DefaultConfidence = 0.9
	DefaultMaxDelayS  = 0.1
	assumedLoad       = 0.5
)

const (
	// NoLoss is the LossTarget that allows no drop in the capture.
	NoLoss = math.SmallestNonzeroFloat64
	// MostBurstS is more than providers grant.
	MostBurstS = 2
	mostMargin = 100
)

// A SenderKind says how the capture's senders are taken.
type SenderKind string

// Reacting senders are simulated where that can be believed, and are otherwise as Recorded.
const (
	Reacting SenderKind = "reacting"
	Recorded SenderKind = "recorded"
)

// Check says what is wrong with the options, if anything is.
func (o Options) Check() error {
	for _, value := range []float64{o.RateBPS, o.Load, o.LossTarget, float64(o.BufferPackets), float64(o.BufferBytes),
		o.BufferS, o.Margin, o.MaxDelayS, o.Growth, o.CapturedRateBPS, o.AccessBPS} {
		if !(value >= 0) || math.IsInf(value, 0) {
			return fmt.Errorf("%g is not a rate, load, share, size or time; give one above 0", value)
		}
	}
	switch o = o.withDefaults(); {
	case o.RateBPS > 0 && o.Load > 0:
		return diag.Errorf("%s and %s both set the link's rate; give one of them",
			diag.ForSetting("rate", "a rate"), diag.ForSetting("load", "a load"))
	case o.LossTarget >= 1 || o.LossTarget < 1e-100 && o.LossTarget != NoLoss:
		return diag.Errorf("%s is %g; give 0, or a share from 1e-100 to below 1", diag.ForSetting("loss", "the loss target"), o.LossTarget)
	case !(o.Confidence >= 0.5 && o.Confidence <= 0.99):
		return diag.Errorf("%s is %g; give one from 0.5, for no margin, to 0.99", diag.ForSetting("confidence", "the confidence"), o.Confidence)
	case o.Senders != Reacting && o.Senders != Recorded:
		return diag.Errorf("%s are %q; give %s or %s", diag.ForSetting("senders", "the senders"), o.Senders, Reacting, Recorded)
	case o.Margin > 0 && o.Margin < 1 || o.Margin > mostMargin:
		return diag.Errorf("%s is %g; give a factor from 1, for none, to 100", diag.ForSetting("margin", "the margin"), o.Margin)
	case o.Growth > 1000 || o.Growth > 0 && o.Growth < 1e-3:
		return diag.Errorf("%s is %g; give a factor from 0.001 to 1000", diag.ForSetting("growth", "the growth"), o.Growth)
	}
	return cmp.Or(o.checkLayouts(), o.Counters.check(), o.Discipline.Check(o.Buffer()))
}

func (o Options) checkLayouts() error {
	switch {
	case o.Layout != nil && (o.Buffer().N > 0 || o.Discipline != port.Choice{Kind: port.KindTailDrop} || o.AtProvider):
		return diag.Errorf("%s has a buffer and a discipline for each queue; set them there, and leave out %s, %s and %s",
			diag.ForSetting("layout", "the layout"),
			diag.ForSetting("buffer", "the buffer"), diag.ForSetting("discipline", "the discipline"), diag.ForSetting("at-provider", "the provider"))
	case o.CapturedLayout != nil && o.CapturedBuffer.N > 0:
		return diag.Errorf("%s and %s both say what the capture met; give one of them",
			diag.ForSetting("captured-layout", "a layout"), diag.ForSetting("captured-buffer", "a buffer"))
	}
	for _, l := range []*port.Layout{o.Layout, o.CapturedLayout} {
		if l == nil {
			continue
		}
		if err := layout.Check(l); err != nil {
			return err
		}
	}
	return nil
}

func (o Options) withDefaults() Options {
	o.Fit.Seed = cmp.Or(o.Fit.Seed, seed.Default)
	o.LossTarget = cmp.Or(o.LossTarget, DefaultLossTarget)
	o.Confidence = cmp.Or(o.Confidence, DefaultConfidence)
	o.MaxDelayS = cmp.Or(o.MaxDelayS, DefaultMaxDelayS)
	o.Senders, o.Discipline.Kind = cmp.Or(o.Senders, Reacting), cmp.Or(o.Discipline.Kind, port.KindTailDrop)
	o.mostSimulated = cmp.Or(o.mostSimulated, MostSimulatedPackets)
	if o.Buffer().N == 0 {
		o.SetBuffer(o.Discipline.Kind.DefaultSize(o.RateBPS))
	}
	if !o.traits().Queues {
		o.MaxDelayS = MostBurstS
	}
	return o
}

// traits are those of today's discipline.
func (o Options) traits() port.Traits { return o.Discipline.Kind.Traits() }

// today returns the port that a link of this rate has. Its size is zero if none was given.
func (o Options) today(rateBPS float64) port.Port {
	if o.Layout != nil {
		return port.Port{RateBPS: rateBPS, Discipline: o.Layout}
	}
	return port.Port{RateBPS: rateBPS, Size: o.Buffer().At(rateBPS), Discipline: o.Discipline.Discipline()}
}

// captured returns the port that the packets went on to, as far as that is known: today's, where nothing else was said.
func (o Options) captured() port.Port {
	rateBPS := cmp.Or(o.CapturedRateBPS, o.RateBPS)
	switch {
	case o.CapturedLayout != nil:
		return o.capturedPort
	case rateBPS == 0:
		return port.Port{}
	case o.CapturedBuffer.N > 0:
		return port.Port{RateBPS: rateBPS, Size: o.CapturedBuffer.At(rateBPS)}
	}
	return o.today(rateBPS)
}

// sized is the discipline whose size is advised: today's if its size alone decides its loss, and else a FIFO.
func (o Options) sized() port.Discipline {
	if o.traits().TailDrop {
		return o.Discipline.Discipline()
	}
	return port.TailDrop{}
}

// deepest is the largest buffer that keeps the delay.
func (o Options) deepest(of Outlook) Size {
	bytes := o.mostBytes(of.RateBPS)
	return Size{max(int64(min(bytes/of.PacketBytes, 1<<62)), 1), max(int64(bytes), 1)}
}

// most is the largest buffer that may be advised.
func (o Options) most(of Outlook) Size {
	deepest := o.deepest(of)
	return deepest.atMost(Size{cmp.Or(of.Most.Packets, deepest.Packets), cmp.Or(of.Most.Bytes, deepest.Bytes)}.atLeast(of.Need))
}

// mostBytes is what a link sends within the delay.
func (o Options) mostBytes(rateBPS float64) float64 { return min(o.MaxDelayS*rateBPS/8, 1<<62) }

func (o Options) target() float64 {
	if o.LossTarget == NoLoss {
		return 0
	}
	return o.LossTarget
}

// unit is that of today's buffer, or else bytes.
func (o Options) unit() port.Unit {
	if o.BufferPackets > 0 {
		return port.Packets
	}
	return port.Bytes
}

// SetBuffer gives today's buffer in whichever unit it has.
func (o *Options) SetBuffer(size port.Size) {
	o.BufferPackets, o.BufferBytes, o.BufferS = size.In(port.Packets), size.In(port.Bytes), float64(size.In(port.Nanoseconds))/1e9
}
