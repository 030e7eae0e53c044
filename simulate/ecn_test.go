package simulate

import (
	"math"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const allowsECN, expedited trace.TOS = 2, 46 << 2

// longTransfer is one sender's, with a base RTT of 100 full frames at rateBPS.
func longTransfer(t *testing.T, control flows.Control, tos trace.TOS, discipline port.Discipline) Summary {
	const rateBPS = 8 * fullBytes * 10_000
	var d draft
	d.add(control, 10*ms, 0, 100_000)
	d.TOS = slices.Repeat([]trace.TOS{tos}, len(d.TimesNS))
	return must(d.traffic().Runs(t.Context(), port.Port{RateBPS: rateBPS, Size: port.Size{Unit: port.Bytes, N: 20_000 * fullBytes}, Discipline: discipline}, 1, 1))
}

func TestMarksTakeThePlaceOfDropsForSendersThatAllowIt(t *testing.T) {
	dropped, marked := longTransfer(t, flows.Cubic, 0, port.FQCodel{}), longTransfer(t, flows.Cubic, allowsECN, port.FQCodel{})
	if dropped.MarkedRatio > 0 || marked.Dropped > 0 || longTransfer(t, flows.Reno, allowsECN, port.FQCodel{NoECN: true}).MarkedRatio > 0 {
		t.Errorf("without ECN %+v, and with it %+v", dropped.Result, marked.Result)
	}
	near(t, "the share that is signalled", marked.MarkedRatio, dropped.LossRatio, 0.3)
	near(t, "the transfer's time", marked.TransferS.Mean, dropped.TransferS.Mean, 0.05)
}

// At a step of K packets, on a path that holds P, DCTCP keeps the link full if K > P/7, and its queue peaks near K + 1.
// At most √(2/(P+K)) of its packets are marked, if whole windows are (Alizadeh et al., 2010, section 3.3). Reno halves its window, and idles the link.
func TestDCTCPFillsTheLinkBehindAShallowStep(t *testing.T) {
	const k, path, fullSpeedS = 25, 100, 10
	step := port.RED{MinBytes: k * fullBytes, MaxBytes: k*fullBytes + 1, Probability: 1, Weight: 1, ECN: true}
	dctcp, reno := longTransfer(t, flows.DCTCP, allowsECN, step), longTransfer(t, flows.Reno, allowsECN, step)
	near(t, "DCTCP's time", dctcp.TransferS.Mean, fullSpeedS, 0.025)
	if dctcp.MarkedRatio < 1.0/(path+k) || dctcp.MarkedRatio > math.Sqrt(2.0/(path+k)) {
		t.Errorf("%g of its packets are marked", dctcp.MarkedRatio)
	}
	near(t, "its p99 wait", dctcp.WaitS.P99, (k+1)*1e-4, 0.15)
	if reno.TransferS.Mean < 1.08*fullSpeedS {
		t.Errorf("Reno takes only %g s", reno.TransferS.Mean)
	}
}

func TestACallsWaitIsKeptApartFromATransfers(t *testing.T) {
	var d draft
	d.add(flows.Cubic, 20*ms, 0, 3000)
	d.TOS = make([]trace.TOS, len(d.TimesNS))
	for i := range int64(150) {
		d.replay(100*ms+20*i*ms, 200)
		d.TOS, d.Flows[len(d.Flows)-1] = append(d.TOS, expedited), 1
	}
	fullFrameS := 8 * fullBytes / 10e6
	behindFIFO := must(d.traffic().Runs(t.Context(), fifo(10e6, 100), 1, 1))
	apart := must(d.traffic().Runs(t.Context(), port.Port{RateBPS: 10e6, Discipline: port.FQCodel{}}, 1, 1))
	if apart.LightPackets != 150 || apart.LightWaitS.Longest > 2*fullFrameS || apart.WaitS.P99 < 3*fullFrameS || behindFIFO.LightWaitS.P50 < 10*fullFrameS {
		t.Errorf("%g light packets wait %+v under fq_codel, and %+v in a FIFO", apart.LightPackets, apart.LightWaitS, behindFIFO.LightWaitS)
	}
	if calls := apart.ByDSCP[len(apart.ByDSCP)-1]; calls.DSCP != 46 || calls.WaitS != apart.LightWaitS {
		t.Errorf("by DSCP: %+v", apart.ByDSCP)
	}
}

// A message of 30 segments uses up the first quick ACKs. The lone one after it would then wait 40 ms for its ACK.
func TestTheSegmentThatBearsCWRIsAcknowledgedAtOnce(t *testing.T) {
	for cwr, wantNS := range map[uint32]int64{0: 10*ms + ackDelayNS, 30: 10 * ms} {
		var d draft
		d.add(flows.Cubic, 10*ms, 0, 31).InitialWindow = 30
		traffic := d.traffic()
		n := newNetwork(traffic.demand, traffic.kinds, port.Port{RateBPS: noQueueBPS}, 1)
		for n.open[0] == nil || n.open[0].next < 30 {
			n.step(port.Never - 1)
		}
		c := n.open[0]
		for c.cwr = cwr; c.next < 31; {
			n.step(port.Never - 1)
		}
		near(t, "the time until its ACK", float64(c.receiver.acks.Back().arrivalNS-c.lastSendNS), float64(wantNS), 0.05)
	}
}

func TestMarksInOneWindowCutItOnce(t *testing.T) {
	s := congestion{cwnd: 20, next: 20, inFlight: 20}
	var l lossBased
	l.begin(&flows.Sender{Control: flows.Reno}, &s, nil)
	for s.oldest < 20 {
		s.oldest, s.inFlight = s.oldest+1, s.inFlight-1
		l.onAck(&s, &ackEvent{acked: 1, marked: 1, advanced: true})
	}
	if l.ssthresh != 10 {
		t.Errorf("a window of 20, all marked, leaves a threshold of %d", l.ssthresh)
	}
}
