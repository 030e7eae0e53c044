package bufferfit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
)

const sample = "samples/transfers.pcap.zst"

func TestEverySettingReadsItsOwnText(t *testing.T) {
	given := map[string]string{
		"rate": "34310000.37", "load": "70%", "buffer": "1500us", "loss": "0.01%",
		"max-delay": "0.0333", "margin": "1.5", "growth": "50%", "every": "90s",
		"anonymize": "true", "interface": "eth0,1", "dscp": "46", "vlan": "0,10",
		"direction": "out", "src": "10.0.0.0/8,2001:db8::1", "dst": "192.0.2.7",
		"src-mac": "0000.5e00.0101", "dst-mac": "02:00:00:00:00:01", "protocol": "tcp,47", "port": "443", "from": "0", "to": "2024-03-01 08:10",
		"layout": "a.yaml", "captured-layout": "b.yaml", "reverse-rate": "5M", "at-provider": "true", "ecn": "on", "memory-limit": "4MB",
		"brief": "true", "platform": "junos", "device": "xe-0/0/0", "captured-rate": "2.5Gbit/s", "captured-buffer": "64", "control": "bbr",
		"discipline": "red", "burst": "3kB", "red-min": "1KiB", "red-max": "9000", "red-probability": "10%", "red-weight": "0.002",
		"counted-packets": "900", "counted-drops": "9", "counters-before": "a.txt", "counters-after": "b.txt",
		"capture-point": "behind", "access-rate": "1G",
		"confidence": "80%", "senders": "recorded", "filter": "tcp and not port 22", "tunnel": "inner", "record-times": "true",
		"gaps": "true", "as-captured": "true", "framing": "0", "mtu": "9000",
		"one-queue": "true", "keep-duplicates": "true", "max-packets": "1000",
		"method": "mmpp", "classes": "2", "states": "auto", "restarts": "3", "iterations": "9", "tolerance": "0", "seed": "0",
		"length-states": "6", "untuned-lengths": "true", "fit-packets": "5000",
	}
	var first, second Settings
	if err := errors.Join(first.Set(given), second.Set(first.Texts())); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(first, second) || first.Seed() != 0 {
		t.Errorf("%+v came back as %+v", first, second)
	}
	for name, text := range (Settings{}).Texts() {
		if first.Texts()[name] == text {
			t.Errorf("%s is not tried", name)
		}
	}
}

func TestTheLibrarysReportIsReproduced(t *testing.T) {
	result, err := Run(t.Context(), advise.Options{RateBPS: 150e6, Fit: advise.FitOptions{States: 4}}, sample)
	if err != nil {
		t.Fatal(err)
	}
	original := Must(ReadOriginal(bytes.NewReader(Must(json.Marshal(result)))))
	if got := Must(original.Reproduce(t.Context(), sample)); got.Outcome != Identical || result.Provenance.Seed != DefaultSeed {
		t.Errorf("got %+v with seed %d", got, result.Provenance.Seed)
	}
}

func TestNamesAreHiddenWhateverTheWording(t *testing.T) {
	const path = "/srv/acme's core.pcap"
	host := diag.Name{Kind: diag.Address, Text: "192.0.2.1"}
	cause := diag.Errorf("%s%s/%s %s: %w", diag.ForFile(path),
		diag.Name{Kind: diag.Private, Text: `"to the\tlab"`, Key: "1"}, host, host, fs.ErrNotExist)
	got := Settings{Anonymize: true}.namer([]string{"-", path}).renameError(fmt.Errorf("reading %w", cause))
	if got.Error() != "reading capture-21/host-1 host-1: file does not exist" || !errors.Is(got, fs.ErrNotExist) {
		t.Errorf("got %v", got)
	}
}

func TestReadingOnceNeedsTheFileOnlyOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trunk")
	whole, err := os.ReadFile("samples/transfers.pcap.zst")
	if err = errors.Join(err, os.WriteFile(path, whole, 0o666)); err != nil {
		t.Fatal(err)
	}
	var s Settings
	once := ReadingOnce(t.Context())
	all, errAll := s.Load(once, path)
	errSet := s.Set(map[string]string{"src": all.Queues[0].Trace.Packet(0).Flow.Src.String(), "to": "9s"})
	want, errWant := s.Load(t.Context(), path)
	errRemove := os.Remove(path)
	got, err := s.Load(once, path)
	if err = errors.Join(errAll, errSet, errWant, errRemove, err); err != nil {
		t.Fatal(err)
	}
	if a, b := got.Queues[0].Trace, want.Queues[0].Trace; !slices.Equal(a.TimesNS(), b.TimesNS()) || !slices.Equal(a.Lengths(), b.Lengths()) {
		t.Errorf("got %d packets, want %d", a.Len(), b.Len())
	}
}
