package device

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"sort"
	"strings"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

func (b Buffer) linuxFQCodel(fq port.FQCodel, size port.Size) Settings {
	s := Settings{ID: "linux", Name: "Linux"}
	packets := cmp.Or(size.In(port.Packets), whole(float64(size.In(port.Bytes))/b.TypicalBytes), port.FQCodelPackets)
	// The memory limit counts the kernel's buffers. Unless it was given, it must leave room for those packets.
	memory := cmp.Or(fq.MemoryBytes, max(packets*qdisc.KernelBytes(b.longest()), qdisc.FQCodelMemoryBytes))
	leaf := fmt.Sprintf("fq_codel limit %d memory_limit %d",
		s.atMost(packets, math.MaxUint32, "packets"), s.atMost(memory, math.MaxInt32, "bytes of memory"))
	if fq.NoECN {
		leaf += " noecn"
	} else {
		s.Note = " Senders that use ECN get marks in place of drops."
	}
	burst := b.burst(&s, math.Inf(1))
	return b.shape(s, tbf{"bf3", burst, b.fifoLimit(burst), leaf, leaf}, "fq_codel")
}

func (b Buffer) linuxRED(red port.RED) Settings {
	const mostBytes, mostBPS = 1<<30 - 1, 8 * math.MaxUint32
	s := Settings{ID: "linux", Name: "Linux"}
	red = red.For(port.Size{Unit: port.Bytes, N: b.wireBytes()})
	burst := b.burst(&s, float64(red.MinBytes))
	red.MinBytes, red.MaxBytes = min(red.MinBytes, mostBytes-1), s.atMost(red.MaxBytes, mostBytes, "bytes as RED's threshold")
	// tc refuses a slope of under 2⁻³¹ for each byte, and by then the root would be replaced.
	if least := 1.001 * float64(red.MaxBytes-red.MinBytes) / (1 << 31); red.Probability < least {
		s.Caution = fmt.Sprintf("Between these thresholds Linux takes no probability under %.3g, so RED drops sooner than at %.3g.",
			least, red.Probability)
		red.Probability = least
	}
	packets := redBurstPackets(red)
	if weight := math.Ldexp(1, -qdisc.REDHalvings(red.MinBytes, packets)); weight != red.Weight {
		s.Caution = strings.TrimSpace(fmt.Sprintf("%s At these thresholds the nearest weight that Linux can give RED is %.3g, not %.3g.",
			s.Caution, weight, red.Weight))
	}
	leaf := fmt.Sprintf("red limit %d min %d max %d avpkt %d burst %d probability %s bandwidth %.0fbit",
		s.atMost(max(b.frameBytes(b.wireBytes()), b.longest()), math.MaxUint32, "bytes"), red.MinBytes, red.MaxBytes,
		port.REDPacketBytes, packets, units.ExactNumber(red.Probability), min(max(b.RateBPS, 8), mostBPS))
	if red.ECN {
		leaf += " ecn"
	}
	return b.shape(s, tbf{"bf4", burst, b.fifoLimit(burst), leaf, leaf}, "RED")
}

// redBurstPackets returns the burst that gives the weight, or the nearest that the kernel takes: it keeps the average in 31 bits.
func redBurstPackets(red port.RED) int64 {
	want := min(max(int(math.Round(-math.Log2(red.Weight))), 1), 31-bits.Len64(uint64(red.MaxBytes)))
	if usual := red.BurstPackets(); qdisc.REDHalvings(red.MinBytes, usual) == want {
		return usual
	}
	least := whole(float64(red.MinBytes) / port.REDPacketBytes)
	tooMany := sort.Search(math.MaxInt32, func(more int) bool { return qdisc.REDHalvings(red.MinBytes, least+int64(more)) > want })
	return least + int64(max(tooMany-1, 0))
}

func (b Buffer) linuxPolicer() Settings {
	// The filter's preference is 0xbf1, which no other is likely to have.
	const preference, trainBytes = 3057, 70_000
	device := b.linuxDevice()
	filter := fmt.Sprintf("dev %s egress pref %d", device, preference)
	s := Settings{
		ID: "linux", Name: "Linux",
		Warning: "This drops what passes the rate, on top of any shaper or policer that the port has.",
		Note: b.linuxDeviceNote() + "It replaces only an earlier paste of these lines, and \"tc filter del " + filter + "\" undoes it. " +
			"It is refused on a port with an ingress qdisc. A policer takes an offloaded train as one packet, and counts its framing once.",
	}
	if b.wireBytes() < trainBytes {
		s.Caution = "An offloaded train can be longer than this burst, and is then always dropped; " +
			"turn GRO off on the ports that feed this one, and set its gso_max_segs to 1."
	}
	// Under an ingress qdisc, a filter for egress would police what comes in.
	s.Key = []string{
		fmt.Sprintf("tc filter del %s 2>/dev/null || true", filter),
		fmt.Sprintf("tc qdisc replace dev %s clsact && tc filter add %s matchall "+
			"action police %s burst %d mtu 512kb conform-exceed drop/continue",
			device, filter, b.tcRate(), s.atMost(b.wireBytes(), math.MaxUint32, "bytes")),
	}
	s.Lines = s.Key
	return s
}
