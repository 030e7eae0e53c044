package main

import (
	"path/filepath"
	"strings"
	"testing"
)

const simulateSample = "simulate ../../samples/transfers.pcap.zst "

func TestSimulateWritesTheArrivalsThatItCounts(t *testing.T) {
	type answer struct {
		Runs      int
		Offered   float64
		Packets   float64
		LossRatio float64 `json:"loss_ratio"`
		Controls  struct{ BBR float64 }
	}
	out := filepath.Join(t.TempDir(), "arrivals.csv")
	stdout, _ := invoke(t, 0, simulateSample+"--rate 50M --buffer 64p --runs 1 --control bbr --json --out "+out)
	simulated := decoded[answer](t, stdout)
	stdout, _ = invoke(t, 0, "replay --as-captured --rate 50M --buffer 64p --json "+out)
	replayed := decoded[answer](t, stdout)
	if simulated.Runs != 1 || simulated.Controls.BBR != 1 || simulated.LossRatio == 0 || replayed.Packets != simulated.Offered ||
		replayed.LossRatio != simulated.LossRatio {
		t.Errorf("simulated %+v, and its arrivals replay as %+v", simulated, replayed)
	}
}

func TestSimulateTellsACaptureFromBehindThePort(t *testing.T) {
	// The sample's packets reach the router at 200 Mb/s.
	for flags, want := range map[string]string{"": "captured behind a port", "--capture-point before": "shows no queue"} {
		stdout, _ := invoke(t, 0, simulateSample+"--captured-rate 200M --rate 400M --buffer 64p --runs 1 "+flags)
		if !strings.Contains(stdout, want) {
			t.Errorf("got %s", stdout)
		}
	}
}

func TestSimulateRefuses(t *testing.T) {
	for flags, cure := range map[string]string{
		"--buffer 64p": "--rate",
		"--rate 50M":   "--buffer",
		"--rate 50M --buffer 64p --captured-buffer 32p": "--captured-rate",
		"--rate 50M --buffer 64p --control vegas":       "cubic, reno, bbr",
		"--rate 50M --buffer 64p --discipline policer":  "counts bytes",
		"--rate 50M --buffer 64p --out arrivals.pcap":   ".csv",
	} {
		if _, stderr := invoke(t, exitUsage, simulateSample+flags); !strings.Contains(stderr, cure) {
			t.Errorf("%s: got %s", flags, stderr)
		}
	}
	text := filepath.Join(t.TempDir(), "plain.txt")
	putFile(t, text, "0.1 100\n0.2 100\n")
	if _, stderr := invoke(t, exitFailed, "simulate --rate 1M --buffer 8p "+text); !strings.Contains(stderr, "no TCP headers") {
		t.Errorf("got %s", stderr)
	}
}
