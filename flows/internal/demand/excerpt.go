package demand

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
)

// Excerpt returns the demand of the rows from one up to another. It has the same hosts, and a sender that began earlier begins anew.
func (d *Demand) Excerpt(first, end int) *Demand {
	from, to := uint32(first), uint32(end)
	e := &Demand{
		TimesNS: d.TimesNS[from:to], Lengths: d.Lengths[from:to], Flows: d.Flows[from:to], Next: make([]uint32, to-from),
		LineBPS: d.LineBPS, LineSlackNS: d.LineSlackNS, Today: d.Today, Shown: d.Shown, Behind: d.Behind,
		Unstamped: d.Unstamped, Departures: d.Departures, LineAssumed: d.LineAssumed,
	}
	if d.TOS != nil {
		e.TOS = d.TOS[from:to]
	}
	// within returns the first row of a chain that is in the excerpt, in its terms.
	within := func(row uint32) uint32 {
		for row < from {
			row = d.Next[row]
		}
		if row >= to {
			return Last
		}
		return row - from
	}
	for row, next := range d.Next[from:to] {
		e.Next[row] = within(next)
	}
	e.FirstReplayed = within(d.FirstReplayed)
	type hosted struct {
		Sender
		host int
	}
	var senders []hosted
	for i, h := range d.Hosts {
		e.Hosts = append(e.Hosts, stack.Host{Candidates: h.Candidates, Votes: h.Votes})
		for _, place := range h.Senders {
			s := d.Senders[place]
			if s.Messages = excerptOf(s.Messages, within(s.Messages[0].Row), from, to); len(s.Messages) > 0 {
				senders = append(senders, hosted{s, i})
			}
		}
	}
	slices.SortFunc(senders, func(a, b hosted) int { return cmp.Compare(a.Messages[0].Row, b.Messages[0].Row) })
	for place, s := range senders {
		e.Senders, e.Hosts[s.host].Senders = append(e.Senders, s.Sender), append(e.Hosts[s.host].Senders, place)
	}
	return e
}

// excerptOf returns the messages between two rows. The first of them is cut to begin at a row of the excerpt.
func excerptOf(all []Message, start, from, to uint32) (messages []Message) {
	if start == Last {
		return nil
	}
	messages = []Message{{Row: start}}
	for _, m := range all {
		switch {
		case m.Row <= from+start:
			messages[0].Unhindered = m.Unhindered
		case m.Row < to:
			m.Row -= from
			messages = append(messages, m)
		}
	}
	return messages
}
