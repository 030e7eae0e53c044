package demand

import (
	"slices"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/trace"
)

// A tcpReader turns TCP's sequence numbers and ACKs into flows.
type tcpReader struct {
	*reading
	tracker *conntrack.Tracker
	// streams is by the number of each, and timers by that of each connection.
	streams []*tcpStream
	timers  []*[2]rttTimer
}

// A tcpStream is a flow with the state of its sequence numbers.
type tcpStream struct {
	flow
	*conntrack.Stream
	// The bytes before high have passed, but for the holes, which are in order.
	high  int64
	holes []stretch
	// ack is that of the latest new segment.
	ack uint32
}

type stretch struct{ from, to int64 }

const mostHoles = 64

func newTCPReader(r *reading) *tcpReader {
	return &tcpReader{reading: r, tracker: conntrack.NewTracker(r.dictionary)}
}

// see takes a packet with its row in the demand, which is negative if it is of another queue.
func (r *tcpReader) see(p *trace.Packet, index uint32, row int32) {
	from, stream := r.tracker.See(p, index, row >= 0)
	if from.Connection == 0 {
		return
	}
	r.time(from, p, row)
	if stream != nil {
		r.seeData(stream, p, uint32(row))
	}
}

func (r *tcpReader) seeData(stream *conntrack.Stream, p *trace.Packet, row uint32) {
	from := stream.Offset(conntrack.DataSeq(p))
	s := element(&r.streams, stream.Number)
	if s.Stream == nil {
		s.Stream, s.high = stream, min(from, 0)
		r.flows = append(r.flows, &s.flow)
	}
	if p.Flags&(trace.PSH|trace.FIN) == 0 {
		s.fullBytes = max(s.fullBytes, p.Length)
	}
	if !s.cover(stretch{from, from + int64(p.PayloadBytes)}) {
		r.link(&s.flow, row, retransmittedMark)
		return
	}
	var marks mark
	if p.Flags&trace.PSH != 0 {
		marks |= pushedMark
	}
	if p.Ack != s.ack {
		marks |= promptedMark
	}
	s.ack = p.Ack
	r.link(&s.flow, row, marks)
}

// finish fills in what the whole of each connection shows.
func (r *tcpReader) finish() {
	const ethernetMSS = 1460
	r.tracker.Finish()
	r.streams = slices.DeleteFunc(r.streams, func(s *tcpStream) bool { return s == nil })
	for _, s := range r.streams {
		s.payloadBytes, s.opened = s.MSS, s.Opened()
		if s.WindowExact {
			s.offeredBytes = s.WindowBytes
		}
		if s.fullBytes < conntrack.LeastMSS {
			s.fullBytes = uint32(max(s.MSS, ethernetMSS, s.LargestPayload()+1) + s.HeaderBytes)
		}
	}
}

// element returns the value at a place, which it adds if need be.
func element[V any](values *[]*V, place int) *V {
	for len(*values) <= place {
		*values = append(*values, nil)
	}
	if (*values)[place] == nil {
		(*values)[place] = new(V)
	}
	return (*values)[place]
}

// cover says whether any of the bytes are new. Those that fill a hole were lost or delayed before they came here.
func (s *tcpStream) cover(bytes stretch) bool {
	if bytes.to > s.high {
		if bytes.from > s.high {
			s.holes = append(s.holes[max(len(s.holes)-mostHoles, 0):], stretch{s.high, bytes.from})
		}
		s.high = bytes.to
		return true
	}
	i := slices.IndexFunc(s.holes, func(hole stretch) bool { return bytes.from < hole.to && bytes.to > hole.from })
	if i < 0 {
		return false
	}
	hole := s.holes[i]
	rest := slices.DeleteFunc([]stretch{{hole.from, bytes.from}, {bytes.to, hole.to}}, func(part stretch) bool { return part.from >= part.to })
	s.holes = slices.Replace(s.holes, i, i+1, rest...)
	return true
}
