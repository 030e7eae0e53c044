package decode

import (
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bufferfit/bufferfit/trace"
)

// Headers in hex. The TCP segments carry 100 bytes, which are not captured.
const (
	macs      = "020000000002 020000000001 "
	addresses = "c0000201 c6336402 "
	ipv4TCP   = "4500 008c 1234 4000 4006 0000 " + addresses + tcp
	tcp       = "04d2 0050 00000064 00000007 5010 0200 0000 0000 "
	hosts6    = "20010db8000000000000000000000001 20010db8000000000000000000000002 "
	wifiData  = "0801 0000 020000000002 020000000001 020000000003 0000 aaaa03000000 0800 "
)

func unhex(tb testing.TB, text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func addr(text string) trace.Addr { return netip.MustParseAddr(text).As16() }

var src, dst = trace.MAC{2, 0, 0, 0, 0, 1}, trace.MAC{2, 0, 0, 0, 0, 2}

func ethernet(vlan, linkBytes uint16) trace.Flow {
	return trace.Flow{Link: trace.Ethernet, SrcMAC: src, DstMAC: dst, VLAN: vlan, LinkBytes: linkBytes}
}

// behind is plain Ethernet with bytes that capturing has added.
func behind(captureBytes uint16, direction trace.Direction) trace.Flow {
	f := ethernet(0, 14)
	f.CaptureBytes, f.Direction = captureBytes, direction
	return f
}

// links has what stands before one and the same IPv4 packet.
var links = map[string]struct {
	link   LinkType
	before string
	want   trace.Flow
}{
	"Ethernet": {Ethernet, macs + "0800", ethernet(0, 14)},
	"VLAN":     {Ethernet, macs + "8100 e00a 0800", ethernet(10, 18)},
	"QinQ":     {Ethernet, macs + "88a8 000a 8100 0014 0800", twiceTagged},
	"priority tag": {Ethernet, macs + "8100 e000 0800",
		trace.Flow{Link: trace.Ethernet, SrcMAC: src, DstMAC: dst, PriorityTagged: true, LinkBytes: 18}},
	"old QinQ":       {Ethernet, macs + "9100 000a 8100 0014 0800", twiceTagged},
	"MPLS":           {Ethernet, macs + "8847 00010040 00020140", ethernet(0, 22)},
	"pseudowire":     {Ethernet, macs + "8847 00020140 00000000" + macs + "0800", ethernet(0, 36)},
	"PPPoE in VLAN":  {Ethernet, macs + "8100 000a 8864 1100 0001 008e 0021", ethernet(10, 26)},
	"SNAP":           {Ethernet, macs + "0094 aaaa03000000 0800", ethernet(0, 22)},
	"raw":            {RawIP, "", trace.Flow{Link: trace.BareIP}},
	"raw IPv4":       {RawIPv4, "", trace.Flow{Link: trace.BareIP}},
	"null":           {Null, "02000000", trace.Flow{Link: trace.BareIP, CaptureBytes: 4}},
	"loop":           {Loop, "00000002", trace.Flow{Link: trace.BareIP, CaptureBytes: 4}},
	"PPP":            {PPP, "ff03 0021", trace.Flow{Link: trace.OtherLink, LinkBytes: 4}},
	"compressed PPP": {PPP, "21", trace.Flow{Link: trace.OtherLink, LinkBytes: 1}},
	"PPPoE":          {PPPoE, "1100 0001 008e 0021", trace.Flow{Link: trace.OtherLink, LinkBytes: 8}},
	"HDLC":           {CiscoHDLC, "0f00 0800", trace.Flow{Link: trace.OtherLink, LinkBytes: 4}},
	"cooked": {Cooked, "0004 0001 0006 0200000000010000 0800",
		trace.Flow{Link: trace.BareIP, CaptureBytes: 16, SrcMAC: src, Direction: trace.Outbound}},
	"cooked v2": {Cooked2, "0800 0000 00000003 0001 00 06 0200000000010000",
		trace.Flow{Link: trace.BareIP, CaptureBytes: 20, SrcMAC: src, Direction: trace.Inbound}},
	"NFLOG": {NFLOG, "02000000 0800 0100 0800 0300 9000 0900",
		trace.Flow{Link: trace.BareIP, CaptureBytes: 16, Direction: trace.Outbound}},
	"big-endian NFLOG": {NFLOG, "02000000 0008 0001 0800 0100 0090 0009",
		trace.Flow{Link: trace.BareIP, CaptureBytes: 16, Direction: trace.Inbound}},
	"VN-Tag":     {Ethernet, macs + "8926 80010000 8100 000a 0800", ethernet(10, 24)},
	"E-Tag":      {Ethernet, macs + "893f 000000010000 0800", ethernet(0, 22)},
	"FabricPath": {Ethernet, macs + "8903 0060" + macs + "0800", ethernet(0, 30)},
	"802.1ah":    {Ethernet, macs + "88e7 00000001" + macs + "0800", ethernet(0, 32)},
	"Arista":     {Ethernet, macs + "d28b 0001 0010 00000001 00000002 0800", behind(14, trace.NoDirection)},
	"PKTAP": {PKTAP, "28000000 01000000 01000000 656e30" + strings.Repeat("00", 21) + "02000000" + macs + "0800",
		behind(40, trace.Outbound)},
	"PPI":         {PPI, "0000 0800 01000000" + macs + "0800", behind(8, trace.NoDirection)},
	"Juniper":     {JuniperEther, "4d4743 81 0003 010101" + macs + "0800", behind(9, trace.Inbound)},
	"Juniper, IP": {JuniperEther, "4d4743 02 02000000", trace.Flow{Link: trace.BareIP, CaptureBytes: 8, Direction: trace.Outbound}},
	"pflog": {PFLog, "3d020000 656d30" + strings.Repeat("00", 53) + "01000000",
		trace.Flow{Link: trace.BareIP, CaptureBytes: 64, Direction: trace.Inbound}},
	"802.11": {WiFi, wifiData, trace.Flow{Link: trace.OtherLink, SrcMAC: src, DstMAC: dst, LinkBytes: 32}},
	"radiotap": {Radiotap, "0000 1100 03000000 0102030405060708 10" + wifiData,
		trace.Flow{Link: trace.OtherLink, SrcMAC: src, DstMAC: dst, LinkBytes: 32, CaptureBytes: 17, FCSBytes: 4}},
}

func TestEveryLinkLeadsToTheSamePacket(t *testing.T) {
	for name, c := range links {
		data := unhex(t, c.before+ipv4TCP)
		want := trace.Packet{Length: uint32(len(data) + 100), PayloadBytes: 100,
			Seq: 100, Ack: 7, ID: 0x1234, Window: 512, Flags: trace.ACK, Flow: c.want}
		f := &want.Flow
		f.Src, f.Dst, f.SrcPort, f.DstPort, f.Protocol = addr("192.0.2.1"), addr("198.51.100.2"), 1234, 80, trace.TCP
		got := trace.Packet{Length: want.Length}
		new(Decoder).Packet(c.link, data, &got)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

type summary struct {
	Protocol     uint8
	SrcPort      uint16
	PayloadBytes uint32
	Handshake    trace.Handshake
}

const synWithOptions = "4500 0034 0001 4000 4006 0000" + addresses + "04d2 0050 00000064 00000000 8002 0200 0000 0000 020405b4 01030307"

var datagrams = map[string]struct {
	data   string
	length uint32
	want   summary
}{
	"IPv4 options": {"4600 0090 0001 4000 4006 0000" + addresses + "01010100" + tcp,
		144, summary{trace.TCP, 1234, 100, trace.Handshake{}}},
	"padding": {"4500 0028 0001 4000 4006 0000" + addresses + tcp + "000000000000",
		46, summary{trace.TCP, 1234, 0, trace.Handshake{}}},
	"length 0 from TSO": {"4500 0000 0001 4000 4006 0000" + addresses + tcp, 80040, summary{trace.TCP, 1234, 80000, trace.Handshake{}}},
	"first fragment": {"4500 05dc 0001 2000 4011 0000" + addresses + "04d2 0035 0bb8 0000",
		1500, summary{trace.UDP, 1234, 1472, trace.Handshake{}}},
	"later fragment": {"4500 05dc 0001 00b9 4011 0000" + addresses + "04d2 0035 0bb8 0000",
		1500, summary{trace.UDP, 0, 1480, trace.Handshake{}}},
	"SYN cut in options": {synWithOptions, 52, summary{trace.TCP, 1234, 0, trace.Handshake{MSS: 1460, WindowShift: 7, Scales: true}}},
	"16 bytes of TCP":    {ipv4TCP[:len(ipv4TCP)-10], 140, summary{trace.TCP, 1234, 100, trace.Handshake{}}},
	"IPv6":               {"60000000 0078 0640" + hosts6 + tcp, 160, summary{trace.TCP, 1234, 100, trace.Handshake{}}},
	"IPv6 extensions": {"60000000 0090 0040" + hosts6 + "3c00010400000000 2c00010400000000 0600000000000001" + tcp,
		184, summary{trace.TCP, 1234, 100, trace.Handshake{}}},
	"IPv6 later fragment": {"60000000 0080 2c40" + hosts6 + "060005a800000001" + tcp, 168, summary{trace.TCP, 0, 120, trace.Handshake{}}},
	"IPv6 BIG TCP": {"60000000 0000 0040" + hosts6 + "0600c20400013894" + tcp,
		80068, summary{trace.TCP, 1234, 80000, trace.Handshake{}}},
	"ICMP":   {"4500 0054 0001 4000 4001 0000" + addresses + "0800 1234 0001 0002", 84, summary{1, 0, 64, trace.Handshake{}}},
	"not IP": {"0001 0800 0604 0001", 28, summary{}},
}

func TestDatagrams(t *testing.T) {
	for name, c := range datagrams {
		p := trace.Packet{Length: c.length}
		new(Decoder).Packet(RawIP, unhex(t, c.data), &p)
		if got := (summary{p.Flow.Protocol, p.Flow.SrcPort, p.PayloadBytes, p.Handshake}); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestTimestampsAreFoundAmongOptions(t *testing.T) {
	const stamps = "080a 00011234 00025678"
	for options, want := range map[string]trace.Timestamps{
		"0101" + stamps:                    {Value: 0x1234, Echo: 0x5678},
		"020405b4 0402" + stamps:           {Value: 0x1234, Echo: 0x5678},
		"0000" + stamps:                    {},
		"0101 0500" + stamps:               {},
		"0101 050a 0000080a 0000080a 0101": {},
		"0101 080a 00011234 0002":          {},
	} {
		p := trace.Packet{Length: 200}
		new(Decoder).Packet(Ethernet, unhex(t, macs+"0800"+strings.Replace(ipv4TCP, "5010", "a010", 1)+options), &p)
		if p.Timestamps != want {
			t.Errorf("%s: got %+v", options, p.Timestamps)
		}
	}
}

func TestADatagramKeepsItsDigestThroughNAT(t *testing.T) {
	digestOf := func(source, port, checksum string) uint32 {
		p := trace.Packet{Length: 200}
		new(Decoder).Packet(RawIP, unhex(t, "4500 00c8 0001 4000 4011 0000"+source+"c6336402"+port+"0035 00b4"+checksum), &p)
		return p.Seq
	}
	// The address grows by 0x0b00+0x6f04 and the port by 0x1000, which the checksum loses.
	if before := digestOf("c0000201", "04d2", "9000"); before != digestOf("cb007105", "14d2", "05fc") ||
		before == digestOf("c0000201", "04d2", "9001") {
		t.Error("the digest follows the addresses, or not the content")
	}
}

// payloads start as in the examples of RFC 9001 and RFC 9369, and in each protocol's own description.
var payloads = map[string]trace.DatagramKind{
	"c0 00000001 08": trace.QUICInitial, "d1 00000001 08": trace.QUICZeroRTT, "e5 ff00001d 08": trace.QUICHandshake,
	"ff 00000001 00": trace.QUICRetry, "d7 6b3343cf 08": trace.QUICInitial, "cf 6b3343cf 00": trace.QUICRetry,
	"4c fe418965 5e": trace.ShortHeader, "04 000000 a1b2": trace.WireGuardDatagram, "80 60000100 00": trace.OtherDatagram,
	"4c fe": trace.UncapturedDatagram, "0000000000000000": trace.UncapturedDatagram,
}

const ipv4UDP = "45b9 0080 0001 4000 4011 0000" + addresses + "01bb 04d2 006c 0000"

func TestDatagramKinds(t *testing.T) {
	for payload, want := range payloads {
		p := trace.Packet{Length: 128}
		if new(Decoder).Packet(RawIP, unhex(t, ipv4UDP+payload), &p); p.Datagram.Kind != want || p.TOS.DSCP() != 46 || p.TOS.ECN() != 1 {
			t.Errorf("%s: got %+v, want kind %d", payload, p, want)
		}
	}
}

func TestIPv6HasAClassAndFlowControlAnOpcode(t *testing.T) {
	v6, pfc := trace.Packet{Length: 160}, trace.Packet{Length: 60}
	new(Decoder).Packet(RawIP, unhex(t, "6b900000 0078 0640"+hosts6+tcp), &v6)
	new(Decoder).Packet(Ethernet, unhex(t, macs+"8808 0101 0008"), &pfc)
	if v6.TOS != 0xb9 || pfc.Seq != 0x0101 {
		t.Errorf("got %+v and %+v", v6, pfc)
	}
}

// FuzzPacket holds the short cut to the layers, and a used decoder to a new one.
func FuzzPacket(f *testing.F) {
	for _, c := range links {
		f.Add(uint16(c.link), unhex(f, c.before+ipv4TCP), uint16(100))
	}
	for _, c := range datagrams {
		f.Add(uint16(Ethernet), unhex(f, macs+"0800"+c.data), uint16(c.length))
	}
	for payload := range payloads {
		f.Add(uint16(Ethernet), unhex(f, macs+"0800"+ipv4UDP+payload), uint16(100))
	}
	f.Add(uint16(Ethernet),
		unhex(f, macs+"0800"+strings.Replace(ipv4UDP, "04d2", "0868", 1)+"34ff0000 00000009 00000085 01000900"+ipv4TCP), uint16(100))
	syn := unhex(f, synWithOptions)
	f.Fuzz(func(t *testing.T, link uint16, data []byte, uncaptured uint16) {
		data = data[:min(len(data), HeadBytes)]
		got := trace.Packet{Length: uint32(len(data)) + uint32(uncaptured)}
		want := got
		var used Decoder
		used.Packet(RawIP, syn, &trace.Packet{Length: 52})
		if LinkType(link) != Ethernet || !Plain(data, &got) {
			used.Packet(LinkType(link), data, &got)
		}
		new(Decoder).Packet(LinkType(link), data, &want)
		if got != want {
			t.Errorf("got %+v, and a new decoder's layers give %+v", got, want)
		}
		if got.PayloadBytes > got.Length {
			t.Errorf("a packet of %d bytes has a payload of %d", got.Length, got.PayloadBytes)
		}
	})
}

func TestTheShortCutAgreesWithTheLayers(t *testing.T) {
	rng, taken := rand.New(rand.NewPCG(1, 0)), 0
	frames := []string{"0800" + ipv4TCP, "0800" + ipv4UDP + macs, "0800" + synWithOptions}
	for _, kind := range []string{"0806", "8808", "86dd", "0030 aaaa0300000800"} {
		frames = append(frames, kind+ipv4TCP)
	}
	for range 100_000 {
		data := unhex(t, macs+[]string{"", "8100 000a", "8100 0000"}[rng.IntN(3)]+frames[rng.IntN(len(frames))])
		data[rng.IntN(len(data))] = byte(rng.Uint32() >> rng.IntN(32))
		data = data[:len(data)-rng.IntN(2)*rng.IntN(len(data))]
		got := trace.Packet{Length: uint32(len(data) + rng.IntN(1<<rng.IntN(11)))}
		want := got
		if Plain(data, &got) {
			taken++
			extras := new(Decoder).Packet(Ethernet, data, &want)
			if got != want || extras.Undecoded {
				t.Fatalf("%x is %+v, and the layers give %+v with %+v", data, got, want, extras)
			}
		}
	}
	if taken < 10_000 {
		t.Errorf("only %d frames took the short cut", taken)
	}
}

// FuzzSearch checks that what a search finds lies within the packet, and decodes as IP.
func FuzzSearch(f *testing.F) {
	for _, before := range []string{"", "0800000000000700" + macs + "0800", "89490000" + macs + "8100000a0800"} {
		f.Add(unhex(f, "00010002003c0000"+before+ipv4TCP), uint16(0), true)
	}
	f.Fuzz(func(t *testing.T, body []byte, uncaptured uint16, isUDP bool) {
		flow := trace.Flow{Protocol: 47}
		if isUDP {
			flow.Protocol = trace.UDP
		}
		size, d := len(body)+int(uncaptured), Decoder{Searches: true}
		tunnel := d.tunnelIn(&flow, body, size)
		if tunnel.InnerBytes > size || len(tunnel.Inner) > tunnel.InnerBytes {
			t.Fatalf("a body of %d bytes holds %+v", size, tunnel)
		}
		p := trace.Packet{Length: uint32(tunnel.InnerBytes)}
		if d.Packet(tunnel.Link, tunnel.Inner, &p); isUDP && tunnel.Protocol != "" && len(tunnel.Inner) > 200 && p.Flow.EtherType != 0 {
			t.Errorf("%x is no IP packet", tunnel.Inner)
		}
	})
}

func BenchmarkPacket(b *testing.B) {
	for _, name := range []string{"VLAN", "QinQ"} { // the short cut, and the layers
		b.Run(name, func(b *testing.B) {
			data := unhex(b, links[name].before+ipv4TCP)
			var d Decoder
			b.ReportAllocs()
			for b.Loop() {
				p := trace.Packet{Length: 200}
				if !Plain(data, &p) {
					d.Packet(Ethernet, data, &p)
				}
			}
		})
	}
}

var twiceTagged = trace.Flow{Link: trace.Ethernet, SrcMAC: src, DstMAC: dst, VLAN: 10, InnerVLAN: 20, LinkBytes: 22}
