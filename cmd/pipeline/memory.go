package main

import (
	"os"
	"runtime/debug"
)

// limitGarbage keeps the solvers' garbage to a fixed amount beside a capture.
// By default the collector would let it grow as large as the capture itself.
func limitGarbage(packets int) {
	const garbageBytes, packetBytes, otherBytes = 28 << 20, 27, 40 << 20
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(int(max(100*garbageBytes/(otherBytes+packetBytes*int64(packets)), 3)))
	}
}
