package flows

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// leastRoundTripNS is what two hosts on one switch take.
const leastRoundTripNS = 50e3

// A pair is a source and a destination.
type pair [2]trace.Addr

// settleRoundTrips gives each stream its round trip, less today's queue. If
// both directions show, it is the sum of the parts before and behind the capture point.
func (r *reading) settleRoundTrips() {
	byHost, byPair, loops, pauses := pool[trace.Addr]{}, pool[pair]{}, pool[pair]{}, pool[pair]{}
	for _, s := range r.streams {
		f, own, peer := r.flowOf(s), &s.connection.clocks[s.end], &s.connection.clocks[1-s.end]
		behindNS, beforeNS := r.unqueuedNS(own.echo), r.unqueuedNS(peer.echo)
		byHost.add(f.Dst, behindNS)
		byHost.add(f.Src, beforeNS)
		byPair.add(pair{f.Src, f.Dst}, behindNS)
		byPair.add(pair{f.Dst, f.Src}, beforeNS)
		loops.add(pair{f.Src, f.Dst}, r.unqueuedNS(own.loop.least))
		pauses.add(pair{f.Src, f.Dst}, r.unqueuedNS(own.loop.pause))
	}
	hostNS, pairNS, loopNS, pauseNS := byHost.quantiles(0.25), byPair.quantiles(0.25), loops.quantiles(0.25), pauses.quantiles(0.5)
	// One address may stand for many hosts, so a connection's own laps come first, if they can be trusted.
	echoNS := func(k *clock, from, to trace.Addr) int64 {
		if k.trusted() {
			return r.unqueuedNS(k.echo)
		}
		return cmp.Or(leastKnown(r.unqueuedNS(k.echo), pairNS[pair{from, to}]), hostNS[to])
	}
	for _, s := range r.streams {
		f := r.flowOf(s)
		behindNS, beforeNS := echoNS(&s.connection.clocks[s.end], f.Src, f.Dst), echoNS(&s.connection.clocks[1-s.end], f.Dst, f.Src)
		roundTripNS := beforeNS + behindNS
		if beforeNS == 0 || behindNS == 0 {
			roundTripNS = leastKnown(loopNS[pair{f.Src, f.Dst}], pauseNS[pair{f.Src, f.Dst}])
		}
		if roundTripNS > 0 && !s.stray {
			s.chain.roundTripNS = max(roundTripNS, leastRoundTripNS)
		}
	}
}

// leastKnown is min, for times of which 0 means unknown.
func leastKnown(a, b int64) int64 { return cmp.Or(min(a, b), a, b) }

// unqueuedNS takes off the time that the lap's packet spent in today's port. It is 0 only if there is no lap.
func (r *reading) unqueuedNS(l lap) int64 {
	if l.ns == 0 || l.row < 0 {
		return l.ns
	}
	return max(l.ns-r.stays.ns(uint32(l.row)), 1)
}

// A pool has the least lap of each connection, by host or by path. Most that are wrong are too long, but not all.
type pool[K comparable] map[K][]int64

func (p pool[K]) add(key K, lapNS int64) {
	if lapNS > 0 {
		p[key] = append(p[key], lapNS)
	}
}

func (p pool[K]) quantiles(share float64) map[K]int64 {
	quantiles := make(map[K]int64, len(p))
	for key, lapsNS := range p {
		slices.Sort(lapsNS)
		quantiles[key] = lapsNS[int(share*float64(len(lapsNS)-1))]
	}
	return quantiles
}

// median sorts the values, of which there must be one.
func median[T int | int64 | float64](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}
