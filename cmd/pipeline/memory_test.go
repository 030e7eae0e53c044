//go:build memory

package main

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
)

// A heapWatch is a log that notes the live heap after each capture.
type heapWatch struct{ liveBytes []uint64 }

func (w *heapWatch) Write(entry []byte) (int, error) {
	if bytes.Contains(entry, []byte("msg=done")) {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // pools take two
		runtime.ReadMemStats(&stats)
		w.liveBytes = append(w.liveBytes, stats.HeapAlloc)
	}
	return len(entry), nil
}

func TestBatchHoldsNothingOfEarlierCaptures(t *testing.T) {
	const nights = 200
	t.Chdir(t.TempDir())
	for day := 1; day <= nights; day++ {
		putFile(t, fmt.Sprintf("in/night-%03d.txt", day), smallNight(day, 1000))
	}
	var w heapWatch
	if status := execute(t.Context(), strings.Fields("batch in --rate 20M --out out"), nil, io.Discard, &w); status != 0 ||
		len(w.liveBytes) != nights {
		t.Fatalf("exit status %d after %d captures", status, len(w.liveBytes))
	}
	early, last := w.liveBytes[9], w.liveBytes[nights-1]
	t.Logf("live heap: %d bytes after 10 captures, %d after %d", early, last, nights)
	if last > early+256<<10 {
		t.Error("the heap grows")
	}
}
