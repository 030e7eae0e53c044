package main

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
)

// postponeCollection lets the heap grow to that of a million packets before the collector
// first runs. Reading makes next to no garbage, and each run scans 5 MB of gopacket's tables.
func postponeCollection() {
	const firstHeapBytes, off, usualPercent = 96 << 20, -1, 100
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.SetGCPercent(off)
	debug.SetMemoryLimit(firstHeapBytes)
	runtime.AddCleanup(new([64]byte), func(struct{}) {
		debug.SetMemoryLimit(math.MaxInt64)
		if since := debug.SetGCPercent(usualPercent); since != off {
			debug.SetGCPercent(since) // limitGarbage has had its say
		}
	}, struct{}{})
}
