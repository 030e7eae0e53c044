package diagnose

import (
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

// A stream follows the sequence numbers of one direction of a connection.
type stream struct {
	next       uint32
	started    bool
	hasJumped  bool
	holes      int32
	holesBytes int64
}

// Holes finds the data that TCP delivered and the capture lacks.
// What the network loses is retransmitted, and so leaves no lasting hole in the sequence numbers.
type Holes struct {
	streams []stream
	// The capture may start with a retransmission, and end before a hole is filled.
	settledNS, lateNS int64
	seenBytes         int64
}

// NewHoles makes room for so many streams.
func (t Packets) NewHoles(streams int) *Holes {
	const recoveryNS = 1e9 // TCP takes so long to retransmit what was lost
	startNS, endNS := t.TimesNS[0], t.TimesNS[t.len()-1]
	return &Holes{streams: make([]stream, streams), settledNS: startNS + recoveryNS, lateNS: endNS - min(recoveryNS, (endNS-startNS)/2)}
}

// See takes a packet of TCP that has data, a SYN or a FIN.
func (h *Holes) See(stream uint32, timeNS int64, seq, size uint32, isSYN bool) {
	// longestHole is more than a window. A longer jump is a new connection between the same ports.
	const longestHole = 1 << 24
	s, late := &h.streams[stream], timeNS > h.lateNS
	if isSYN {
		s.started = false
		return
	}
	if !late {
		h.seenBytes += int64(size)
	}
	switch jump := int32(seq - s.next); {
	case !s.started || jump > longestHole || jump < -longestHole:
		s.started = true
	case jump > 0:
		if !late && (s.hasJumped || timeNS > h.settledNS) {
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

// MissingShare returns the share of TCP's data that is missing from a capture of so many bytes, or 0 if there is too little to go by.
func (h *Holes) MissingShare(capturedBytes int64) float64 {
	const enoughHoles = 10
	var holes, missingBytes int64
	for _, s := range h.streams {
		if s.holesBytes > 0 {
			holes, missingBytes = holes+int64(s.holes), missingBytes+s.holesBytes
		}
	}
	if holes < enoughHoles || h.seenBytes < capturedBytes/50 {
		return 0
	}
	return float64(missingBytes) / float64(missingBytes+h.seenBytes)
}
