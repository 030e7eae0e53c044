package port

import (
	"math/bits"

	"github.com/bufferfit/bufferfit/internal/simd"
)

// A Run is a stretch of packets, in order of time, that meets an empty buffer.
type Run struct {
	TimesNS []int64
	Lengths []uint32
}

// Slice returns the packets from first up to end.
func (r Run) Slice(first, end int) Run { return Run{r.TimesNS[first:end], r.Lengths[first:end]} }

// A Link replays whole runs under tail drop. It keeps scratch space, so each goroutine needs its own.
type Link struct {
	RateBPS    float64
	departures []float64
}

// A Tally counts what a buffer drops.
type Tally struct {
	Dropped int
	// Episodes counts the busy periods in which something was dropped.
	Episodes int
}

// Add adds another tally to t.
func (t *Tally) Add(other Tally) {
	t.Dropped += other.Dropped
	t.Episodes += other.Episodes
}

// ring returns cleared room for at least n departures. Its length is a power of two.
func (l *Link) ring(n int) []float64 {
	size := 1 << bits.Len(uint(n))
	if len(l.departures) < size {
		l.departures = make([]float64, size)
	}
	clear(l.departures[:size])
	return l.departures[:size]
}

// Packets replays a run through a buffer of size packets, the one in service included.
func (l *Link) Packets(run Run, size int) (tally Tally) {
	if size < len(run.TimesNS) {
		tally.Dropped, tally.Episodes = simd.DropPackets(run.TimesNS, run.Lengths, l.RateBPS, max(size, 1), l.ring(max(size, 1)))
	}
	return tally
}

// Bytes replays a run through a bucket of size bytes, which a packet enters whole or not at all.
func (l *Link) Bytes(run Run, size float64) Tally {
	dropped, episodes := simd.DropBytes(run.TimesNS, run.Lengths, l.RateBPS, size)
	return Tally{dropped[0], episodes[0]}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
