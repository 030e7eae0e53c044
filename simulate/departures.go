package simulate

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// checkTransfers is the check of a capture that shows neither arrivals nor drops. It does show how long each message took.
func (t *Traffic) checkTransfers(simulated Result, remedy string) Check {
	const transferFactor = 1.5
	times := Comparison{capturedTransferS(t.demand), simulated.TransferS.Mean}
	if !simulated.Unfinished && times.within(transferFactor, 0) {
		return Check{Holds: true}
	}
	return Check{Warnings: []diag.Warning{diag.SendersUnfaithful.Warn(remedy,
		"at today's port the simulated transfers take %s, where the captured ones took %s",
		units.Seconds(times.Simulated), units.Seconds(times.Recorded))}}
}

// capturedTransferS returns the mean time from a message's first packet until its last is acknowledged.
func capturedTransferS(d *flows.Demand) float64 {
	var sumNS, count float64
	for _, s := range d.Senders {
		for i, m := range s.Messages {
			end := uint32(flows.Last)
			if i+1 < len(s.Messages) {
				end = s.Messages[i+1].Row
			}
			last := m.Row
			for d.Next[last] < end {
				last = d.Next[last]
			}
			sumNS += float64(d.TimesNS[last] - d.TimesNS[m.Row] + s.RoundTripNS)
			count++
		}
	}
	return sumNS / count / 1e9
}

// A departureLog sets the packets that leave a simulated port beside those that left the captured one, sender by sender.
type departureLog struct {
	*network
	script script
	// Each sender has delivered so many packets, which began so many messages. The capture's next is in its row.
	senders []delivered
}

type delivered struct {
	row, packets uint32
	messages     int
}

// departureMisfits is misfitsOf for a capture whose drops are unknown, so that the port itself must make them.
func departureMisfits(ctx context.Context, d *flows.Demand, candidate int) ([]float64, error) {
	const resolutionNS = 1e6
	if len(d.TimesNS) > mostExcerptRows {
		d = excerptOf(d, mostExcerptRows)
	}
	same := make(choice, len(d.Hosts))
	for i, h := range d.Hosts {
		same[i] = min(candidate, len(h.Candidates)-1)
	}
	log := &departureLog{network: newNetwork(same.applied(d), kinds{}, d.Today, 1), senders: make([]delivered, len(d.Senders))}
	log.script = script{resolutionNS: resolutionNS, senders: make([]scripted, len(d.Senders))}
	for i, s := range d.Senders {
		log.senders[i].row = s.Messages[0].Row
	}
	log.queue = d.Today.Open(log)
	_, err := log.run(ctx, silent(ctx))
	misfits := make([]float64, len(d.Hosts))
	for i, h := range d.Hosts {
		for _, place := range h.Senders {
			misfits[i] += log.script.senders[place].misfit
		}
	}
	return misfits, err
}

// Sent implements port.Observer.
func (l *departureLog) Sent(p port.Packet, startNS, endNS int64) {
	if t := tag(p.Tag); l.connectionOf(t) != nil && !t.isProbe() && l.senders[t.sender()].row != flows.Last {
		own, messages := &l.senders[t.sender()], l.demand.Senders[t.sender()].Messages
		if own.messages < len(messages) && messages[own.messages].Row == own.row {
			own.messages++
			l.script.senders[t.sender()].inMessage = 0
		}
		l.script.compare(&l.script.senders[t.sender()], own.packets, sending{endNS, l.demand.TimesNS[own.row]}, 0)
		own.row, own.packets = l.demand.Next[own.row], own.packets+1
	}
	l.network.Sent(p, startNS, endNS)
}
