package main

import (
	_ "embed"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/internal/setting"
)

// settable is a command with flags of every kind, and a sibling with one of its own.
type settable struct {
	cmd           *cobra.Command
	capture       captureFlags
	rateBPS, load float64
	states        int
}

func newSettable(tb testing.TB, args ...string) *settable {
	s := &settable{cmd: &cobra.Command{Use: "size"}}
	s.capture.register(s.cmd)
	s.cmd.Flags().Var(setting.Rate(&s.rateBPS), "rate", "")
	s.cmd.Flags().Var(setting.Factor(&s.load), "load", "")
	s.cmd.Flags().IntVar(&s.states, "states", 4, "")
	root, sibling := &cobra.Command{}, &cobra.Command{Use: "other"}
	sibling.Flags().String("loss", "", "")
	root.AddCommand(s.cmd, sibling)
	if err := s.cmd.ParseFlags(args); err != nil {
		tb.Fatal(err)
	}
	return s
}

//go:embed testdata/settings-format1.yaml
var everyKindOfSetting string

func TestSettingsMeanWhatFlagsDo(t *testing.T) {
	var wide []byte
	for _, r := range "\ufeff" + everyKindOfSetting {
		wide = append(wide, byte(r), byte(r>>8))
	}
	for name, text := range map[string]string{
		"plain":     everyKindOfSetting,
		"Windows":   "\ufeff" + strings.ReplaceAll(everyKindOfSetting, "\n", "\r\n"),
		"UTF-16":    string(wide),
		"code page": "# Gr\xf6\xdfe\n---\n" + everyKindOfSetting,
	} {
		s := newSettable(t)
		err := applySettings(s.cmd, []byte(text))
		if o := s.capture.Capture; err != nil || s.rateBPS != 2.5e9 || s.states != 8 || !o.OneQueue ||
			!slices.Equal(o.Select.VLANs, []uint16{10, 20}) ||
			len(o.Select.Dst) != 2 || len(o.Select.SrcMACs) != 1 || o.Select.From.Date.Minute() != 10 || !s.cmd.Flags().Changed("rate") {
			t.Errorf("%s: got %+v and error %v", name, s, err)
		}
	}
}

func TestFlagsWinOverSettings(t *testing.T) {
	s := newSettable(t, "--load", "0.5", "--vlan", "7", "--one-queue=false")
	err := applySettings(s.cmd, []byte(everyKindOfSetting))
	if o := s.capture.Capture; err != nil || s.rateBPS != 0 || s.load != 0.5 || o.OneQueue ||
		!slices.Equal(o.Select.VLANs, []uint16{7}) || s.states != 8 {
		t.Errorf("got %+v and error %v", s, err)
	}
}

var badSettings = map[string]string{
	"rate: 1G\nraet: 1G":       `line 2: "raet" is not a setting; did you mean rate?`,
	"as_captured: true":        "did you mean as-captured?",
	"loss_target: 1e-3":        "did you mean loss?",
	"VLANs: 7":                 "did you mean vlan?",
	"format: 2\nnovelty: 1":    "newer release",
	"rate: 1G\nrate: 2G":       "already set on line 1",
	"rate: 50 MB/s":            "line 1: rate: \"50 MB/s\" is not a link rate",
	"load: 0,7":                `"0,7" is not a number`,
	"states: many":             `"many" is not a value of type int`,
	"rate:":                    "rate has no value",
	"rate: [1G, 2G]":           "not a list",
	"rate:1G":                  "a space after the colon",
	"rate: 1G\n\tload: 2":      "indent with spaces",
	"\xd4\xc3\xb2\xa1\x02\x00": "not a YAML file",
}

func TestBadSettingsNameTheLineAndTheCure(t *testing.T) {
	for text, want := range badSettings {
		if err := applySettings(newSettable(t).cmd, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTheConfigFlag(t *testing.T) {
	path := filepath.Join(t.TempDir(), "link.yaml")
	if status, _, stderr := runIngest(t, "", "-", "--config", path); status != exitFailed ||
		!strings.Contains(stderr, "link.yaml: no such file") {
		t.Errorf("exit status %d with %s", status, stderr)
	}
	if err := os.WriteFile(path, []byte("framing: 10\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if d := ingestJSON(t, "0.5 60\n", "-", "--config", path); d.Queues[0].Bytes != 70 {
		t.Errorf("got %+v", d.Queues)
	}
}

func TestTheReadySettingsAreValid(t *testing.T) {
	paths, _ := filepath.Glob("../../configs/*.yaml")
	if len(paths) < 2 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return path == branchLayout }) {
		for _, cmd := range new(app).rootCommand().Commands() {
			if err := cmd.ParseFlags(nil); err != nil {
				t.Fatal(err)
			}
			if err := applyConfig(cmd, path); err != nil {
				t.Errorf("%s: %v", cmd.Name(), err)
			}
		}
	}
}

// FuzzSettings also reaches the parser of every capture flag.
func FuzzSettings(f *testing.F) {
	f.Add([]byte(everyKindOfSetting))
	f.Add([]byte("framing: 24\nmtu: 9000\ndirection: in\nprotocol: [tcp, 17]\nto: 5m\ninterface: &a eth0\nport: *a"))
	for text := range badSettings {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		s := newSettable(t, "--rate", "1G")
		if err := applySettings(s.cmd, text); err != nil && strings.ContainsFunc(err.Error(), func(r rune) bool { return r < ' ' }) {
			t.Errorf("the error is %q", err)
		}
		if s.rateBPS != 1e9 || s.load != 0 {
			t.Errorf("a setting won over a flag: %+v", s)
		}
	})
}
