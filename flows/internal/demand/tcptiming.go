package demand

import (
	"cmp"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/trace"
)

// An rttSample is a time that began with the packet in a row of the queue, or in none if that is negative.
type rttSample struct {
	ns  int64
	row int32
}

func (l *rttSample) lower(other rttSample) {
	if l.ns == 0 || other.ns < l.ns {
		*l = other
	}
}

// A stopwatch times one packet at a time.
type stopwatch struct {
	startNS int64
	row     int32
	running bool
}

// longestEchoNS is more than any round trip. Timestamps have not wrapped by then.
const longestEchoNS = 3e9

func (w *stopwatch) start(nowNS int64, row int32) { *w = stopwatch{nowNS, row, true} }

func (w *stopwatch) runs(nowNS int64) bool { return w.running && nowNS-w.startNS < longestEchoNS }

func (w *stopwatch) stop(nowNS int64) rttSample {
	w.running = false
	return rttSample{max(nowNS-w.startNS, 1), w.row}
}

// An rttTimer times what one end of a connection sends. Every sample can only be too long, so the least is kept.
type rttTimer struct {
	// echo is the time from its packet to the peer's answer: the round trip beyond the capture point.
	echo                rttSample
	samples             int32
	data, stamp         stopwatch
	awaitedAck, high    uint32
	awaitedStamp, value uint16
	seen                bool
	loop                loopTimer
}

// trusted says that it has so many samples that the least is hardly one of a delayed answer.
func (k *rttTimer) trusted() bool { return k.samples >= 8 }

// time gives a packet to the timers of its connection.
func (r *tcpReader) time(from conntrack.End, p *trace.Packet, row int32) {
	if p.Flags&trace.RST != 0 {
		return
	}
	own, peer := r.timersOf(from)
	echo := peer.hear(p)
	if loop := own.loop.see(p, row, r.TimesNS[0]); own.echo.ns == 0 || peer.echo.ns == 0 {
		echo = cmp.Or(loop, echo)
	}
	r.addSample(echo)
	own.await(p, row)
}

// addSample keeps some of those that began with a packet of the queue.
func (r *reading) addSample(echo rttSample) {
	const rowsPerEcho = 64
	if echo.ns > 0 && echo.row >= 0 && len(r.samples) <= 1000+int(echo.row)/rowsPerEcho {
		r.samples = append(r.samples, echo)
	}
}

// await starts timing a packet, unless an earlier one is still timed.
func (k *rttTimer) await(p *trace.Packet, row int32) {
	length := p.PayloadBytes
	if p.Flags&(trace.SYN|trace.FIN) != 0 {
		length++
	}
	const widestWindow = 1 << 28
	k.seen = k.seen && int32(k.high-p.Seq) < widestWindow // or it has followed a stray
	// What was sent before may be answered at once, and a keep-alive has been already.
	isNew := !k.seen && (length > 1 || p.Flags&trace.SYN != 0) || k.seen && length > 0 && int32(p.Seq-k.high) >= 0
	if isNew && !k.data.runs(p.TimeNS) {
		k.data.start(p.TimeNS, row)
		k.awaitedAck = p.Seq + length
	}
	if !k.seen || int32(p.Seq+length-k.high) > 0 {
		k.high = p.Seq + length
	}
	if k.seen && p.Timestamps.Value != k.value && !k.stamp.runs(p.TimeNS) {
		k.stamp.start(p.TimeNS, row)
		k.awaitedStamp = p.Timestamps.Value
	}
	k.seen, k.value = true, p.Timestamps.Value
}

// hear takes a packet of the peer, and returns the sample if it acknowledges the data that is timed.
func (k *rttTimer) hear(p *trace.Packet) (acked rttSample) {
	if p.Flags&trace.ACK == 0 {
		return acked
	}
	if k.data.runs(p.TimeNS) && p.Ack != 0 && int32(p.Ack-k.awaitedAck) >= 0 {
		acked = k.data.stop(p.TimeNS)
		k.echo.lower(acked)
		k.samples++
	}
	if k.stamp.runs(p.TimeNS) && p.Timestamps != (trace.Timestamps{}) && int16(p.Timestamps.Echo-k.awaitedStamp) >= 0 {
		echo := k.stamp.stop(p.TimeNS)
		if p.Timestamps.Echo == k.awaitedStamp {
			k.echo.lower(echo)
			k.samples++
		}
	}
	return acked
}

func (r *tcpReader) timersOf(e conntrack.End) (own, peer *rttTimer) {
	both := element(&r.timers, int(e.Connection))
	return &both[e.Side], &both[1-e.Side]
}
