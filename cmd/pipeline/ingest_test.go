package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const sampleCapture = "../../samples/transfers.pcap.zst"

func runIngest(t *testing.T, stdin string, args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = execute(t.Context(), append([]string{"ingest"}, args...), strings.NewReader(stdin), &out, &errs)
	return status, out.String(), errs.String()
}

func ingestJSON(t *testing.T, stdin string, args ...string) (d description) {
	t.Helper()
	status, stdout, stderr := runIngest(t, stdin, append(args, "--json")...)
	if err := json.Unmarshal([]byte(stdout), &d); status != 0 || err != nil {
		t.Fatalf("%v: exit status %d, %v\n%s", args, status, err, stderr)
	}
	return d
}

// The figures are tshark's.
func TestIngestDescribesTheSample(t *testing.T) {
	d := ingestJSON(t, "", sampleCapture)
	if d.Packets != 150792 || d.Bytes != 113442269 || d.TCPPackets != d.Packets || d.DurationS != 60.050802 || len(d.Warnings) > 0 {
		t.Errorf("got %+v", d)
	}
	if len(d.Transports) != 1 || d.Transports[0].Name != "TCP" || d.Transports[0].Share != 1 {
		t.Errorf("got transports %+v", d.Transports)
	}
	if len(d.Queues) != 2 || d.Queues[0].Packets != 83_700 || d.Queues[0].Bytes != d.Parts[0].Bytes+24*83_700 {
		t.Fatalf("got queues %+v", d.Queues)
	}
	for _, part := range d.Parts {
		if got := ingestJSON(t, "", append(strings.Fields(part.Flag), sampleCapture)...); got.Packets != part.Packets || len(got.Queues) != 1 {
			t.Errorf("%s selects %d packets in %d queues, and is listed with %d", part.Flag, got.Packets, len(got.Queues), part.Packets)
		}
	}
}

func TestIngestWritesTheSelectedPackets(t *testing.T) {
	selection := []string{sampleCapture, "--to", "2s", "--src", "192.0.2.11,192.0.2.12",
		"--src", "192.0.2.13", "--protocol", "tcp", "--port", "5001"}
	for _, name := range []string{"part.arrow", "part.CSV"} {
		out := filepath.Join(t.TempDir(), name)
		want, got := ingestJSON(t, "", append(selection, "--out", out)...), ingestJSON(t, "", out)
		if got.Packets != want.Packets || got.Bytes != want.Bytes || got.DurationS != want.DurationS || got.TCPPackets != want.Packets ||
			want.DurationS > 2 {
			t.Errorf("%s holds %+v, want %+v", name, got, want)
		}
		if status, _, stderr := runIngest(t, "", out, "--out", out); status != exitUsage {
			t.Errorf("the input was not guarded: exit status %d, %s", status, stderr)
		}
	}
}

func TestIngestNamesTheBusiestWindow(t *testing.T) {
	const text = "100 1000\n130 1000\n161 1000\n170 1500\n175 9000\n290 2000\n"
	d := ingestJSON(t, text, "-", "--every", "1m", "--max-packets", "9")
	if d.Packets != 6 || d.Bytes != 15_500 || d.DurationS != 190 || len(d.Windows) != 3 || d.BusiestWindow.OffsetS != 60 ||
		len(d.Warnings) != 1 {
		t.Errorf("got %+v", d)
	}
	if _, stdout, _ := runIngest(t, text, "-", "--every", "1m"); !strings.Contains(stdout, "--from 60s --to 120s") {
		t.Errorf("got %s", stdout)
	}
	if d := ingestJSON(t, text, "-", "--every", "1m", "--from", "2m"); d.Packets != 1 || d.BusiestWindow.OffsetS != 180 {
		t.Errorf("got %+v", d)
	}
}

func TestIngestOfOnePacketHasNoRate(t *testing.T) {
	_, stdout, _ := runIngest(t, "1.5 60\n", "-", "--json")
	for _, want := range []string{`"packets": 1,`, `"rate_bps": null`, `"parts": []`, `"warnings": []`} {
		if !strings.Contains(stdout, want) {
			t.Errorf("%s lacks %s", stdout, want)
		}
	}
}

func TestIngestRefusals(t *testing.T) {
	folder := t.TempDir()
	for args, want := range map[string]struct {
		status int
		words  string
	}{
		"":                                   {exitUsage, "name a capture"},
		"- --vlan 5000":                      {exitUsage, "from 0 to 4095"},
		"- --src 10.0.0":                     {exitUsage, "10.0.0.0/8"},
		"- --from yesterday":                 {exitUsage, "not a moment"},
		"- --framing sdh":                    {exitUsage, "not a framing"},
		"- --every 1ns":                      {exitUsage, "not a window"},
		"- --as-captured --framing ethernet": {exitUsage, "--as-captured"},
		"- --out x.parquet":                  {exitUsage, ".arrow or .csv"},
		"- --out x.csv --every 1s":           {exitUsage, "--every"},
		"absent.pcap":                        {exitFailed, "absent.pcap: file does not exist"},
		"- --vlan 7 --out FOLDER/x.csv":      {exitFailed, "stdin: no packet is selected of 2"},
		"- --vlan 7 --every 1s":              {exitFailed, "in any window"},
		"- --out FOLDER/absent/x.csv":        {exitFailed, "its folder does not exist"},
	} {
		status, stdout, stderr := runIngest(t, "0.5 60\n1.5 60\n", strings.Fields(strings.ReplaceAll(args, "FOLDER", folder))...)
		if status != want.status || stdout != "" || !strings.Contains(stderr, want.words) {
			t.Errorf("%q: exit status %d with %q, want %d with %q", args, status, stderr, want.status, want.words)
		}
	}
	if left, _ := os.ReadDir(folder); len(left) > 0 {
		t.Errorf("failures left %v", left)
	}
}
