package device

import (
	"cmp"
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// A token bucket lets each packet go as long before its turn as the link takes
// to send the bucket's burst. So the burst is a part of the buffer, and comes off the limit.
//
// tbf drops a frame that is longer than its burst, its limit or its peak rate's bucket, and splits an offloaded
// train that is. The lines therefore read the port's MTU, and make that last bucket just one frame:
// every frame passes, and each of a train's frames pays for its own framing.

const (
	savedFile = "tc-before.txt"
	// headerRoomBytes is what a frame may have beyond the MTU, with tags or a tunnel's header.
	headerRoomBytes = 64
	// taggedHeaderBytes is Ethernet's header with one VLAN tag.
	taggedHeaderBytes = 18
	// ptmShare is what PTM's code leaves of a rate. It stands in where a shaper does not know that code.
	ptmShare = 64.0 / 65
)

func (b Buffer) linuxDevice() string { return cmp.Or(b.Device, `"$DEV"`) }

func (b Buffer) linuxDeviceNote() string {
	if b.Device != "" {
		return ""
	}
	return "Set DEV to the outgoing interface. "
}

// usualMTU is the MTU that the sizes are worked out for. On a port with another, they move by the difference.
func (b Buffer) usualMTU() int64 {
	return max(b.LongestBytes-int64(b.Framing.OverheadBytes)-taggedHeaderBytes, 1500)
}

func (b Buffer) longest() int64 {
	return b.usualMTU() + taggedHeaderBytes + int64(b.Framing.OverheadBytes)
}

// roomForAFrame writes a number of bytes so that the shell makes it at least a frame of the port.
func (b Buffer) roomForAFrame(bytes int64) string {
	if bytes >= math.MaxUint16+headerRoomBytes {
		return fmt.Sprint(bytes)
	}
	return fmt.Sprintf("$((mtu+%d))", max(bytes-b.usualMTU(), headerRoomBytes))
}

// burst is two packets, or more if that keeps a fast link busy while a timer is late.
func (b Buffer) burst(s *Settings, bufferBytes float64) int64 {
	const usualS, leastS = 1e-3, 1e-4
	burst := max(2*b.longest(), whole(min(usualS*b.RateBPS/8, bufferBytes/8)))
	if float64(burst) < leastS*b.RateBPS/8 {
		s.Caution = "The burst is so short that a late timer slows the link; check the throughput, and raise the burst if it falls."
	}
	return burst
}

// tcRate is the rate with its framing. tc-stab would not do: it misses the frames that tbf splits from a train.
func (b Buffer) tcRate() string {
	if b.Framing.Cells == "ptm" {
		b.RateBPS *= ptmShare
	}
	rate := fmt.Sprintf("rate %.0fbit", max(b.RateBPS, 8))
	if b.Framing.OverheadBytes > 0 {
		rate += fmt.Sprintf(" overhead %d", b.Framing.OverheadBytes)
	}
	if b.Framing.MinimumBytes > 0 {
		rate += fmt.Sprintf(" mpu %d", b.Framing.MinimumBytes)
	}
	if b.Framing.Cells == "atm" {
		rate += " linklayer atm"
	}
	return rate
}

// A tbf is the shaper at a port's root.
type tbf struct {
	// handle is one that no other kind of tree has, or tc would change that tree's root and keep its children.
	handle                 string
	burstBytes, limitBytes int64
	// leaf is the queue, as tc takes it. It stands under the shaper, unless it is the FIFO in bytes that tbf has itself.
	leaf      string
	leafBelow string
}

// shape fills in the lines for a shaper, and what goes with them.
func (b Buffer) shape(s Settings, t tbf, what string) Settings {
	device := b.linuxDevice()
	// One line, so that the shaper cannot be pasted without the MTU.
	s.Key = []string{fmt.Sprintf("mtu=$(ip -o link show dev %[1]s | cut -d' ' -f5); "+
		"tc qdisc replace dev %[1]s root handle %[2]s: tbf %[3]s burst %[4]s limit %[5]s peakrate %.0[6]fTbit mtu $((mtu+%[7]d))",
		device, t.handle, b.tcRate(), b.roomForAFrame(min(t.burstBytes, math.MaxUint32)), b.roomForAFrame(min(t.limitBytes, math.MaxUint32)),
		math.Ceil(2*b.RateBPS/1e12), headerRoomBytes)}
	if t.leafBelow != "" {
		s.Key = append(s.Key, fmt.Sprintf("tc qdisc replace dev %s parent %s:1 %s", device, t.handle, t.leafBelow))
	}
	s = b.replacingRoot(s, what+" in its place, shaped to the link's rate; paste it again if the MTU changes")
	s.Leaf = []string{fmt.Sprintf(`tc qdisc replace dev %s parent "$CLASS" %s`, device, t.leaf)}
	s.LeafNote = "If the port has a shaper at the link's rate already, change only its queue, and the other classes and the filters stay. " +
		b.linuxDeviceNote() + "Set CLASS to the leaf that carries this traffic, such as 1:10, from \"tc class show dev " + device +
		"\", and note its present queue from \"tc qdisc show\". Under htb an offloaded train is queued or dropped whole."
	return s
}

// replacingRoot puts before the key lines one that records the tree which they delete.
func (b Buffer) replacingRoot(s Settings, what string) Settings {
	device := b.linuxDevice()
	save := fmt.Sprintf("(date; tc -d qdisc show dev %[1]s; tc -d class show dev %[1]s; "+
		"for p in $( (tc qdisc show dev %[1]s; tc class show dev %[1]s) | cut -d' ' -f3); "+
		"do echo parent $p; tc filter show dev %[1]s parent $p; done) >>%[2]s",
		device, savedFile)
	s.Lines = append([]string{save}, s.Key...)
	s.Warning = "This deletes the port's qdiscs, classes and filters for good; save them first."
	s.Note = b.linuxDeviceNote() + "The first line records the port's present tree in " + savedFile + ". The rest puts " + what +
		". \"tc qdisc del dev " + device +
		" root\" brings back only the kernel's default: a tree of your own must be built again, by its script or from that record." + s.Note
	return s
}

// fifoLimit is for the bytes that wait behind a burst. The packet at the head takes its
// whole room until it has all its tokens, where the replay frees it byte by byte.
func (b Buffer) fifoLimit(burstBytes int64) int64 {
	return b.frameBytes(max(b.wireBytes()-burstBytes, 0) + b.longest())
}

func (b Buffer) bfifo() string {
	// A leaf's line knows no MTU, so it leaves room for a jumbo frame.
	const jumboBytes = 9216
	return fmt.Sprintf("bfifo limit %d", min(max(b.frameBytes(b.wireBytes()), jumboBytes), math.MaxUint32))
}

func pfifo(packets int64) string { return fmt.Sprintf("pfifo limit %d", min(packets, math.MaxUint32)) }

func (b Buffer) linuxBytes() Settings {
	s := Settings{ID: "linux", Name: "Linux"}
	burst := b.burst(&s, float64(b.Bytes))
	limit := s.atMost(b.fifoLimit(burst), math.MaxUint32, "bytes")
	return b.shape(s, tbf{handle: "bf1", burstBytes: burst, limitBytes: limit, leaf: b.bfifo()}, "one FIFO")
}

func (b Buffer) linuxPackets() Settings {
	s := Settings{ID: "linux-packets", Name: "Linux, packets",
		Note: " Prefer the limit in bytes, whose delay does not depend on the packets' lengths."}
	burst := b.burst(&s, float64(b.Packets)*b.TypicalBytes)
	limit := s.atMost(max(b.Packets-int64(math.Round(float64(burst)/b.TypicalBytes)), 1), math.MaxUint32, "packets")
	return b.shape(s, tbf{"bf2", burst, b.fifoLimit(burst), pfifo(b.waiting()), pfifo(limit)}, "one FIFO")
}

// linuxShaper has nothing to correct for: the port is a tbf.
func (b Buffer) linuxShaper(shaper port.Shaper) Settings {
	s := Settings{ID: "linux", Name: "Linux"}
	t := tbf{handle: "bf1", burstBytes: cmp.Or(shaper.BurstBytes, 2*b.longest()), leaf: b.bfifo()}
	t.limitBytes = s.atMost(b.frameBytes(b.wireBytes()), math.MaxUint32, "bytes")
	if b.Bytes == 0 {
		t.handle, t.leaf, t.leafBelow = "bf2", pfifo(b.Packets), pfifo(b.Packets)
	}
	return b.shape(s, t, "one FIFO")
}
