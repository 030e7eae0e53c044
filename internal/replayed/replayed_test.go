package replayed

import (
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

// mixture has so many packets of each IP protocol, all of one length.
func mixture(t *testing.T, packets map[uint8]int) *trace.Trace {
	var b trace.Builder
	for protocol, count := range packets {
		for range count {
			b.Add(&trace.Packet{Length: 1000, Flow: trace.Flow{Link: trace.Ethernet, Protocol: protocol}})
		}
	}
	queue, err := b.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return queue
}

func TestTheLargestCausesAreNamed(t *testing.T) {
	const esp = 50
	bare, _ := trace.New([]int64{1, 2}, []uint32{100, 100})
	for _, c := range []struct {
		queue    *trace.Trace
		reacting float64
		want     string
	}{
		{mixture(t, map[uint8]int{trace.TCP: 85, esp: 15}), 0.85, ""},
		{mixture(t, map[uint8]int{trace.TCP: 75, esp: 25}), 0.75, "25% of the bytes cannot react, and are replayed: encrypted in ESP"},
		{mixture(t, map[uint8]int{esp: 10}), 0, "100% of the bytes cannot react, and are replayed: encrypted in ESP"},
		{mixture(t, map[uint8]int{trace.TCP: 60, trace.UDP: 40}), 0.5,
			"replayed: 40% UDP with no ACK clock; 10% ACKs, or data whose RTT cannot be measured"},
		{bare, 0, "no TCP or UDP headers"},
	} {
		got := ""
		for _, w := range Warnings(c.queue, c.reacting) {
			got += w.Message
		}
		if !strings.HasSuffix(got, c.want) || c.want == "" && got != "" {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
