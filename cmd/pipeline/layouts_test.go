package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const branchLayout = "../../configs/branch-layout.yaml"

func layoutFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "layout.yaml")
	putFile(t, path, text)
	return path
}

// Ports that share nothing lose what each would alone.
func TestALayoutReplaysAsItsPortsDo(t *testing.T) {
	type answer struct {
		Dropped float64
		Queues  []struct{ Dropped float64 }
	}
	replayed := func(flags string) answer {
		stdout, _ := invoke(t, 0, "replay --json --src 192.0.2.0/24 "+sampleCapture+" "+flags)
		return decoded[answer](t, stdout)
	}
	both := replayed("--layout " + layoutFile(t, `ports:
  - {name: a, filter: src host 192.0.2.11, rate: 10M, queues: [{buffer: 20p}]}
  - {name: b, filter: src host 192.0.2.12, rate: 5M, queues: [{buffer: 30kB}]}`))
	for i, queue := range []string{"rate: 10M, filter: src host 192.0.2.11, queues: [{buffer: 20p}]",
		"rate: 5M, filter: src host 192.0.2.12, queues: [{buffer: 30kB}]"} {
		if alone := replayed("--layout " + layoutFile(t, "ports: [{"+queue+"}]")); alone.Dropped == 0 || alone.Dropped != both.Queues[i].Dropped {
			t.Errorf("port %d drops %g alone, and %g in the layout", i, alone.Dropped, both.Queues[i].Dropped)
		}
	}
}

func TestReplayRefusesWhatALayoutCannotDo(t *testing.T) {
	for flags, cure := range map[string]string{
		branchLayout + " --loss 1e-3":    "'pipeline run'",
		branchLayout + " --rate 10M,20M": "one rate",
		layoutFile(t, "ports: [{rate: 9M, queues: [{dscp: [ef], buffer: 9p}, {discipline: fq_codel}]}]"): "'pipeline simulate'",
	} {
		if _, stderr := invoke(t, exitUsage, "replay "+sampleCapture+" --layout "+flags); !strings.Contains(stderr, cure) {
			t.Errorf("%s: got %s", flags, stderr)
		}
	}
}

func TestTheSampleLayoutIsAdvisedOnOneScreen(t *testing.T) {
	stdout, _ := invoke(t, 0, "run "+sampleCapture+" --loss 2e-3 --platform ios-xe --layout "+branchLayout)
	if lines := strings.Count(stdout, "\n"); lines > 14 || !strings.Contains(stdout, "class-default") ||
		!strings.Contains(stdout, "business") {
		t.Errorf("%d lines:\n%s", lines, stdout)
	}
}

func TestAReportNeedsNoLayoutFileToBeMadeAgain(t *testing.T) {
	path, out := layoutFile(t, "ports: [{rate: 60M, queues: [{filter: src host 192.0.2.11, buffer: 40p}, {buffer: 40p}]}]"), t.TempDir()
	invoke(t, 0, "run --brief --senders recorded --src 192.0.2.0/24 "+sampleCapture+" --layout "+path+" --out "+out)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	invoke(t, 0, "reproduce "+filepath.Join(out, "report.json")+" "+sampleCapture)
}

func TestAnAnonymizedReportHidesTheLayoutsNames(t *testing.T) {
	path := layoutFile(t,
		"ports: [{name: secretport, rate: 60M, queues: [{name: secretclass, filter: src host 192.0.2.11, buffer: 4p}, {buffer: 40p}]}]")
	out := t.TempDir()
	invoke(t, 0, "run --brief --senders recorded --anonymize "+sampleCapture+" --layout "+path+" --out "+out)
	for _, name := range []string{"report.json", "report.html"} {
		text, err := os.ReadFile(filepath.Join(out, name))
		if err != nil || strings.Contains(string(text), "secret") || strings.Contains(string(text), "192.0.2.") {
			t.Errorf("%s names the device or an address (%v)", name, err)
		}
	}
}

func TestLinesThatRestOnOtherWeightsSaySo(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]bool{"--max-delay 100ms": true, "--max-delay 1s": false} {
		stdout, _ := invoke(t, 0, "run "+sampleCapture+" --platform ios-xe --layout "+branchLayout+" "+flags)
		if strings.Contains(stdout, "Raise the weight") != want || strings.Contains(stdout, "Set the weights too") != want {
			t.Errorf("with %q:\n%s", flags, stdout)
		}
	}
}
