package simulate

import (
	"context"
	"math"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
)

// A script stands in for the port, and gives each segment the fate that it had in the capture: it is lost as often, and
// leaves no sooner. A sender then hears what the captured one heard, whatever the others do. So its packets can be
// set beside the captured ones one by one, which a free run, where one drop changes all that follows, does not allow.
type script struct {
	network *network
	// resolutionNS is how exactly the capture tells when a packet arrived.
	resolutionNS float64
	// senders runs parallel to those of the network.
	senders []scripted
}

// scripted is one sender's part.
type scripted struct {
	// misfit sums how far the runs of its segments were from taking the time that they did in the capture.
	misfit float64
	// recent has the latest segments, by their number, of which so many in a row belong to one message.
	recent    [longestRun]sending
	inMessage uint32
	opened    int
	leftNS    int64
}

type sending struct{ simulatedNS, capturedNS int64 }

// runLengths are the runs of segments that are timed. Short ones show bursts and pacing, and long ones the window.
var runLengths = [...]uint32{1, 2, 4, 16, longestRun}

const longestRun = 64

// misfitsOf runs one candidate of each host by the script, and returns each host's misfit.
func misfitsOf(ctx context.Context, d *flows.Demand, tried []triedSender, candidate int) ([]float64, error) {
	const captureResolutionNS, timestampResolutionNS = 100e3, 1e6
	if d.Departures {
		return departureMisfits(ctx, d, candidate)
	}
	trial := *d
	trial.Senders, trial.FirstReplayed = make([]flows.Sender, len(tried)), flows.Last
	for i, s := range tried {
		candidates := d.Hosts[s.host].Candidates
		trial.Senders[i] = d.Senders[s.place]
		trial.Senders[i].LossElsewhere = 0 // the script has those losses too
		adopt(&trial.Senders[i], candidates[min(candidate, len(candidates)-1)])
	}
	s := &script{resolutionNS: captureResolutionNS, senders: make([]scripted, len(tried))}
	if d.Behind {
		s.resolutionNS = timestampResolutionNS
	}
	s.network = newNetwork(&trial, kinds{}, port.Port{}, 1)
	s.network.queue, s.network.unheld = s, true
	_, err := s.network.run(ctx, silent(ctx))
	misfits := make([]float64, len(d.Hosts))
	for i, sender := range tried {
		misfits[sender.host] += s.senders[i].misfit
	}
	return misfits, err
}

// Advance implements port.Queue.
func (*script) Advance(int64) int64 { return port.Never }

// Offer implements port.Queue.
func (s *script) Offer(p port.Packet) {
	n, t := s.network, tag(p.Tag)
	c, own := n.connectionOf(t), &s.senders[t.sender()]
	segment := c.segments.At(t.segment())
	sojournNS, losses := n.demand.Fate(segment.row)
	capturedNS := n.demand.TimesNS[segment.row]
	leftNS := p.ArrivalNS + sojournNS
	if segment.retransmissions == 0 && !t.isProbe() {
		s.compare(own, t.segment(), sending{p.ArrivalNS, capturedNS}, c.application.opened)
		dueNS := capturedNS + c.application.lateNS
		leftNS = max(p.ArrivalNS, dueNS+sojournNS)
		segment.sentNS = max(segment.sentNS, dueNS-(p.ArrivalNS-n.nowNS)) // or being early would pass for a longer RTT
		if c.next >= mostOfSender {
			c.abandon()
		}
	}
	if int(segment.retransmissions) < losses && !t.isProbe() {
		n.Dropped(p)
		return
	}
	if rateBPS := n.demand.Today.RateBPS; rateBPS > 0 {
		own.leftNS += int64(float64(p.Bytes) * 8e9 / rateBPS)
	}
	own.leftNS = max(own.leftNS, leftNS)
	n.Sent(p, own.leftNS, own.leftNS)
}

// compare adds the error in the time of each run that ends with this segment, on a scale of 0 to 1.
func (s *script) compare(own *scripted, number uint32, now sending, opened int) {
	for _, length := range runLengths {
		if length > own.inMessage {
			break
		}
		then := own.recent[(number-length)%longestRun]
		simulatedNS, capturedNS := float64(now.simulatedNS-then.simulatedNS), float64(now.capturedNS-then.capturedNS)
		own.misfit += math.Abs(simulatedNS-capturedNS) / (simulatedNS + capturedNS + s.resolutionNS)
	}
	own.recent[number%longestRun] = now
	own.inMessage++
	if opened > max(own.opened, 1) {
		own.inMessage = 0
	}
	own.opened = opened
}
