package demand

import (
	"context"
	"slices"

	"github.com/bufferfit/bufferfit/flows/internal/conntrack"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/stack"
	"github.com/bufferfit/bufferfit/trace"
)

// A tcpReader turns TCP's sequence numbers and ACKs into flows.
type tcpReader struct {
	*reading
	tracker *conntrack.Tracker
	// streams is by the number of each, and timers by that of each connection.
	streams []*tcpStream
	timers  []*[2]rttTimer
	// runsDCTCP has the hosts that allow ECN on segments without data, which RFC 3168 forbids and DCTCP does (RFC 8257, 3.6).
	runsDCTCP map[trace.Addr]bool
}

// A tcpStream is a flow with the state of its sequence numbers.
type tcpStream struct {
	flow
	*conntrack.Stream
	// The bytes before high have passed, but for the holes, which are in order.
	high  int64
	holes []hole
	// highRow is the row that reached high.
	highRow uint32
	// ack is that of the latest new segment.
	ack uint32
}

type stretch struct{ from, to int64 }

// A hole is what is still missing of the bytes between two rows.
type hole struct {
	stretch
	whole         stretch
	before, after uint32
}

const mostHoles = 1024

// tcpCandidates are the stacks of TCP, each with and without offload. Their chances are a judgement:
// Cubic is the default of every common system, and Linux paces only under fq or BBR.
var tcpCandidates = func() (all []stack.Candidate) {
	for _, c := range []stack.Candidate{
		{Control: stack.BBR, Options: stack.Options{Paced: true}, Chance: 0.12},
		{Control: stack.Cubic, Options: stack.Options{Paced: true}, Chance: 0.16},
		{Control: stack.Cubic, Chance: 0.4},
		{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.HyStartOlder}, Chance: 0.2},
		{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.HyStartPlusPlus}, Chance: 0.03},
		{Control: stack.Cubic, Options: stack.Options{SlowStart: stack.HyStartDelay}, Chance: 0.03},
		{Control: stack.Reno, Options: stack.Options{Paced: true}, Chance: 0.01},
		{Control: stack.Reno, Chance: 0.05},
	} {
		c.Chance /= 2
		offloaded := c
		offloaded.Offload = true
		all = append(all, c, offloaded)
	}
	return all
}()

var dctcpCandidates = []stack.Candidate{
	{Control: stack.DCTCP, Chance: 0.4},
	{Control: stack.DCTCP, Options: stack.Options{Offload: true}, Chance: 0.4},
	{Control: stack.DCTCP, Options: stack.Options{Paced: true, Offload: true}, Chance: 0.2},
}

func newTCPReader(r *reading) *tcpReader {
	return &tcpReader{reading: r, tracker: conntrack.NewTracker(r.entries), runsDCTCP: map[trace.Addr]bool{}}
}

// see takes a packet with its row in the demand, which is negative if it is of another queue.
func (r *tcpReader) see(p *trace.Packet, index uint32, row int32) {
	from, stream := r.tracker.See(p, index, row >= 0)
	if from.Connection == 0 {
		return
	}
	if p.TOS.ECN() != 0 && p.PayloadBytes == 0 && row >= 0 {
		r.runsDCTCP[p.Flow.Src] = true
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
		s.Stream, s.high, s.highRow = stream, min(from, 0), row
		s.candidates, s.showsLosses = tcpCandidates, true
		r.flows = append(r.flows, &s.flow)
	}
	if p.Flags&(trace.PSH|trace.FIN) == 0 {
		s.fullBytes = max(s.fullBytes, p.Length)
	}
	marks := r.cover(s, stretch{from, from + int64(p.PayloadBytes)}, row)
	if marks&retransmittedMark != 0 {
		r.link(&s.flow, row, marks)
		return
	}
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
func (r *tcpReader) finish(ctx context.Context) {
	const ethernetMSS = 1460
	r.tracker.Finish()
	r.streams = slices.DeleteFunc(r.streams, func(s *tcpStream) bool { return s == nil })
	lossy := slices.DeleteFunc(slices.Clone(r.streams), func(s *tcpStream) bool { return s.retransmitted == 0 })
	parallel.Each(ctx, len(lossy), func(i int) { r.markLost(&lossy[i].flow) })
	for _, s := range r.streams {
		if r.runsDCTCP[r.pathOf(s.first).src] {
			s.candidates = dctcpCandidates
		}
		s.payloadBytes, s.opened = s.MSS, s.Opened()
		if !s.Stray {
			s.timer, s.peerTimer = r.timersOf(s.End())
		}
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

// cover takes the bytes of a row, and marks them if they are a retransmission. It notes those that fill a hole.
func (r *tcpReader) cover(s *tcpStream, bytes stretch, row uint32) mark {
	if bytes.to > s.high {
		if missing := (stretch{s.high, bytes.from}); missing.from < missing.to {
			s.holes = append(s.holes[max(len(s.holes)-mostHoles, 0):], hole{missing, missing, s.highRow, row})
		}
		s.high, s.highRow = bytes.to, row
		return 0
	}
	i := slices.IndexFunc(s.holes, func(h hole) bool { return bytes.from < h.to && bytes.to > h.from })
	if i < 0 {
		return retransmittedMark
	}
	h := s.holes[i]
	rest := []hole{h, h}
	rest[0].to, rest[1].from = bytes.from, bytes.to
	s.holes = slices.Replace(s.holes, i, i+1, slices.DeleteFunc(rest, func(part hole) bool { return part.from >= part.to })...)
	if r.TimesNS[row]-r.TimesNS[h.after] < conntrack.ReorderNS {
		return 0
	}
	size := int64(s.LargestPayload())
	segments := (h.whole.to - h.whole.from + size - 1) / size
	r.fills = append(r.fills, fill{row, h.before, h.after, int(max(bytes.from-h.whole.from, 0) / size), int(segments)})
	r.marks[h.after] |= afterHoleMark
	return 0
}

// markLost marks each copy of a segment that another followed.
func (r *tcpReader) markLost(f *flow) {
	type copies struct{ first, latest uint32 }
	bySeq := map[uint32]copies{}
	for row, retransmitted := range r.rows(f) {
		if retransmitted {
			bySeq[r.packet(row).Seq] = copies{Last, Last}
		}
	}
	for row, retransmitted := range r.rows(f) {
		seq := r.packet(row).Seq
		c, isRepeated := bySeq[seq]
		switch {
		case !isRepeated:
			continue
		case c.first == Last || !retransmitted:
			c.first = row
		default:
			r.marks[c.latest] |= lostMark
			if c.latest != c.first && r.marks[c.first] < 3*lostAgainMark {
				r.marks[c.first] += lostAgainMark
			}
		}
		bySeq[seq] = copies{c.first, row}
	}
}
