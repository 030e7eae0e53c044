package report

import (
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report/internal/platform"
)

// An answer is the first screen, in the words that the terminal and the page share.
type answer struct {
	Headline, Link string
	// Because explains a headline that is not a size.
	Because string
	// Sized says that there is a size to go by. Settings is empty unless something is to be set.
	Sized    bool
	Settings []platform.Settings
	// Change sets today's port beside the one that is proposed. Its first row is the heading.
	Change [][]string
	// Effects say what buffers lose, and Grounds how the advice came about.
	Effects, Grounds []fact
	// TrustMeans spells out the one word.
	TrustMeans string
	Doubts     []string
}

type fact struct{ Label, Text string }

var trustMeans = map[advise.Trust]string{
	advise.Good: "Other traffic like this will need about the same.",
	advise.Weak: "Use it as a start, and watch the drop counter.",
	advise.Poor: "The true need may be many times larger or smaller.",
}

func policed(r *advise.Result) bool { return r.Discipline == port.KindPolicer }

func answerOf(r *advise.Result) answer {
	a := answer{Link: describeLink(r), TrustMeans: trustMeans[r.Trust], Doubts: doubts(r.TrustReasons)}
	a.Headline, a.Because = verdict(r)
	if r.RateAssumed || r.Action == advise.CaptureAgain {
		return a
	}
	hopeless := r.Action == advise.Upgrade && (r.Outlook.Overloaded || policed(r))
	a.Sized = !hopeless && !(r.Action == advise.Keep && (r.Current == nil || r.Discipline.Signals()))
	a.Change, a.Settings = changeOf(r, a.Sized), settingsOf(r, a.Sized)
	if a.Sized {
		a.Effects = []fact{{"Loss", describeLoss(r)}}
		a.Grounds = []fact{{"Bare need", describeNeed(r)}, {"Margin", r.Recommendation.Reason}}
	} else if hopeless {
		a.TrustMeans = "No size can be trusted at this rate."
	}
	if r.Current != nil && !r.Discipline.Signals() {
		a.Effects = append(a.Effects, fact{"Today", describeToday(r)})
	}
	if r.Reactive != nil {
		a.Grounds = append(a.Grounds, fact{"Senders", describeSenders(r.Reactive)})
	}
	for _, w := range r.WhatIf {
		if w.Varies == "growth" {
			a.Grounds = append(a.Grounds, fact{"Growth", fmt.Sprintf("With %s times the traffic: %s.", units.Number(w.Growth), whatIfAdvice(w))})
		}
	}
	for _, q := range r.OtherQueues {
		other := whatIfAdvice(advise.WhatIf{Overloaded: q.Load >= 1, Recommendation: q.Recommendation})
		a.Grounds = append(a.Grounds, fact{"Other way", fmt.Sprintf("%s: %s.", trafficOf(q.Queue), other)})
	}
	return a
}

func settingsOf(r *advise.Result, sized bool) []platform.Settings {
	buffer := platform.Recommended(r)
	switch {
	case managed(r) != nil:
		return buffer.For(managed(r).Port(r.RateBPS))
	case r.Action == advise.Keep || !sized:
		return nil
	case policed(r):
		return buffer.For(port.Port{Discipline: port.Policer{}})
	}
	return platform.All(buffer)
}

// managed returns the queue that is proposed before more capacity, or nil.
func managed(r *advise.Result) *advise.PortTrial {
	if r.Action != advise.Upgrade {
		return nil
	}
	return r.Capacity.Managed
}

func verdict(r *advise.Result) (headline, because string) {
	switch size := advisedSize(r); {
	case r.Action == advise.CaptureAgain:
		return "Capture again: this capture cannot show what the buffer needs", ""
	case r.RateAssumed:
		return "The buffer depends on the link's rate, and none was given",
			fmt.Sprintf("Here is the buffer for a loss of %s at a range of rates. Run again with --rate for the lines to paste.", target(r.LossTarget))
	case r.Action == advise.Upgrade:
		return capacityVerdict(r, r.Capacity)
	case r.Action == advise.Keep && r.Current == nil:
		return "Keep the buffer as it is: the link never queues more than a few packets", ""
	case r.Action == advise.Keep && r.Discipline.Signals() && r.Reactive != nil:
		return fmt.Sprintf("Keep today's %s: it meets the loss target and the delay", disciplineName(r.Discipline)), ""
	case r.Action == advise.Keep && r.Discipline.Signals():
		return fmt.Sprintf("Keep today's %s: its limit is enough", disciplineName(r.Discipline)), "What it drops early is not known, since these senders are only replayed."
	case r.Current != nil && r.Discipline.Signals() && r.Reactive != nil:
		return fmt.Sprintf("Replace %s by a FIFO of %s", disciplineName(r.Discipline), size), ""
	case r.Action == advise.Keep:
		return fmt.Sprintf("Keep today's %s: %s would do", noun(r), size), ""
	case r.Current != nil && !r.Current.Undersized:
		return fmt.Sprintf("Set the %s to %s: today's can hold packets for too long", noun(r), size), ""
	default:
		return fmt.Sprintf("Set the %s to %s", noun(r), size), ""
	}
}

func capacityVerdict(r *advise.Result, c *advise.Capacity) (headline, because string) {
	rate, delay := units.Rate(c.RateBPS), units.Seconds(c.MaxDelayS)
	switch {
	case policed(r):
		return "No burst meets the target: raise the policer's rate to " + rate,
			fmt.Sprintf("Bursts of up to %s of the rate were tried. A shaper before the policer would also do.", delay)
	case c.Managed != nil:
		return fmt.Sprintf("Use %s, or else raise the link's rate to %s", disciplineName(c.Managed.Discipline), rate),
			fmt.Sprintf("No FIFO meets the loss target within %s (--max-delay). %s keeps that delay, and loses %s.", delay, disciplineName(c.Managed.Discipline), loss(c.Managed.LossRatio))
	case c.Overloaded:
		return "No buffer can help: raise the link's rate to " + rate,
			fmt.Sprintf("More arrives than the link can send, so a larger buffer only makes packets wait longer. At %s, a buffer of %s just meets the target.", rate, delay)
	}
	because = fmt.Sprintf("At today's rate, no buffer meets the loss target within %s (--max-delay)", delay)
	if c.DeepestLoss > r.LossTarget {
		because += "; one of just that loses " + loss(c.DeepestLoss)
	}
	longestS := r.Recommendation.DelayS
	if at := slices.IndexFunc(r.Ports, func(t advise.PortTrial) bool { return t.Name == advise.AdvisedPort }); at >= 0 {
		longestS = max(longestS, r.Ports[at].WaitS.Longest) // a limit in packets may hold more bytes
	}
	return fmt.Sprintf("Raise the link's rate to %s, or accept delays of up to %s", rate, units.Seconds(longestS)),
		fmt.Sprintf("%s. If the delay is acceptable, set %s.", because, advisedSize(r))
}

func noun(r *advise.Result) string {
	if policed(r) {
		return "burst"
	}
	return "buffer"
}

func advisedSize(r *advise.Result) string { return sizeFor(r, r.Recommendation.Size) }

// sizeFor leaves out the packets where they mean nothing.
func sizeFor(r *advise.Result, s advise.Size) string {
	if policed(r) {
		return units.Bytes(s.Bytes)
	}
	return size(s)
}

// changeOf has a column for today's port, and one for the port that is to take its place.
func changeOf(r *advise.Result, sized bool) [][]string {
	var trials []advise.PortTrial
	for _, t := range r.Ports {
		isAdvice := t.Name == advise.AdvisedPort && sized && managed(r) == nil && r.Action != advise.Keep
		if t.Name == advise.TodaysPort || isAdvice {
			trials = append(trials, t)
		}
	}
	if managed(r) != nil {
		trials = append(trials, *managed(r))
	}
	if len(trials) == 0 {
		return nil
	}
	rows := [][]string{{""}, {"Loss"}, {"Delay"}, {"Transfer"}}
	for _, t := range trials {
		for i, cell := range []string{portName(t), loss(t.LossRatio), units.Seconds(t.WaitS.P99), transfer(t.Outcome)} {
			rows[i] = append(rows[i], cell)
		}
	}
	for i, remark := range []string{"", "the target is " + target(r.LossTarget), "99% of packets wait less", "mean, with TCP reacting"} {
		rows[i] = append(rows[i], remark)
	}
	if trials[0].TransferS == nil {
		rows = rows[:3]
	}
	if policed(r) { // it delays nothing
		rows = slices.Delete(rows, 2, 3)
	}
	return rows
}
