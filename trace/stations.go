package trace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
)

// stations finds the router or host, known by one kind of address, that a
// capture's packets come from and go to.
type stations[A interface {
	comparable
	fmt.Stringer
}] struct {
	ends func(*Flow) (src, dst A)
	// isAlias says whether a router receives at an address that it does not send from.
	isAlias          func(A) bool
	srcFlag, dstFlag string
}

var (
	byMAC = stations[MAC]{
		ends:    func(f *Flow) (src, dst MAC) { return f.SrcMAC, f.DstMAC },
		isAlias: isVirtualRouter,
		srcFlag: "--src-mac ", dstFlag: "--dst-mac ",
	}
	byHost = stations[Addr]{
		ends:    func(f *Flow) (src, dst Addr) { return f.Src, f.Dst },
		isAlias: func(Addr) bool { return false },
		srcFlag: "--src ", dstFlag: "--dst ",
	}
)

// isVirtualRouter knows the addresses of VRRP and CARP, and of both versions of HSRP.
func isVirtualRouter(mac MAC) bool {
	switch string(mac[:5]) {
	case "\x00\x00\x5e\x00\x01", "\x00\x00\x5e\x00\x02", "\x00\x00\x0c\x07\xac":
		return true
	}
	return string(mac[:4]) == "\x00\x00\x0c\x9f" && mac[4] >= 0xf0
}

// divide returns nothing unless one station has a part in nearly every packet.
func (s stations[A]) divide(t *Trace, loads func() []load) (func(*Flow) int, []part) {
	station, share := s.busiest(t)
	if share < nearlyAll {
		return nil, nil
	}
	return s.around(station, t, loads())
}

// busiest returns the station with a part in the largest share of the packets.
func (s stations[A]) busiest(t *Trace) (station A, share float64) {
	var none A
	counts := map[A]int{}
	for _, f := range t.sample {
		src, dst := s.ends(f)
		counts[src]++
		counts[dst]++
	}
	var candidates []A
	for candidate, count := range counts {
		if count > min(t.Len(), sampleRows)/8 && candidate != none && !s.isAlias(candidate) {
			candidates = append(candidates, candidate)
		}
	}
	// The first of near equals wins, so that of a pair the same one is named in every window.
	slices.SortFunc(candidates, func(a, b A) int { return strings.Compare(a.String(), b.String()) })
	for _, candidate := range candidates {
		part := t.shareWhere(func(f *Flow) bool {
			src, dst := s.ends(f)
			return src == candidate || dst == candidate || s.isAlias(dst)
		})
		if part > share+0.01 {
			station, share = candidate, part
		}
	}
	return station, share
}

// around divides the packets into those that the station sends and the rest.
func (s stations[A]) around(station A, t *Trace, loads []load) (func(*Flow) int, []part) {
	const mostAliases = 8
	receivers := []A{station}
	for i, l := range loads {
		if _, dst := s.ends(&t.flows[i]); l.packets > 0 && s.isAlias(dst) && len(receivers) <= mostAliases && !slices.Contains(receivers, dst) {
			receivers = append(receivers, dst)
		}
	}
	sends := func(f *Flow) bool {
		src, _ := s.ends(f)
		return src == station
	}
	return divide(t, loads, sends, func(sent bool) part {
		name := addressName(station)
		if sent {
			return part{kind: "direction", name: diag.Textf("from %s", name), flag: diag.Textf("%s%s", s.srcFlag, name)}
		}
		flag := diag.Textf("%s%s", s.dstFlag, name)
		for _, alias := range receivers[1:] {
			flag = diag.Textf("%s,%s", flag, addressName(alias))
		}
		return part{kind: "direction", name: diag.Textf("to %s", name), flag: flag}
	})
}

func addressName(address fmt.Stringer) diag.Name {
	return diag.Name{Kind: diag.Address, Text: address.String()}
}
