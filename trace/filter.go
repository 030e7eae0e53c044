package trace

import "net/netip"

// A Filter selects packets by an expression in tcpdump's words. The zero value keeps all.
//
// Unlike tcpdump's, its words see through tags, labels and a mirror's wrapping,
// so "vlan" changes nothing for the words after it. They match no address in ARP.
type Filter struct {
	text string
	root condition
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

func (f *Filter) keeps(flow *Flow) bool { return f.root == nil || f.root.holds(flow) }

// A condition is data and no function, so that filters can be compared.
type condition interface{ holds(*Flow) bool }

type (
	both    struct{ first, second condition }
	either  struct{ first, second condition }
	negated struct{ condition }
)

func (c both) holds(f *Flow) bool    { return c.first.holds(f) && c.second.holds(f) }
func (c either) holds(f *Flow) bool  { return c.first.holds(f) || c.second.holds(f) }
func (c negated) holds(f *Flow) bool { return !c.condition.holds(f) }

// An end is the source or the destination.
type end bool

const srcEnd, dstEnd end = true, false

func atEnd[T any](e end, src, dst T) T {
	if e == srcEnd {
		return src
	}
	return dst
}

type inNetwork struct {
	end
	network netip.Prefix
}

func (c inNetwork) holds(f *Flow) bool { return c.network.Contains(atEnd(c.end, &f.Src, &f.Dst).IP()) }

type hasMAC struct {
	end
	mac MAC
}

func (c hasMAC) holds(f *Flow) bool { return atEnd(c.end, f.SrcMAC, f.DstMAC) == c.mac }

type inPorts struct {
	end
	low, high uint16
}

func (c inPorts) holds(f *Flow) bool {
	port := atEnd(c.end, f.SrcPort, f.DstPort)
	return f.SrcPort|f.DstPort != 0 && port >= c.low && port <= c.high
}

type (
	ofProtocol  uint8
	ofEtherType uint16
	onVLAN      uint16
	inDirection Direction
	toGroupMAC  struct{}
)

const etherTypeIPv4, etherTypeIPv6, etherTypeARP, etherTypePause = 0x0800, 0x86dd, 0x0806, 0x8808

func (c ofProtocol) holds(f *Flow) bool { return f.isIP() && f.Protocol == uint8(c) }

func (c ofEtherType) holds(f *Flow) bool {
	switch {
	case !f.isIP():
		return f.EtherType == uint16(c)
	case f.Src.IP().Is4() || f.Dst.IP().Is4():
		return c == etherTypeIPv4
	}
	return c == etherTypeIPv6
}

func (c onVLAN) holds(f *Flow) bool      { return f.VLAN == uint16(c) }
func (c inDirection) holds(f *Flow) bool { return f.Direction == Direction(c) }
func (toGroupMAC) holds(f *Flow) bool    { return f.DstMAC[0]&1 != 0 }

func (f *Flow) isIP() bool { return f.Protocol != 0 || f.Dst != Addr{} }
