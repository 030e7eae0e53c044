package device

import (
	"fmt"
	"math"
)

func (b Buffer) ns3() Settings {
	const pppBytes, ethernetHeaderBytes = 2, 14
	s := Settings{ID: "ns-3", Name: "ns-3", Note: "p2p is the link's PointToPointHelper; these lines go before its Install. " +
		"Without flow control ns-3 puts no queue above the device's, whose drop traces then count every drop. Do not call Uninstall as well. "}
	// The link adds only PPP's header to a packet, so the rest of the framing becomes a gap.
	gapBytes := b.Framing.OverheadBytes
	if b.Framing.Name == "ethernet" {
		gapBytes += ethernetHeaderBytes - pppBytes
		s.Note += "The gap makes an IP packet take as long as on Ethernet, except that those under 46 bytes are not padded."
	} else {
		s.Note += "The link adds 2 bytes to each packet, so make the packets that much shorter than the capture's."
	}
	s.Key = []string{fmt.Sprintf(`p2p.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("%dp"));`,
		s.atMost(b.waiting(), math.MaxUint32, "packets"))}
	s.Lines = []string{
		fmt.Sprintf(`p2p.SetDeviceAttribute("DataRate", StringValue("%.0fbps"));`, b.RateBPS),
		fmt.Sprintf(`p2p.SetDeviceAttribute("InterframeGap", TimeValue(Seconds(8 * %d / %.1f)));`, gapBytes, b.RateBPS),
		s.Key[0],
		"p2p.DisableFlowControl();",
	}
	if mtu := b.LongestBytes - int64(gapBytes+pppBytes); mtu > 1504 { // a VLAN tag is no reason
		s.Lines = append(s.Lines, fmt.Sprintf(`p2p.SetDeviceAttribute("Mtu", UintegerValue(%d));`, min(mtu, math.MaxUint16)))
	}
	return s
}
