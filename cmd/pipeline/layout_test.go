package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
)

func secretPort(sent, drops int) string {
	return fmt.Sprintf(`Secret0/1 is up, line protocol is up
  MTU 1500 bytes, BW 5000 Kbit/sec
  Total output drops: %d
  Queueing strategy: fifo
  Output queue: 0/4 (size/max)
  %d packets output
Vlan1 is up, line protocol is up
`, drops, sent)
}

func TestADevicesOutputStandsForThePortAndItsCounters(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "night.txt", smallNight(1, 3000))
	putFile(t, "before.txt", secretPort(1e6, 500))
	putFile(t, "after.txt", secretPort(1e6+2400, 1100))
	const line = "run night.txt --layout after.txt --loss 1% --max-delay 1s --brief"
	_, stderr := invoke(t, exitFailed, line)
	mentions(t, stderr, "after.txt: it has 2 ports", "(--device)")

	stdout, _ := invoke(t, 0, line+" --device se0/1 --out hint")
	mentions(t, stdout, "Today (5 packets)", "only a hint", "hold-queue")
	invoke(t, 0, "reproduce hint/report.json night.txt")

	stdout, _ = invoke(t, 0, line+" --device se0/1 --counters-before before.txt --out test --json")
	if r := decoded[advise.Result](t, stdout); r.RateBPS != 5e6 || r.Device != "Secret0/1" ||
		r.Counted.Counters != (advise.Counters{Packets: 3000, Drops: 600}) {
		t.Errorf("got %+v", r.Counted)
	}
	invoke(t, 0, "reproduce test/report.json night.txt")

	if stdout, stderr = invoke(t, 0, line+" --device se0/1 --anonymize --json"); strings.Contains(stdout+stderr, "Secret") {
		t.Error("--anonymize lets the port's name through")
	}
	for _, form := range []string{"", " --json"} {
		saved, _ := invoke(t, 0, "layout after.txt --device se0/1"+form)
		putFile(t, "saved", saved)
		stdout, _ = invoke(t, 0, "layout saved")
		mentions(t, stdout, "rate: 5M", "buffer: 5p, counted: {packets: 1003500, drops: 1100}")
	}
	for flags, want := range map[string]string{"--counted-drops 5": "together",
		"--counted-drops 5 --counted-packets 4": "are more than", "--since hint": "--since needs"} {
		_, stderr = invoke(t, exitUsage, "run night.txt --rate 5M "+flags)
		mentions(t, stderr, want)
	}
}
