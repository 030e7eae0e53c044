package batch

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
)

// formerJob is over a copy of what the first release left, after: --rate 1000000 --loss 5% --max-delay 1s --buffer 64.
func formerJob(t *testing.T) *Job {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	j := jobOn(filepath.Join(dir, "in"), filepath.Join(dir, "out"))
	j.Links[0].Name, j.Links[0].Settings.Advice = "default", advise.Options{RateBPS: 1e6, LossTarget: 0.05, MaxDelayS: 1, BufferPackets: 64}
	return j
}

func TestAnUpgradeRedoesNothing(t *testing.T) {
	for _, margin := range []float64{0, 2} {
		j := formerJob(t)
		j.Links[0].Settings.Advice.Margin = margin
		before := strings.Split(read(t, j.Out, "nights.csv"), "\n")
		for range 2 { // from format 1, and from what the first run made of it
			a := expect(t, j, 0, 1, 0, 0).Advice[0]
			if a.Nights != 1 || len(a.Warnings()) > 0 || (a.Recommendation.Size == advise.Size{Packets: 58, Bytes: 43_042}) != (margin == 2) {
				t.Errorf("got %+v and %+v", a, a.Recommendation)
			}
		}
		after := strings.Split(read(t, j.Out, "nights.csv"), "\n")
		if margin == 2 && !(strings.HasPrefix(after[0], before[0]+",") && strings.HasPrefix(after[1], before[1]+",")) {
			t.Errorf("the table's columns have changed:\n%q\n%q", before, after)
		}
	}
}

func TestANightOfFormat1IsAdvisedAgain(t *testing.T) {
	j := formerJob(t)
	must(t, os.Remove(filepath.Join(j.Dir, "monday.txt")))
	o := &j.Links[0].Settings.Advice
	o.Margin, o.RateBPS = 1, 2e6
	if a := expect(t, j, 0, 0, 0, 0).Advice[0]; a.Nights != 1 || a.Bounded != 0 || a.Recommendation.Bytes >= 21_521 {
		t.Errorf("at twice the rate, got %+v and %+v", a, a.Recommendation)
	}
	must(t, os.Remove(reports(j)[0]))
	o.Margin, o.RateBPS = 3, 1e6
	if a := expect(t, j, 0, 0, 0, 0).Advice[0]; a.Recommendation.Bytes != 3*21_521 || !a.IsUndersized() {
		t.Errorf("from the state alone, got %+v and %+v", a, a.Recommendation)
	}
}

func TestANameThatFormat1MisreadKeepsItsNights(t *testing.T) {
	j := newJob(t, 1)
	j.Links[0].Name = "B\ufffdro"
	expect(t, j, 1, 0, 0, 0)
	j.Dir, j.Links[0].Name = t.TempDir(), "Büro"
	if s := expect(t, j, 0, 0, 0, 0); s.Advice[0].Nights != 1 || len(s.Retired) > 0 {
		t.Errorf("got %+v", s)
	}
}

func TestStatesOfEachFormatStayReadable(t *testing.T) {
	j := newJob(t, 0)
	j.Links[0].Settings.Advice.Margin = 2
	folder := j.folderFor("01.pcap")
	store := func(text string) { must(t, os.WriteFile(filepath.Join(folder, stateFile), []byte(text), 0o666)) }
	must(t, os.MkdirAll(folder, 0o777))
	var sample string
	for _, name := range []string{"state-format1.json", "state-format2.json"} {
		sample = read(t, "testdata", name)
		store(sample)
		if a := expect(t, j, 0, 0, 0, 0).Advice[0]; a.Recommendation.Size != (advise.Size{Packets: 20, Bytes: 2002}) {
			t.Errorf("%s: got %+v", name, a.Recommendation)
		}
	}
	s, err := readState(folder)
	must(t, errors.Join(err, s.write(folder)))
	if read(t, folder, stateFile) != sample || s.Settings != j.Links[0].fingerprint() {
		t.Errorf("the state is now written as\n%s\nwith the settings %s", read(t, folder, stateFile), j.Links[0].fingerprint())
	}

	put(t, j, "01.pcap", "1 1001")
	for text, want := range map[string]string{
		`{"format": 3, "nights": 7}`: "newer release", sample[:50]: "restore it", "{}": "not a state file",
		strings.Replace(sample, "findings", "other", 1): "not a state file",
	} {
		store(text)
		if s := expect(t, j, 0, 0, 1, 0); !strings.Contains(s.Failures[0].Error, want) || read(t, folder, stateFile) != text {
			t.Errorf("%s: got %v", text, s.Failures)
		}
	}
}
