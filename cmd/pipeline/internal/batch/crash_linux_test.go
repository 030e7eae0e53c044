package batch

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// TestMain is also a batch of its own, for a test to kill or to limit.
func TestMain(m *testing.M) {
	if dir := os.Getenv("BATCH_TEST_DIR"); dir != "" {
		j := jobOn(dir, os.Getenv("BATCH_TEST_OUT"))
		j.Log = slog.New(slog.NewTextHandler(os.Stdout, nil))
		if _, err := j.Run(context.Background()); err != nil {
			fmt.Println(err)
		}
		return
	}
	m.Run()
}

func inChild(t *testing.T, j *Job, command ...string) *exec.Cmd {
	child := exec.CommandContext(t.Context(), command[0], command[1:]...)
	child.Env = append(os.Environ(), "BATCH_TEST_DIR="+j.Dir, "BATCH_TEST_OUT="+j.Out)
	return child
}

func leftovers(j *Job) (found []string) {
	for _, depth := range []string{"", "*/*/", "*/*/*/"} {
		more, _ := filepath.Glob(filepath.Join(j.Out, depth+".partial-*"))
		found = append(found, more...)
	}
	return found
}

func TestAKillLosesNoFinishedResult(t *testing.T) {
	const nights = 60
	j := newJob(t, nights)
	finished, killed := map[string]bool{}, 0
	for round := range 15 {
		child := inChild(t, j, os.Args[0])
		log, err := child.StdoutPipe()
		must(t, errors.Join(err, child.Start()))
		for lines := bufio.NewScanner(log); lines.Scan(); {
			_, name, done := strings.Cut(lines.Text(), "msg=done capture=")
			if name, _, _ = strings.Cut(name, " "); !done || finished[name] {
				t.Errorf("a finished capture was done again, or the run stumbled: %s", lines.Text())
			}
			finished[name] = true
			time.Sleep(time.Duration(round) * 150 * time.Microsecond) // to land in another step each time
			_ = child.Process.Kill()
		}
		if child.Wait() != nil {
			killed++
		}
	}
	s, err := j.Run(t.Context())
	if err != nil || killed == 0 || s.Skipped < len(finished) || s.Done+s.Skipped != nights || len(reports(j)) != nights ||
		leftovers(j) != nil {
		t.Errorf("after %d kills and %d results: got %+v, error %v and the leftovers %v", killed, len(finished), s, err, leftovers(j))
	}
	unharmed := jobOn(j.Dir, t.TempDir())
	if expect(t, unharmed, nights, 0, 0, 0); read(t, j.Out, "nights.csv") != read(t, unharmed.Out, "nights.csv") {
		t.Error("the nights are not those of a run that was left alone")
	}
}

func TestAFullDiskLosesNoFinishedResult(t *testing.T) {
	j := newJob(t, 8)
	// The mount is this thread's alone, and ends with it.
	runtime.LockOSThread()
	if err := syscall.Unshare(syscall.CLONE_NEWNS); err != nil {
		t.Skipf("cannot mount a small disk: %v", err)
	}
	must(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	must(t, syscall.Mount("tmpfs", j.Out, "tmpfs", 0, "size=200k"))
	defer func() { must(t, syscall.Unmount(j.Out, 0)) }()

	s, err := j.Run(t.Context())
	if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "make room") || s.Done == 0 || s.Done == 8 || s.Failed > 0 {
		t.Fatalf("got %+v and error %v", s, err)
	}
	must(t, syscall.Mount("", j.Out, "", syscall.MS_REMOUNT, "size=2m"))
	if expect(t, j, 8-s.Done, s.Done, 0, 0); leftovers(j) != nil {
		t.Errorf("left %v", leftovers(j))
	}
}

// A limit on the size of files takes no root.
func TestAReportThatDoesNotFitLeavesTheOldOne(t *testing.T) {
	j := newJob(t, 2)
	expect(t, j, 2, 0, 0, 0)
	before := read(t, j.Out, "nights.csv")
	put(t, j, "01.pcap", "1 50000")

	log, err := inChild(t, j, "sh", "-c", `ulimit -f 20 && exec "$0"`, os.Args[0]).Output()
	if err != nil || !strings.Contains(string(log), "file too large") || len(reports(j)) != 2 || read(t, j.Out, "nights.csv") != before {
		t.Errorf("got error %v, the reports %v and the log\n%s", err, reports(j), log)
	}
	expect(t, j, 1, 1, 0, 0)
}
