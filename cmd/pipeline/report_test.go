package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/papers"
)

const sampleReport = "../../report/testdata/format1.json"

// expectExit returns stdout and then stderr.
func expectExit(t *testing.T, status int, args ...string) string {
	t.Helper()
	var out, errs strings.Builder
	if got := execute(t.Context(), args, strings.NewReader(""), &out, &errs); got != status {
		t.Fatalf("%v: exit status %d, want %d\n%s", args, got, status, &errs)
	}
	return out.String() + errs.String()
}

func contentOf(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// cutSample writes the start of the sample, which ends inside a packet.
func cutSample(t *testing.T, name string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(contentOf(t, sampleCapture)[:120_000]), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func runQuickly(t *testing.T, capture, out string, flags ...string) string {
	t.Helper()
	return expectExit(t, 0, append([]string{"run", capture, "--out", out, "--rate", "150M",
		"--method", "map", "--states", "2", "--restarts", "1", "--iterations", "5"}, flags...)...)
}

func TestRunAndReportGiveTheSameFiles(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	one, four := t.TempDir(), t.TempDir()
	capture := cutSample(t, "night.pcap.zst")
	runQuickly(t, capture, one, "--threads", "1")
	runQuickly(t, cutSample(t, "night.pcap.zst"), four, "--threads", "4")
	if err := os.Remove(filepath.Join(four, "report.html")); err != nil {
		t.Fatal(err)
	}
	expectExit(t, 0, "report", filepath.Join(four, "report.json"))
	for _, name := range []string{"report.json", "report.html", "model.json"} {
		if contentOf(t, one, name) != contentOf(t, four, name) {
			t.Errorf("%s differs", name)
		}
	}
	if !strings.Contains(contentOf(t, one, "report.html"), "<li>night.pcap.zst: ") {
		t.Error("the page does not warn of the cut")
	}

	t.Run("Wireshark finds the burst", func(t *testing.T) {
		if _, err := exec.LookPath("tshark"); err != nil {
			t.Skip("there is no tshark on the PATH")
		}
		result, err := readReport(filepath.Join(one, "report.json"))
		if err != nil {
			t.Fatal(err)
		}
		burst, got, want := result.Traffic.Bursts[0], 0.0, 0.0
		lengths, err := exec.CommandContext(t.Context(), "tshark", "-n", "-r", sampleCapture,
			"-c", "15000", "-Y", burst.Filter, "-T", "fields", "-e", "frame.len").Output()
		for length := range strings.FieldsSeq(string(lengths)) {
			n, _ := strconv.Atoi(length)
			got += float64(n + result.Queue.Framing.OverheadBytes)
		}
		for _, sender := range burst.Senders {
			want += sender.Share * float64(burst.Bytes)
		}
		if err != nil || want == 0 || math.Abs(got-want) > 0.5 {
			t.Errorf("%s selects %g bytes, want %g (%v)", burst.Filter, got, want, err)
		}
	})
}

func TestAnonymizeLeavesNoName(t *testing.T) {
	capture, out := cutSample(t, "secret site.pcap.zst"), filepath.Join(t.TempDir(), "secret")
	all := runQuickly(t, capture, out, "--anonymize")
	all += contentOf(t, out, "report.json") + contentOf(t, out, "report.html") + contentOf(t, out, "model.json")
	all += expectExit(t, exitFailed, "run", capture+".missing", "--anonymize", "--out", out)
	all += expectExit(t, exitFailed, "run", capture, "--anonymize", "--out", out, "--src", "203.0.113.9")
	all += expectExit(t, exitFailed, "run", capture, "--anonymize", "--out", filepath.Join(capture, "below"))
	if found := regexp.MustCompile(`.{0,40}(secret|192\.0\.2\.\d|198\.51\.100|203\.0\.113|02:00:00:00).{0,40}`).FindAllString(all,
		5); found != nil {
		t.Errorf("found %q", found)
	}
	for _, want := range []string{"capture-1: ", "Sent by host-", "Traffic from host-1", "frame.time_epoch"} {
		if !strings.Contains(all, want) {
			t.Errorf("%q is missing", want)
		}
	}
}

func TestRunChecksItsFolderFirst(t *testing.T) {
	input := cutSample(t, "model.json")
	if got := expectExit(t, exitUsage, "run", input, "--out", filepath.Dir(input)); !strings.Contains(got, "is also an input") {
		t.Errorf("got %s", got)
	}
	if got := expectExit(t, exitFailed, "run", "missing.pcap", "--out",
		filepath.Join(input, "below")); !strings.Contains(got, "cannot write in") {
		t.Errorf("got %s", got)
	}
	dir := t.TempDir()
	expectExit(t, exitFailed, "run", "missing.pcap", "--out", filepath.Join(dir, "new"))
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("a failed run left %v", left)
	}
}

func TestReportGivesPlotsAndLines(t *testing.T) {
	dir := t.TempDir()
	expectExit(t, 0, "report", sampleReport, "--plots", dir)
	if files, _ := os.ReadDir(dir); len(files) != 3*14 ||
		!strings.HasPrefix(contentOf(t, dir, "loss-by-bytes.csv"), "series,Buffer (bytes),Packets dropped (share)\nCapture,1538,") {
		t.Errorf("got %v", files)
	}
	for _, c := range []struct {
		status     int
		args, want string
	}{
		{0, sampleReport + " --lines ios --buffer 64p", "interface INTERFACE\n hold-queue 63 out\n"},
		{0, sampleReport + " --lines junos --buffer 5s --json", `"code": "platform_limit"`},
		{exitUsage, sampleReport + " --lines ios --buffer 5ms", "give one of linux, ios-xr, junos"},
		{0, sampleReport + " --lines linux --device eth1", "save them first"},
		{0, sampleReport + " --lines linux --device eth1 --discipline fq_codel --leaf", `tc qdisc replace dev eth1 parent "$CLASS" fq_codel`},
		{exitUsage, sampleReport + " --lines linux --device eth1;", "is not a port's name"},
		{exitUsage, sampleReport + " --lines ns-3 --leaf", "leave out --leaf"},
		{exitFailed, sampleReport + " --lines linux --discipline policer", "its burst (--buffer)"},
		{exitUsage, sampleReport + " --buffer 5ms", "--buffer is the size for --lines"},
		{exitUsage, sampleReport + " --out " + sampleReport, "is also an input"},
		{exitFailed, "missing.json", "missing.json: no such file"},
		{exitFailed, sampleCapture, "transfers.pcap.zst: this is not a report"},
	} {
		if got := expectExit(t, c.status, strings.Fields("report "+c.args)...); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s", c.args, got)
		}
	}
}

func TestPapersFailsOnADifference(t *testing.T) {
	var out bytes.Buffer
	a := &app{stdout: &out, stderr: io.Discard, json: true}
	rows := []papers.Row{{Source: "near", Difference: -0.01, Expected: 0.02}}
	if err := a.printPapers(rows); err != nil || !json.Valid(out.Bytes()) || !strings.Contains(out.String(), `"source": "near"`) {
		t.Errorf("got %v and %s", err, &out)
	}
	for _, difference := range []float64{-0.03, math.NaN()} {
		a.json = false
		if _, failed := errors.AsType[checkError](a.printPapers(append(rows, papers.Row{Difference: difference, Expected: 0.02}))); !failed {
			t.Errorf("a difference of %g passes", difference)
		}
	}
}

func TestEveryCommandHasExamplesAndCompletion(t *testing.T) {
	for _, cmd := range new(app).rootCommand().Commands() {
		if !strings.Contains(cmd.Example, "pipeline "+cmd.Name()) {
			t.Errorf("%s has no example", cmd.Name())
		}
	}
	if got := expectExit(t, 0, "completion", "bash"); !strings.Contains(got, "__start_pipeline") {
		t.Errorf("got %.200s", got)
	}
	if got := expectExit(t, 0, "__complete", "report", "--lines", ""); !strings.Contains(got, "\nios-xr\n") {
		t.Errorf("got %s", got)
	}
}
