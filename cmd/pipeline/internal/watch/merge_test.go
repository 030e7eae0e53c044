package watch

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/trace"
)

func TestTheMergedCaptureHasDirectionsAndDrops(t *testing.T) {
	tapOf := func(said string, seconds ...int64) *tap {
		file := Must(TempFile())
		t.Cleanup(func() { _ = file.Close() })
		w := pcapgo.NewWriter(file)
		_ = w.WriteFileHeader(snapBytes, layers.LinkTypeEthernet)
		for _, s := range seconds {
			_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(s, 0), CaptureLength: 15, Length: 1000}, make([]byte, 15))
		}
		Must(file.WriteString("a cut record"))
		return &tap{file: file, said: said}
	}
	var merged bytes.Buffer
	sent := Must(merge(&merged, "wan", tapOf("", 2, 5), tapOf("3 packets captured\n7 packets dropped by kernel\n", 1, 3, 4)))
	out := trace.Selection{Direction: Must(trace.ParseDirection("out"))}
	c := Must(ingest.Read(t.Context(), []string{"-"}, ingest.Options{Stdin: &merged, Select: out}))
	if sent != 3 || !slices.Equal(c.Trace.TimesNS(), []int64{1e9, 3e9, 4e9}) || !slices.ContainsFunc(c.Warnings, diag.CaptureDrops.Matches) {
		t.Errorf("got %d, %v and %v", sent, c.Trace.TimesNS(), c.Warnings)
	}
}

func TestViaIsSplitAndNeverExpanded(t *testing.T) {
	got := Must(NewPort("eth0.10", ` ssh -i "my key" -o'A b'=c $HOME;x `)).via
	if want := []string{"ssh", "-i", "my key", "-oA b=c", "$HOME;x"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
