package main

import (
	"io"
	"strings"
	"testing"
)

// The compiler optimizes the command by default.pgo, the profile of this benchmark. A stale one only gains less.
//
//go:generate go test -trimpath -pgo=off -run=^$ -bench=Commands -benchtime=10s -cpuprofile=default.pgo -o=/dev/null

func BenchmarkCommands(b *testing.B) {
	for _, line := range []string{"ingest", "run --rate 50M --brief", "run --rate 20M --max-delay 20ms --out " + b.TempDir()} {
		words := append(strings.Fields(line), sampleCapture)
		b.Run(words[0], func(b *testing.B) {
			for b.Loop() {
				if status := execute(b.Context(), words, nil, io.Discard, io.Discard); status != 0 {
					b.Fatalf("%s ends with status %d", line, status)
				}
			}
		})
	}
}
