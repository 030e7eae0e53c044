package trace

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// Framing is what a link spends on a packet beyond its frame, which is the
// packet with its link header and without a check sequence. The two sizes are
// the "overhead" and "mpu" of Linux's tc-stab.
type Framing struct {
	// Name is "ethernet", "none" or "fixed".
	Name          string `json:"name"`
	OverheadBytes int    `json:"overhead_bytes"`
	// MinimumBytes is the least that a packet takes, overhead included.
	MinimumBytes int `json:"minimum_bytes"`
}

var (
	// Ethernet has 4 bytes of check sequence, 8 of preamble and 12 of gap, and pads frames to 60.
	ethernetFraming = Framing{Name: "ethernet", OverheadBytes: 24, MinimumBytes: 84}
	noFraming       = Framing{Name: "none"}
)

// ParseFraming reads "auto", "ethernet", "none", or a number of bytes to add to each packet.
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
	bytes, err := strconv.Atoi(strings.TrimSuffix(text, "B"))
	if err != nil || bytes < 0 || bytes > mostBytes {
		return Framing{}, fmt.Errorf("%q is not a framing; give auto, ethernet, none, or up to %d bytes to add to each packet", text, mostBytes)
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
	if f.Name != ethernetFraming.Name {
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

// lengthen adds to each length the bytes of its flow, and pads it to the least.
func (t *Trace) lengthen(added []int32, least int64) (changed int, addedBytes int64) {
	for row, length := range t.lengths {
		wire := max(int64(length)+int64(added[t.flowIndex(row)]), least)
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
	changed, addedBytes := t.lengthen(added, int64(max(framing.MinimumBytes, 1)))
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
	p.change("framing", changed, "%s: %s (%+.1f bytes a packet)", queue, what, float64(addedBytes)/float64(t.Len()))

	// Left as they are, short packets understate the load on Ethernet by up to 29%.
	if t.lengths != nil && p.options.Framing == (Framing{}) && framing == noFraming {
		missing := float64(t.Len()*ethernetFraming.OverheadBytes) / float64(t.Bytes())
		p.change("no_framing", t.Len(), "%s: added no framing, as the link is not known to be Ethernet; --framing ethernet would add about %s",
			queue, units.Share(missing))
	}
}
