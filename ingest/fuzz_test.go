package ingest

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

// FuzzRecords covers pcap, TSH and ERF, which are plain runs of records.
func FuzzRecords(f *testing.F) { fuzzFormats(f, "pcap ", "tsh ", "erf ") }

func FuzzPcapng(f *testing.F) {
	n, packet := ng{le}, randomFrames(1, 1)[0]
	f.Add(slices.Concat(n.section(),
		n.port(1, n.option(2, []byte("eth0")), n.option(9, uint8(0x8a)), n.option(13, uint8(4)), n.option(14, int64(5))), n.port(197),
		n.packet(0, 1, packet, n.option(2, 1), n.option(4, uint64(3))), n.packet(1, 2, frame{packet.Packet, erfRecord(2, 1, 0, packet)}),
		n.block(3, packet.Length), n.block(5, 0, 0, 0, n.option(5, uint64(4)))), false)
	fuzzFormats(f, "pcapng ")
}

func FuzzArrow(f *testing.F) {
	var small bytes.Buffer
	check(must(read([]byte("0.1 60\n0.2 70\n"), Options{})).WriteArrow(f.Context(), &small))
	f.Add(small.Bytes(), false)
	fuzzFormats(f, "arrow ")
}

func FuzzText(f *testing.F) {
	for _, text := range spellings {
		f.Add([]byte(text), false)
	}
	f.Add([]byte("1 0.1 192.0.2.1 → 192.0.2.2 TCP 60 Len=0\n"), false)
	f.Add([]byte("frame.number,frame.time_delta,ip.len,ipv6.plen\n1,0.1,\"60,40\",\n2,0.1,,40\n3,0.1,,\n"), false)
	f.Add([]byte("gap_ms\n0.25\n1\n"), true)
	fuzzFormats(f, "text ")
}

// fuzzFormats checks that any input is refused with a printable message, or
// gives packets that survive an Arrow file and come out of Prepare in order.
func fuzzFormats(f *testing.F, prefixes ...string) {
	for name, format := range fileFormats {
		if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name+" ", prefix) }) {
			f.Add(format.write(randomFrames(1, 3)), false)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, gaps bool) {
		const limit = 100_000
		c, err := read(data, Options{Gaps: gaps, MaxPackets: limit})
		if err != nil {
			if !strings.HasPrefix(err.Error(), "stdin: ") || strings.ContainsFunc(err.Error(), func(r rune) bool { return r < ' ' }) {
				t.Fatalf("the error is %q", err)
			}
			return
		}
		if c.Trace.Len() == 0 || c.Trace.Len() != c.Files[0].Packets || slices.Contains(c.Trace.Lengths(), 0) {
			t.Fatalf("got %+v from %+v", packetsOf(c.Trace), c.Files)
		}
		if !gaps {
			var file bytes.Buffer
			check(c.WriteArrow(t.Context(), &file))
			wantPackets(t, mustRead(t, file.Bytes()), packetsOf(c.Trace))
		}
		prepared, err := trace.Prepare(t.Context(), c.Trace, trace.Options{MaxPackets: limit})
		if err != nil {
			wantError(t, err, "the limit in memory")
		}
		for _, q := range prepared.Queues {
			if q.Trace.Len() == 0 || !slices.IsSorted(q.Trace.TimesNS()) || slices.Contains(q.Trace.Lengths(), 0) {
				t.Fatalf("the queue %s has %+v", q.Name, packetsOf(q.Trace))
			}
		}
	})
}
