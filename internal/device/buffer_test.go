package device

import (
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

func ethernet(packets, bytes int64, rateBPS float64) Buffer {
	framing := trace.Framing{Name: "ethernet", OverheadBytes: 24, MinimumBytes: 84}
	return Buffer{Packets: packets, Bytes: bytes, RateBPS: rateBPS, Framing: framing, LongestBytes: 1538, TypicalBytes: 1000}
}

func on(device string, b Buffer) Buffer {
	b.Device = device
	return b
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
		{usual, "linux",
			`dev "$DEV" root handle bf1: tbf rate 50000000bit overhead 24 mpu 84 burst $((mtu+4750)) limit 146766 peakrate 1Tbit mtu $((mtu+64))`,
			""},
		{bare, "linux", "tbf rate 50000000bit burst", ""},
		{usual, "linux-packets", "parent bf2:1 pfifo limit 94", ""},
		{usual, "ios", " hold-queue 99 out", ""},
		{usual, "ios-xe", "queue-limit 99 packets", ""},
		{usual, "ios-xr", "queue-limit 151400 bytes", ""},
		{usual, "junos", "buffer-size temporal 25499", ""},
		{usual, "ns-3", `StringValue("99p")`, ""},
		{usual, "ns-3", "Seconds(8 * 36 / 50000000.0)", ""},

		{on("eth0", usual), "linux", "tc qdisc replace dev eth0 root", ""},
		{on("Gi0/0/1.20", usual), "ios-xe", "interface Gi0/0/1.20\n service-policy output BUFFERFIT-Gi0-0-1-u20\n", ""},
		{on("Bundle-Ether1", usual), "ios-xr", "queue-limit 24224 us", ""},
		{on("xe-0/0/0.5", usual), "junos", "interfaces xe-0/0/0 unit 5 scheduler-map BUFFERFIT-xe-0-0-0-u5\n", ""},

		{huge, "linux", "limit 4294967295", "at most 4,294,967,295 bytes"},
		{huge, "linux-packets", "pfifo limit 4294967295", "at most 4,294,967,295 packets"},
		{huge, "ios", "hold-queue 65535 out", "at most 65,535 packets, not the 4,999,999,999"},
		{huge, "ios-xe", "queue-limit 2000000 packets", "at most 2,000,000"},
		{huge, "ios-xr", "queue-limit 1073741824 bytes", "at most 1,073,741,824"},
		{huge, "junos", "temporal 2000000", "at most 2,000,000 µs"},
		{ethernet(100, 153_800, 10e6), "junos", "temporal 127495", "check the range"},

		// A limit below one packet would drop them all.
		{tiny, "linux", "burst $((mtu+1584)) limit $((mtu+64))", "late timer"},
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
		if (got.Warning == "") != (c.id == "ns-3") || len(got.Warning) > 85 || len(got.Key) > 2 {
			t.Errorf("%s: the key %q and the warning %q do not suit a first screen", c.id, got.Key, got.Warning)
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

func TestNoTwoLinksShareAPolicy(t *testing.T) {
	usual, long := ethernet(100, 153_800, 50e6), "TwentyFiveGigabitEthernet100/200/300/"
	seen := map[string]bool{}
	for _, b := range []Buffer{
		usual, ethernet(101, 153_800, 50e6), ethernet(100, 153_800, 60e6),
		on("Gi0/1/2", usual), on("Gi0/1.2", usual), on("Gi0/1:2", usual), on(long+"1", usual), on(long+"2", usual),
	} {
		line := b.iosXE().Lines[0]
		if seen[line] || !regexp.MustCompile(`^policy-map [A-Za-z0-9-]{1,36}$`).MatchString(line) {
			t.Errorf("%+v: %s", b, line)
		}
		seen[line] = true
	}
	if note := usual.iosXE().Note; !strings.Contains(note, "shape average 50000000 account user-defined 24") {
		t.Errorf("the shaper counts no framing: %s", note)
	}
}

func TestOtherDisciplines(t *testing.T) {
	bytes := func(n int64) port.Size { return port.Size{Unit: port.Bytes, N: n} }
	for _, c := range []struct {
		port          port.Port
		platform      int
		line, caution string
	}{
		{port.Port{Discipline: port.FQCodel{}}, 0, "parent bf3:1 fq_codel limit 10240", ""},
		{port.Port{Discipline: port.FQCodel{}, Size: bytes(64_000)}, 0, "fq_codel limit 64", ""},
		{port.Port{Discipline: port.RED{}, Size: bytes(360_000)}, 0,
			"red limit 354383 min 30000 max 90000 avpkt 1000 burst 50 probability 0.02 bandwidth 50000000bit", ""},
		{port.Port{Discipline: port.RED{}, Size: bytes(40e6)}, 0, "min 3333333 max 10000000", "is 0.00781, not"},
		{port.Port{Discipline: port.RED{MinBytes: 30e3, MaxBytes: 90e3, Probability: 1e-5, ECN: true}, Size: bytes(360_000)}, 0,
			"bandwidth 50000000bit ecn", "no probability under 2.8e-05"},
		{port.Port{Discipline: port.FQCodel{MemoryBytes: 4e6, NoECN: true}}, 0, "limit 10240 memory_limit 4000000 noecn", ""},
		{port.Port{Discipline: port.CAKE{}}, 0, "cake bandwidth 50000000bit diffserv3 overhead 38 mpu 84", ""},
		{port.Port{Discipline: port.CAKE{}}, 1,
			"upload=50000 download=\"${DOWNLOAD_KBIT:?}\" qdisc=cake script=layer_cake.qos linklayer=ethernet overhead=38 tcMPU=84", ""},
		{port.Port{Discipline: port.Shaper{BurstBytes: 100_000}, Size: bytes(153_800)}, 0, "burst 100000 limit 151400", ""},
		{port.Port{Discipline: port.Policer{}, Size: bytes(153_800)}, 0, "police rate 50000000bit overhead 24 mpu 84 burst 153800", ""},
		{port.Port{Discipline: port.Policer{}, Size: bytes(50_000)}, 0, "burst 50000", "offloaded train"},
		{port.Port{Discipline: port.Policer{}, Size: bytes(153_800)}, 1, "police cir 48800000 bc 151400", ""},
		{port.Port{Discipline: port.Policer{}, Size: bytes(153_800), RateBPS: 1e9}, 2, "bandwidth-limit 976000000 burst-size-limit 151400", ""},
	} {
		got := ethernet(100, 153_800, 50e6).For(c.port)[c.platform]
		text := strings.Join(got.Key, "\n")
		if !strings.Contains(text, c.line) || !strings.Contains(got.Caution, c.caution) || (got.Caution == "") != (c.caution == "") {
			t.Errorf("got\n%s\n%s\nwant %q and %q", text, got.Caution, c.line, c.caution)
		}
	}
}

func TestREDsBurstGivesThePortsWeight(t *testing.T) {
	// scripts/lines reads these weights back from the kernel.
	for red, want := range map[port.RED]float64{{}: 0x1p-5,
		{MinBytes: 5000, MaxBytes: 15_000}: 0x1p-3, {MinBytes: 100_000, MaxBytes: 300_000}: 0x1p-7} {
		if got := red.For(port.Size{Unit: port.Bytes, N: 400_000}).Weight; got != want {
			t.Errorf("%+v: the port's weight is %g, and Linux's %g", red, got, want)
		}
	}
	for bytes := int64(100_000); bytes < 4e6; bytes += bytes / 7 {
		for _, weight := range []float64{0, 0.25, 0x1p-9} {
			red := port.RED{Weight: weight}.For(port.Size{Unit: port.Bytes, N: bytes})
			if got := math.Ldexp(1, -qdisc.REDHalvings(red.MinBytes, redBurstPackets(red))); got != red.Weight {
				t.Errorf("%+v: got the weight %g", red, got)
			}
		}
	}
}
