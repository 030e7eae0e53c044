package layout

import (
	"os"
	"reflect"
	"strings"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
)

func TestFormat1IsReadWholeAndWrittenBack(t *testing.T) {
	f := Must(Parse(Must(os.ReadFile("testdata/format1.yaml"))))
	want := &port.Layout{Pool: &port.Pool{Bytes: 600_000, CellBytes: 208}, Ports: []port.LayoutPort{
		{Name: "wan", Filter: "dst net 198.51.100.0/24", RateBPS: 20e6, Queues: []port.Class{
			{Name: "voice", DSCP: []int{46, 40}, Priority: true, Size: port.Size{N: 16}, LossTarget: 1e-4, MaxDelayS: 0.01, Handle: "1:10"},
			{Name: "business", DSCP: []int{26}, Filter: "port 443", Weight: 3, Alpha: 0.5},
			{Name: "default", Weight: 1, Size: port.Size{Unit: port.Bytes, N: 400e3},
				Choice: port.Choice{Kind: port.KindRED, RED: port.RED{MaxBytes: 90e3}, ECN: port.On}},
		}},
		{Name: "port1", RateBPS: 1e9, Queues: []port.Class{{Name: "queue0", Choice: port.Choice{Kind: port.KindFQCodel, MemoryBytes: 4e6}}}},
	}}
	if !reflect.DeepEqual(f.Layout, want) || f.Framing.CAKE() != "overhead 18 mpu 64" {
		t.Errorf("got %+v", f)
	}
	if again := Must(Parse([]byte(f.String()))); !reflect.DeepEqual(again, f) {
		t.Errorf("%s reads as %s", f, again)
	}
}

func TestAMistakeNamesItsLineAndTheCure(t *testing.T) {
	const head = "ports:\n  - rate: 20M\n    queues:\n      - {name: a}\n"
	for text, want := range map[string]string{
		"":                                           "write 'ports:'",
		"format: 2\n" + head:                         "line 1: the file is in format \"2\"",
		"ports:\n  - queues: [{}]":                   "line 2: the port \"port0\": it has no rate",
		"ports:\n  rate: 20M":                        "line 2: ports is a list",
		head + "      - {wieght: 2}":                 "line 5: \"wieght\" is not a key of a queue; check its indent, or did you mean weight?",
		head + "      - {name: \"a\\nb\"}":           "line 5: name: give a word",
		head + "      - {counted: {drops: 1}}":       "line 5: it counted more drops",
		head + "      - {name: a}":                   "line 5: the queue \"a\": an earlier queue",
		head + "      - {alpha: 1}":                  "line 5: the queue \"queue1\": an alpha is a share of a pool",
		head + "      - {dscp: [64]}":                "line 5: dscp:",
		head + "      - {filter: hst a}":             "line 5: filter:",
		head + "      - {red-max: 9000}":             "line 5: the queue \"queue1\": RED's thresholds",
		head + "      - {discipline: red}":           "give its buffer",
		head + "      - discipline: policer":         "a rate of its own",
		head + "      - {handle: $(x)}":              "not one of tc's",
		head + "    rate: 1G":                        "line 5: rate is already set on line 2",
		head + head[7:]:                              "line 2: the port \"port0\": it has no filter",
		head + "pool: {cell: 208B}":                  "line 5: the pool has no size",
		head + "      - {priority: true, weight: 2}": "leave out one of the two",
		head + strings.Repeat("      - {}\n", 64):    "the limit is 64",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestALayoutFromAWebPageWithItsCounters(t *testing.T) {
	f := Must(Parse([]byte("```yaml\nports:\u00a0[{name: \" \\ud83d\\ude00\", rate: " +
		"1M, queues: [{name: a, counted: {packets: 9, drops: 2}}]}]\n```")))
	if again := Must(Parse([]byte(f.YAML()))); again.Counted[Place{"\U0001f600", "a"}] != (Counts{9, 2}) {
		t.Errorf("got %s", again)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Must(os.ReadFile("testdata/format1.yaml")))
	f.Fuzz(func(t *testing.T, text []byte) {
		file, err := Parse(text)
		if err != nil {
			return
		}
		if _, err := Parse([]byte(file.String())); err != nil {
			t.Errorf("%s: %v", file, err)
		}
		file.Port().Replay(port.Run{TimesNS: []int64{0, 0, 1}, Lengths: []uint32{64, 9000, 1500}})
	})
}
