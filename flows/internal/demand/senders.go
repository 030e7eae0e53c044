package demand

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/trace"
)

// findSenders turns each flow that has an RTT into a sender, with a first guess at its stack.
func (r *reading) findSenders(ctx context.Context, stated stack.Control) error {
	var reacting []*flow
	for _, f := range r.flows {
		if f.rttNS > 0 {
			reacting = append(reacting, f)
		} else {
			r.settleLinks(f)
		}
	}
	r.Senders, r.Hosts = make([]Sender, len(reacting)), r.groupByHost(reacting)
	usualLoss := lossElsewhere(reacting, 0)
	// Hosts differ widely in their work, so there are more shares of them than cores.
	const shares = 16
	firstBPS, err := parallel.Map(ctx, min(shares, len(r.Hosts)), func(share int) (firstBPS []float64, _ error) {
		study := study{reading: r, host: new(host)}
		for i := share; i < len(r.Hosts) && ctx.Err() == nil; i += shares {
			study.followHost(&r.Hosts[i], reacting, stated, usualLoss)
			firstBPS = append(firstBPS, study.host.firstBPS...)
		}
		return firstBPS, ctx.Err()
	})
	if err != nil {
		return err
	}
	r.raiseLine(slices.Concat(firstBPS...))
	byAddress, receivers := map[trace.Addr]*receiver{}, make([]*receiver, len(reacting))
	for place, f := range reacting {
		receivers[place] = entry(byAddress, r.pathOf(f.first).dst)
		receivers[place].see(f)
	}
	for place, f := range reacting {
		r.Senders[place].ReceiveWindow = receivers[place].window(f)
		r.Segments += f.packets - f.retransmitted
		r.Resent += f.retransmitted
	}
	return nil
}

// followHost fills in a host and its senders, which run parallel to the flows.
func (t *study) followHost(h *stack.Host, flows []*flow, stated stack.Control, usualLoss float64) {
	*t.host = host{}
	own := make([]*flow, len(h.Senders))
	for i, place := range h.Senders {
		own[i] = flows[place]
		t.Senders[place] = t.follow(own[i])
		t.settleLinks(own[i])
	}
	h.Candidates, h.Votes = candidatesOf(own[0].candidates, stated), t.host.votes
	if t.Unstamped { // the flights that they go by were not seen
		h.Votes = votes{}
	}
	likeliest := firstGuess(h)
	accessBPS, loss := t.host.accessBPS(t.Demand), lossElsewhere(own, usualLoss)
	for _, place := range h.Senders {
		s := &t.Senders[place]
		s.Control, s.Options = likeliest.Control, likeliest.Options
		s.Assumed = stated == 0 && s.Control == stack.Cubic && t.host.votes[stack.Cubic] == 0
		s.AccessBPS, s.KeepsWindow, s.LossElsewhere = accessBPS, t.host.keepsWindow || own[0].overQUIC, float32(loss)
	}
}

// groupByHost keeps the protocols of one address apart, as each has a stack of its own.
func (r *reading) groupByHost(flows []*flow) (hosts []stack.Host) {
	type key struct {
		address  trace.Addr
		protocol uint8
	}
	places := map[key]int{}
	for i, f := range flows {
		sent := &r.entries[r.Flows[f.first]]
		k := key{sent.Src, sent.Protocol}
		if _, known := places[k]; !known {
			places[k], hosts = len(hosts), append(hosts, stack.Host{})
		}
		hosts[places[k]].Senders = append(hosts[places[k]].Senders, i)
	}
	return hosts
}

// lossElsewhere returns the losses outside the port for each packet. Flows with few packets are drawn to the usual figure.
func lossElsewhere(flows []*flow, usual float64) float64 {
	const usualPackets, most = 2000, 0.1
	losses, packets := usual*usualPackets, usualPackets
	for _, f := range flows {
		losses += float64(f.lossesElsewhere)
		packets += f.packets
	}
	return min(losses/float64(packets), most)
}
