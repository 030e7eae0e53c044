package trace

import (
	"context"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// ipSizes returns the size of a row's IP packet and of its payload, or zeros if it is not IP.
func (t *Trace) ipSizes(row int) (ipBytes, payloadBytes int) {
	f := &t.flows[t.flowIndex(row)]
	if f.Link == UnknownLink {
		ipBytes = int(t.lengths[row]) - wire.EthernetHeaderBytes
		return ipBytes, ipBytes - wire.PlainHeaderBytes
	}
	if payloadBytes = int(t.payloadBytes(row)); payloadBytes == 0 {
		return 0, 0
	}
	return int(t.lengths[row]) - int(f.CaptureBytes) - int(f.LinkBytes) - int(f.FCSBytes), payloadBytes
}

// splitOffloaded cuts what TSO and GRO joined into the packets that were on the link.
// The pieces share a time, which errs toward a larger buffer.
func (p *preparation) splitOffloaded(context.Context) error {
	mtu, largest := p.options.MTU, p.options.MTU
	if mtu == 0 {
		mtu = p.likelyMTUBytes
		largest = mtu + tunnelRoom
	}
	if p.options.MTU == 0 && mtu > wire.EthernetMTU {
		p.change("jumbo", p.Len(), "took the link to carry jumbo frames, with an MTU of %s bytes; if offload made them, give --mtu 1500",
			units.Count(mtu))
	}
	s := p.suspects
	for row := range s.rows.rows {
		if ipBytes, _ := p.ipSizes(row); ipBytes > largest {
			s.ofFlow[p.flowIndex(row)].offloaded = true
		}
	}
	// segmentBytes returns the payload of each piece of a row, or 0 if it stays whole.
	segmentBytes := func(row int) int {
		flow := s.ofFlow[p.flowIndex(row)]
		if flow == nil || !flow.offloaded {
			return 0
		}
		ipBytes, payloadBytes := p.ipSizes(row)
		headerBytes := ipBytes - payloadBytes
		if headerBytes > mtu/2 || p.options.MTU == 0 && p.flows[p.flowIndex(row)].Link == OtherLink {
			return 0
		}
		isMultiple := flow.unit > 0 && payloadBytes%flow.unit == 0
		if payloadBytes <= 0 || ipBytes <= largest && !flow.exceedsLimit(payloadBytes) && !isMultiple {
			return 0
		}
		return flow.pieceBytes(payloadBytes, mtu-headerBytes)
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
	for row := range s.rows.rows {
		if n := pieces(row); n > 1 {
			offloaded, rows = offloaded+1, rows+n-1
		}
	}
	if offloaded == 0 {
		return nil
	}
	if rows > p.options.MaxPackets {
		return diag.Errorf("split to the MTU, there are %s packets, and the limit in memory is %s; take them in %s, or raise %s",
			units.Count(rows), units.Count(p.options.MaxPackets),
			diag.ForSetting("every", "shorter windows"), diag.ForSetting("max-packets", "the limit"))
	}
	message := diag.Textf("split %s above an MTU of %s bytes or their MSS, as TSO and GRO make them, into %s that arrive together",
		units.Plural(offloaded, "packet"), units.Count(mtu), units.Count(offloaded+rows-p.Len()))
	p.change("offload", offloaded, "%s", message)
	p.warn(diag.Offload, "for the true spacing, capture after: ethtool -K IF tso off gso off gro off lro off; "+
		"if the link carries such packets whole, give its --mtu", "%s", message)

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
			t.flags[row] &^= SYN | CWR
		}
		if i < n-1 {
			t.flags[row] &^= FIN | PSH
		}
	}
}
