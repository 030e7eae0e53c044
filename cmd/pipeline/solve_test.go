package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

// A desk is a folder with some models in it. In a command line, @ stands for the folder.
type desk struct {
	*testing.T
	dir string
}

func newDesk(t *testing.T) desk {
	d := desk{t, t.TempDir()}
	for name, m := range map[string]model.Model{"agh": papermodels.AGH(), "strong": papermodels.Strong(), "bursty": Bursty()} {
		if err := m.Save(filepath.Join(d.dir, name+".json")); err != nil {
			t.Fatal(err)
		}
	}
	return d
}

func (d desk) call(ctx context.Context, line string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	args := strings.Fields(line)
	for i, arg := range args {
		if rest, inFolder := strings.CutPrefix(arg, "@"); inFolder {
			args[i] = filepath.Join(d.dir, rest)
		}
	}
	return execute(ctx, args, strings.NewReader(""), &out, &errs), out.String(), errs.String()
}

// ask runs a command, and returns a function that reads its JSON by dotted key; null is -1.
func (d desk) ask(line string) func(key string) float64 {
	d.Helper()
	status, stdout, stderr := d.call(d.Context(), line+" --json")
	if status != 0 {
		d.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return func(key string) float64 {
		d.Helper()
		raw := json.RawMessage(stdout)
		for part := range strings.SplitSeq(key, ".") {
			var fields map[string]json.RawMessage
			var items []json.RawMessage
			if i, err := strconv.Atoi(part); err == nil && json.Unmarshal(raw, &items) == nil && i < len(items) {
				raw = items[i]
			} else if json.Unmarshal(raw, &fields) == nil {
				raw = fields[part]
			}
		}
		value := -1.0
		if err := json.Unmarshal(raw, &value); err != nil {
			d.Fatalf("%s: %s: %v", line, key, err)
		}
		return value
	}
}

func TestSolveAnswersEachQuestion(t *testing.T) {
	d := newDesk(t)
	for line, keys := range map[string]map[string]float64{
		"@agh.json --load 0.8 --buffer 168p":                       {"loss_ratio": 0.00354410818, "mean_time_to_overflow_s": 14.2818902},
		"@agh.json --load 0.8 --buffer 168 --independent-lengths":  {"mean_time_to_overflow_s": 269.022073},
		"@agh.json --load 0.8 --loss 1e-9":                         {"needed.packets": 850},
		"@agh.json --load 1.3 --loss 1e-3":                         {"needed.packets": -1, "needed.bytes": -1},
		"@agh.json --load 0.8 --buffer 100000p":                    {"loss_ratio": 0, "mean_time_to_overflow_s": -1, "empty_probability": 0.2},
		"@agh.json --buffer 62p --loss 0.0426790541":               {"load": 0.8},
		"@strong.json --load 0.75 --buffer 10p --time 1 --phase 1": {"transient.0.overflow_probability": 0.973920344},
	} {
		answer := d.ask("solve " + line)
		for key, want := range keys {
			Near(t, line+": "+key, answer(key), want, 1e-6)
		}
	}
	need := d.ask("solve @bursty.json --rate 150M --loss 1e-4 --simulate 1e6")
	for _, size := range []string{strconv.Itoa(int(need("needed.packets"))) + "p", strconv.Itoa(int(need("needed.bytes"))) + "B"} {
		Near(t, size, d.ask("solve @bursty.json --rate 150M --simulate 1e6 --buffer "+size)("loss_ratio"), 0.96e-4, 0.0417)
	}
	exponential := d.ask("solve @strong.json --load 0.5 --buffer 9 --service exponential")("loss_ratio")
	Near(t, "two equal branches",
		d.ask("solve @strong.json --load 0.5 --buffer 9 --service hyperexponential:2@1,2@3")("loss_ratio"), exponential, 1e-9)
	if _, text, _ := d.call(t.Context(),
		"solve @strong.json --load 0.1 --buffer 200 --time 1ms --variance --quantile 0.9"); !strings.Contains(text, "below 1e-") ||
		strings.Contains(text, "NaN") {
		t.Errorf("an overflow that cannot come yet reads:\n%s", text)
	}
}

func TestGenerateFitAndReplayAgreeWithTheModel(t *testing.T) {
	d := newDesk(t)
	loss := d.ask("solve @bursty.json --rate 120M --buffer 20000B")("loss_ratio")
	for _, file := range []string{"@sample.pcap", "@sample.csv"} {
		Near(t, "packets", d.ask("generate @bursty.json --packets 200,000 --out "+file)("packets"), 200_000, 0)
		Near(t, file, d.ask("replay "+file+" --as-captured --rate 120M --buffer 20000B")("loss_ratio"), loss, 0.12)
	}
	fit := d.ask("fit @sample.csv --as-captured --method marked --states 2 --restarts 4 --iterations 40 --tolerance 0 --out @fit.json")
	Near(t, "iterations", fit("iterations"), 40, 0)
	Near(t, "fitted loss", d.ask("solve @fit.json --rate 120M --buffer 20000B")("loss_ratio"), loss, 0.12)
	d.ask("model @bursty.json @agh.json --out @sum.json")
	Near(t, "sum", d.ask("model @sum.json")("rate_bps"), Bursty().RateBPS()+papermodels.AGH().RateBPS(), 1e-9)
}

func TestMistakesGetTheirStatusAndCure(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @bursty.json --packets 30 --out @few.csv")
	if err := os.WriteFile(filepath.Join(d.dir, "empty.pcap"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		status     int
		line, want string
	}{
		{exitUsage, "solve @agh.json --buffer 5", "--rate"},
		{exitUsage, "solve @agh.json --load 0.5 --rate 1G --buffer 5", "one of them"},
		{exitUsage, "solve @agh.json --load 0.5 --loss 1e-3 --time 1", "--buffer"},
		{exitUsage, "solve @agh.json --load 0.5 --buffer 5 --service erlang:1.5", "erlang:K"},
		{exitUsage, "replay @few.csv --rate 1M", "--loss"},
		{exitUsage, "fit @few.csv --out @few.csv", "would be lost"},
		{exitUsage, "generate @agh.json --packets 5 --out @x.txt", ".pcap"},
		{exitFailed, "solve @strong.json --rate 1G --buffer 5", "no packet lengths"},
		{exitFailed, "solve @agh.json --load 0.5 --buffer 5 --phase 9", "phases 1 to 4"},
		{exitFailed, "solve @few.csv --load 0.5 --buffer 5", "not a model file"},
		{exitFailed, "solve @none.json --load 0.5 --buffer 5", "none.json"},
		{exitFailed, "fit @few.csv --out @x.json", "too few"},
		{exitFailed, "run @few.csv --rate 1M --out @x", "too few"},
		{exitFailed, "run @empty.pcap --rate 1M --out @x", "empty.pcap"},
		{exitFailed, "run @agh.json --rate 1M --out @x", "agh.json"},
	} {
		if status, stdout, stderr := d.call(t.Context(), c.line); status != c.status || stdout != "" || !strings.Contains(stderr, c.want) {
			t.Errorf("%s: status %d, %q", c.line, status, stderr)
		}
	}
}

func TestAnInterruptLeavesNoFile(t *testing.T) {
	d := newDesk(t)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if status, _, stderr := d.call(ended, "generate @agh.json --packets 1e9 --out @big.pcap"); status != exitFailed ||
		!strings.Contains(stderr, "interrupted") {
		t.Errorf("status %d, %q", status, stderr)
	}
	if left := Must(os.ReadDir(d.dir)); len(left) != 3 {
		t.Errorf("the folder has %v", left)
	}
}
