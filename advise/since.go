package advise

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// Since sets what an earlier result predicted for its advice beside what is now seen.
type Since struct {
	Verdict Holding `json:"verdict"`
	// Before is the port as it then was, if that was known.
	Before    *Sight `json:"before"`
	Predicted Sight  `json:"predicted"`
	Seen      Sight  `json:"seen"`
	// Counted says that the loss which is seen is the port's own count, and not an estimate from the capture.
	Counted bool `json:"counted"`
	// MostLossRatio is what the change may lose and still hold: the target, or more if no port could meet that.
	MostLossRatio float64 `json:"most_loss_ratio"`
	// Growth is the mean rate now, over that then.
	Growth float64 `json:"growth"`
}

// A Sight is what a port does. Its delay is the p99 wait in a simulation of that time's capture, and 0 if there was none.
type Sight struct {
	LossRatio float64 `json:"loss_ratio"`
	DelayS    float64 `json:"delay_s"`
}

// A Holding says whether a change did what was predicted.
type Holding string

// TooQuiet says that there was too little traffic to put the change to the test.
const (
	Held       Holding = "held"
	Missed     Holding = "missed"
	NotApplied Holding = "not_applied"
	TooQuiet   Holding = "too_quiet"
)

// CheckPrediction says why a result has nothing for a later one to be compared with, if that is so.
func (r *Result) CheckPrediction() error {
	if len(r.proposals()) == 0 {
		return errors.New("it predicts nothing to check; give a report that had the link's rate, and advised a port")
	}
	return nil
}

// proposals are the trials of the ports that a result advises. The first is the one that it prefers.
func (r *Result) proposals() (trials []PortTrial) {
	tried := Trials{r.Ports}
	var offered []*PortTrial
	switch {
	case r.RateAssumed || r.Action == CaptureAgain:
		return nil
	case r.Shaped != nil:
		return []PortTrial{*r.Shaped}
	case r.Action == Upgrade:
		offered = []*PortTrial{r.Capacity.Best, r.Capacity.Faster}
	case r.Action == Keep:
		trials = tried.named(TodaysPort)
	}
	for _, t := range offered {
		if t != nil {
			trials = append(trials, *t)
		}
	}
	if r.Action != Upgrade {
		trials = append(trials, tried.named(AdvisedPort)...)
	}
	return append(trials, tried.named(ManagedPort)...)
}

// CompareWith sets Since, from an earlier result for the same port.
func (r *Result) CompareWith(earlier *Result) error {
	if err := earlier.CheckPrediction(); err != nil {
		return err
	}
	seen, counted := r.sight()
	if seen == nil {
		return errors.New("nothing shows what the port loses now; give its --buffer or --layout, or its counters")
	}
	proposals := earlier.proposals()
	applied := slices.IndexFunc(proposals, func(t PortTrial) bool { return r.hasApplied(t, earlier) })
	predicted := proposals[max(applied, 0)]
	s := &Since{Predicted: Sight{predicted.LossRatio, predicted.WaitS.P99}, Seen: *seen, Counted: counted, MostLossRatio: earlier.LossTarget}
	if predicted.LossRatio > earlier.LossTarget {
		s.MostLossRatio = lossError * predicted.LossRatio
	}
	s.Before, _ = earlier.sight()
	s.Growth = r.Queue.MeanRateBPS / max(earlier.Queue.MeanRateBPS, 1)
	// With fewer drops to be expected than these, none at all proves nothing.
	const leastGrowth, leastDrops = 0.5, 3
	switch {
	case applied < 0:
		s.Verdict = NotApplied
	case s.Seen.LossRatio > s.MostLossRatio:
		s.Verdict = Missed
	case s.Growth < leastGrowth || s.MostLossRatio > 0 && s.MostLossRatio*float64(r.Queue.Packets) < leastDrops:
		s.Verdict = TooQuiet
	default:
		s.Verdict = Held
	}
	r.Since = s
	return nil
}

// sight is today's port by its counters, or else by its trial. It is nil with neither.
func (r *Result) sight() (s *Sight, counted bool) {
	for _, t := range (&Trials{r.Ports}).named(TodaysPort) {
		if r.Action != CaptureAgain {
			s = &Sight{t.LossRatio, t.WaitS.P99}
		}
	}
	if r.Counted == nil || r.Counted.SinceBoot {
		return s, false
	}
	return &Sight{r.Counted.LossRatio, cmp.Or(s, &Sight{}).DelayS}, true
}

// hasApplied allows for what a platform's lines round, and for a shaper's bucket, which they take off the limit. A
// port that is not known passes.
func (r *Result) hasApplied(t PortTrial, earlier *Result) bool {
	const rateError, sizeError = 1.05, 1.25
	near := func(a, b, factor float64) bool { return math.Abs(math.Log(a/b)) <= math.Log(factor) }
	if !near(r.RateBPS, cmp.Or(t.RateBPS, earlier.RateBPS), rateError) {
		return false
	}
	if r.Current == nil {
		return true
	}
	if r.Layout != nil || earlier.Layout != nil {
		return r.Layout != nil && earlier.Layout != nil &&
			slices.EqualFunc(r.Layout.Queues, earlier.Layout.Queues, func(now, then QueueAdvice) bool {
				is, advised := now.Today, then.Advised
				return then.Action == Keep || near(float64(is.Packets+is.Bytes)+is.Alpha, float64(advised.Packets+advised.Bytes)+advised.Alpha,
					sizeError)
			})
	}
	if now, then := r.Discipline.Traits(), t.Discipline.Traits(); now.Signals || then.Signals {
		return now.Kind == then.Kind
	}
	advised := Size{t.Packets, t.Bytes}
	switch t.Name {
	case AdvisedPort:
		advised = earlier.Recommendation.Size
	case WithinDelayPort:
		advised = advised.atLeast(earlier.Capacity.WithinDelay)
	}
	bucketBytes, packetBytes := 0.0, cmp.Or(earlier.Outlook.PacketBytes, qdisc.FullFrameBytes)
	for _, today := range (&Trials{r.Ports}).named(TodaysPort) {
		bucketBytes = float64(today.ShaperBytes - t.ShaperBytes)
	}
	if r.Current.Packets > 0 {
		return near(float64(r.Current.Packets)+bucketBytes/packetBytes, cmp.Or(float64(advised.Packets), float64(advised.Bytes)/packetBytes),
			sizeError)
	}
	return near(float64(r.Current.Bytes)+bucketBytes, cmp.Or(float64(advised.Bytes), float64(advised.Packets)*packetBytes), sizeError)
}
