package demand

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// leastRTTNS is what two hosts on one switch take.
const leastRTTNS = 50e3

// settleRTTs gives each stream its round trip, less today's queue. If
// both directions show, it is the sum of the parts before and behind the capture point.
func (r *tcpReader) settleRTTs() {
	byHost, byPair, loops, pauses := pool[trace.Addr]{}, pool[path]{}, pool[path]{}, pool[path]{}
	for _, s := range r.streams {
		f := r.pathOf(s.first)
		own, peer := r.timersOf(s.End())
		behindNS, beforeNS := r.unqueuedNS(own.echo), r.unqueuedNS(peer.echo)
		byHost.add(f.dst, behindNS)
		byHost.add(f.src, beforeNS)
		byPair.add(f, behindNS)
		byPair.add(path{f.dst, f.src}, beforeNS)
		loops.add(f, r.unqueuedNS(own.loop.least))
		pauses.add(f, r.unqueuedNS(own.loop.pause))
	}
	hostNS, pairNS, loopNS, pauseNS := byHost.quantiles(0.25), byPair.quantiles(0.25), loops.quantiles(0.25), pauses.quantiles(0.5)
	// One address may stand for many hosts, so a connection's own samples come first, if they can be trusted.
	echoNS := func(k *rttTimer, from, to trace.Addr) int64 {
		if k.trusted() {
			return r.unqueuedNS(k.echo)
		}
		return cmp.Or(leastKnown(r.unqueuedNS(k.echo), pairNS[path{from, to}]), hostNS[to])
	}
	for _, s := range r.streams {
		f := r.pathOf(s.first)
		own, peer := r.timersOf(s.End())
		behindNS, beforeNS := echoNS(own, f.src, f.dst), echoNS(peer, f.dst, f.src)
		rttNS := beforeNS + behindNS
		if beforeNS == 0 || behindNS == 0 {
			rttNS = leastKnown(loopNS[f], pauseNS[f])
		}
		if rttNS > 0 && !s.Stray {
			s.rttNS = max(rttNS, leastRTTNS)
		}
	}
}

// leastKnown is min, for times of which 0 means unknown.
func leastKnown(a, b int64) int64 { return cmp.Or(min(a, b), a, b) }

// unqueuedNS takes off the time that the sample's packet spent in today's port. It is 0 only if there is no sample.
func (r *reading) unqueuedNS(l rttSample) int64 {
	if l.ns == 0 || l.row < 0 {
		return l.ns
	}
	return max(l.ns-r.sojourns.ns(uint32(l.row)), 1)
}

// A pool has the least sample of each connection, by host or by path. Most that are wrong are too long, but not all.
type pool[K comparable] map[K][]int64

func (p pool[K]) add(key K, sampleNS int64) {
	if sampleNS > 0 {
		p[key] = append(p[key], sampleNS)
	}
}

func (p pool[K]) quantiles(share float64) map[K]int64 {
	quantiles := make(map[K]int64, len(p))
	for key, samplesNS := range p {
		slices.Sort(samplesNS)
		quantiles[key] = samplesNS[int(share*float64(len(samplesNS)-1))]
	}
	return quantiles
}

// median sorts the values, of which there must be one.
func median[T int | int64 | float64](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}
