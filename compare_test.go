package bufferfit

import (
	"strings"
	"testing"
)

func TestLikeness(t *testing.T) {
	const recorded = `{"load": 0.5, "loss": 1e-30, "time_s": 2.5e30, "replay": {"bytes": 10000000}, "trust": "good", "classic": null,
		"model": {"packets": 1000, "bytes": 5000, "packets_error": 0.01},
		"gap_autocorrelation": [1e-17], "warnings": [{"code": "cut", "message": "old.pcap: cut"}], "provenance": {"version": "v1"}}`
	for _, c := range []struct {
		from, to string
		want     Likeness
		key      string
	}{
		{`"v1"`, `"v2"`, Identical, ""},
		{"0.5", "0.5000001", Close, ""},
		{"2.5e30", "2.50000001e30", Close, ""},
		{"1e-17", "-3e-16", Close, ""},
		{`"packets": 1000`, `"packets": 1040`, Close, ""},
		{": cut", ": cut short", Close, ""},
		{`"load"`, `"added": 1, "load"`, Close, ""},
		{"0.5", "0.5001", Differs, "load"},
		{"1e-30", "2e-30", Differs, "loss"},
		{"10000000", "10000001", Differs, "replay.bytes"},
		{`"packets": 1000`, `"packets": 1050`, Differs, "model.packets"},
		{"5000", "5001", Differs, "model.bytes"},
		{"good", "weak", Differs, "trust"},
		{`"cut"`, `"other"`, Differs, "warnings[0].code"},
		{"null", `{"packets": 1}`, Differs, "classic"},
		{"[1e-17]", "[]", Differs, "gap_autocorrelation"},
		{`"load": 0.5,`, "", Differs, "load"},
	} {
		got, err := compare([]byte(recorded), []byte(strings.Replace(recorded, c.from, c.to, 1)))
		if err != nil || got.Outcome != c.want || c.want == Differs && (len(got.Differences) != 1 || got.Differences[0].Key != c.key) {
			t.Errorf("%s to %s: got %+v and error %v, want %s", c.from, c.to, got, err, c.want)
		}
	}
}
