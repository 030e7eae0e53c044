package demand

import (
	"cmp"
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/trace"
)

// A host is a source of flows that have a round trip. They share its control and its way to the port.
type host struct {
	// places are those of its flows.
	places []int
	votes  votes
	// control is 0 until it is settled.
	control     stack.Control
	accessBPS   float64
	keepsWindow bool
}

// findSenders turns each flow that has a round trip into a sender.
func (r *reading) findSenders(ctx context.Context, stated stack.Control) error {
	hosts, receivers := map[trace.Addr]*host{}, map[trace.Addr]*receiver{}
	for i, s := range r.flows {
		if s.rttNS > 0 {
			h := entry(hosts, r.pathOf(s.first).src)
			h.places = append(h.places, i)
		}
	}
	r.Senders = make([]Sender, len(r.flows))
	var all votes
	study := study{reading: r, server: new(source)}
	for _, h := range hosts {
		*study.server = source{}
		for _, i := range h.places {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			r.Senders[i] = study.follow(r.flows[i])
			entry(receivers, r.pathOf(r.flows[i].first).dst).see(r.flows[i])
		}
		h.control, h.votes, h.keepsWindow = stated, study.server.votes, study.server.keepsWindow
		if study.server.runsBBR(r.LineBPS) {
			h.control, h.votes = cmp.Or(stated, stack.BBR), votes{}
		}
		h.accessBPS = study.server.accessBPS(h.control == stack.BBR, r.Demand)
		all[stack.Cubic], all[stack.Reno] = all[stack.Cubic]+h.votes[stack.Cubic], all[stack.Reno]+h.votes[stack.Reno]
	}
	for _, h := range hosts {
		for _, i := range h.places {
			sender, s := &r.Senders[i], r.flows[i]
			sender.Control, sender.AccessBPS, sender.KeepsWindow = cmp.Or(h.control, h.votes.lossControl(&all)), h.accessBPS, h.keepsWindow
			sender.Assumed = stated == 0 && sender.Control == stack.Cubic && h.votes[stack.Cubic] == 0
			sender.ReceiveWindow = receivers[r.pathOf(s.first).dst].window(s)
		}
	}
	for _, s := range r.flows {
		r.settleLinks(s)
	}
	// The flows were in the order of their first packets already.
	r.Senders = slices.DeleteFunc(r.Senders, func(s Sender) bool { return s.RoundTripNS == 0 })
	return ctx.Err()
}
