package trace

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// filters has how many of the flows of assortedFlows each keeps, as tcpdump 4.99 counts them.
var filters = map[string]int{
	"tcp":                                    226,
	"ip6 and udp":                            83,
	"not ip":                                 201,
	"arp or icmp":                            68,
	"ip and host 10.0.1.1":                   93,
	"ip and (src host 10.0.1.1 or 10.0.0.0)": 107,
	"ip dst net 10.0.1":                      146,
	"ip net 10.0.0.0 mask 255.255.255.0":     216,
	"ip src and dst net 10.0.1.0/24":         83,
	"src or dst host 2001:db8::1":            59,
	"dst net 2001:db8::100/120":              83,
	"port 53 or 443":                         329,
	"port (domain or https) and not 22":      209,
	"tcp dst port ssh":                       48,
	"udp src portrange 50-500":               106,
	"udp or tcp and port 22":                 194,
	"udp || (tcp && !port 22)":               339,
	"not (port 22 or port 53) and not arp":   128,
	`ip proto \tcp`:                          142,
	"proto 17":                               206,
	"ether src 02:00:00:00:00:01":            183,
	"ether host 02:00:00:00:00:01":           280,
	"ether proto 0x806":                      34,
	"broadcast":                              34,
	"not multicast":                          466,
}

func assortedFlows() []Flow {
	rng := rand.New(rand.NewPCG(1, 0))
	flows := make([]Flow, 500)
	for i := range flows {
		address := func() Addr {
			a := host(rng.IntN(2)<<8 | rng.IntN(3))
			if i%3 == 0 {
				copy(a[:14], netip.MustParseAddr("2001:db8::").AsSlice())
			}
			return a
		}
		ports := []uint16{22, 53, 443, 5000}
		f := Flow{SrcMAC: mac(byte(rng.IntN(3))), DstMAC: mac(byte(rng.IntN(3))), Src: address(), Dst: address()}
		f.Protocol, f.SrcPort, f.DstPort = choose[uint8](rng.IntN(2) == 0, TCP, UDP), ports[rng.IntN(4)], ports[rng.IntN(4)]
		switch i % 15 {
		case 1:
			f.Protocol, f.SrcPort, f.DstPort = 1, 0, 0
		case 2:
			f = Flow{SrcMAC: f.SrcMAC, DstMAC: MAC{255, 255, 255, 255, 255, 255}, EtherType: wire.ARP}
		}
		flows[i] = f
	}
	return flows
}

func countKept(text string) (kept int) {
	filter := must(ParseFilter(text))
	for _, f := range assortedFlows() {
		if filter.keeps(&f, 0) {
			kept++
		}
	}
	return kept
}

func TestFilters(t *testing.T) {
	for text, want := range filters {
		if got := countKept(text); got != want {
			t.Errorf("%s: kept %d, want %d", text, got, want)
		}
	}
	tagged := &Flow{VLAN: 10, Protocol: TCP, Direction: Inbound}
	for text, want := range map[string]bool{"vlan": true, "vlan 10 and tcp": true,
		"tcp and vlan 11": false, "not vlan": false, "inbound": true, "outbound": false, "": true} {
		if filter := must(ParseFilter(text)); filter.keeps(tagged, 0) != want {
			t.Errorf("%q: want %v", text, want)
		}
	}
}

func TestFiltersThatAreNotRead(t *testing.T) {
	for text, words := range map[string]string{
		"tcp and":                       "ends where",
		"(tcp":                          `")"`,
		"tcp udp":                       `"udp" in place of "and"`,
		"host example.org":              "not looked up",
		"port 70000":                    "a port",
		"tcp[13] & 2 != 0":              "the only bytes",
		"ip6[0:2] == 0x6b80":            "flow label",
		"ip[1] & 0xfc":                  "a comparison",
		"vlan and vlan and vlan":        "two VLAN tags",
		"greater 100":                   "such as host",
		"ether host 1.2.3.4":            "a MAC address",
		"net 10.0.0.0 mask 255.0.255.0": "a network",
	} {
		if _, err := ParseFilter(text); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got error %v, want one with %q", text, err, words)
		}
	}
}

func FuzzFilter(f *testing.F) {
	for text := range filters {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := ParseFilter(text)
		if err == nil && filter.root != nil && len(text) < 1000 && countKept(text)+countKept("not ("+text+")") != len(assortedFlows()) {
			t.Errorf("%q and its opposite do not make up the whole", text)
		}
	})
}
