package trace

import (
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// checkMissing looks for data that TCP delivered and the capture lacks. What
// the network loses is sent again, and so leaves no lasting hole in the sequence numbers.
func (t *Trace) checkMissing() []diag.Warning {
	const (
		doubtfulShare, blindingShare = 0.02, 0.1
		remedy                       = "capture from a mirror or a tap with no rate limit and no sampling, headers only and into a large buffer: tcpdump -s 128 -B 262144"
		found                        = "about %s of TCP's data is missing from the capture, as the holes in its sequence numbers show, so the need comes out too small"
	)
	if !t.keyed() {
		return nil
	}
	streamOf := make([]uint32, len(t.flows))
	for i := range streamOf {
		streamOf[i] = uint32(i)
	}
	if t.missingShare(streamOf) < doubtfulShare {
		return nil
	}
	// One connection is several flows if its packets take turns on the links of a bundle.
	first := map[uint64]uint32{}
	for i := range streamOf {
		way := mix(t.flows[i].wayThere(), uint64(t.flows[i].Protocol))
		if _, known := first[way]; !known {
			first[way] = uint32(i)
		}
		streamOf[i] = first[way]
	}
	switch share := t.missingShare(streamOf); {
	case share >= blindingShare:
		return []diag.Warning{diag.MissingPackets.Warn(remedy, found, units.Share(share))}
	case share >= doubtfulShare:
		return []diag.Warning{diag.CaptureDrops.Warn(remedy, found, units.Share(share))}
	}
	return nil
}

// A stream follows the sequence numbers of one direction of a connection.
type stream struct {
	next       uint32
	started    bool
	hasJumped  bool
	holes      int32
	holesBytes int64
}

// segments returns the rows of TCP that have data, a SYN or a FIN.
func (t *Trace) segments() rowSet {
	isTCP := make([]uint8, len(t.flows)) // a small table stays in the cache
	for i := range isTCP {
		if t.flows[i].Protocol == TCP && t.flows[i].SrcPort != 0 {
			isTCP[i] = 1
		}
	}
	// With no branch, which would be hard to predict.
	set := make(rowSet, (t.Len()+63)/64)
	for row, flow := range t.flowIndexes {
		counts := min(t.payloadBytes(row)|uint32(t.flags[row]&(SYN|FIN)), 1)
		set[row>>6] |= uint64(counts&uint32(isTCP[flow])) << (row & 63)
	}
	return set
}

// missingShare returns that of TCP's data, or 0 if there is too little to go by.
// streamOf gives each flow the index of the flow whose sequence numbers it shares.
func (t *Trace) missingShare(streamOf []uint32) float64 {
	const (
		enoughHoles = 10
		// longestHole is more than a window. A longer jump is a new connection between the same ports.
		longestHole = 1 << 24
		// recoveryNS is how long TCP takes to send again what was lost.
		recoveryNS = 1e9
	)
	// The capture may start with a packet sent again, and end before a hole is filled.
	startNS, endNS := t.timesNS[0], t.timesNS[t.Len()-1]
	settledNS, lateNS := startNS+recoveryNS, endNS-min(recoveryNS, (endNS-startNS)/2)
	streams := make([]stream, len(t.flows))
	var seenBytes int64
	for row := range t.segments().rows {
		s, size := &streams[streamOf[t.flowIndexes[row]]], t.payloadBytes(row)
		if t.flags[row]&SYN != 0 {
			s.started = false
			continue
		}
		late := t.timesNS[row] > lateNS
		if !late {
			seenBytes += int64(size)
		}
		switch jump := int32(t.seqs[row] - s.next); {
		case !s.started || jump > longestHole || jump < -longestHole:
			s.started = true
		case jump > 0:
			if !late && (s.hasJumped || t.timesNS[row] > settledNS) {
				s.holes, s.holesBytes = s.holes+1, s.holesBytes+int64(jump)
			}
			s.hasJumped = true
		case jump < 0:
			s.holesBytes = max(s.holesBytes-min(int64(-jump), int64(size)), 0)
			if jump+int32(size) <= 0 {
				continue
			}
		}
		s.next = t.seqs[row] + size
	}
	var holes, missingBytes int64
	for _, s := range streams {
		if s.holesBytes > 0 {
			holes, missingBytes = holes+int64(s.holes), missingBytes+s.holesBytes
		}
	}
	if holes < enoughHoles || seenBytes < t.Bytes()/50 {
		return 0
	}
	return float64(missingBytes) / float64(missingBytes+seenBytes)
}
