package trace

import (
	"cmp"
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

const (
	smallestMTU = 576
	ethernetMTU = 1500
	// tunnelRoom is how far links go beyond their MTU to carry the headers of a tunnel.
	tunnelRoom = 100
	// plainHeaderBytes, IPv4 and TCP, is assumed where a capture shows only lengths.
	plainHeaderBytes = 40
)

// ipSizes returns the size of a row's IP packet and of its payload, or zeros if it is not IP.
func (t *Trace) ipSizes(row int) (ipBytes, payloadBytes int) {
	f := &t.flows[t.flowIndex(row)]
	if f.Link == UnknownLink {
		ipBytes = int(t.lengths[row]) - ethernetHeaderBytes
		return ipBytes, ipBytes - plainHeaderBytes
	}
	if payloadBytes = int(t.payloadBytes(row)); payloadBytes == 0 {
		return 0, 0
	}
	return int(t.lengths[row]) - int(f.CaptureBytes) - int(f.LinkBytes) - int(f.FCSBytes), payloadBytes
}

// likelyMTU tells jumbo frames from offloaded packets. Frames pile up at one
// of the usual MTUs, whereas offload makes multiples of an ordinary segment.
func (t *Trace) likelyMTU() int {
	const sonetMTU, leastJumbo, usualJumbo, mostJumbo = 4470, 8800, 9000, 9216
	var counts [mostJumbo + 1]int
	oversize := 0
	for row, length := range t.lengths {
		if length <= ethernetMTU+tunnelRoom {
			continue
		}
		oversize++
		ipBytes, payloadBytes := t.ipSizes(row)
		if ipBytes == sonetMTU || ipBytes == usualJumbo || ipBytes >= leastJumbo && ipBytes <= mostJumbo && !wholeSegments(ipBytes, payloadBytes) {
			counts[ipBytes]++
		}
	}
	mtu := ethernetMTU
	for ipBytes, count := range counts {
		if count > max(counts[mtu], 1) && count >= oversize/50 {
			mtu = ipBytes
		}
	}
	return mtu
}

// wholeSegments says whether a payload divides evenly among packets of an ordinary path's MTU.
func wholeSegments(ipBytes, payloadBytes int) bool {
	const leastPathMTU = 1280
	for n := 2; n <= ipBytes/smallestMTU; n++ {
		if size := ipBytes - payloadBytes + payloadBytes/n; payloadBytes%n == 0 && size >= leastPathMTU && size <= ethernetMTU {
			return true
		}
	}
	return false
}

// splitOffloaded cuts what TSO and GRO joined into the packets that were on the link.
// The pieces share a time, which errs toward a larger buffer.
func (p *preparation) splitOffloaded(context.Context) error {
	mtu := cmp.Or(p.options.MTU, p.likelyMTU())
	largest := mtu
	if p.options.MTU == 0 {
		largest += tunnelRoom
	}
	// segmentBytes returns the payload of each piece of a row, or 0 if it stays whole.
	segmentBytes := func(row int) int {
		if int(p.lengths[row]) <= largest {
			return 0
		}
		ipBytes, payloadBytes := p.ipSizes(row)
		headerBytes := ipBytes - payloadBytes
		if ipBytes <= largest || headerBytes > mtu/2 || p.options.MTU == 0 && p.flows[p.flowIndex(row)].Link == OtherLink {
			return 0
		}
		return mtu - headerBytes
	}
	pieces := func(row int) int {
		segment := segmentBytes(row)
		if segment == 0 {
			return 1
		}
		_, payloadBytes := p.ipSizes(row)
		return (payloadBytes + segment - 1) / segment
	}
	offloaded, rows := 0, p.Len()
	for row := range p.lengths {
		if n := pieces(row); n > 1 {
			offloaded, rows = offloaded+1, rows+n-1
		}
	}
	if offloaded == 0 {
		return nil
	}
	if rows > p.options.MaxPackets {
		return diag.Errorf("split to the MTU, there are %s packets, and the limit in memory is %s; take them in %s, or raise %s",
			units.Count(rows), units.Count(p.options.MaxPackets), diag.ForSetting("every", "shorter windows"), diag.ForSetting("max-packets", "the limit"))
	}
	message := diag.Textf("split %s above an MTU of %s bytes, as TSO and GRO make them, into %s that arrive together",
		units.Plural(offloaded, "packet"), units.Count(mtu), units.Count(offloaded+rows-p.Len()))
	p.change("offload", offloaded, "%s", message)
	p.warn(diag.Offload, "for the true spacing, capture after: ethtool -K IF tso off gso off gro off lro off; if the link carries such packets whole, give its --mtu", "%s", message)

	firsts := make(rowSet, (rows+63)/64) // the first copy of each row
	for row, at := 0, 0; row < p.Len(); row, at = row+1, at+pieces(row) {
		firsts.add(at)
	}
	p.ids = nil
	release(rows)
	for _, c := range p.all() {
		c.repeat(firsts, rows)
		release(rows)
	}
	for row := 0; row < rows; {
		n := pieces(row)
		if n > 1 {
			p.cutCopies(row, n, segmentBytes(row))
		}
		row += n
	}
	return nil
}

// cutCopies turns n copies of a packet into its n pieces.
func (t *Trace) cutCopies(first, n, segmentBytes int) {
	_, left := t.ipSizes(first)
	headerBytes := int(t.lengths[first]) - left
	for i := range n {
		row := first + i
		t.lengths[row] = uint32(headerBytes + min(left, segmentBytes))
		left -= segmentBytes
		if !t.keyed() || t.flows[t.flowIndexes[row]].Protocol != TCP {
			continue
		}
		t.seqs[row] += uint32(i * segmentBytes)
		if i > 0 {
			t.flags[row] &^= SYN
		}
		if i < n-1 {
			t.flags[row] &^= FIN | PSH
		}
	}
}
