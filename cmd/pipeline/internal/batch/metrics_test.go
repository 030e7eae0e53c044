package batch

import (
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"
)

func TestPromtoolTakesTheMetrics(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("there is no promtool on the PATH")
	}
	j := newJob(t, 3)
	j.Links[0].Name, j.Links[0].Settings.Advice.BufferPackets = `Büro "a\b"`, 64
	j.Links = append(j.Links, Link{Name: "without nights"})
	expect(t, j, 3, 0, 0, 0)
	check := exec.CommandContext(t.Context(), "promtool", "check", "metrics")
	check.Stdin = strings.NewReader(read(t, j.Out, "metrics.prom"))
	if faults, err := check.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, faults)
	}
}

func TestTheUnitMayWriteTheManualsMetrics(t *testing.T) {
	documented := regexp.MustCompile(`--metrics (/\S+)`).FindStringSubmatch(read(t, "../../../../docs/nightly.md"))
	if documented == nil ||
		!strings.Contains(read(t, "../../../../configs/batch/bufferfit.service"), "\nReadWritePaths=-"+path.Dir(documented[1])+"\n") {
		t.Errorf("the unit may not write %q", documented)
	}
}
