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
	"github.com/bufferfit/bufferfit/port"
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
		SHA256: sum, Start: time.Date(2024, 1, int(day), 0, 0, 0, 0, time.UTC), Dated: true, RateBPS: 1e6, Load: 0.5, LossTarget: 1e-3,
		Replay:         advise.Size{Packets: need / 100, Bytes: need},
		Recommendation: advise.Advice{Size: advise.Size{Packets: need / 50, Bytes: 2 * need}, DelayS: 16 * float64(need) / 1e6},
		Verdict:        advise.SetBuffer, Trust: advise.Good,
	}
}

func jobOn(dir, out string) *Job {
	link := Link{Name: "uplink", Patterns: []string{"*"}, RateBPS: 1e6, LossTarget: 1e-3, Settings: map[string]string{"rate": "1M"}, Study: standIn}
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
	j.Links[0].Settings["new-flag"] = ""
	expect(t, j, 0, 4, 0, 0)
	j.Links[0].Settings["margin"] = "3"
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
	j.Links[0].Name, j.Links[0].Buffer = `=a"\<i>`, port.Size{Unit: port.Bytes, N: 100}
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
		if link := row[len(row)-1]; len(read(t, j.Out, link)) != reportBytes || !strings.Contains(page, `href="`+link+`"`) {
			t.Errorf("the page lacks %s", link)
		}
	}
	if metrics := read(t, j.Out, "metrics.prom"); !strings.Contains(metrics, "\n"+`bufferfit_link_undersized{link="=a\"\\<i>"} 1`+"\n") {
		t.Errorf("got\n%s", metrics)
	}
}

func TestStateOfFormat1StaysReadable(t *testing.T) {
	j := newJob(t, 0)
	sample, folder := read(t, "testdata", "state-format1.json"), j.folderFor("01.pcap")
	store := func(text string) { must(t, os.WriteFile(filepath.Join(folder, stateFile), []byte(text), 0o666)) }
	must(t, os.MkdirAll(folder, 0o777))
	store(sample)
	expect(t, j, 0, 0, 0, 0)
	if got := read(t, j.Out, "nights.csv"); got != read(t, "testdata", "nights-format1.csv") {
		t.Errorf("got\n%s", got)
	}
	s, err := readState(folder)
	if must(t, errors.Join(err, s.write(folder))); read(t, folder, stateFile) != sample || s.Settings != j.Links[0].fingerprint() {
		t.Errorf("the state is now written as\n%s\nwith the settings %s", read(t, folder, stateFile), j.Links[0].fingerprint())
	}

	put(t, j, "01.pcap", "1 1001")
	for text, want := range map[string]string{`{"format": 2, "nights": 7}`: "newer release", sample[:50]: "restore it", "{}": "not a state file"} {
		store(text)
		if s := expect(t, j, 0, 0, 1, 0); !strings.Contains(s.Failures[0].Error, want) || read(t, folder, stateFile) != text {
			t.Errorf("%s: got %v", text, s.Failures)
		}
	}
}
