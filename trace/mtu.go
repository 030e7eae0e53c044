package trace

import "github.com/bufferfit/bufferfit/internal/wire"

const (
	smallestMTU = 576
	// tunnelRoom is how far links go beyond their MTU to carry the headers of a tunnel.
	tunnelRoom = 100
)

// likelyMTU tells jumbo frames from offloaded packets. Frames pile up at one
// size, whereas offload makes multiples of an ordinary segment, or of a write.
func (t *Trace) likelyMTU(s suspects) int {
	const leastUsualJumbo, mostJumbo = 8800, 9216
	var counts [mostJumbo + 1]int
	oversize := 0
	for row := range s.rows.rows {
		if t.lengths[row] <= wire.EthernetMTU+tunnelRoom {
			continue
		}
		oversize++
		ipBytes, payloadBytes := t.ipSizes(row)
		flow := s.ofFlow[t.flowIndex(row)]
		if flow.unit > 0 && payloadBytes%flow.unit == 0 && (flow.unit <= ordinaryMSS || ipBytes > mostJumbo) {
			ipBytes, payloadBytes = ipBytes-payloadBytes+flow.unit, flow.unit
		}
		if ipBytes <= wire.EthernetMTU+tunnelRoom || ipBytes > mostJumbo || flow.exceedsLimit(payloadBytes) {
			continue
		}
		endsAWrite := t.keyed() && t.flags[row]&PSH != 0 && ipBytes < leastUsualJumbo
		switch {
		case payloadBytes == flow.limit, t.flows[t.flowIndex(row)].transport() == OverRoCE: // a card sends RoCE frame by frame
		case payloadBytes%2 == 0 && ipBytes-payloadBytes/2 <= wire.EthernetMTU: // two joined segments
			continue
		case !isUsualMTU(ipBytes) && (endsAWrite || wholeSegments(ipBytes, payloadBytes)):
			continue
		}
		counts[ipBytes]++
	}
	mtu := wire.EthernetMTU
	for ipBytes, count := range counts {
		enough := max(oversize/4, 8)
		if ipBytes >= leastUsualJumbo || ipBytes == sonetMTU {
			enough = max(oversize/50, 2)
		}
		if count > counts[mtu] && count >= enough {
			mtu = ipBytes
		}
	}
	return mtu
}

const sonetMTU = 4470

// isUsualMTU knows the numbers that people type.
func isUsualMTU(bytes int) bool { return bytes%500 == 0 || bytes%1024 == 0 || bytes == sonetMTU }

// wholeSegments says whether a payload divides evenly among packets of an ordinary path's MTU.
func wholeSegments(ipBytes, payloadBytes int) bool {
	const leastFullPacket = wire.LeastQUICBytes + 28 // in UDP and IPv4
	for n := max(ipBytes/wire.EthernetMTU, 2); n <= ipBytes/(leastFullPacket-100); n++ {
		if size := ipBytes - payloadBytes + payloadBytes/n; payloadBytes%n == 0 && size >= leastFullPacket && size <= wire.EthernetMTU {
			return true
		}
	}
	return false
}
