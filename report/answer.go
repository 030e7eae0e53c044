package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// An answer is the first screen, in the words that the terminal and the page share.
type answer struct {
	Headline, Link string
	// Because explains a headline that is not a size.
	Because string
	// Sized says that there is a size to go by. Settings is empty unless something is to be set.
	Sized    bool
	Settings []device.Settings
	// Change sets today's port beside the one that is proposed. Its first row is the heading.
	Change [][]string
	// Queues takes its place for a layout, with a row for each.
	Queues [][]string
	// Notes are what else the first screen must say.
	Notes []fact
	// Replayed says what buffers lose of the recorded packets, and Grounds how the advice came about.
	Replayed, Grounds []fact
	// TrustMeans spells out the one word.
	TrustMeans string
	Doubts     []string
}

type fact struct{ Label, Text string }

var trustMeans = map[advise.Trust]string{
	advise.Good: "Other traffic like this will need about the same.",
	advise.Weak: "Use it as a starting point, and watch the drop counter.",
	advise.Poor: "The true need may be many times larger or smaller.",
}

func answerOf(r *advise.Result) answer {
	a := answer{Link: describeLink(r), TrustMeans: trustMeans[r.Trust], Doubts: doubts(r.TrustReasons)}
	a.Headline, a.Because = verdict(r)
	if r.RateAssumed || r.Action == advise.CaptureAgain {
		a.Notes = checksOf(r)
		return a
	}
	a.Notes = notesOf(r)
	if r.Reactive != nil {
		a.Grounds = []fact{{"Senders", describeSenders(r.Reactive)}}
	}
	if r.Layout != nil {
		a.Queues, a.Settings = queueRows(r.Layout, r.Layout.Queues), layoutSettings(r)
		a.Grounds = append(a.Grounds, fact{"Margin", "For " + r.Layout.Limits[0].Queue + ": " + r.Recommendation.Reason})
		return a
	}
	today, best := r.Discipline.Traits(), bestPort(r)
	hopeless := r.Action == advise.Upgrade && best == nil && (r.Outlook.Overloaded || !today.Queues)
	a.Sized = r.Action == advise.Resize && r.Shaped == nil || r.Action == advise.Keep && keepsALargerSize(r)
	a.Change = changeOf(r)
	if p, set := proposed(r); set && !hopeless {
		a.Settings = advised(r).For(p)
	}
	if hopeless {
		a.TrustMeans = "No size can be trusted at this rate."
	} else {
		a.Grounds = append(a.Grounds, fact{"Minimum", describeNeed(r)})
	}
	if a.Sized && !fromBehind(r) {
		a.Replayed = []fact{{"Loss", describeLoss(r)}}
	}
	if a.Sized {
		a.Grounds = append(a.Grounds, fact{"Margin", r.Recommendation.Reason})
	}
	if r.Current != nil && today.TailDrop && !fromBehind(r) {
		a.Replayed = append(a.Replayed, fact{"Today", describeToday(r)})
	}
	for _, w := range r.WhatIf {
		if w.Varies == "growth" {
			a.Grounds = append(a.Grounds, fact{"Growth", fmt.Sprintf("With %s times the traffic: %s.", units.Number(w.Growth), whatIfAdvice(w))})
		}
	}
	for _, q := range r.OtherQueues {
		other := whatIfAdvice(advise.WhatIf{Overloaded: q.Load >= 1, Recommendation: q.Recommendation})
		a.Grounds = append(a.Grounds, fact{"Reverse", fmt.Sprintf("%s: %s.", trafficOf(q.Queue), other)})
	}
	return a
}

// proposed returns the port that the decision asks for, and whether it differs from today's. With no size, it has that of advised.
func proposed(r *advise.Result) (p port.Port, set bool) {
	best := bestPort(r)
	switch {
	case best != nil && best.Name != advise.WithinDelayPort:
		return best.Port(cmp.Or(best.RateBPS, r.RateBPS)), best.Name != advise.TodaysPort
	case r.Discipline.Traits().TailDrop:
		p.Discipline = port.Choice{Kind: r.Discipline}.Discipline()
	}
	return p, r.Action != advise.Keep
}

func notesOf(r *advise.Result) (notes []fact) {
	notes = checksOf(r)
	if slices.ContainsFunc(r.Warnings, diag.Lossless.Matches) {
		notes = append(notes, fact{"Lossless",
			"The capture has RoCE or PFC. Neither is modelled, so this advice does not apply to their queues."})
	}
	if better := r.Better; better != nil {
		notes = append(notes, fact{"Better",
			fmt.Sprintf("%s meets the target too, at a p99 delay of %s. 'pipeline report --lines linux --discipline %s' gives its lines.",
				better.Discipline.Traits().Name, units.Seconds(better.WaitS.P99), better.Discipline)})
	}
	if i := slices.IndexFunc(r.Warnings, diag.SendersPartly.Matches); i >= 0 {
		notes = append(notes, fact{"Senders", r.Warnings[i].Message + "."})
	}
	if keptFull(r) {
		notes = append(notes, fact{"Full",
			"TCP keeps this link full, so some loss is normal. Judge it by the standing delay and the throughput."})
	}
	if r.Reactive != nil {
		notes = append(notes, fact{"Fitted", sentence(r.Reactive.Senders.Fitted())})
	}
	return notes
}

// keptFull reports that long transfers fill the link, as in a speed test.
func keptFull(r *advise.Result) bool {
	const full, longS = 0.88, 3
	return slices.ContainsFunc(r.Ports, func(t advise.PortTrial) bool {
		return t.TransferS != nil && t.ThroughputBPS >= full*t.RateBPS && t.TransferS.Mean >= longS
	})
}

func advisedSize(r *advise.Result) string { return sizeFor(r, r.Recommendation.Size) }

// sizeFor leaves out the packets where they mean nothing.
func sizeFor(r *advise.Result, s advise.Size) string {
	if !r.Discipline.Traits().Queues {
		return units.Bytes(s.Bytes)
	}
	return size(s)
}

// changeOf has a column for today's port, one for the port that is to take its place, and one for a faster link if that is needed.
func changeOf(r *advise.Result) [][]string {
	trials := slices.DeleteFunc(slices.Clone(r.Ports), func(t advise.PortTrial) bool {
		return t.Name != advise.TodaysPort && (t.Name != advise.AdvisedPort || r.Action != advise.Resize || r.Shaped != nil)
	})
	if best := bestPort(r); best != nil && best.Name != advise.TodaysPort && (best.Name != advise.ShapedPort || r.Reactive != nil) {
		trials = append(trials, *best)
	}
	if r.Capacity != nil && r.Capacity.Faster != nil && r.Shaped == nil {
		trials = append(trials, *r.Capacity.Faster)
	}
	if len(trials) == 0 {
		return nil
	}
	row := func(name, remark string, cell func(advise.PortTrial) string) []string {
		cells := []string{name}
		for _, t := range trials {
			cells = append(cells, cell(t))
		}
		return append(cells, remark)
	}
	rows := [][]string{row("", "", portName),
		row("Loss", "the target is "+target(r.LossTarget), func(t advise.PortTrial) string { return lossAndMarks(t.Outcome) })}
	if r.Discipline.Traits().Queues {
		rows = append(rows, row("Delay", "p99 queueing delay", func(t advise.PortTrial) string { return units.Seconds(t.WaitS.P99) }))
	}
	// Under a FIFO, light flows wait as all others do.
	if slices.ContainsFunc(trials, func(t advise.PortTrial) bool { return t.LightWaitS != nil && !t.Discipline.Traits().TailDrop }) {
		rows = append(rows, row("Calls", "p99 delay of low-rate flows", func(t advise.PortTrial) string { return lightDelay(t.Outcome) }))
	}
	switch {
	case trials[0].TransferS == nil:
	case keptFull(r):
		rows = append(rows, row("Standing", "median queueing delay", func(t advise.PortTrial) string { return units.Seconds(t.WaitS.P50) }))
		rows = append(rows, row("Throughput", "while the link is busy", func(t advise.PortTrial) string { return units.Rate(t.ThroughputBPS) }))
	default:
		rows = append(rows, row("Transfer", "mean completion time", func(t advise.PortTrial) string { return transfer(t.Outcome) }))
	}
	return rows
}
