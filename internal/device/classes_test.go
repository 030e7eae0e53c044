package device

import (
	"slices"
	"strings"
	"testing"
)

func wantLine(t *testing.T, all []Settings, id, line string) Settings {
	t.Helper()
	s := all[slices.IndexFunc(all, func(s Settings) bool { return s.ID == id })]
	if text := strings.Join(s.Lines, "\n"); !strings.Contains(text, line) {
		t.Errorf("%s lacks %q:\n%s", id, line, text)
	}
	return s
}

func TestEachClassGetsItsLimit(t *testing.T) {
	all := Classes([]Class{
		{Buffer: ethernet(65, 0, 20e6), Name: "business", Handle: "1:10", Share: 0.75},
		{Buffer: ethernet(0, 153_800, 20e6), Name: "default", Share: 0.25, WasRED: true},
		{Buffer: ethernet(9, 0, 20e6), Name: "a; reboot", Handle: "1:1; reboot", Share: 1},
	})
	wantLine(t, all, "linux", "parent 1:10 pfifo limit 64\n"+`tc qdisc replace dev "$DEV" parent "${CLASS_default:?}" bfifo limit`)
	wantLine(t, all, "ios-xe",
		" class business\n  queue-limit 64 packets\n class class-default\n  no random-detect\n  queue-limit 151400 bytes")
	wantLine(t, all, "junos", "schedulers default buffer-size temporal 242240") // 151,400 bytes at 5 Mb/s
	for _, s := range all {
		if text := strings.Join(s.Lines, "\n") + s.Note; strings.Contains(text, "reboot") {
			t.Errorf("%s has a name as code:\n%s", s.ID, text)
		}
	}
}

func TestAnAlphaIsWrittenAsEachSwitchTakesIt(t *testing.T) {
	quarter := Alphas([]Alpha{{Name: "data", Alpha: 0.25}})
	for id, line := range map[string]string{"sonic": "-a -2", "cumulus": "shared-alpha alpha_1_4",
		"arista": "threshold 1/4", "qfx": "buffer-dynamic-threshold 5"} {
		wantLine(t, quarter, id, line)
	}
	large := Alphas([]Alpha{{Name: "data", Alpha: 32, LossAt: map[float64]float64{8: 0.02}}})
	if fits, cut := wantLine(t, large, "cumulus", "alpha_32"),
		wantLine(t, large, "arista", "threshold 8"); fits.Caution != "" || !strings.Contains(cut.Caution, "loses 2%") {
		t.Errorf("the cautions are %q and %q", fits.Caution, cut.Caution)
	}
}
