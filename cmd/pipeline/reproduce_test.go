package main

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
)

func mentions(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}

func TestARunIsReproduced(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	early, late := smallNight(1, 1500), smallNight(2, 1000)
	putFile(t, "early.txt", early)
	putFile(t, "late.txt", late)
	const flags = " --rate 20M --every 1h --from 0.1s --buffer 2p --fail-if-undersized"
	invoke(t, exitCheck, "run late.txt early.txt --threads 1 --out one"+flags)

	// The defaults that the help states are the ones in force.
	invoke(t, exitCheck,
		fmt.Sprintf("run %s/late.txt %[1]s/early.txt --threads 5 --out many --loss 1e-3 --confidence "+
			"0.9 --senders reacting --max-delay 100ms --classes 3 --method auto", dir)+flags)
	for _, name := range []string{"report.json", "report.html", "model.json"} {
		if one := contentOf(t, "one/"+name); one != contentOf(t, "many/"+name) || strings.Contains(one, dir) {
			t.Errorf("%s depends on the threads or the folder", name)
		}
	}
	for _, name := range []string{"report.json", "model.json"} {
		p := decoded[advise.Result](t, contentOf(t, "one/"+name)).Provenance
		want := advise.Input{Name: "late.txt", Bytes: int64(len(late)), SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte(late)))}
		if len(p.Inputs) != 2 || p.Inputs[0] != want || p.Seed != bufferfit.DefaultSeed || p.Settings["every"] != "1h" ||
			p.Settings["loss"] != "1e-3" || p.Version == "" {
			t.Errorf("%s records %+v", name, p)
		}
	}

	putFile(t, "moved/renamed.txt", late)
	stdout, _ := invoke(t, 0, "reproduce one/report.json early.txt moved/renamed.txt")
	mentions(t, stdout, "Identical")

	putFile(t, "late.txt", late+"1704153700 64\n")
	stdout, _ = invoke(t, exitCheck, "reproduce one/report.json early.txt late.txt")
	if mentions(t, stdout, "late.txt is not among", "late.txt is missing"); strings.Contains(stdout, "early") {
		t.Errorf("the wrong input is blamed:\n%s", stdout)
	}
}

func TestAFitIsReproduced(t *testing.T) {
	sample, _ := filepath.Abs(sampleCapture)
	recipe, _ := filepath.Abs("../../configs/paper.yaml")
	t.Chdir(t.TempDir())
	invoke(t, 0,
		"fit "+sample+" --src 192.0.2.11 --src 192.0.2.12 --to 3s --restarts 2 --iterations 5 --seed 7 --out model.json --config "+recipe)
	text := contentOf(t, "model.json")
	mentions(t, text, `"src": "192.0.2.11/32,192.0.2.12/32"`, `"method": "map"`, `"seed": 7`, `"transition"`)
	stdout, _ := invoke(t, 0, "reproduce model.json "+sample)
	mentions(t, stdout, "Identical")

	putFile(t, "other.json", strings.NewReplacer(`"seed": "7"`, `"seed": "8"`, `"version": "`, `"version": "old `).Replace(text))
	stdout, stderr := invoke(t, exitCheck, "reproduce other.json "+sample)
	mentions(t, stdout+stderr, "Differs", "arrivals.d0[0][0]", "other_version")

	for bad, want := range map[string]string{
		"{}": "does not record", text[:100]: "cannot be read", `{"format": 99}`: "newer release",
		strings.Replace(text, `"seed": "7"`, `"salt": "7"`, 1): `no setting "salt"`,
	} {
		putFile(t, "bad.json", bad)
		_, stderr := invoke(t, exitFailed, "reproduce bad.json "+sample)
		mentions(t, stderr, "bad.json", want)
	}

	invoke(t, 0, "export model.json --out traffic.R")
	mentions(t, contentOf(t, "traffic.R"), `"seed":7`, "D0 <- rbind(", "length_emission")
	invoke(t, exitUsage, "export model.json --out traffic.xls")
}

func TestAnAnonymizedReportIsReproduced(t *testing.T) {
	sample, _ := filepath.Abs(sampleCapture)
	t.Chdir(t.TempDir())
	invoke(t, 0, "run "+sample+" --src 192.0.2.11 --to 3s --rate 300M --anonymize --out out")
	for _, name := range []string{"report.json", "report.html", "model.json"} {
		if text := contentOf(t, "out/"+name); strings.Contains(text, "192.0.2") || strings.Contains(text, "transfers.pcap") {
			t.Errorf("%s gives away a name", name)
		}
	}
	_, stderr := invoke(t, exitUsage, "reproduce out/report.json "+sample)
	mentions(t, stderr, "--src")
	stdout, _ := invoke(t, 0, "reproduce out/model.json --src 192.0.2.11 "+sample)
	mentions(t, stdout, "Identical")
}

func TestAReportOfTheFirstReleaseBlamesTheNewerRule(t *testing.T) {
	stdout, _ := invoke(t, exitCheck, "reproduce --json testdata/report-format1.json "+sampleCapture)
	got := decoded[bufferfit.Reproduction](t, stdout)
	if len(got.Differences) == 0 {
		t.Fatal("the newer rule changes nothing")
	}
	for _, d := range got.Differences {
		if !d.ByNewerRule {
			t.Errorf("%s was %s, and is now %s", d.Key, d.Recorded, d.Now)
		}
	}
	mentions(t, stdout, "newer_rule", "that is why these differ", "recommendation")
}
