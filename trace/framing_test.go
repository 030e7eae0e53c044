package trace

import "testing"

func TestCAKEsWordsFrameAnIPPacket(t *testing.T) {
	for words, want := range map[string][2]uint32{
		"docsis": {64, 1518}, "pppoe-vcmux": {106, 1696}, "overhead 30 ptm": {72, 1554},
		"overhead -20": {20, 1480}, "ethernet ether-vlan": {84, 1542},
	} {
		framing, err := ParseFraming(words)
		if again, _ := ParseFraming(framing.Text()); err != nil || again != framing {
			t.Fatalf("%s: %+v is written as %s (%v)", words, framing, framing.Text(), err)
		}
		var b Builder
		for i, ipBytes := range []uint32{40, 1500} { // under a VLAN tag, which CAKE does not count
			b.Add(&Packet{TimeNS: int64(i), Length: ipBytes + 18, Flow: Flow{Link: Ethernet, LinkBytes: 18, Protocol: UDP}})
		}
		packets, _ := b.Finish()
		prepared, err := Prepare(t.Context(), packets, Options{Framing: framing, OneQueue: true})
		if err != nil || [2]uint32(prepared.Queues[0].Trace.Lengths()) != want {
			t.Errorf("%s: got %v (%v), want %v", words, prepared.Queues[0].Trace.Lengths(), err, want)
		}
	}
	for _, words := range []string{"", "overhead", "overhead -65", "mpu -1", "atm x"} {
		if _, err := ParseFraming(words); err == nil {
			t.Errorf("%q is taken", words)
		}
	}
}
