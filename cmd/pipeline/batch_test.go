package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
)

func TestBatchFromCapturesToAdvice(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "in/secret-1.txt", smallNight(1, 1000))
	putFile(t, "in/secret-2.txt", "no capture")
	putFile(t, "in/stray.txt", "of no link")
	putFile(t, "links.yaml", "links:\n  - name: uplink\n    files: secret-*\n    rate: 20M\n    buffer: 2p\n")
	const line = "batch in --links links.yaml --load 0.5 --loss 1% --out out --settle 0 --json --log-json --anonymize --fail-if-undersized"

	stdout, stderr := invoke(t, exitFailed, line)
	r := decoded[batchResult](t, stdout)
	if r.Done != 1 || r.Failed != 1 || r.Ignored != 1 || !r.Advice[0].IsUndersized() {
		t.Fatalf("got %s", stdout)
	}
	for entry := range strings.Lines(stderr) {
		if decoded[map[string]any](t, entry)["level"] == nil {
			t.Errorf("the log has %s", entry)
		}
	}
	reports, _ := filepath.Glob("out/reports/*/*/report.json")
	result, err := readReport(reports[0])
	if err != nil || result.RateBPS != 20e6 || result.LossTarget != 0.01 || result.Recommendation.Advice != *r.Advice[0].Recommendation {
		t.Errorf("the report is not the link's: %v", err)
	}
	written := stdout + stderr
	for _, pattern := range []string{"out/*.*", "out/reports/*/*.*", "out/reports/*/*/*"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			written += path + contentOf(t, path)
		}
	}
	if mentions(t, written, ",uplink,2024-01-01T00:00:00Z,"); strings.Contains(written, "secret-") {
		t.Error("--anonymize lets a file's name through")
	}

	// A file that was only touched has not changed.
	if os.Remove("in/secret-2.txt") != nil || os.Chtimes("in/secret-1.txt", time.Time{}, time.Unix(1e9, 0)) != nil {
		t.Fatal("cannot change the captures")
	}
	stdout, _ = invoke(t, exitCheck, line)
	if r := decoded[batchResult](t, stdout); r.Done != 0 || r.Skipped != 1 || r.Failed != 0 {
		t.Errorf("got %s", stdout)
	}

	// With the capture gone, other settings get the answer that the capture gave to the same question.
	if err := os.Remove("in/secret-1.txt"); err != nil {
		t.Fatal(err)
	}
	stdout, _ = invoke(t, exitCheck, strings.Replace(line, "1%", "1e-3", 1))
	rarer := result.WhatIf[slices.IndexFunc(result.WhatIf, func(w advise.WhatIf) bool { return w.LossTarget == 1e-3 })]
	if a := decoded[batchResult](t, stdout).Advice[0]; a.Nights != 1 || *a.Recommendation != rarer.Recommendation {
		t.Errorf("got %s, want %+v", stdout, rarer.Recommendation)
	}
}

func TestBatchRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "in/night.txt", "")
	putFile(t, "empty/.keep", "")
	for _, c := range []struct {
		line   string
		status int
		want   string
	}{
		{"in --out out", exitUsage, "--rate"},
		{"in --rate 1G", exitUsage, "--out"},
		{"in --rate 1G --out out --shard 9/8", exitUsage, "3/8"},
		{"in --rate 1G --out out --fail-if-undersized", exitUsage, "--buffer"},
		{"empty --rate 1G --out out --buffer 9p --fail-if-undersized", exitCheck, "there is no night"},
		{"gone --rate 1G --out out", exitFailed, "gone: "},
		{"in/night.txt --rate 1G --out out", exitFailed, "pipeline run"},
		{"in --rate 1G --out in", exitFailed, "another folder"},
		{"in --links gone.yaml --out out", exitFailed, "gone.yaml: "},
	} {
		_, stderr := invoke(t, c.status, "batch "+c.line)
		mentions(t, stderr, c.want)
	}
}

func TestLinksFiles(t *testing.T) {
	var common bufferfit.Settings
	if _, _, err := readLinks("../../configs/batch/links.yaml", common); err != nil {
		t.Error(err)
	}
	links, _, err := readLinks("testdata/links-format1.yaml", common)
	if err != nil || len(links) != 2 || links[0].Settings.Advice.LossTarget != 1e-4 || links[1].Settings.Advice.RateBPS != 50e6 ||
		len(links[1].Patterns) != 2 || links[1].Settings.Texts()["vlan"] != "20" {
		t.Errorf("got %+v and error %v", links, err)
	}
	legacy := filepath.Join(t.TempDir(), "links.yaml")
	putFile(t, legacy, "links:\n- {name: B\xfcro \x80 Süd, files: a*, rate: 1G}\n")
	if links, warnings, err := readLinks(legacy, common); err != nil || links[0].Name != "Büro € Süd" || len(warnings) != 1 {
		t.Errorf("got %+v, %v and error %v", links, warnings, err)
	}
	const link = "links:\n- name: a\n  files: a*\n  rate: 1G\n"
	for text, want := range map[string]string{
		"":                                      "no link",
		"format: 2\n" + link:                    "line 1: the file is in format",
		"rate: 1G\n":                            "line 1: write 'links:'",
		"links: [a]":                            "line 1: start each link",
		link + "  bufer: 5ms":                   `line 5: "bufer" is not a link's setting; did you mean buffer?`,
		link + "  name: b":                      "line 5: name is already set",
		link + "  loss: 7":                      "line 5: loss: ",
		link + "  load: 0.5":                    "line 2: a rate (--rate) and a load (--load)",
		link + "- {name: b, rate: 1G}":          "line 5: a link needs",
		link + "- {name: b, files: b}":          "line 5: give the link's --rate",
		link + "- {name: b, files: '[b'}":       `line 5: "[b" is not a pattern`,
		link + "- {name: a, files: b, load: 1}": "line 5: there is a link a already",
	} {
		if _, err := parseLinks([]byte(text), common); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestBatchOfAStaleLinkFailsTheCheck(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "in/night.txt", smallNight(1, 1000))
	const line = "batch in --rate 20M --buffer 99p --loss 1% --brief --out out --settle 0 --fail-if-undersized"
	_, stderr := invoke(t, exitCheck, line)
	mentions(t, stderr, "[link_stale]", "the captures have stopped")
	invoke(t, 0, line+" --stale-after 0")
}

// The second link has a layout, whose advice must be that of run, and must stand when the layout takes it and the capture is gone.
func TestBatchOfATrunk(t *testing.T) {
	sample := contentOf(t, sampleCapture)
	t.Chdir(t.TempDir())
	putFile(t, "in/trunk.pcap.zst", sample)
	const classes = "ports: [{rate: 50M, queues: [{name: dns, filter: " +
		"port 53, priority: true, buffer: 9p}, {name: rest, buffer: 20p, handle: '1:20'}]}]"
	putFile(t, "classes.yaml", classes)
	putFile(t, "links.yaml", "links:\n- {name: a, files: '*', shared: true, rate: 60M, buffer: 9p, protocol: tcp, to: 9s, device: eth7}\n"+
		"- {name: b, files: '*', layout: classes.yaml}\n- {name: c, files: '*', rate: 1G}")
	const common = " --senders recorded --brief --loss 1% --max-delay 1s --json"
	const line = "batch in --links links.yaml --out out --settle 0" + common
	stdout, _ := invoke(t, 0, line)
	links := decoded[batchResult](t, stdout).Advice
	for i, flags := range []string{"--rate 60M --buffer 9p --protocol tcp --to 9s", "--layout classes.yaml"} {
		own, _ := invoke(t, 0, "run in/trunk.pcap.zst "+flags+common)
		if r := decoded[advise.Result](t, own); links[i].Action != advise.Resize || *links[i].Recommendation != r.Recommendation.Advice {
			t.Fatalf("%s: got %s, want %+v", flags, stdout, r.Recommendation)
		}
	}
	size := links[1].Limits[0].Size
	mentions(t, strings.Join(links[0].Lines.Lines, "\n"), "replace dev eth7 root")
	mentions(t, strings.Join(links[1].Lines.Lines, "\n"), "parent 1:20")
	if links[2].Nights != 0 {
		t.Error("a link that is not shared passed its capture on")
	}
	putFile(t, "classes.yaml", strings.Replace(classes, "20p", size, 1))
	if err := os.Remove("in/trunk.pcap.zst"); err != nil {
		t.Fatal(err)
	}
	if stdout, _ = invoke(t, 0, line); decoded[batchResult](t, stdout).Advice[1].Action != advise.Keep {
		t.Errorf("with %s, got %s", size, stdout)
	}
}
