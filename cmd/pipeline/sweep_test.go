package main

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
)

func (d desk) read(name string) string { return contentOf(d.T, filepath.Join(d.dir, name)) }

// expect runs a command, which must end with the status and say all the words.
func (d desk) expect(status int, line string, words ...string) {
	d.Helper()
	got, stdout, stderr := d.call(d.Context(), line)
	if got != status {
		d.Errorf("%s: status %d, want %d: %s%s", line, got, status, stdout, stderr)
	}
	mentions(d.T, stdout+stderr, words...)
}

func TestASweepsRowsAreSingleAnswers(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @agh.json --packets 5000 --out @agh.csv")
	for _, command := range []string{"solve @strong.json", "replay @agh.csv --as-captured"} {
		swept := d.ask(command + " --load 0.6..0.7:0.1 --buffer 9p,2p..5p:3p --time 50ms --loss 0.05 --out @table.csv")
		records := Must(csv.NewReader(strings.NewReader(d.read("table.csv"))).ReadAll())
		for i, place := range []string{"0.6 --buffer 9p", "0.6 --buffer 2p",
			"0.6 --buffer 5p", "0.7 --buffer 9p", "0.7 --buffer 2p", "0.7 --buffer 5p"} {
			single := d.ask(command + " --time 50ms --loss 0.05 --load " + place)
			for _, key := range []string{"loss_ratio", "mean_time_to_overflow_s", "mean_queue_packets", "needed.packets",
				"transient.0.expected_losses"} {
				got := swept(fmt.Sprintf("rows.%d.%s", i, key))
				Near(t, command+" "+place+": "+key, got, single(key), 1e-9)
				column := slices.Index(records[0], strings.NewReplacer("transient.0.", "", ".", "_").Replace(key))
				if len(records) != 7 || column < 0 || records[1+i][column] != fmt.Sprint(got) {
					t.Fatalf("%s: the CSV lacks %s = %v: %v", command, key, got, records)
				}
			}
		}
	}
	rates := d.ask("solve @strong.json --buffer 20p,40p --loss 0.1")
	Near(t, "the second buffer's load", rates("rows.1.load"), d.ask("solve @strong.json --buffer 40p --loss 0.1")("load"), 0)
}

func TestReplayGivesWhatSolveGives(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @agh.json --packets 100000 --out @agh.csv")
	const question = " --rate 2.3M --buffer 12p --time 30ms --quantile 0.9"
	solved, replayed := d.ask("solve @agh.json"+question), d.ask("replay @agh.csv --as-captured"+question)
	for _, key := range []string{
		"load", "loss_ratio", "mean_time_to_overflow_s", "empty_probability", "mean_queue_packets", "queue_distribution.12", "mean_delay_s",
		"delay_quantiles.0.delay_s", "transient.0.overflow_probability", "transient.0.expected_losses", "transient.0.loss_intensity_pps",
	} {
		Near(t, key, replayed(key), solved(key), 0.12)
	}
	width := func(ask func(string) float64) float64 {
		return ask("intervals.mean_time_to_overflow_s.high") / ask("intervals.mean_time_to_overflow_s.low")
	}
	const rare = "replay @agh.csv --as-captured --rate 2.3M --buffer 150p"
	if honest, papers := width(d.ask(rare)), width(d.ask(rare+" --bootstrap")); honest < 3 || papers > 1.3 {
		t.Errorf("the intervals are %g and, by the bootstrap, %g times wide", honest, papers)
	}
	if none := d.ask("replay @agh.csv --as-captured --rate 2.3M --loss 0"); none("dropped") != 0 || none("intervals.loss_ratio.high") != -1 {
		t.Error("a buffer for no loss drops, or its loss is bounded")
	}
}

func TestABadSweepIsRefused(t *testing.T) {
	d := newDesk(t)
	for flags, want := range map[string]string{
		"--buffer 1,500B": "mixes units", "--buffer 9p..2p:1p": "rising range",
		"--buffer 2p..9p": "rising range", "--buffer 2p..9kB:1p": "one unit",
		"--buffer 2p..9p:x1": "rising range", "--buffer 1p..1e9:1": "longer steps", "--buffer 2p,": "not a buffer size",
		"--buffer 1..200:1 --load 0.01..0.9:0.01": "longer steps",
		"--buffer 9e6..1e7:1e5":                   "fewer or smaller", "--buffer 2p --out @t.txt": ".csv or .json",
		"--buffer 2p --out @agh.json": "also an input", "--buffer 5p --full --initial 2": "one of them",
	} {
		d.expect(exitUsage, "solve @agh.json --load 0.5 "+flags, want)
	}
	Near(t, "the later of two loads", d.ask("solve @strong.json --load 0.5 --load 0.6 --buffer 3p")("load"), 0.6, 0)
}

func TestTablesAreReproduced(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @bursty.json --packets 2000 --out @bursty.csv")
	for command, input := range map[string]string{
		"solve --load 0.5,0.6 --buffer 2p..8p:x2 --service uniform:1,3 --full --time 1ms": "@strong.json",
		"replay --as-captured --from 0.01 --load 0.7 --buffer 5p,9p --bootstrap --seed 3": "@bursty.csv",
		"fit --gaps=false --compare --orders 1 --restarts 1 --load 0.6 --loss 0.1":        "@bursty.csv",
	} {
		for _, name := range []string{"table.csv", "table.json"} {
			d.ask(command + " " + input + " --out @" + name)
			d.expect(0, "reproduce @"+name+" "+input, "Identical")
			if strings.HasPrefix(command, "fit") {
				break
			}
			d.expect(exitCheck, "reproduce @"+name+" @agh.json", "input differs")
		}
	}
	d.ask("solve @strong.json --load 0.5,0.6 --buffer 4p --out @table.csv")
	for edit, want := range map[[2]string]string{
		{"\n0.6,4,0.", "\n0.6,4,0.0"}:    "rows[1].loss_ratio",
		{`""buffer""`, `""config""`}:     `no setting "config"`,
		{`""solve""`, `""generate""`}:    "makes no table",
		{`""format"":1`, `""format"":9`}: "newer release",
		{`""format""`, `format`}:         "damaged",
	} {
		putFile(t, filepath.Join(d.dir, "edited.csv"), strings.Replace(d.read("table.csv"), edit[0], edit[1], 1))
		status, stdout, stderr := d.call(t.Context(), "reproduce @edited.csv @strong.json")
		if mentions(t, stdout+stderr, want); status == 0 {
			t.Errorf("%s passes", edit[1])
		}
	}
	if _, err := os.Stat("again.csv"); err == nil {
		t.Error("reproduce wrote a file")
	}
	d.expect(0, "reproduce testdata/table-format1.csv testdata/table-model.json")
}
