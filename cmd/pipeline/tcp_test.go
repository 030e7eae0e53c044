package main

import (
	"bytes"
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/tcpstudy"
)

func runTCP(t *testing.T, stdin, args string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	status = execute(t.Context(), strings.Fields("tcp "+args), strings.NewReader(stdin), &out, &errs)
	return status, out.String(), errs.String()
}

func tcpJSON(t *testing.T, args string) (result tcpstudy.Result) {
	t.Helper()
	status, stdout, stderr := runTCP(t, "", args+" --json")
	if err := json.Unmarshal([]byte(stdout), &result); status != 0 || err != nil {
		t.Fatalf("%s: status %d, %v\n%s", args, status, err, stderr)
	}
	return result
}

// Table 1 of Garetto and Towsley, but for its last row, which is printed a little low.
func TestTCPGivesThePapersTable(t *testing.T) {
	for load, want := range map[string][3]float64{"0.3": {2.293, 0.997, 0.939},
		"0.6": {8.025, 5.527, 5.122}, "0.8": {21.401, 18.420, 16.979}} {
		mean := tcpJSON(t, "--flow-means 20 --load "+load).MeanQueue
		for i, got := range [3]float64{mean.Batch, mean.Spread, mean.SpreadErlang} {
			if math.Abs(got-want[i]) > 1e-3 {
				t.Errorf("load %s: got %+v, want %v", load, *mean, want)
			}
		}
	}
}

func TestTCPFindsTheSamplesLaw(t *testing.T) {
	got := tcpJSON(t, "../../samples/transfers.pcap.zst --load 0.6")
	if got.Connections != 3042 || len(got.Mixture) != 3 {
		t.Fatalf("%d connections and laws %v", got.Connections, got.Mixture)
	}
	for i, want := range []float64{4, 40, 400} {
		if math.Abs(got.Mixture[i].MeanPackets/want-1) > 0.25 {
			t.Errorf("law %d is %+v, want a mean near %g", i, got.Mixture[i], want)
		}
	}
}

func TestTCPSays(t *testing.T) {
	const law = "--flow-means 20 --load 0.6 "
	for _, c := range []struct {
		args, want string
		status     int
	}{
		{law + "--rate 28M --packet-bytes 1000 --buffer 20ms --delay 10ms", "A buffer of 70 packets (70 kB, 20 ms) loses", 0},
		{law + "--loss-event 0 --single-loss 0% --delayed-acks", "every second packet", 0},
		{"--flow-means 20 --load 0.99 --buffer 2", "[tcp_collapse]", 0},
		{"--flow-means 20 --load 0.9999999999", "[tcp_unsolved]", 0},
		{"../../samples/transfers.pcap.zst --rate 1M", "do not size a buffer from it", 0},
		{"- --load 0.5", "has no TCP headers", exitFailed},
		{"--load 0.5", "name a capture", exitUsage},
		{"--flow-means 20", "give the --load", exitUsage},
		{"--flow-means 20 --load 1", "below 1", exitUsage},
		{"--flow-means 0.5 --load 0.5", "mean 1 is 0.5", exitUsage},
		{law + "--flow-means 100", "one weight for each mean", exitUsage},
		{law + "--flow-weights 0.5", "sum to 0.5", exitUsage},
		{law + "--loss-event 1", "no packet would get through", exitUsage},
		{law + "--window 1", "from 2 to 4096", exitUsage},
		{law + "--delay 5ms", "needs the link's --rate", exitUsage},
	} {
		if status, stdout, stderr := runTCP(t, "0.1 100\n0.2 100\n", c.args); status != c.status || !strings.Contains(stdout+stderr, c.want) {
			t.Errorf("%s: status %d, want %d and %q in:\n%s%s", c.args, status, c.status, c.want, stdout, stderr)
		}
	}
}
