package advise

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/simulate"
)

// An Outlook is what is known of the need of traffic that has not been seen yet.
// The logarithm of that need over Need follows Student's t, times Scale.
type Outlook struct {
	// Need is the bare one: the smallest buffer that meets the target on the traffic that was seen.
	Need Size `json:"need"`
	// Spread is the standard deviation of the log needs of the capture's eighths.
	Spread  float64 `json:"spread"`
	Scale   float64 `json:"scale"`
	Freedom float64 `json:"degrees_of_freedom"`

	RateBPS float64 `json:"rate_bps"`
	// PacketBytes is the most that a packet weighs, on average, in a full buffer of packets.
	PacketBytes float64 `json:"packet_bytes"`
	// Overloaded says that no buffer would do, Idle that the link never queues, and Blind that the capture cannot answer.
	Overloaded bool `json:"overloaded"`
	Idle       bool `json:"idle"`
	Blind      bool `json:"blind"`
	// Most, in each unit that is not 0, is a size past which TCP overshoots the buffer and misses the target again.
	Most Size `json:"most,omitzero"`
	// Trials may be nil. Today's port is then judged by its size alone.
	Trials *Trials `json:"trials,omitzero"`
}

// A calibration turns how much one capture's parts differ into how much captures do.
type calibration struct {
	perSpread float64
	// loneEpisode is the spread that one burst may hide, however alike the parts are.
	loneEpisode float64
}

// scripts/calibrate fits these, and docs/advice.md has how they hold. Senders back off from a burst that would run away in a replay.
var ofReplays, ofSenders = calibration{0.8, 0.5}, calibration{perSpread: 0.45}

const (
	// captureFreedom gives the heavy tail: the next capture may have a kind of burst that this one lacks.
	captureFreedom = 3
	// largestTransferScale is for senders whose slow start fills any buffer. Their need follows the largest transfer, which has a heavy tail.
	largestTransferScale = 0.6
	// missedExitScale is for TCP, whose HyStart now and then misses its exit. The need is that of a typical run, where it does not.
	missedExitScale = 0.25
	// simulationError is the typical logarithm of the senders' need over a kernel's.
	simulationError = 0.18
)

// scale returns the Scale of a need that rests on so many episodes of loss.
func (c calibration) scale(spread float64, episodes int) float64 {
	return qdisc.DropError + c.perSpread*math.Hypot(spread, c.loneEpisode/math.Sqrt(float64(max(episodes, 1))))
}

// blendScales goes over into the replay's scale as the share of the bytes that react falls to 0, so that the advice does not jump.
func blendScales(replayed, reacting, share float64) float64 {
	const calibratedShare = 0.8 // ACKs and some UDP are always replayed
	return reacting + (replayed-reacting)*max(1-share/calibratedShare, 0)
}

// reactingScale adds the simulation's own error, a scale whose ninth decile is what the rival stacks need, and one for overshoots.
func reactingScale(spread float64, episodes int, rivalNeed float64, s simulate.Senders) float64 {
	ofRivals := math.Log(rivalNeed) / distuv.StudentsT{Sigma: 1, Nu: captureFreedom}.Quantile(0.9)
	ofOvershoots := math.Hypot(largestTransferScale*math.Sqrt(s.ClassicShare), missedExits(s))
	ofStacks := math.Hypot(ofRivals, ofOvershoots)
	return math.Hypot(ofSenders.scale(spread, episodes), math.Hypot(simulationError, ofStacks))
}

func missedExits(s simulate.Senders) float64 { return missedExitScale * (1 - s.QUICShare) }

// spreadOf takes needs below the least as equal, since no buffer is smaller.
func spreadOf(needs []int64, least int64) float64 {
	logs := make([]float64, len(needs))
	for i, need := range needs {
		logs[i] = math.Log(float64(max(need, least, 1)))
	}
	return stat.StdDev(logs, nil)
}

func (o Outlook) law() distuv.StudentsT { return distuv.StudentsT{Sigma: o.Scale, Nu: o.Freedom} }

// Factor returns the margin that is enough with the given confidence.
func (o Outlook) Factor(confidence float64) float64 {
	return min(math.Exp(o.law().Quantile(confidence)), mostMargin)
}

// Confidence is the inverse of Factor.
func (o Outlook) Confidence(factor float64) float64 { return o.law().CDF(math.Log(factor)) }

// sizeAt returns the size that is enough for each of the outlooks with the given confidence.
func sizeAt(confidence float64, outlooks []Outlook) (size Size) {
	for _, o := range outlooks {
		size = size.atLeast(o.Need.times(o.Factor(confidence)))
	}
	return size
}

func byConfidence(asked float64, outlooks []Outlook) (sizes []Confident) {
	for _, confidence := range slices.Compact(slices.Sorted(slices.Values([]float64{0.5, 0.8, 0.9, 0.95, asked}))) {
		sizes = append(sizes, Confident{confidence, adviceOf(sizeAt(confidence, outlooks), outlooks[0].RateBPS)})
	}
	return sizes
}

func adviceOf(size Size, rateBPS float64) Advice {
	return Advice{size, 8 * float64(size.Bytes) / rateBPS}
}
