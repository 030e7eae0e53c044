package port

import "math/bits"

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

// countedDown is departure for negated times. The replays' loops use those, since the min of floats is quicker than their max.
func countedDown(last, now float64, bytes uint32) float64 {
	return min(last, now) - float64(bytes)*workPerByte
}

// past is later for negated times.
func past(a, b float64) bool { return a < b*tieSlack }

// Packets replays a run through a buffer of size packets, the one in service included.
func (l *Link) Packets(run Run, size int) (tally Tally) {
	if size >= len(run.TimesNS) {
		return tally
	}
	departures := l.ring(size)
	mask, start, rate := len(departures)-1, run.TimesNS[0], l.RateBPS
	lengths := run.Lengths[:len(run.TimesNS)]
	admitted, last, idle, idleAtDrop := 0, 0.0, 1, 0
	for i, t := range run.TimesNS {
		now := float64(start-t) * rate
		// There is room if the packet admitted size places earlier has left.
		if past(departures[(admitted-size)&mask], now) {
			tally.Dropped++
			tally.Episodes += min(idle-idleAtDrop, 1)
			idleAtDrop = idle
			continue
		}
		idle += count(now < last)
		last = countedDown(last, now, lengths[i])
		departures[admitted&mask] = last
		admitted++
	}
	return tally
}

// Bytes replays a run through a bucket of size bytes, which a packet enters whole or not at all.
func (l *Link) Bytes(run Run, size float64) (tally Tally) {
	if len(run.TimesNS) == 0 {
		return tally
	}
	room, start, rate := size*workPerByte, run.TimesNS[0], l.RateBPS
	lengths := run.Lengths[:len(run.TimesNS)]
	last, idle, idleAtDrop := 0.0, 1, 0
	for i, t := range run.TimesNS {
		now := float64(start-t) * rate
		idle += count(now < last)
		done := countedDown(last, now, lengths[i])
		if past(done, now-room) {
			tally.Dropped++
			tally.Episodes += min(idle-idleAtDrop, 1)
			idleAtDrop = idle
			continue
		}
		last = done
	}
	return tally
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
