package demand

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// A quicTimer times what one end of a connection sends. No ACK shows what it acknowledges,
// so a packet is timed only if it is the first after a silence: the peer's next is then its answer.
type quicTimer struct {
	// latestNS is the time of its latest packet, and dataNS that of the latest that was no ACK.
	latestNS, dataNS int64
	// first times the packet that opens an exchange, and last the latest, whose answer is lastEcho so far.
	first, last stopwatch
	lastEcho    rttSample
	// silenceNS is how long the connection had been silent when first started.
	silenceNS int64
	// echoes start with the handshake's, if opened is set.
	echoes []quietEcho
	opened bool
	// waits are the echoes of the queue's packets, last ones included.
	waits []rttSample

	// These show whole round trips in one direction alone.
	handshake stopwatch
	loop      rttSample
	spin      spinTimer
}

// A quietEcho is the time until the peer's next packet, after a silence.
type quietEcho struct {
	rttSample
	silenceNS int64
}

// quietNS is more than a sender that has data leaves between two packets, and about a receiver's longest delay of an ACK.
const quietNS = 25e6

// time gives a packet to the timers of its connection.
func (r *quicReader) time(e *quicEnd, kind quicKind, p *trace.Packet, row int32) {
	const mostEchoes = 64
	own, peer, nowNS := &e.timing, &e.peer.timing, p.TimeNS
	if peer.first.runs(nowNS) {
		echo := peer.first.stop(nowNS)
		peer.keep(echo)
		if len(peer.echoes) < mostEchoes {
			peer.echoes = append(peer.echoes, quietEcho{echo, peer.silenceNS})
		}
	}
	if kind == quicACK && peer.last.runs(nowNS) {
		peer.lastEcho = rttSample{nowNS - peer.last.startNS, peer.last.row}
	}
	own.timeLoop(e.sent == 0, kind, p, row)
	if kind != quicACK {
		// The capture may begin in the middle of a flight.
		silenceNS := nowNS - cmp.Or(own.dataNS, r.TimesNS[0])
		settled := peer.latestNS >= own.dataNS && silenceNS >= quietNS
		// An answer may begin with an ACK, but a peer that is sending anyway answers nothing in particular.
		if answers := peer.first.startNS >= own.dataNS && peer.first.startNS > 0 && e.peer.ranOut; !answers {
			silenceNS = min(silenceNS, nowNS-cmp.Or(peer.latestNS, r.TimesNS[0]))
		}
		if kind == quicHandshake && own.dataNS == 0 {
			own.first.start(nowNS, row)
			own.silenceNS, own.opened = math.MaxInt64, true
		} else if kind == quicData && settled && silenceNS >= quietNS {
			own.first.start(nowNS, row)
			own.silenceNS = silenceNS
		}
		// The end of a burst has waited longest, so its last ACK shows how much the port holds.
		if settled && (e.asked || nowNS-peer.latestNS >= quietNS/4) && own.lastEcho.ns > 0 {
			own.keep(own.lastEcho)
		}
		own.last.start(nowNS, row)
		own.dataNS, own.lastEcho = nowNS, rttSample{}
	}
	own.latestNS = nowNS
}

func (k *quicTimer) keep(echo rttSample) {
	if echo.row >= 0 {
		k.waits = append(k.waits, echo)
	}
}

// timeLoop times the handshake, whose first flight is followed by nothing until the peer has answered it, and the spin bit.
func (k *quicTimer) timeLoop(isFirst bool, kind quicKind, p *trace.Packet, row int32) {
	const flightGapNS = 5e6 // more than a server takes to sign
	switch {
	case isFirst && kind == quicHandshake:
		k.handshake.start(p.TimeNS, row)
	case k.handshake.runs(p.TimeNS) && p.TimeNS-k.latestNS >= flightGapNS:
		k.loop = k.handshake.stop(p.TimeNS)
	case kind == quicData && p.TimeNS-k.handshake.startNS > flightGapNS/5 && p.TimeNS-k.latestNS > flightGapNS/25:
		k.handshake.running = false // the round trip is too short to tell from that
	}
	if p.Datagram.Kind == trace.ShortHeader {
		k.spin.see(p.Datagram.FirstByte&spinBit != 0, p.TimeNS, row)
	}
}

// settled returns the times as TCP's timer has them, which can only be too long.
func (k *quicTimer) settled() *rttTimer {
	timer, fewest := new(rttTimer), 1
	if k.opened { // the handshake's is sure, so it takes more to lower it
		fewest = 3
	}
	if echoes := k.soundEchoes(); len(echoes) > 0 {
		timer.echo = cmp.Or(leastAgreed(echoes, fewest), sortedByTime(echoes)[len(echoes)/2])
		if k.opened {
			timer.echo.lower(echoes[0])
		}
	}
	timer.loop.least = cmp.Or(k.spin.period(), k.loop)
	return timer
}

// soundEchoes leaves out those after a silence of less than an RTT, as between the flights on a long path:
// they may answer an earlier packet.
// The echoes after longer silences bound that RTT.
func (k *quicTimer) soundEchoes() (sound []rttSample) {
	boundNS := int64(math.MaxInt64)
	quieterFirst := func(a, b quietEcho) int { return cmp.Compare(b.silenceNS, a.silenceNS) }
	for _, e := range slices.SortedStableFunc(slices.Values(k.echoes), quieterFirst) {
		if len(sound) > 0 && e.silenceNS < boundNS {
			break
		}
		sound, boundNS = append(sound, e.rttSample), min(boundNS, e.ns)
	}
	return sound
}

// leastAgreed returns the least sample that so many others bear out, and a quarter of all, if there is one.
// A lone short one is the answer to something else.
func leastAgreed(samples []rttSample, fewest int) rttSample {
	const jitterNS = 300e3
	sorted, others := sortedByTime(samples), max(len(samples)/4, fewest)
	for i := 0; i+others < len(sorted); i++ {
		if sorted[i+others].ns <= sorted[i].ns+sorted[i].ns/8+jitterNS {
			return sorted[i]
		}
	}
	return rttSample{}
}

func sortedByTime(samples []rttSample) []rttSample {
	return slices.SortedStableFunc(slices.Values(samples), func(a, b rttSample) int { return cmp.Compare(a.ns, b.ns) })
}

const spinBit = 0x20

// A spinTimer times the spin bit, which flips once a round trip if both ends take part (RFC 9000, 17.4).
type spinTimer struct {
	value          bool
	packets, flips int
	edge           stopwatch
	periods        []rttSample
}

func (s *spinTimer) see(value bool, nowNS int64, row int32) {
	const mostPeriods = 256
	if s.packets++; s.packets > 1 && value != s.value {
		s.flips++
		if s.edge.runs(nowNS) && len(s.periods) < mostPeriods {
			s.periods = append(s.periods, s.edge.stop(nowNS))
		}
		s.edge.start(nowNS, row)
	}
	s.value = value
}

// period is the zero sample if the bit stands still or is noise, which flips with every second packet.
func (s *spinTimer) period() rttSample {
	const leastPeriods, leastPacketsPerFlip = 8, 4
	if len(s.periods) < leastPeriods || s.packets < leastPacketsPerFlip*s.flips {
		return rttSample{}
	}
	return leastAgreed(s.periods, 1)
}
