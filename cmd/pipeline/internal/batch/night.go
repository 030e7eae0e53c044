package batch

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/trace"
)

// A Night is the part of a report that it takes to advise again when the capture is gone.
type Night struct {
	Link   string `json:"link"`
	Folder string `json:"folder"`
	SHA256 string `json:"sha256"`
	// Start is the first packet's time if the capture is Dated, and otherwise the file's.
	Start time.Time `json:"start"`
	Dated bool      `json:"dated"`
	// Head is a digest of the first packets, and Recorded counts those of all directions. A night from format 1 has neither.
	Head     string `json:"head,omitzero"`
	Recorded int    `json:"recorded_packets,omitzero"`
	// Traffic is a digest of the settings that selected the packets, if they are known.
	Traffic string `json:"traffic,omitzero"`

	// Packets, Load and Replay are of the direction that leads.
	Packets   int          `json:"packets"`
	Load      float64      `json:"load"`
	AskedLoad float64      `json:"asked_load,omitzero"`
	Replay    advise.Size  `json:"replay"`
	Trust     advise.Trust `json:"trust"`
	// Policed says that the needs are a policer's bursts.
	Policed bool `json:"policed,omitzero"`
	// Findings has the one that was asked for, and then those at other rates and targets.
	Findings []Finding `json:"findings"`
	// Capacity is set if the night needed a faster link.
	Capacity *Capacity `json:"capacity,omitzero"`
	// Limits are those of a layout. Their needs may rest on a larger pool, of PoolBytes, or on other weights.
	Limits    []NightLimit `json:"limits,omitzero"`
	PoolBytes int64        `json:"pool_bytes,omitzero"`
	Reweighed bool         `json:"reweighed,omitzero"`
}

// A Finding is a night's minimum buffer at one rate and loss target.
type Finding struct {
	LossTarget float64 `json:"loss_target"`
	advise.Outlook
	// Directions are the outlooks that the night's own run decided by, with their trials. Only the question that was asked has them.
	Directions []advise.Outlook `json:"directions,omitzero"`
}

// outlooks returns all that there is to decide by.
func (f Finding) outlooks() []advise.Outlook {
	if len(f.Directions) == 0 {
		return []advise.Outlook{f.Outlook}
	}
	return f.Directions
}

// A Recording sums up a capture's packets, which may come in several parts.
type Recording struct {
	firstNS int64
	head    string
	packets int
}

// Add takes the next part, which has at least one packet.
func (r *Recording) Add(part *trace.Trace) {
	const headPackets = 32
	if r.packets == 0 {
		times, lengths := part.TimesNS(), part.Lengths()
		r.firstNS, r.head = math.MaxInt64, digest(fmt.Sprint(times[:min(len(times), headPackets)], lengths[:min(len(lengths), headPackets)]))
	}
	r.firstNS, r.packets = min(r.firstNS, slices.Min(part.TimesNS())), r.packets+part.Len()
}

// NightOf sums up the result for one file.
func NightOf(r *advise.Result, recording Recording) Night {
	// An earlier time counts from something else, such as the start of the capture. One
	// that is yet to come is from a wrong clock, and would age every true night out.
	start := time.Unix(0, recording.firstNS).UTC()
	dated := start.Year() >= 1985 && time.Until(start) < 24*time.Hour
	n := Night{
		SHA256: r.Provenance.Inputs[0].SHA256, Start: start, Dated: dated, Head: recording.head, Recorded: recording.packets,
		Packets: r.Queue.Packets, Load: r.Load, Replay: r.Replay, Trust: r.Trust, Policed: !r.Discipline.Traits().Queues,
		Findings: []Finding{{r.LossTarget, r.Outlook, r.Outlooks}},
	}
	for _, w := range r.WhatIf {
		n.addWhatIf(w, w.Outlook)
	}
	if c := r.Capacity; c != nil {
		n.Capacity = &Capacity{RateBPS: c.RateBPS, MaxDelayS: c.MaxDelayS}
	}
	if l := r.Layout; l != nil {
		n.Findings[0].RateBPS = r.RateBPS // the outlook has that of one queue
		for _, limit := range l.Limits {
			n.Limits = append(n.Limits, NightLimit{limit.Limit, limit.Outlook})
		}
		n.PoolBytes = cmp.Or(l.Pool, &advise.PoolAdvice{}).AdvisedBytes
		n.Reweighed = slices.ContainsFunc(l.Queues, func(q advise.QueueAdvice) bool { return q.Advised.Weight != q.Today.Weight })
	}
	return n
}

// addWhatIf leaves out growth, and the question that was asked.
func (n *Night) addWhatIf(w advise.WhatIf, outlook advise.Outlook) {
	if asked := n.Findings[0]; w.Growth == 1 && (w.RateBPS != asked.RateBPS || w.LossTarget != asked.LossTarget) {
		outlook.Blind = asked.Blind
		n.Findings = append(n.Findings, Finding{LossTarget: w.LossTarget, Outlook: outlook})
	}
}

// findingFor returns the night's need on the link as it is today. Where that was not worked out, the need at a somewhat
// lower rate or rarer loss stands in, as a bound. Nothing is interpolated: a need can leap between two rates.
func (n Night) findingFor(l Link) (f Finding, bound, found bool) {
	const mostRateFactor, mostLossFactor, rounding = 2, 10, 1e-9
	o, target := l.Settings.Advice, l.lossTarget()
	switch {
	case n.Limits != nil && n.Findings[0].Blind:
		return n.Findings[0], false, true
	case o.Layout != nil || n.Limits != nil:
		f, found = n.findingOfLimit(l)
		return f, false, found
	case n.Policed == o.Discipline.Kind.Traits().Queues:
		return f, false, false
	}
	rateBPS, nearest := l.rateOn(n), math.Inf(1)
	for _, each := range n.Findings {
		slower, rarer := rateBPS/each.RateBPS, target/each.LossTarget
		if target == each.LossTarget {
			rarer = 1 // also for no loss at all
		}
		distance := slower * rarer
		if min(slower, rarer) > 1-rounding && slower < mostRateFactor && rarer < mostLossFactor && distance < nearest {
			f, nearest, found = each, distance, true
		}
	}
	// What a slower link cannot carry, this one may.
	f.RateBPS, f.Overloaded = rateBPS, f.Overloaded && n.Load*n.Findings[0].RateBPS >= rateBPS*(1-rounding)
	if bound = found && nearest > 1+rounding; bound {
		f.Directions = nil
	}
	return f, bound, found
}

// askedLoad is that of the busiest direction, if it is known.
func (n Night) askedLoad() float64 {
	if n.AskedLoad > 0 {
		return n.AskedLoad
	}
	return n.Load
}

// isShorterThan compares the packets of all directions where it can.
func (n Night) isShorterThan(old Night) bool {
	if old.Recorded == 0 {
		return n.Packets < old.Packets
	}
	return n.Recorded < old.Recorded
}

// isCutFrom reports whether a file that gave the old night now holds only its beginning.
func (n Night) isCutFrom(old Night) bool {
	sameStart := n.Dated && old.Dated && n.Start.Equal(old.Start) || n.Head != "" && n.Head == old.Head
	return sameStart && n.SHA256 != old.SHA256 && n.isShorterThan(old)
}

// succeeds reports whether n, from a file of the same name, is the old night again: grown, mended or with other settings.
// One that cannot answer takes no need out of the advice.
func (n Night) succeeds(old Night) bool {
	switch {
	case n.SHA256 == old.SHA256:
		return true
	case n.Findings[0].Blind && !old.Findings[0].Blind:
		return false
	case n.Dated || old.Dated:
		return n.Dated == old.Dated && n.Start.Equal(old.Start)
	}
	// With neither dates nor a head, a shorter file may be a cut copy.
	return old.Head != "" || !n.isShorterThan(old)
}

// origins returns what a night shares with its copies, whether they were renamed, compressed or cut.
func (n Night) origins() []string {
	origins := []string{n.SHA256}
	if n.Dated {
		origins = append(origins, fmt.Sprint(n.Start.UnixNano(), n.Packets, n.Replay.Bytes))
	}
	if n.Head != "" {
		origins = append(origins, n.Head)
	}
	return origins
}
