package table

import (
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/trace"
)

// parseKeys reads the optional columns. Wireshark puts names and much else in
// them, so a value that is not an address or a number is merely not known.
func (r *Reader) parseKeys(f *trace.Flow) {
	f.Src, f.Dst = parseAddr(r.value(srcRole)), parseAddr(r.value(dstRole))
	f.SrcMAC, f.DstMAC = parseMAC(r.value(srcMACRole)), parseMAC(r.value(dstMACRole))
	f.SrcPort, f.DstPort, f.VLAN = parseUint16(r.value(srcPortRole)), parseUint16(r.value(dstPortRole)), parseUint16(r.value(vlanRole))
	f.Protocol, _ = trace.ParseProtocol(r.value(protocolRole))
	f.Direction = parseDirection(r.value(directionRole))
	name := r.value(interfaceRole)
	seenOn := trace.Interface{Name: strings.ToValidUTF8(name[:min(len(name), MaxNameBytes)], "?")}
	if number, err := strconv.ParseUint(name, 10, 32); err == nil {
		seenOn = trace.Interface{Number: uint32(number)}
	}
	if seenOn != r.Interface {
		seenOn.Name = strings.Clone(seenOn.Name) // or it would keep a whole stretch of text alive
		r.Interface = seenOn
	}
}

func parseAddr(text string) trace.Addr {
	if text == "" {
		return trace.Addr{}
	}
	outermost, _, _ := strings.Cut(text, ",") // tshark lists those of a tunnel too
	ip, _ := netip.ParseAddr(outermost)
	return ip.As16()
}

// parseDirection takes any of the usual pairs. Which of two numbers is in changes only the names of the queues.
func parseDirection(text string) trace.Direction {
	switch strings.ToLower(text) {
	case "in", "inbound", "incoming", "ingress", "rx", "received", "down", "downlink", "dl", "1", "+1":
		return trace.Inbound
	case "out", "outbound", "outgoing", "egress", "tx", "sent", "up", "uplink", "ul", "0", "-1", "2":
		return trace.Outbound
	}
	return trace.NoDirection
}

// parseTOS takes a DSCP by its name, or as a spreadsheet writes a number.
func parseTOS(text string) trace.TOS {
	outermost, _, _ := strings.Cut(text, ",")
	dscp := int(parseUint16(outermost))
	if outermost >= "A" {
		dscp, _ = trace.ParseDSCP(outermost)
	}
	if dscp > 63 { // such as a whole TOS byte
		return 0
	}
	return trace.TOS(dscp << 2)
}

func parseMAC(text string) (mac trace.MAC) {
	if text != "" { // an error would cost an allocation
		mac, _ = trace.ParseMAC(text)
	}
	return mac
}

func parseUint16(text string) uint16 {
	n, ok := parseFixed(text, '.', 0)
	if !ok || n < 0 || n > math.MaxUint16 {
		return 0
	}
	return uint16(n)
}
