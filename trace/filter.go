package trace

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace/internal/filter"
)

// A Filter selects packets by an expression in tcpdump's words. The zero value keeps all.
//
// Unlike tcpdump's, its words see through tags, labels and a mirror's wrapping,
// so "vlan" changes nothing for the words after it, except that "vlan 10 and vlan 20" names two tags. They match no address in ARP.
type Filter struct {
	text string
	root filter.Condition
	// readsTOS says that it can tell the packets of one flow apart.
	readsTOS bool
}

// ParseFilter reads the words of pcap-filter(7) for hosts, nets, ports,
// protocols, VLANs, directions and the DSCP byte, joined by and, or, not and brackets.
func ParseFilter(text string) (Filter, error) {
	root, readsTOS, err := filter.Parse(text)
	if root == nil {
		return Filter{}, err
	}
	return Filter{strings.TrimSpace(text), root, readsTOS}, nil
}

// String returns the expression as it was given.
func (f Filter) String() string { return f.text }

// MarshalText writes the expression.
func (f Filter) MarshalText() ([]byte, error) { return []byte(f.text), nil }

// UnmarshalText is ParseFilter.
func (f *Filter) UnmarshalText(text []byte) (err error) {
	*f, err = ParseFilter(string(text))
	return err
}

// Matching runs parallel to Flows, and says which of them pass the filter, for packets with a TOS of 0.
func (t *Trace) Matching(f Filter) []bool {
	passed := make([]bool, len(t.flows))
	for i, flow := range t.OuterFlows() {
		passed[i] = f.keeps(&flow, 0)
	}
	return passed
}

// ReadsTOS reports whether the filter asks for a packet's DSCP or ECN bits.
func (f Filter) ReadsTOS() bool { return f.readsTOS }

func (f *Filter) keeps(flow *Flow, tos TOS) bool {
	return f.root == nil || f.root.Holds(flow.headers(tos))
}

func (f *Flow) headers(tos TOS) filter.Headers {
	h := filter.Headers{IPs: [2]netip.Addr{f.Src.IP(), f.Dst.IP()}, MACs: [2][6]byte{f.SrcMAC, f.DstMAC}}
	n := &h.Numbers
	n[filter.SrcPort], n[filter.DstPort] = filter.Absent, filter.Absent
	if f.SrcPort|f.DstPort != 0 {
		n[filter.SrcPort], n[filter.DstPort] = int32(f.SrcPort), int32(f.DstPort)
	}
	n[filter.VLAN], n[filter.InnerVLAN] = cmp.Or(int32(f.VLAN), filter.Absent), cmp.Or(int32(f.InnerVLAN), filter.Absent)
	if f.PriorityTagged {
		n[filter.VLAN] = 0
	}
	n[filter.Direction], n[filter.TOS] = int32(f.Direction), int32(tos)
	n[filter.Protocol], n[filter.EtherType] = int32(f.Protocol), wire.IPv6
	switch {
	case f.Protocol == 0 && f.Dst == Addr{}:
		n[filter.Protocol], n[filter.EtherType] = filter.Absent, int32(f.EtherType)
	case h.IPs[0].Is4() || h.IPs[1].Is4():
		n[filter.EtherType] = wire.IPv4
	}
	return h
}
