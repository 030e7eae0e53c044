package demand

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/trace"
)

// findSenders turns each flow that has an RTT into a sender, with a first guess at its stack.
func (r *reading) findSenders(ctx context.Context, stated stack.Control) error {
	reacting := slices.DeleteFunc(slices.Clone(r.flows), func(f *flow) bool { return f.rttNS == 0 })
	r.Senders, r.Hosts = make([]Sender, len(reacting)), r.groupByHost(reacting)
	receivers := map[trace.Addr]*receiver{}
	study := study{reading: r, host: new(host)}
	var firstBPS []float64
	usualLoss := lossElsewhere(reacting, 0)
	for i := range r.Hosts {
		h, own := &r.Hosts[i], []*flow(nil)
		*study.host = host{}
		for _, place := range h.Senders {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			f := reacting[place]
			r.Senders[place], own = study.follow(f), append(own, f)
			entry(receivers, r.pathOf(f.first).dst).see(f)
		}
		firstBPS = append(firstBPS, study.host.firstBPS...)
		h.Candidates, h.Votes = candidatesOf(own[0].candidates, stated), study.host.votes
		if r.Unstamped { // the flights that they go by were not seen
			h.Votes = votes{}
		}
		likeliest := firstGuess(h)
		accessBPS, loss := study.host.accessBPS(r.Demand), lossElsewhere(own, usualLoss)
		for _, place := range h.Senders {
			s := &r.Senders[place]
			s.Control, s.Options = likeliest.Control, likeliest.Options
			s.Assumed = stated == 0 && s.Control == stack.Cubic && study.host.votes[stack.Cubic] == 0
			s.AccessBPS, s.KeepsWindow, s.LossElsewhere = accessBPS, study.host.keepsWindow || own[0].overQUIC, float32(loss)
		}
	}
	r.raiseLine(firstBPS)
	for place, f := range reacting {
		r.Senders[place].ReceiveWindow = receivers[r.pathOf(f.first).dst].window(f)
	}
	for _, f := range r.flows {
		r.settleLinks(f)
	}
	return ctx.Err()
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
