package main

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// userPaces says that the user has set the garbage collector's pace, which is then left alone.
var userPaces = os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != ""

func init() {
	const firstHeapBytes = 32 << 20
	if !userPaces {
		postponeCollection(firstHeapBytes)
		afterCollection(limitGarbage)
	}
}

// postponeCollection lets the heap grow to a size before the next collection. Starting and
// reading make next to no garbage, and each collection scans 5 MB of gopacket's tables.
func postponeCollection(heapBytes int64) {
	const off = -1
	if !userPaces {
		debug.SetGCPercent(off)
		debug.SetMemoryLimit(heapBytes)
	}
}

// limitGarbage keeps garbage to a fixed amount for each core. By default it could grow as large as the capture.
func limitGarbage() {
	const bytesPerCore, leastPercent = 9 << 20, 3
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	garbageBytes := bytesPerCore * uint64(max(runtime.GOMAXPROCS(0), 2))
	debug.SetGCPercent(int(max(100*garbageBytes/max(live[0].Value.Uint64(), 1<<20), leastPercent)))
	debug.SetMemoryLimit(math.MaxInt64)
	afterCollection(limitGarbage)
}

func afterCollection(call func()) {
	runtime.AddCleanup(new([64]byte), func(call func()) { call() }, call)
}
