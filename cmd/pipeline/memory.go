package main

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// collector holds back the first collection, unless the user has set the collector's pace. Starting
// and reading make next to no garbage, and each collection scans 5 MB of gopacket's tables.
var collector = struct {
	sync.Mutex
	postponed bool
	// percent is the pace from the first collection on.
	percent int
}{percent: 100}

func init() {
	const firstHeapBytes, off = 32 << 20, -1
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	collector.postponed = true
	debug.SetGCPercent(off)
	debug.SetMemoryLimit(firstHeapBytes)
	runtime.AddCleanup(new([64]byte), func(struct{}) {
		collector.Lock()
		defer collector.Unlock()
		collector.postponed = false
		debug.SetMemoryLimit(math.MaxInt64)
		debug.SetGCPercent(collector.percent)
	}, struct{}{})
}

// postponeCollection lets the heap grow to that of a million packets before the first collection.
func postponeCollection() {
	const firstHeapBytes = 128 << 20
	collector.Lock()
	defer collector.Unlock()
	if collector.postponed {
		debug.SetMemoryLimit(firstHeapBytes)
	}
}

// limitGarbage keeps the solvers' garbage to a fixed amount beside a capture.
// By default the collector would let it grow as large as the capture itself.
func limitGarbage(packets int) {
	const garbageBytes, packetBytes, otherBytes = 28 << 20, 27, 40 << 20
	collector.Lock()
	defer collector.Unlock()
	collector.percent = int(max(100*garbageBytes/(otherBytes+packetBytes*int64(packets)), 3))
	if !collector.postponed && os.Getenv("GOGC") == "" {
		debug.SetGCPercent(collector.percent)
	}
}
