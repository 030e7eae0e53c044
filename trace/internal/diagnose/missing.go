package diagnose

import (
	"iter"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// Missing warns of the share of TCP's data that MissingShare found.
func Missing(share float64) []diag.Warning {
	const (
		blindingShare = 0.1
		remedy        = "capture from a mirror or a tap with no rate limit and no sampling, headers only and into a large buffer: " +
			"tcpdump -s 128 -B 262144"
		found = "about %s of TCP's data is missing from the capture, as the holes in its sequence numbers show, so the need comes out too small"
	)
	switch {
	case share >= blindingShare:
		return warning(diag.MissingPackets, remedy, found, units.Share(share))
	case share >= DoubtfulShare:
		return warning(diag.CaptureDrops, remedy, found, units.Share(share))
	}
	return nil
}

// DoubtfulShare is the least missing share that is worth a warning.
const DoubtfulShare = 0.02

// A Segment is a packet of TCP that has data, a SYN or a FIN.
type Segment struct {
	Row, Stream, Seq, Bytes uint32
	SYN                     bool
}

// A stream follows the sequence numbers of one direction of a connection.
type stream struct {
	next       uint32
	started    bool
	hasJumped  bool
	holes      int32
	holesBytes int64
}

// see takes a segment with data or a FIN. Before the capture has settled, only a second jump is a hole. Late in it, none is.
func (s *stream) see(seq, size uint32, settled, late bool) {
	// longestHole is more than a window. A longer jump is a new connection between the same ports.
	const longestHole = 1 << 24
	switch jump := int32(seq - s.next); {
	case !s.started || jump > longestHole || jump < -longestHole:
		s.started = true
	case jump > 0:
		if !late && (s.hasJumped || settled) {
			s.holes, s.holesBytes = s.holes+1, s.holesBytes+int64(jump)
		}
		s.hasJumped = true
	case jump < 0:
		s.holesBytes = max(s.holesBytes-min(int64(-jump), int64(size)), 0)
		if jump+int32(size) <= 0 {
			return
		}
	}
	s.next = seq + size
}

// MissingShare returns the share of the data that TCP delivered and the capture lacks, or 0 if there is too little to go by.
// What the network loses is retransmitted, and so leaves no lasting hole in the sequence numbers.
func (t Packets) MissingShare(blocks iter.Seq[[]Segment], streamCount int) float64 {
	const (
		enoughHoles = 10
		// recoveryNS is how long TCP takes to retransmit what was lost.
		recoveryNS = 1e9
	)
	// The capture may start with a retransmission, and end before a hole is filled.
	startNS, endNS := t.TimesNS[0], t.TimesNS[t.len()-1]
	settledNS, lateNS := startNS+recoveryNS, endNS-min(recoveryNS, (endNS-startNS)/2)
	streams := make([]stream, streamCount)
	var seenBytes int64
	for block := range blocks {
		for _, segment := range block {
			s, timeNS := &streams[segment.Stream], t.TimesNS[segment.Row]
			if segment.SYN {
				s.started = false
				continue
			}
			if timeNS <= lateNS {
				seenBytes += int64(segment.Bytes)
			}
			s.see(segment.Seq, segment.Bytes, timeNS > settledNS, timeNS > lateNS)
		}
	}
	var holes, missingBytes int64
	for _, s := range streams {
		if s.holesBytes > 0 {
			holes, missingBytes = holes+int64(s.holes), missingBytes+s.holesBytes
		}
	}
	if holes < enoughHoles || seenBytes < t.bytes()/50 {
		return 0
	}
	return float64(missingBytes) / float64(missingBytes+seenBytes)
}
