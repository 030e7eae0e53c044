package batch

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
)

const reportBytes = 40_000

// standIn studies a capture that is two numbers: its day, and the bytes that it needs.
func standIn(_ context.Context, path string) (Night, func(string) error, error) {
	text, err := os.ReadFile(path)
	var day, need int64
	if _, scanErr := fmt.Sscan(string(text), &day, &need); err != nil || scanErr != nil {
		return Night{}, nil, errors.New(path + ": it is not a capture")
	}
	return night(digest(string(text)), day, need), func(dir string) error {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return err
		}
		if err := atomicfile.WriteBytes(filepath.Join(dir, "report.html"), make([]byte, reportBytes)); err != nil {
			return err
		}
		return atomicfile.WriteBytes(filepath.Join(dir, "report.json"), text)
	}, nil
}

func night(sum string, day, need int64) Night {
	return Night{
		SHA256: sum, Start: time.Date(2024, 1, int(day), 0, 0, 0, 0, time.UTC), Dated: true, Head: fmt.Sprint(day), Recorded: 1000,
		Load: 0.5, Replay: outlook(need).Need, Trust: advise.Good, Findings: []Finding{{LossTarget: 1e-3, Outlook: outlook(need)}},
	}
}

func jobOn(dir, out string) *Job {
	link := linkWith(advise.Options{})
	link.Name, link.Patterns, link.Study = "uplink", []string{"*"}, standIn
	return &Job{Dir: dir, Out: out, Links: []Link{link}, Log: slog.New(slog.DiscardHandler)}
}

func newJob(t *testing.T, nights int) *Job {
	j := jobOn(t.TempDir(), t.TempDir())
	for day := 1; day <= nights; day++ {
		put(t, j, fmt.Sprintf("%02d.pcap", day), fmt.Sprint(day, 1000+day))
	}
	return j
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(t *testing.T, j *Job, name, content string) {
	t.Helper()
	path := filepath.Join(j.Dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o777))
	must(t, os.WriteFile(path, []byte(content), 0o666))
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

// expect runs the job, and checks the counts of done, skipped, failed and waiting files.
func expect(t *testing.T, j *Job, want ...int) Summary {
	t.Helper()
	s, err := j.Run(t.Context())
	if got := []int{s.Done, s.Skipped, s.Failed, s.Waiting}; err != nil || !slices.Equal(got, want) {
		t.Fatalf("done, skipped, failed and waiting are %v, want %v; error %v, failures %v", got, want, err, s.Failures)
	}
	return s
}

func reports(j *Job) []string {
	found, _ := filepath.Glob(filepath.Join(j.Out, reportsFolder, "*", "*", "report.json"))
	return found
}

func TestOnlyWhatChangedIsStudied(t *testing.T) {
	j := newJob(t, 3)
	j.Out = filepath.Join(j.Dir, "out")
	put(t, j, "README.md", "notes")
	put(t, j, ".04.pcap.a1b2", "rsync's")
	if s := expect(t, j, 3, 0, 0, 0); s.Ignored != 1 {
		t.Errorf("ignored %d", s.Ignored)
	}
	expect(t, j, 0, 3, 0, 0)
	put(t, j, "more/04.pcap", "4 1000")
	put(t, j, "01.pcap", "1 50000")
	expect(t, j, 2, 2, 0, 0)
	j.Links[0].Settings.Advice.Confidence = advise.DefaultConfidence
	expect(t, j, 0, 4, 0, 0)
	j.Links[0].Settings.Advice.Margin = 3
	expect(t, j, 4, 0, 0, 0)
	must(t, os.Remove(reports(j)[0]))
	if s := expect(t, j, 1, 3, 0, 0); s.Advice[0].Nights != 4 || len(reports(j)) != 4 {
		t.Errorf("got %d nights and the reports %v", s.Advice[0].Nights, reports(j))
	}
}

func TestABadCaptureIsRecordedAndTriedLast(t *testing.T) {
	j := newJob(t, 2)
	put(t, j, "00.pcap", "junk")
	if s := expect(t, j, 2, 0, 1, 0); s.Failures[0] != (Failure{"00.pcap", "it is not a capture"}) {
		t.Errorf("got %v", s.Failures)
	}
	for _, text := range []string{read(t, j.folderFor("00.pcap"), stateFile), read(t, j.Out, "index.html")} {
		if !strings.Contains(text, "it is not a capture") {
			t.Errorf("the failure is not in\n%s", text)
		}
	}
	var order []string
	j.Links[0].Study = func(ctx context.Context, path string) (Night, func(string) error, error) {
		order = append(order, filepath.Base(path))
		return standIn(ctx, path)
	}
	put(t, j, "02.pcap", "spoilt")
	if s := expect(t, j, 0, 1, 2, 0); s.Advice[0].Nights != 2 || !slices.Equal(order, []string{"02.pcap", "00.pcap"}) {
		t.Errorf("got %d nights, in the order %v", s.Advice[0].Nights, order)
	}
}

func TestAFileThatIsBeingWrittenIsLeft(t *testing.T) {
	j := newJob(t, 1)
	j.Settle = time.Hour
	expect(t, j, 0, 0, 0, 1)

	j.Settle = 0
	j.Links[0].Study = func(ctx context.Context, path string) (Night, func(string) error, error) {
		defer put(t, j, "01.pcap", "1 100000")
		return standIn(ctx, path)
	}
	expect(t, j, 0, 0, 0, 1)

	j.Links[0].Study = standIn
	if runtime.GOOS == "linux" {
		writer, err := os.OpenFile(filepath.Join(j.Dir, "01.pcap"), os.O_WRONLY, 0)
		must(t, err)
		expect(t, j, 0, 0, 0, 1)
		must(t, writer.Close())
	}
	expect(t, j, 1, 0, 0, 0)
}

func TestTwoRunsStudyEachCaptureOnce(t *testing.T) {
	const nights = 12
	j := newJob(t, nights)
	var studied, done atomic.Int64
	bothAtWork := make(chan struct{})
	j.Links[0].Study = func(ctx context.Context, path string) (Night, func(string) error, error) {
		if studied.Add(1) == 2 {
			close(bothAtWork)
		}
		<-bothAtWork
		return standIn(ctx, path)
	}
	var runs sync.WaitGroup
	for range 2 {
		runs.Go(func() {
			s, err := j.Run(t.Context())
			if done.Add(int64(s.Done)); err != nil || s.Done+s.Skipped != nights || s.Advice[0].Nights != nights {
				t.Errorf("got %+v and error %v", s, err)
			}
		})
	}
	if runs.Wait(); studied.Load() != nights || done.Load() != nights {
		t.Errorf("%d captures were studied %d times, and done %d times", nights, studied.Load(), done.Load())
	}
}

func TestShardsAddUpToOneRun(t *testing.T) {
	whole := newJob(t, 20)
	expect(t, whole, 20, 0, 0, 0)
	out := t.TempDir()
	var shards sync.WaitGroup
	for i := range 3 {
		shards.Go(func() {
			j := jobOn(whole.Dir, out)
			j.Shard = Shard{i, 3}
			if s, err := j.Run(t.Context()); err != nil || s.Done == 0 || s.Skipped > 0 || len(s.Advice) > 0 {
				t.Errorf("shard %d: got %+v and error %v", i, s, err)
			}
		})
	}
	shards.Wait()
	expect(t, jobOn(whole.Dir, out), 0, 20, 0, 0)
	for _, name := range []string{"nights.csv", "index.html"} {
		if read(t, out, name) != read(t, whole.Out, name) {
			t.Errorf("%s differs", name)
		}
	}
}

func TestNightsOutliveTheirCaptures(t *testing.T) {
	j := newJob(t, 0)
	j.Links[0].Settings.Advice.Margin = 2
	for day, need := range []int{90_000, 1000, 200} {
		put(t, j, "tonight.pcap", fmt.Sprint(day+1, need))
		expect(t, j, 1, 0, 0, 0)
	}
	must(t, os.Rename(filepath.Join(j.Dir, "tonight.pcap"), filepath.Join(j.Dir, "kept.pcap")))
	if a := expect(t, j, 1, 0, 0, 0).Advice[0]; a.Nights != 3 || a.Recommendation.Bytes != 180_000 || len(reports(j)) != 4 {
		t.Errorf("got %+v", a)
	}
}

func TestNamesStayText(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows allows no such names")
	}
	j := newJob(t, 0)
	j.Links[0].Name, j.Links[0].Settings.Advice.BufferBytes = `=a"\<i>`, 100
	for day, name := range []string{"=1+1,<script>.pcap", "two\nlines\x1b\xff.pcap", strings.Repeat("é", 120)} {
		put(t, j, name, fmt.Sprint(day+1, 1000))
	}
	expect(t, j, 3, 0, 0, 0)
	rows, err := csv.NewReader(strings.NewReader(read(t, j.Out, "nights.csv"))).ReadAll()
	if err != nil || rows[1][1] != `'=a"\<i>` || rows[1][3] != "'=1+1,<script>.pcap" || rows[2][3] != `"two\nlines\x1b\xff.pcap"` {
		t.Errorf("got %q and error %v", rows, err)
	}
	page := read(t, j.Out, "index.html")
	if strings.Contains(page, "<script") || strings.Contains(page, "<i>") {
		t.Errorf("a name became markup:\n%s", page)
	}
	for _, row := range rows[1:] {
		if link := row[slices.Index(rows[0], "report")]; len(read(t, j.Out, link)) != reportBytes || !strings.Contains(page, `href="`+link+`"`) {
			t.Errorf("the page lacks %s", link)
		}
	}
	if metrics := read(t, j.Out, "metrics.prom"); !strings.Contains(metrics, "\n"+`bufferfit_link_undersized{link="=a\"\\<i>"} 1`+"\n") {
		t.Errorf("got\n%s", metrics)
	}
}

func TestACutCopyLeavesTheWholeNight(t *testing.T) {
	for _, dated := range []bool{true, false} {
		j, packets := newJob(t, 0), 1000
		j.Links[0].Settings.Advice.Margin = 1
		j.Links[0].Study = func(ctx context.Context, path string) (Night, func(string) error, error) {
			n, save, err := standIn(ctx, path)
			n.Dated, n.Recorded = dated, packets
			return n, save, err
		}
		put(t, j, "whole.pcap", "1 90000")
		expect(t, j, 1, 0, 0, 0)
		packets = 200
		put(t, j, "whole.pcap", "1 300")
		put(t, j, "a copy.pcap", "1 400")
		s := expect(t, j, 1, 0, 1, 0)
		if a := s.Advice[0]; a.Nights != 1 || a.Recommendation.Bytes != 90_000 || s.Failures[0] != (Failure{"whole.pcap", errCut.Error()}) {
			t.Errorf("got %+v and %+v", s, a.Recommendation)
		}
	}
}

func TestAFileThatCannotAnswerLeavesItsEarlierNight(t *testing.T) {
	for _, dated := range []bool{true, false} {
		j, packets := newJob(t, 0), 1000
		j.Links[0].Settings.Advice.Margin, j.Links[0].Settings.Advice.BufferBytes = 1, 100_000
		j.Links[0].Study = func(ctx context.Context, path string) (Night, func(string) error, error) {
			n, save, err := standIn(ctx, path)
			n.Dated, n.Recorded, n.Findings[0].Blind = dated, packets, packets > 1000
			return n, save, err
		}
		put(t, j, "latest.pcap", "1 90000")
		expect(t, j, 1, 0, 0, 0)
		packets = 2000
		put(t, j, "latest.pcap", "1 300")
		if a := expect(t, j, 1, 0, 0, 0).Advice[0]; a.Action != advise.CaptureAgain || a.Nights != 1 || a.Recommendation.Bytes != 90_000 ||
			a.Undersized != nil {
			t.Errorf("got %+v and %+v", a, a.Recommendation)
		}
	}
}

func TestAnAccentMayBeSpeltEitherWay(t *testing.T) {
	j := newJob(t, 0)
	j.Links[0].Name, j.Links[0].Patterns = "Bu\u0308ro", []string{"b\u00fcro-*"}
	put(t, j, "bu\u0308ro-1.pcap", "1 1000")
	expect(t, j, 1, 0, 0, 0)
	j.Dir, j.Links[0].Name = t.TempDir(), "B\u00fcro"
	if s := expect(t, j, 0, 0, 0, 0); s.Advice[0].Nights != 1 || len(s.Retired) > 0 {
		t.Errorf("got %+v", s)
	}
}

func TestAnonymizeRefusesAnOutputWithNames(t *testing.T) {
	for _, name := range []string{"secret.pcap", "capture"} {
		j := newJob(t, 0)
		put(t, j, name, "1 1000")
		expect(t, j, 1, 0, 0, 0)
		j.Anonymize = true
		if _, err := j.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "new folder") {
			t.Errorf("%s: got the error %v", name, err)
		}
		j.Out = t.TempDir()
		expect(t, j, 1, 0, 0, 0)
		expect(t, j, 0, 1, 0, 0)
	}
}
