package conntrack

import "github.com/bufferfit/bufferfit/trace"

// A Stream is a flow while its packets are being read. Its offsets count bytes
// from origin, and unlike sequence numbers do not wrap.
type Stream struct {
	Flow
	// Number is its place in the order in which the streams began.
	Number     int
	connection *connection
	// before is the stream from which the sequence numbers leapt to this one, if any. If they went back, this one is a stray.
	before *Stream
	Stray  bool
	end    uint8
	origin uint32
	// low and high bound the data seen, and highNS is when high last rose.
	low, high int64
	highNS    int64

	// The latest loss event began with the packet at lostAt, took in those up
	// to recoverAt, and has had so many out of sequence.
	lostAt, recoverAt int64
	resent            int32
	lostNS            int64

	// largest is the longest payload, which so many packets had.
	largest, atLargest uint32
}

func newStream(c *connection, from uint8, index, seq uint32, before *Stream) *Stream {
	s := &Stream{Flow: Flow{Index: index}, connection: c, end: from, before: before}
	// The first data may have been lost on its way here, so the SYN is the better origin.
	own := &c.ends[from]
	if s.origin = own.initialSeq + 1; before != nil || !own.opened || !s.reaches(seq) {
		s.origin = seq
	}
	return s
}

// Offset unwraps a sequence number.
func (s *Stream) Offset(seq uint32) int64 {
	return s.high + int64(int32(seq-s.origin-uint32(s.high)))
}

// usualLeap is more than a flow has in flight, unless it has already sent more than that.
const usualLeap = 1 << 22

// reaches says whether a sequence number can belong to the stream.
func (s *Stream) reaches(seq uint32) bool {
	leap := s.Offset(seq) - s.high
	return max(leap, -leap) <= usualLeap+min(s.high-s.low, 1<<28)
}

// see says whether the packet has data.
func (s *Stream) see(p *trace.Packet, seq uint32) bool {
	first := s.Offset(seq)
	last := first + int64(p.PayloadBytes)
	if p.PayloadBytes == 0 {
		s.high = max(s.high, first) // a FIN tells of data that the capture missed
		return false
	}
	// A keep-alive repeats the last byte, or the SYN's own number.
	if p.PayloadBytes == 1 && last == s.high {
		return false
	}
	s.Packets++
	if p.PayloadBytes > s.largest {
		s.largest, s.atLargest, s.HeaderBytes = p.PayloadBytes, 0, int(p.Length-p.PayloadBytes)
	}
	if p.PayloadBytes == s.largest {
		s.atLargest++
	}
	if first < s.high && s.Packets > 1 {
		s.seeLate(first, p.TimeNS)
	}
	if s.low = min(s.low, first); last > s.high {
		s.high, s.highNS = last, p.TimeNS
	}
	return true
}

const (
	// ReorderNS and reorderSegments are how late a packet may be that was only reordered
	// or copied: it takes three duplicate acknowledgements or a timeout to resend one.
	ReorderNS       = 1e6
	reorderSegments = 3
)

// seeLate counts a packet out of sequence. Whether it was lost before this
// point or after, it shows as one below the highest so far.
func (s *Stream) seeLate(first, nowNS int64) {
	inEvent := s.LossEvents > 0 && first < s.recoverAt
	switch {
	case inEvent && first != s.lostAt:
		if s.resent++; s.resent == 2 {
			s.SingleLosses--
		}
	case inEvent && nowNS-s.lostNS < ReorderNS:
	case !inEvent && nowNS-s.highNS < ReorderNS && s.high-first <= reorderSegments*int64(s.largest):
	default:
		s.lostAt, s.recoverAt, s.lostNS, s.resent = first, s.high, nowNS, 1
		s.LossEvents++
		s.SingleLosses++
	}
}

// End returns the end of the connection that sends it.
func (s *Stream) End() End { return End{s.connection.number, s.end} }

// Opened says whether the capture has a SYN of its connection.
func (s *Stream) Opened() bool { return s.connection.ends[0].opened || s.connection.ends[1].opened }

// LargestPayload is in bytes.
func (s *Stream) LargestPayload() int { return int(s.largest) }
