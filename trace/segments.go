package trace

import (
	"cmp"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// A segmentation is what a flow shows of the size of its packets on the wire. Sizes are payload bytes, and 0 if unknown.
type segmentation struct {
	// limit is the peer's MSS, or the size that the IP header of a train states. No wire carried more.
	limit int
	// ownMSS is the MSS that the sender offered, which is often that of its segments too.
	ownMSS int
	// unit is the size that the flow's frames are multiples of.
	unit int
	// offloaded says that a frame is known to be a train, so the flow's short frames may be trains too.
	offloaded bool
	// payloads has the first distinct sizes of the flow's frames.
	payloads []payloadCount
}

type payloadCount struct {
	bytes, frames int
	// pushed says that every such frame ends a write, so its size may be the application's.
	pushed bool
}

const (
	// leastMSS is the least that Linux honours (tcp_min_snd_mss).
	leastMSS = 48
	// timestampsBytes is the TCP option, which comes out of the MSS (RFC 6691).
	timestampsBytes = 12
	// ordinaryMSS is the largest payload of a packet on Ethernet, that of UDP.
	ordinaryMSS = wire.EthernetMTU - 28
)

// suspects are the flows that may have trains, with all their rows.
type suspects struct {
	rows rowSet
	// ofFlow runs parallel to the flows, and is nil for the others.
	ofFlow []*segmentation
}

// findSuspects returns the flows that have a frame over so many bytes, or a payload over an MSS.
func (t *Trace) findSuspects(longestFrame int) suspects {
	peerMSS := t.peerMSS()
	longestPayload := make([]uint32, len(t.flows))
	for i := range t.handshakes {
		longestPayload[i] = math.MaxUint32
		for _, bound := range [...]uint16{peerMSS[i], t.handshakes[i].MSS, t.segmentBytes[uint32(i)]} {
			if bound >= leastMSS {
				longestPayload[i] = min(longestPayload[i], uint32(bound))
			}
		}
	}
	found, count := suspects{ofFlow: make([]*segmentation, len(t.flows))}, 0
	for row, length := range t.lengths {
		flow := t.flowIndex(row)
		if (int(length) > longestFrame || t.keyed() && payload(length, t.overheads[row]) > longestPayload[flow]) && found.ofFlow[flow] == nil {
			found.ofFlow[flow] = new(segmentation)
			count++
		}
	}
	if count == 0 {
		return found
	}
	found.rows, _ = rowsWhere(t.Len(), func(row int) bool { return found.ofFlow[t.flowIndex(row)] != nil })
	if !t.keyed() {
		return found
	}
	for row := range found.rows.rows {
		flow := t.flowIndexes[row]
		s := found.ofFlow[flow]
		if s.payloads == nil && t.payloadBytes(row) > 0 {
			optionBytes := 0
			if t.timestamps != nil && t.timestamps[row] != 0 {
				optionBytes = timestampsBytes
			}
			s.limit = max(int(peerMSS[flow])-optionBytes, 0)
			s.ownMSS = max(int(t.handshakes[flow].MSS)-optionBytes, 0)
			if stated := t.segmentBytes[flow]; stated >= leastMSS {
				s.limit, s.offloaded = int(stated), true
			}
		}
		s.count(int(t.payloadBytes(row)), t.flags[row]&(PSH|FIN) != 0)
	}
	for _, s := range found.ofFlow {
		if s != nil {
			s.findUnit()
		}
	}
	return found
}

// peerMSS runs parallel to the flows, and has the MSS that each one's peer offered, or 0.
func (t *Trace) peerMSS() []uint16 {
	byWay := make(map[uint64]uint16, len(t.flows)/2)
	for i, h := range t.handshakes {
		if h.MSS >= leastMSS {
			way := t.flows[i].wayBack()
			byWay[way] = max(byWay[way], h.MSS)
		}
	}
	offered := make([]uint16, len(t.flows))
	for i := 0; i < len(offered) && len(byWay) > 0; i++ {
		if f := &t.flows[i]; f.Protocol == TCP {
			offered[i] = byWay[f.wayThere()]
		}
	}
	return offered
}

func (s *segmentation) count(payloadBytes int, pushed bool) {
	const mostSizes = 32
	if s.exceedsLimit(payloadBytes) {
		s.offloaded = true
	}
	if i := slices.IndexFunc(s.payloads, func(c payloadCount) bool { return c.bytes == payloadBytes }); i >= 0 {
		s.payloads[i].frames++
		s.payloads[i].pushed = s.payloads[i].pushed && pushed
	} else if len(s.payloads) < mostSizes && payloadBytes > 0 {
		s.payloads = append(s.payloads, payloadCount{payloadBytes, 1, pushed})
	}
}

// exceedsLimit allows for a sender that does not count its options.
func (s *segmentation) exceedsLimit(payloadBytes int) bool {
	return s.limit > 0 && payloadBytes > s.limit+timestampsBytes
}

// findUnit picks the divisor that chance explains least. That k sizes share a divisor d
// has a chance of about d^-(k-1), or d^-k if an MSS named d beforehand.
func (s *segmentation) findUnit() {
	// Applications write in blocks of up to leastPathMSS too, and small divisors are common.
	const leastUnit, leastPathMSS = 256, 1025
	best := 0.0
	try := func(unit int, named bool) {
		multiples, trains := 0, 0
		for _, c := range s.payloads {
			if c.bytes%unit == 0 && (!c.pushed || named || unit >= leastPathMSS && unit <= ordinaryMSS) {
				multiples++
				if c.bytes > unit {
					trains++
				}
			}
		}
		if named && trains > 0 {
			multiples++
		}
		evidence := float64(multiples-1) * math.Log(float64(unit))
		if evidence > best && multiples*multiples >= len(s.payloads) {
			best, s.unit = evidence, unit
		}
	}
	for _, mss := range [...]int{s.limit, s.ownMSS} {
		if mss >= leastMSS {
			try(mss, true)
		}
	}
	for i := 1; i < len(s.payloads); i++ {
		if unit := gcd(s.payloads[i-1].bytes, s.payloads[i].bytes); unit >= leastUnit {
			try(unit, false)
		}
	}
	if s.unit > 0 && s.unit == s.ownMSS {
		s.offloaded = true
	}
}

func gcd(a, b int) int {
	for b > 0 {
		a, b = b, a%b
	}
	return a
}

// pieceBytes returns the payload of each packet in a frame, where the MTU leaves room for so many bytes.
func (s *segmentation) pieceBytes(payloadBytes, room int) int {
	if s.limit > 0 {
		room = min(room, s.limit)
	}
	switch {
	case room > ordinaryMSS: // a jumbo segment has small divisors too
		return room
	case s.unit > 0 && s.unit <= room:
		return s.unit
	}
	// A train that comes again and again, and ends no write, is made of equal packets. So is a unit that is too long for one.
	whole := s.unit
	if slices.ContainsFunc(s.payloads, func(c payloadCount) bool { return c.bytes == payloadBytes && c.frames > 1 && !c.pushed }) {
		whole = cmp.Or(whole, payloadBytes)
	}
	for n := (whole + room - 1) / room; whole > 0 && whole/n > room/2; n++ {
		if whole%n == 0 {
			return whole / n
		}
	}
	return room
}
