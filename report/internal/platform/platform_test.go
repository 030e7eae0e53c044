package platform

import (
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

func ethernet(packets, bytes int64, rateBPS float64) Buffer {
	return Buffer{packets, bytes, rateBPS, trace.Framing{Name: "ethernet", OverheadBytes: 24, MinimumBytes: 84}, 1538, 1000}
}

func TestEachPlatformGetsItsOwnUnits(t *testing.T) {
	usual, huge, tiny := ethernet(100, 153_800, 50e6), ethernet(5e9, 5e12, 1e9), ethernet(1, 84, 1e9)
	bare := usual
	bare.Framing = trace.Framing{}
	for _, c := range []struct {
		buffer            Buffer
		id, line, caution string
	}{
		// A millisecond is 6,250 bytes, or 6 packets, and 100 full frames are 151,400 bytes.
		{usual, "linux", `tc qdisc replace dev "$DEV" root handle bf1: stab overhead 24 mpu 84 tsize 2048 tbf rate 50000000bit burst 6250 limit 149092`, ""},
		{bare, "linux", "handle bf1: tbf rate", ""},
		{usual, "linux-packets", "parent bf2:1 pfifo limit 94", ""},
		{usual, "ios", " hold-queue 99 out", ""},
		{usual, "ios-xe", "queue-limit 99 packets", ""},
		{usual, "ios-xr", "queue-limit 151400 bytes", ""},
		{usual, "junos", "buffer-size temporal 25499", ""},
		{usual, "ns-3", `StringValue("99p")`, ""},

		{huge, "linux", "limit 4294967295", "at most 4,294,967,295 bytes"},
		{huge, "linux-packets", "pfifo limit 4294967295", "at most 4,294,967,295 packets"},
		{huge, "ios", "hold-queue 65535 out", "at most 65,535 packets, not the 4,999,999,999"},
		{huge, "ios-xe", "queue-limit 2000000 packets", "at most 2,000,000"},
		{huge, "ios-xr", "queue-limit 1073741824 bytes", "at most 1,073,741,824"},
		{huge, "junos", "temporal 2000000", "at most 2,000,000 µs"},
		{ethernet(100, 153_800, 10e6), "junos", "temporal 127495", "check the range"},

		// A limit below one packet would drop them all.
		{tiny, "linux", "burst 3084 limit 1542", "late timer"},
		{tiny, "linux-packets", "pfifo limit 1", "late timer"},
		{tiny, "ios", "hold-queue 1 out", ""},
		{tiny, "ios-xr", "queue-limit 9216 bytes", ""},
	} {
		var got Settings
		for _, s := range All(c.buffer) {
			if s.ID == c.id {
				got = s
			}
		}
		text := strings.Join(got.Lines, "\n") + "\n"
		if !strings.Contains(text, c.line) || !strings.Contains(got.Caution, c.caution) || (got.Caution == "") != (c.caution == "") {
			t.Errorf("%s: got\n%s%s\nwant %q and %q", c.id, text, got.Caution, c.line, c.caution)
		}
		for _, key := range got.Key {
			if !strings.Contains(text, key+"\n") {
				t.Errorf("%s: %q is none of the lines", c.id, key)
			}
		}
	}
}

func TestASizeInOneUnitLeavesOutTheOtherPlatforms(t *testing.T) {
	var ids []string
	for _, s := range All(ethernet(0, 96_000, 1e8)) {
		ids = append(ids, s.ID)
	}
	if got := strings.Join(ids, " "); got != "linux ios-xr junos" {
		t.Errorf("got %s", got)
	}
}
