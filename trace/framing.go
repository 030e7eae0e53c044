package trace

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// Framing is what a link spends on a packet beyond its frame, which is the
// packet with its link header and without a check sequence. The two sizes are
// the "overhead" and "mpu" of Linux's tc-stab.
type Framing struct {
	// Name is "ethernet", "none", "fixed", or "ip" for one that counts from the IP packet, as CAKE's does.
	// Its frame is then that packet with 14 bytes.
	Name          string `json:"name"`
	OverheadBytes int    `json:"overhead_bytes"`
	// MinimumBytes is the least that a packet takes, overhead included.
	MinimumBytes int `json:"minimum_bytes"`
	// Cells is "atm" or "ptm" if the link then cuts the packet up so.
	Cells string `json:"cells,omitzero"`
}

var (
	// Ethernet has 4 bytes of check sequence, 8 of preamble and 12 of gap, and pads frames to 60.
	ethernetFraming = Framing{Name: "ethernet", OverheadBytes: 24, MinimumBytes: 84}
	noFraming       = Framing{Name: "none"}
)

// ParseFraming reads "auto", "ethernet", "none", a number of bytes to add to each packet, or the words of tc-cake(8).
func ParseFraming(text string) (Framing, error) {
	const mostBytes = 1000
	switch strings.ToLower(text) {
	case "auto":
		return Framing{}, nil
	case ethernetFraming.Name:
		return ethernetFraming, nil
	case noFraming.Name:
		return noFraming, nil
	}
	if f, ok := parseCAKEFraming(text); ok {
		return f, nil
	}
	bytes, err := strconv.Atoi(strings.TrimSuffix(text, "B"))
	if err != nil || bytes < 0 || bytes > mostBytes {
		return Framing{}, fmt.Errorf("%q is not a framing; give auto, ethernet, none, up to %d bytes to add to each packet, "+
			"or the words of tc-cake, such as docsis or 'overhead 40 atm'", text, mostBytes)
	}
	return Framing{Name: "fixed", OverheadBytes: bytes}, nil
}

// likelyFraming is Ethernet's if most packets are Ethernet or bare IP.
func (t *Trace) likelyFraming() Framing {
	if t.shareWhere(func(f *Flow) bool { return f.Link == Ethernet || f.Link == BareIP }) > 0.5 {
		return ethernetFraming
	}
	return noFraming
}

// addedBytes is what turns a recorded length of the flow into bytes on the wire, before padding.
func (f Framing) addedBytes(flow *Flow) int {
	added := f.OverheadBytes - int(flow.CaptureBytes)
	if f.Name == ipFraming && flow.Link == Ethernet {
		return added - int(flow.FCSBytes) + wire.EthernetHeaderBytes - max(int(flow.LinkBytes), wire.EthernetHeaderBytes)
	}
	if f.Name != ethernetFraming.Name && f.Name != ipFraming {
		return added
	}
	switch added -= int(flow.FCSBytes); flow.Link {
	case BareIP:
		return added + wire.EthernetHeaderBytes
	case OtherLink:
		return added + wire.EthernetHeaderBytes - int(flow.LinkBytes)
	}
	return added
}

// lengthen adds to each length the bytes of its flow, pads it to the least, and fills its last cell.
func (t *Trace) lengthen(added []int32, f Framing) (changed int, addedBytes int64) {
	least := int64(max(f.MinimumBytes, 1))
	for row, length := range t.lengths {
		wire := max(int64(length)+int64(added[t.flowIndex(row)]), least)
		if f.Cells != "" {
			wire = f.inCells(wire)
		}
		more := wire - int64(length)
		t.lengths[row], addedBytes = uint32(wire), addedBytes+more
		if more != 0 {
			changed++
		}
		if t.keyed() {
			before := int64(t.overheads[row])
			after := min(uint64(before+more), noPayload)
			if before == noPayload {
				after = noPayload
			}
			t.overheads[row] = uint16(after)
		}
	}
	return changed, addedBytes
}

// frame turns the lengths of a queue into bytes on the wire.
func (p *preparation) frame(t *Trace, framing Framing, queue *diag.Text) {
	added := make([]int32, len(t.flows)) // a small table stays in the cache
	for i := range added {
		added[i] = int32(framing.addedBytes(&t.flows[i]))
	}
	var changed, addedBytes atomic.Int64
	const partRows = 1 << 16
	parallel.Each(context.Background(), (t.Len()+partRows-1)/partRows, func(i int) {
		packets, bytes := t.rows(i*partRows, min((i+1)*partRows, t.Len())).lengthen(added, framing)
		changed.Add(int64(packets))
		addedBytes.Add(bytes)
	})
	what := "added framing"
	switch framing.Name {
	case ethernetFraming.Name:
		what = "added Ethernet's framing"
	case noFraming.Name:
		what = "took off the capture's own header"
	}
	if framing != noFraming && t.shareWhere(func(f *Flow) bool { return f.CaptureBytes > 0 }) > 0.5 {
		what = "took off the capture's own bytes, and " + what
	}
	p.change("framing", int(changed.Load()), "%s: %s (%+.1f bytes a packet)", queue, what, float64(addedBytes.Load())/float64(t.Len()))

	// Left as they are, short packets understate the load on Ethernet by up to 29%.
	if t.lengths != nil && p.options.Framing == (Framing{}) && framing == noFraming {
		missing := float64(t.Len()*ethernetFraming.OverheadBytes) / float64(t.Bytes())
		p.change("no_framing", t.Len(), "%s: added no framing, as the link is not known to be Ethernet; --framing ethernet would add about %s",
			queue, units.Share(missing))
	}
}
