package platform

import (
	"fmt"
	"math"
)

// A token bucket lets each packet go as long before its turn as the link takes
// to send the bucket's burst. So the burst is a part of the buffer, and comes off the limit.

const linuxNote = "Set DEV to the outgoing interface. This replaces its queue with one FIFO, shaped to the link's rate. " +
	`To undo it: tc qdisc del dev "$DEV" root.`

// longest is at least a full frame with a VLAN tag, since tbf drops every packet that exceeds its burst or limit.
func (b Buffer) longest() int64 { return max(b.LongestBytes, 1518+int64(b.Framing.OverheadBytes)) }

// burst is two packets, or more if that keeps a fast link busy while a timer is late.
func (b Buffer) burst(s *Settings, bufferBytes float64) int64 {
	const usualS, leastS = 1e-3, 1e-4
	burst := max(2*b.longest(), whole(min(usualS*b.RateBPS/8, bufferBytes/8)))
	if float64(burst) < leastS*b.RateBPS/8 {
		s.Caution = "The burst is so short that a late timer slows the link; check the throughput, and raise the burst if it falls."
	}
	return burst
}

// tbf takes a handle that no other queue has, or tc would change that queue and keep its children.
func (b Buffer) tbf(handle string, burst, limit int64) string {
	framing := ""
	switch f := b.Framing; {
	case f.MinimumBytes > 0:
		// A cell for each byte, or lengths would be rounded up.
		framing = fmt.Sprintf("stab overhead %d mpu %d tsize 2048 ", f.OverheadBytes, f.MinimumBytes)
	case f.OverheadBytes > 0:
		framing = fmt.Sprintf("stab overhead %d ", f.OverheadBytes)
	}
	return fmt.Sprintf(`tc qdisc replace dev "$DEV" root handle %s: %stbf rate %.0fbit burst %d limit %d`, handle, framing, max(b.RateBPS, 8), burst, limit)
}

func (b Buffer) linuxBytes() Settings {
	s := Settings{ID: "linux", Name: "Linux", Note: linuxNote}
	burst := b.burst(&s, float64(b.Bytes))
	// The packet at the head takes its whole room until it has all its tokens, where the replay frees it byte by byte.
	limit := max(b.Bytes-burst, 0) + b.longest()
	s.Lines = []string{b.tbf("bf1", burst, s.atMost(limit, math.MaxUint32, "bytes"))}
	s.Key = s.Lines
	return s
}

func (b Buffer) linuxPackets() Settings {
	s := Settings{ID: "linux-packets", Name: "Linux, packets", Note: linuxNote + " Prefer the limit in bytes: pfifo counts an offloaded train of packets as one."}
	burst := b.burst(&s, float64(b.Packets)*b.TypicalBytes)
	limit := max(b.Packets-int64(math.Round(float64(burst)/b.TypicalBytes)), 1)
	s.Lines = []string{
		b.tbf("bf2", burst, burst), // the pfifo's limit takes the place of this one
		fmt.Sprintf(`tc qdisc replace dev "$DEV" parent bf2:1 pfifo limit %d`, s.atMost(limit, math.MaxUint32, "packets")),
	}
	return s
}
