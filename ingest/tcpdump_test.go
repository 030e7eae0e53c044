package ingest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// assortedPcap has IPv4 and IPv6 packets of several protocols, classes and ports, with up to so many tags.
func assortedPcap(rng *rand.Rand, mostTags int) []byte {
	pcap := pack(be, []uint32{0xa1b2c3d4, 0x00020004, 0, 0, 128, 1})
	for i := range 600 {
		data := pack(be, uint32(2<<24), uint16(rng.IntN(3)), uint32(2<<24), uint16(rng.IntN(3)))
		for range rng.IntN(mostTags + 1) {
			data = append(data, pack(be, uint16(0x8100), pick[uint16](rng, 10, 20, 30))...)
		}
		if len(data) > 12 && rng.IntN(4) == 0 {
			be.PutUint16(data[14:], 0xe000) // a priority tag
		}
		protocol, tos := pick[uint8](rng, 1, 6, 17, 132), pick[uint8](rng, 0, 2, 0x28, 0xb8, 0xbb)
		ip := pack(be, uint16(0x0800), uint8(0x45), tos, uint16(40), uint16(i), uint16(0),
			uint8(9), protocol, uint16(0), uint32(10<<24|rng.IntN(3)), uint32(10<<24|rng.IntN(3)<<8))
		if rng.IntN(3) == 0 {
			ip = pack(be, uint16(0x86dd), 6<<28|uint32(tos)<<20|rng.Uint32N(1<<20), uint16(20), protocol,
				uint8(9), []uint64{0x20010db8 << 32, rng.Uint64N(3), 0x20010db8 << 32, rng.Uint64N(3)})
		}
		data = slices.Concat(data, ip, pack(be, pick[uint16](rng, 22, 43, 53, 2905), pick[uint16](rng, 53, 123, 443), make([]byte, 16)))
		pcap = append(pcap, pack(be, uint32(1), uint32(i), uint32(len(data)), uint32(len(data)), data)...)
	}
	return pcap
}

var primitives = []string{
	"ip", "ip6", "tcp", "udp", "sctp", "icmp", "proto 17", `ip proto \tcp`, "host 10.0.0.1", "dst net 10.0.1",
	"src net 10.0.0.0 mask 255.255.255.254",
	"src or dst host 2001:db8::1",
	"port 2905", "port 0xb59", "port 053", "port (53 or 443)", "port ssh", "port ntp", "dst port domain", "sctp src port 53",
	"portrange 40-200", "ether src 2:0:0:0:0:2", "ether host 02-00-00-00-00-01", "ether dst 0200.0000.0002", "ether proto 0x86dd",
	"ip[1] & 0xfc == 0xb8", "ip[1]&3!=0", "(ip[1] & 0xfc) >> 2 = 10", "ip[1] >= 40", "(ip6[0:2] & 0xfc0) >> 6 == 46",
}

func randomFilter(rng *rand.Rand, depth int) string {
	if depth == 0 || rng.IntN(4) == 0 {
		return pick(rng, "", "", "not ") + pick(rng, primitives...)
	}
	text := randomFilter(rng, depth-1) + pick(rng, " and ", " or ", " || ") + randomFilter(rng, depth-1)
	return pick(rng, text, "("+text+")", "!("+text+")")
}

func TestAFilterSelectsWhatTcpdumpDoes(t *testing.T) {
	if _, err := exec.LookPath("tcpdump"); err != nil {
		t.Skip("tcpdump is not installed")
	}
	compare := func(pcap []byte, text string) {
		tcpdump := exec.CommandContext(t.Context(), "tcpdump", "-O", "-r", "-", "--count", text)
		tcpdump.Stdin = bytes.NewReader(pcap)
		out, err := tcpdump.Output()
		filter, notRead := trace.ParseFilter(text)
		if err != nil || notRead != nil {
			t.Fatalf("%s: %v", text, errors.Join(err, notRead))
		}
		kept := 0
		prepared, err := trace.Prepare(t.Context(), mustRead(t, pcap).Trace,
			trace.Options{AsCaptured: true, Select: trace.Selection{Filter: filter}})
		if err == nil {
			kept = prepared.Queues[0].Trace.Len()
		}
		if !strings.HasPrefix(string(out), strconv.Itoa(kept)+" ") {
			t.Errorf("%s: kept %d, and tcpdump %s", text, kept, out)
		}
	}
	rng := rand.New(rand.NewPCG(1, 0))
	untagged, tagged := assortedPcap(rng, 0), assortedPcap(rng, 2)
	for _, text := range primitives {
		compare(untagged, text)
	}
	for range 40 {
		compare(untagged, randomFilter(rng, 3))
	}
	for _, text := range []string{"vlan", "not vlan", "vlan 0", "vlan 10", "vlan and vlan", "vlan 10 and vlan 20", "vlan and not vlan 30",
		"vlan 0 and vlan 10 and udp"} {
		compare(tagged, text)
	}
}

func TestFramesOfAnotherLinkUnderEthernetsLabelAreWarnedOf(t *testing.T) {
	pcap := pack(be, []uint32{0xa1b2c3d4, 0x00020004, 0, 0, 128, 1})
	for i := range uint32(200) {
		pcap = append(pcap, pack(be, uint32(1), i, uint32(64), uint32(1200), uint32(0x08010080), make([]byte, 60))...)
	}
	wantWarning(t, mustRead(t, pcap), "undecoded", "could not be decoded")
}
