package trace

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace/internal/filter"
)

// A Selection keeps the packets that pass every field that is set. A list
// passes a packet that matches any of its entries.
type Selection struct {
	// Interfaces holds names or numbers.
	Interfaces []string `json:"interfaces,omitempty"`
	// VLANs holds outermost tags, and 0 for packets without one.
	VLANs     []uint16       `json:"vlans,omitempty"`
	Direction Direction      `json:"direction,omitempty"`
	Src       []netip.Prefix `json:"src,omitempty"`
	Dst       []netip.Prefix `json:"dst,omitempty"`
	SrcMACs   []MAC          `json:"src_macs,omitempty"`
	DstMACs   []MAC          `json:"dst_macs,omitempty"`
	// Protocols holds IP protocol numbers.
	Protocols []int `json:"protocols,omitempty"`
	// Ports match at either end.
	Ports []uint16 `json:"ports,omitempty"`
	// DSCPs holds classes, from 0 to 63. A packet that is not IP has 0.
	DSCPs []int `json:"dscps,omitempty"`
	// From is the first moment that is kept, and To the first that is not.
	From Moment `json:"from,omitzero"`
	To   Moment `json:"to,omitzero"`
	// Filter can also exclude.
	Filter Filter `json:"filter,omitzero"`
}

// A Moment is a date or, if that is zero, a time after the packet that was recorded first.
type Moment struct {
	Date   time.Time `json:"date,omitzero"`
	AfterS float64   `json:"after_s,omitzero"`
}

// ParseMoment reads "90s", "5m" or "2024-03-01T08:10:00Z". A date without a zone is UTC.
func ParseMoment(text string) (Moment, error) {
	if text == "0" || text == "0s" {
		return Moment{AfterS: math.SmallestNonzeroFloat64}, nil // the zero Moment is no moment
	}
	size, before := strings.CutPrefix(text, "-") // a clock that is set back leaves packets before the first
	if afterS, err := units.ParseSeconds(size); err == nil && before {
		return Moment{AfterS: -afterS}, nil
	} else if err == nil {
		return Moment{AfterS: afterS}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04", time.DateOnly} {
		if date, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			return Moment{Date: date.UTC()}, nil
		}
	}
	return Moment{}, fmt.Errorf("%q is not a moment; give the time since the first packet (90s, 5m) or a date (2024-03-01T08:10:00Z)", text)
}

// since returns how long after the origin the moment is. It saturates, as time.Time.Sub does.
func (m Moment) since(originNS int64) time.Duration {
	if !m.Date.IsZero() {
		return m.Date.Sub(time.Unix(0, originNS))
	}
	return time.Duration(min(max(math.Round(m.AfterS*1e9), -9e18), 9e18))
}

// ParseNetwork reads a prefix, or an address as the prefix that holds it alone.
func ParseNetwork(text string) (netip.Prefix, error) {
	prefix, ok := filter.Network(text)
	if !ok {
		return prefix, fmt.Errorf("%q is not an address or a network; write it as 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32", text)
	}
	return prefix, nil
}

// ParseMAC reads an Ethernet address with colons, hyphens or Cisco's dots.
func ParseMAC(text string) (MAC, error) {
	mac, ok := filter.MAC(text)
	if !ok {
		return MAC{}, fmt.Errorf("%q is not a MAC address; write it as 00:00:5e:00:53:01", text)
	}
	return mac, nil
}

// ParseDirection reads "in" or "out".
func ParseDirection(text string) (Direction, error) {
	switch strings.ToLower(text) {
	case "in", "inbound":
		return Inbound, nil
	case "out", "outbound":
		return Outbound, nil
	}
	return NoDirection, fmt.Errorf("%q is not a direction; give in or out", text)
}

// ParseProtocol reads the name or the number of an IP protocol.
func ParseProtocol(text string) (uint8, error) {
	if number, known := filter.Protocols[strings.ToLower(text)]; known {
		return number, nil
	}
	number, err := strconv.ParseUint(text, 10, 8)
	if err != nil {
		return 0, fmt.Errorf("%q is not an IP protocol; give tcp, udp, icmp or a number up to 255", text)
	}
	return uint8(number), nil
}

// passes says whether a list that is set has an entry that matches.
func passes[T any](list []T, matches func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, matches)
}

func (s *Selection) keeps(f *Flow, port Interface) bool {
	return (s.Filter.readsTOS || s.Filter.keeps(f, 0)) && passes(s.Interfaces, port.isCalled) &&
		passes(s.VLANs, func(vlan uint16) bool { return vlan == f.VLAN }) &&
		(s.Direction == NoDirection || s.Direction == f.Direction) &&
		passes(s.Src, func(network netip.Prefix) bool { return network.Contains(f.Src.IP()) }) &&
		passes(s.Dst, func(network netip.Prefix) bool { return network.Contains(f.Dst.IP()) }) &&
		passes(s.SrcMACs, func(mac MAC) bool { return mac == f.SrcMAC }) &&
		passes(s.DstMACs, func(mac MAC) bool { return mac == f.DstMAC }) &&
		passes(s.Protocols, func(protocol int) bool { return protocol == int(f.Protocol) }) &&
		passes(s.Ports, func(port uint16) bool { return port == f.SrcPort || port == f.DstPort })
}

// keepsClass is the part of a selection that can differ within a flow.
func (s *Selection) keepsClass(f *Flow, tos TOS) bool {
	return (len(s.DSCPs) == 0 || slices.Contains(s.DSCPs, int(tos.DSCP()))) && (!s.Filter.readsTOS || s.Filter.keeps(f, tos))
}

func (i Interface) isCalled(name string) bool {
	return name == i.String() || name == strconv.FormatUint(uint64(i.Number), 10)
}

func (s *Selection) byAddress() bool {
	return len(s.Src)+len(s.Dst)+len(s.SrcMACs)+len(s.DstMACs)+len(s.Ports) > 0 || s.Filter.root != nil
}

// IsZero says whether s keeps every packet.
func (s Selection) IsZero() bool {
	return !s.byAddress() && len(s.Interfaces)+len(s.VLANs)+len(s.Protocols)+len(s.DSCPs) == 0 &&
		s.Direction == NoDirection && s.From == Moment{} && s.To == Moment{}
}

func (s *Selection) keepsTime(timeNS, originNS int64) bool {
	if s.From == (Moment{}) && s.To == (Moment{}) {
		return true
	}
	at := time.Unix(0, timeNS).Sub(time.Unix(0, originNS))
	return (s.From == Moment{} || at >= s.From.since(originNS)) && (s.To == Moment{} || at < s.To.since(originNS))
}

// ErrNothingSelected is the error of a selection that no packet passes.
var ErrNothingSelected = errors.New("no packet is selected")

func (p *preparation) selectPackets(context.Context) error {
	if s := &p.options.Select; !s.IsZero() {
		if p.unkeyed > 0 && s.byAddress() {
			return fmt.Errorf("there are so many flows that %s are kept without their addresses; select them as they are read",
				units.Plural(p.unkeyed, "packet"))
		}
		kept, outer := make([]bool, len(p.flows)), p.OuterFlows()
		inClass := func(row int) bool { return s.keepsClass(&outer[p.flowIndex(row)], p.tosAt(row)) }
		for row := range p.Len() {
			kept[p.flowIndex(row)] = kept[p.flowIndex(row)] || inClass(row)
		}
		for i, f := range outer {
			kept[i] = kept[i] && s.keeps(&f, p.interfaces[f.Interface])
		}
		p.unselected += p.drop(func(row int) bool { return !s.keepsTime(p.timesNS[row], p.originNS) })
		p.unselected += p.dropFlows(kept)
		p.unselected += p.drop(func(row int) bool { return !inClass(row) })
	}
	recorded := p.Len() + p.unselected
	if recorded == 0 {
		return errors.New("there are 0 packets")
	}
	if p.Len() == 0 {
		return fmt.Errorf("%w of %s, which start at %s; ingest the capture without a selection to see what there is to select",
			ErrNothingSelected, units.Count(recorded), time.Unix(0, p.originNS).UTC().Format(time.RFC3339))
	}
	p.change("selection", p.unselected, "left out %s of %s packets, which are not selected", units.Count(p.unselected), units.Count(recorded))
	if p.unkeyed > 0 {
		p.warn(diag.TooManyFlows, "select the packets that matter, or take the capture in shorter windows with --every",
			"there are so many flows, as in a scan or a flood, that %s are kept without their addresses", units.Plural(p.unkeyed, "packet"))
	}
	return nil
}
