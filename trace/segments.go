package trace

import (
	"slices"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// offeredMSS runs parallel to the flows, and has the MSS of each one's peer, or 0. No wire carried a longer payload.
func (t *Trace) offeredMSS() []uint16 {
	const leastMSS = 256 // a smaller one is a scanner's, or damage
	byWay := map[uint64]uint16{}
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

// exceedsMSS says whether a row has more data than its peer allowed for one segment.
func (t *Trace) exceedsMSS(row int, offered []uint16) bool {
	mss := offered[t.flowIndex(row)]
	return mss > 0 && t.payloadBytes(row) > uint32(mss)
}

// segmentSizes returns, for each flow with trains among these rows, the payload that they are multiples of.
// Offload joins packets of the sender's own size, which may be well below what the MTU allows.
func (t *Trace) segmentSizes(trains rowSet) map[uint32]int {
	const least, most = 500, wire.EthernetMTU
	votes := map[uint32]*[most - least + 1]int32{}
	for row := range trains.rows {
		// A push ends a write, whose size is the application's.
		if !t.keyed() || t.flags[row]&(PSH|FIN) != 0 {
			continue
		}
		flow, payloadBytes := t.flowIndexes[row], int(t.payloadBytes(row))
		if votes[flow] == nil {
			votes[flow] = new([most - least + 1]int32)
		}
		for n := max((payloadBytes+most-1)/most, 2); n*least <= payloadBytes; n++ {
			if payloadBytes%n == 0 {
				votes[flow][payloadBytes/n-least]++
			}
		}
	}
	sizes := map[uint32]int{}
	for flow, counts := range votes {
		// One odd length has a divisor by chance, and half of the size divides all that the size does.
		best := slices.Max(counts[:])
		for i, count := range counts {
			if count > 1 && 5*count >= 4*best {
				sizes[flow] = least + i
			}
		}
	}
	return sizes
}
