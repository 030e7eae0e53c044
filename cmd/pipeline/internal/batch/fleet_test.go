package batch

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bufferfit/bufferfit/advise"
)

func TestTheWorstAndTheChangedComeFirst(t *testing.T) {
	j := newJob(t, 0)
	j.Links = nil
	for name, need := range map[string]int{"fine": 1000, "short": 60_000, "shorter": 90_000, "slow": 25_000_000, "empty": 0} {
		link := linkWith(advise.Options{BufferBytes: 50_000})
		link.Name, link.Patterns, link.Study = name, []string{name + "-*"}, standIn
		if j.Links = append(j.Links, link); need > 0 {
			put(t, j, name+"-1", fmt.Sprint(1, need))
		}
	}
	order := func(s Summary) (text string) {
		changed, others := s.WorstFirst()
		for _, a := range append(changed, others...) {
			text += strings.TrimSpace(a.Name+" "+a.Change()) + ", "
		}
		return text + s.Overview()
	}
	want := "slow, shorter, short, empty, fine, 5 links: 1 to add capacity, 2 to set the buffer, 1 to capture again, 1 to keep."
	if got := order(expect(t, j, 4, 0, 0, 0)); got != want {
		t.Errorf("got %s", got)
	}
	// 25 MB within 100 s takes 2 Mb/s.
	if metrics := read(t, j.Out, "metrics.prom"); strings.Contains(metrics,
		`recommended_bytes{link="slow"}`) || !strings.Contains(metrics, `rate_bps{link="slow"} 2000000`) {
		t.Errorf("got %s", metrics)
	}
	put(t, j, "fine-2", "2 70000")
	if got := order(expect(t, j, 1, 4, 0, 0)); !strings.HasPrefix(got, "fine was: keep the buffer, slow,") ||
		!strings.HasSuffix(got, "Changed since the last run: 1.") {
		t.Errorf("got %s", got)
	}
	if got := order(expect(t, j, 0, 5, 0, 0)); !strings.HasSuffix(got, "Nothing has changed since the last run.") {
		t.Errorf("got %s", got)
	}
	j.StaleAfter = time.Hour
	if s := expect(t, j, 0, 5, 0, 0); s.Totals.Stale != 4 || s.Totals.Changed != 4 ||
		!strings.Contains(read(t, j.Out, "metrics.prom"), `stale{link="fine"} 1`) {
		t.Errorf("got %+v", s.Totals)
	}
}

func TestLastRunsOfFormat1StayReadable(t *testing.T) {
	j := newJob(t, 1)
	must(t, os.WriteFile(filepath.Join(j.Out, toldFile), []byte(read(t, "testdata/links-format1.json")), 0o666))
	if a := expect(t, j, 1, 0, 0, 0).Advice[0]; a.Was == nil || *a.Was != (Told{advise.Keep, "keep the buffer", true, false}) {
		t.Errorf("got %+v", a.Was)
	}
}
