package demand

import (
	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/trace"
)

// A loopTimer finds whole round trips in one direction alone. It times each
// flight, from its first packet to the first that its acknowledgement can have caused.
type loopTimer struct {
	// least is the shortest of the samples that a handshake or a timestamp ends.
	least rttSample
	// clocked is the shortest of those in which the sender had more to send, so that no pause of its application is in it.
	clocked rttSample
	// stamped says that a timestamp ended one.
	stamped bool
	// pause is the shortest of those that only a gap ends, which are less sure.
	pause rttSample

	flight stopwatch
	// The flight came after silenceNS, and has had so many packets. It is alone if nothing before it was still on its way.
	silenceNS int64
	packets   int32
	alone     bool

	// syns counts those sent. The rest is of the latest packet with data.
	syns         uint8
	sent, pushed bool
	// full says that it was as long as the one before it, and so most likely a full one.
	full         bool
	payloadBytes uint32
	echo         uint16
	ack          uint32
	dataNS       int64
}

// restNS is a silence after which nothing is on its way any more.
const restNS = 1e9

// see takes a packet of a capture that began at beganNS, and returns the sure sample that it ends, if any.
func (k *loopTimer) see(p *trace.Packet, row int32, beganNS int64) (sure rttSample) {
	nowNS := p.TimeNS
	if p.Flags&trace.SYN != 0 {
		k.flight.start(nowNS, row)
		k.syns = min(k.syns+1, 2)
		k.flight.running = k.syns == 1 // or it is not known which was answered
		return sure
	}
	if !k.sent && k.flight.runs(nowNS) { // nothing can follow a SYN before its answer
		sure = k.flight.stop(nowNS)
		k.least.lower(sure)
	}
	if p.PayloadBytes == 0 {
		return sure
	}
	gapNS := nowNS - k.dataNS
	if !k.sent {
		gapNS = restNS
	}
	if k.flight.runs(nowNS) && p.Ack == k.ack && nowNS-k.flight.startNS < k.silenceNS {
		sure = k.continueFlight(p, gapNS)
	} else {
		k.flight.running = false
	}
	if !k.flight.running {
		k.flight.start(nowNS, row)
		// A new request is a sign that the last answer has arrived.
		k.alone = k.sent && (gapNS >= restNS || k.pushed && p.Ack != k.ack) || !k.sent && (k.syns > 0 || p.TimeNS-beganNS >= restNS)
		k.silenceNS, k.packets = gapNS, 1
	}
	k.full, k.payloadBytes = p.PayloadBytes == k.payloadBytes && p.PayloadBytes >= conntrack.LeastMSS, p.PayloadBytes
	k.sent, k.dataNS, k.ack, k.echo, k.pushed = true, nowNS, p.Ack, p.Timestamps.Echo, p.Flags&trace.PSH != 0
	return sure
}

// continueFlight counts a packet in, or ends the flight with it.
func (k *loopTimer) continueFlight(p *trace.Packet, gapNS int64) (sure rttSample) {
	const leastGapNS = 1e6
	lengthNS := k.dataNS - k.flight.startNS
	stalled := !k.pushed && k.packets > 1 && gapNS > max(leastGapNS, 3*lengthNS)
	switch {
	case !k.alone: // acknowledgements of earlier packets would end it too soon
		k.flight.running = false
	case p.Timestamps.Echo != k.echo:
		sure = k.flight.stop(p.TimeNS)
		k.least.lower(sure)
		if k.full {
			k.clocked.lower(sure)
			k.stamped = true
		}
	case stalled && p.Timestamps == trace.Timestamps{}:
		pause := k.flight.stop(p.TimeNS)
		k.pause.lower(pause)
		k.clocked.lower(pause)
	default:
		k.packets++
	}
	return sure
}
