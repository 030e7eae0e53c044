package trace

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/diag"
)

// reverse turns a packet into an acknowledgement.
func reverse(p *Packet) {
	f := &p.Flow
	f.Src, f.Dst, f.SrcMAC, f.DstMAC, f.SrcPort, f.DstPort = f.Dst, f.Src, f.DstMAC, f.SrcMAC, f.DstPort, f.SrcPort
	p.Length, p.PayloadBytes = 66, 0
}

// conversations returns 600 packets among many hosts, of which every third goes back.
func conversations(edit func(i int, back bool, f *Flow)) []Packet {
	return segments(600, func(i int, p *Packet) {
		pair := byte(i / 3 % 20)
		p.Flow.Src, p.Flow.Dst, p.Flow.SrcMAC, p.Flow.DstMAC = host(int(pair)), host(100+int(pair)), mac(pair), mac(100+pair)
		p.Seq = 1448 * uint32(i/60*2+i%3)
		if i%3 == 0 {
			reverse(p)
		}
		edit(i, i%3 == 0, &p.Flow)
	})
}

func choose[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

func TestPlainDirectionsBecomeQueues(t *testing.T) {
	virtual := MAC{0, 0, 0x5e, 0, 1, 9}
	for _, c := range []struct {
		edit          func(i int, back bool, f *Flow)
		ports         []Interface
		data, answers string
	}{
		{
			func(_ int, back bool, f *Flow) { f.Interface = choose[uint16](back, 0, 1) },
			[]Interface{{Number: 1, OneWay: true}, {Number: 2, OneWay: true}}, "--interface 2", "--interface 1",
		},
		{
			func(_ int, back bool, f *Flow) { f.Direction = choose(back, Inbound, Outbound) },
			nil, "--direction out", "--direction in",
		},
		{
			func(_ int, back bool, f *Flow) { f.Direction, f.Interface = Inbound, choose[uint16](back, 0, 1) },
			[]Interface{{Name: "$(rm)"}, {Number: 1, Name: "eth1"}}, "--interface eth1 --direction in", "--interface '$(rm)' --direction in",
		},
		{
			func(_ int, back bool, f *Flow) {
				f.SrcMAC, f.DstMAC = choose(back, mac(1), mac(2)), choose(back, mac(2), mac(1))
			},
			nil, "--dst-mac 02:00:00:00:00:01", "--src-mac 02:00:00:00:00:01",
		},
		{
			func(_ int, back bool, f *Flow) {
				f.SrcMAC, f.DstMAC = choose(back, f.SrcMAC, mac(255)), choose(back, virtual, f.DstMAC)
			},
			nil, "--src-mac 02:00:00:00:00:ff", "--dst-mac 02:00:00:00:00:ff,00:00:5e:00:01:09",
		},
		{
			func(_ int, back bool, f *Flow) {
				f.SrcMAC, f.DstMAC = mac(1), mac(2) // made up
				*choose(back, &f.Src, &f.Dst) = host(255)
			},
			nil, "--dst 10.0.0.255", "--src 10.0.0.255",
		},
	} {
		packets := conversations(c.edit)
		p := prepare(packets, Options{Framing: noFraming}, c.ports...)
		if wantWarnings(t, p); len(p.Queues) != 2 || p.Queues[0].Flag != c.data || p.Queues[1].Flag != c.answers {
			t.Fatalf("got queues %+v, want %s and %s", p.Queues, c.data, c.answers)
		}
		var want [2][]Packet
		for i, packet := range packets {
			packet.ID = 0
			side := choose(i%3 == 0, 1, 0)
			want[side] = append(want[side], packet)
		}
		if !slices.Equal(packetsOf(p.Queues[0].Trace), want[0]) || !slices.Equal(packetsOf(p.Queues[1].Trace), want[1]) {
			t.Errorf("%s: the queues have other packets than the directions", c.data)
		}
		if whole := prepare(packets, Options{OneQueue: true}, c.ports...); len(whole.Queues) != 1 || len(whole.Warnings) > 0 {
			t.Errorf("%s: one queue was asked for, and got %+v", c.data, whole)
		}
	}
}

func TestDirectionsThatAreNotPlainGetAWarning(t *testing.T) {
	p := prepare(conversations(func(int, bool, *Flow) {}), Options{})
	if wantWords(t, wantWarnings(t, p, "both_directions"), "--dst"); len(p.Queues) != 1 {
		t.Errorf("got queues %+v", p.Queues)
	}
	mostlyRouted := conversations(func(i int, back bool, f *Flow) {
		if i < 450 {
			*choose(back, &f.DstMAC, &f.SrcMAC) = mac(255)
		}
	})
	wantWords(t, wantWarnings(t, prepare(mostlyRouted, Options{}), "both_directions"), "--src-mac 02:00:00:00:00:ff")

	twoPorts := segments(90, func(i int, p *Packet) { p.Flow.Interface = uint16(min(i%3, 1)) })
	wantWords(t, wantWarnings(t, prepare(twoPorts, Options{}, Interface{}, Interface{Number: 1, Name: "wan"}), "several_interfaces"),
		"--interface wan")
	for i := range twoPorts[:30] {
		reverse(&twoPorts[i])
	}
	wantWarnings(t, prepare(twoPorts, Options{}, Interface{}, Interface{Number: 1}), "several_interfaces")

	// On a router, "tcpdump -i any" flags both ways of a conversation as inbound.
	forwarded := copied(conversations(func(_ int, _ bool, f *Flow) { f.Direction = Inbound }), func(p *Packet) { p.Flow.Direction = Outbound })
	wantWarnings(t, prepare(forwarded, Options{}), "both_directions")
}

func TestOneDirectionIsOneQueue(t *testing.T) {
	manyToOne := segments(300, func(i int, p *Packet) {
		p.Flow.Src, p.Flow.SrcMAC, p.Seq = host(10+i%9), mac(byte(10+i%9)), 1448*uint32(i/9)
	})
	routedOnATrunk := conversations(func(_ int, back bool, f *Flow) { f.SrcMAC, f.VLAN = mac(255), choose[uint16](back, 10, 20) })
	oneComesBack := segments(3000, func(int, *Packet) {})
	stray := oneComesBack[2999]
	stray.Flow.Src, stray.Flow.Dst, stray.Flags = stray.Flow.Dst, stray.Flow.Src, SYN
	for _, packets := range [][]Packet{manyToOne, routedOnATrunk, append(oneComesBack, stray)} {
		p := prepare(packets, Options{})
		if wantWarnings(t, p); len(p.Queues) != 1 || p.Queues[0].Trace.Len() != len(packets) {
			t.Errorf("got queues %+v", p.Queues)
		}
	}
}

func TestStrayPacketsAreLeftOutAndCounted(t *testing.T) {
	packets := segments(1000, func(i int, p *Packet) { p.Flow.Direction = choose(i%500 == 0, Inbound, Outbound) })
	if p := prepare(packets, Options{}); len(p.Queues) != 1 || p.Queues[0].Trace.Len() != 998 || changed(p, "minor_directions") != 2 {
		t.Errorf("got %+v", p)
	}
}

func TestParts(t *testing.T) {
	packets := segments(5, func(i int, p *Packet) {
		p.Flow.VLAN, p.Flow.Direction = uint16(7*min(i, 1)), choose(i < 2, Inbound, Outbound)
		p.TOS = choose[TOS](i == 4, 26<<2, 2)
	})
	var got []string
	for _, part := range build(packets, Interface{Name: "a\x1bb"}).Parts() {
		got = append(got, fmt.Sprintf("%s|%s|%d|%d", part.Name, part.Flag, part.Packets, part.Bytes))
	}
	want := []string{
		`interface "a\x1bb"|--interface 0|5|7570`, "VLAN 7|--vlan 7|4|6056", "no VLAN|--vlan 0|1|1514",
		"DSCP 0|--dscp 0|4|6056", "DSCP 26 (AF31)|--dscp 26|1|1514",
		"outbound|--direction out|3|4542", "inbound|--direction in|2|3028",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEveryNameIsAField(t *testing.T) {
	packets := segments(400, func(i int, p *Packet) {
		if p.Flow.Interface = uint16(i / 2 % 2); i%2 == 0 {
			reverse(p)
		}
	})
	p := prepare(packets, Options{}, Interface{Name: "Secret Bank"}, Interface{Number: 1, Name: `\Device\Secret`})
	texts := []*diag.Text{p.Queues[0].NameText, p.Queues[0].FlagText,
		p.Changes[0].MessageText, p.Warnings[0].MessageText, p.Warnings[0].RemedyText}
	for _, text := range texts {
		hidden := text.Spell(func(diag.Name) string { return "X" })
		if strings.Contains(hidden, "Secret") || strings.Contains(hidden, "02:") || !strings.Contains(hidden, "X") {
			t.Errorf("%q without its names is %q", text, hidden)
		}
	}
}

func TestPortsThatFeedOneQueueAreOneQueue(t *testing.T) {
	ports := []Interface{{Name: "lan0"}, {Number: 1, Name: "lan1"}, {Number: 2, Name: "wan"}}
	for name, edit := range map[string]func(i int, back bool, f *Flow){
		"the same receivers":  func(i int, back bool, f *Flow) { f.Interface = choose(back, 2, uint16(i%3-1)) },
		"answers by one port": func(i int, back bool, f *Flow) { f.Interface = choose(back, 2, uint16(i/3%2)) },
	} {
		p := prepare(conversations(func(i int, back bool, f *Flow) {
			f.Direction = Inbound
			edit(i, back, f)
		}), Options{}, ports...)
		if wantWarnings(t, p); len(p.Queues) != 2 || p.Queues[0].Flag != "--interface lan0,lan1 --direction in" ||
			p.Queues[0].Trace.Len() != 400 {
			t.Errorf("%s: got queues %+v", name, p.Queues)
		}
	}
}
