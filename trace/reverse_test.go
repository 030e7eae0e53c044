package trace

import (
	"net/netip"
	"slices"
	"testing"
)

// conversation has an answer, the first a SYN, in every so many packets, and a stranger's packets among them.
func conversation(n, every int) (packets, answers []Packet) {
	packets = segments(n, func(i int, p *Packet) {
		p.Ack, p.Timestamps = uint32(i+1), Timestamps{Value: uint16(i), Echo: 9}
		if i%every > 1 {
			return
		}
		reverse(p)
		switch {
		case i == 0:
			p.Flags = SYN
		case i%every == 1:
			p.Flow.SrcPort++
			return
		}
		answers = append(answers, *p)
	})
	return packets, answers
}

func TestAnswersOutliveWhateverLeavesThemOut(t *testing.T) {
	downward := Selection{Dst: []netip.Prefix{must(ParseNetwork("10.0.0.2"))}}
	for name, c := range map[string]struct {
		every   int
		builder Builder
		options Options
	}{
		"another queue":       {every: 4},
		"selected as it came": {every: 4, builder: Builder{Select: &downward}},
		"selected afterwards": {every: 4, options: Options{Select: downward}},
		"too few for a queue": {every: 500},
	} {
		packets, want := conversation(4000, c.every)
		for i := range packets {
			packets[i].Flow.Direction = choose(packets[i].Flow.Dst == host(2), Inbound, Outbound)
		}
		packets[c.every], packets[2*c.every] = packets[2*c.every], packets[c.every]
		p := must(Prepare(t.Context(), buildWith(c.builder, packets), c.options))
		var got []Packet
		for _, answers := range p.Answers(0) {
			got = append(got, packetsOf(answers)...)
			if &answers.Flows()[0] != &p.Queues[0].Trace.Flows()[0] {
				t.Errorf("%s: the answers have flows of their own", name)
			}
		}
		if len(p.Queues) > 1 {
			got = slices.DeleteFunc(got, func(p Packet) bool { return p.Flow.SrcPort != 5000 })
		}
		if !slices.EqualFunc(got, want, func(a, b Packet) bool {
			return a.TimeNS == b.TimeNS && a.Ack == b.Ack && a.Timestamps == b.Timestamps
		}) {
			t.Errorf("%s: got %d answers, want %d in order", name, len(got), len(want))
		}
	}
}

func TestTCPColumnsAppearOnlyWhenNeeded(t *testing.T) {
	if plain := build(segments(5000, nil)); plain.acks != nil || plain.timestamps != nil {
		t.Error("columns of zeros take room")
	}
	packets := segments(5000, func(i int, p *Packet) {
		if i == 1500 || i == 4999 {
			p.Ack, p.Timestamps = 5, Timestamps{1, 2}
		}
	})
	if !slices.Equal(packetsOf(build(packets)), packets) {
		t.Error("the packets came back changed")
	}
}

func TestEachPieceOfAnOffloadedPacketKeepsItsEchoes(t *testing.T) {
	packets := segments(1, func(_ int, p *Packet) {
		p.Length, p.PayloadBytes, p.Ack, p.Timestamps = 66+3*1448, 3*1448, 5, Timestamps{1, 2}
	})
	pieces := packetsOf(prepare(packets, Options{}).Queues[0].Trace)
	if len(pieces) != 3 || pieces[2].Ack != 5 || pieces[2].Timestamps != (Timestamps{1, 2}) {
		t.Errorf("got %+v", pieces)
	}
}
