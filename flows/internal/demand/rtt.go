package demand

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// leastRTTNS is what two hosts on one switch take.
const leastRTTNS = 50e3

// pathRTTs has what all the connections of a host or a path show together, less today's queue.
type pathRTTs struct {
	// The echoes are from the capture point to a host and back.
	echoByHost map[trace.Addr]int64
	echo       map[path]int64
	// The others are whole RTTs, as a loopTimer has them.
	loop, pause, clocked, leastClocked map[path]int64
	// stamped is clocked, from timestamps alone. A gap may pass for the end of a round, and so be too short.
	stamped map[path]int64
}

func (r *reading) timedFlows(yield func(int, *flow) bool) {
	for i, f := range r.flows {
		if f.timer != nil && !yield(i, f) {
			return
		}
	}
}

func (r *reading) poolRTTs() pathRTTs {
	const fewestClocked = 3
	byHost, echoes, loops, pauses, clocked := pool[trace.Addr]{}, pool[path]{}, pool[path]{}, pool[path]{}, pool[path]{}
	stamped := pool[path]{}
	for _, s := range r.timedFlows {
		p := r.pathOf(s.first)
		own, peer := s.timer, s.peerTimer
		behindNS, beforeNS := r.unqueuedNS(own.echo), r.unqueuedNS(peer.echo)
		byHost.add(p.dst, behindNS)
		byHost.add(p.src, beforeNS)
		echoes.add(p, behindNS)
		echoes.add(p.reversed(), beforeNS)
		loops.add(p, r.unqueuedNS(own.loop.least))
		pauses.add(p, r.unqueuedNS(own.loop.pause))
		clocked.add(p, r.unqueuedNS(own.loop.clocked))
		if own.loop.stamped {
			stamped.add(p, r.unqueuedNS(own.loop.clocked))
		}
	}
	tooFew := func(_ path, samplesNS []int64) bool { return len(samplesNS) < fewestClocked }
	maps.DeleteFunc(clocked, tooFew)
	maps.DeleteFunc(stamped, tooFew)
	return pathRTTs{
		echoByHost: byHost.quantiles(0.25), echo: echoes.quantiles(0.25), loop: loops.quantiles(0.25),
		pause: pauses.quantiles(0.5), clocked: clocked.quantiles(0.25), leastClocked: clocked.quantiles(0), stamped: stamped.quantiles(0.25),
	}
}

// settleRTTs gives each flow its RTT, less today's queue. If both
// directions show, it is the sum of the parts before and behind the capture point.
func (r *reading) settleRTTs() {
	pooled := r.poolRTTs()
	// One address may stand for many hosts, so a connection's own samples come first, if they can be trusted.
	echoNS := func(k *rttTimer, p path) int64 {
		if k.trusted() {
			return r.unqueuedNS(k.echo)
		}
		return cmp.Or(leastKnown(r.unqueuedNS(k.echo), pooled.echo[p]), pooled.echoByHost[p.dst])
	}
	for _, s := range r.timedFlows {
		p := r.pathOf(s.first)
		own, peer := s.timer, s.peerTimer
		behindNS, beforeNS := echoNS(own, p), echoNS(peer, p.reversed())
		ownNS, pathNS := r.unqueuedNS(own.loop.clocked), pooled.clocked[p]
		rttNS := leastKnown(pooled.loop[p], pooled.pause[p])
		if beforeNS > 0 && behindNS > 0 {
			rttNS = withoutOffset(beforeNS+behindNS, ownNS, pooled.stamped[p])
		}
		if s.opened && isProxied(rttNS, pooled.leastClocked[p]) {
			rttNS = leastKnown(ownNS, pathNS)
		}
		if rttNS > 0 {
			s.rttNS = max(rttNS, leastRTTNS)
		}
	}
}

// withoutOffset checks a sum of two echoes by the rounds of data, which one tap times alone: a connection's own, and those of its path.
// An offset between two taps cancels in the sum, unless it puts an ACK before its data. The sum is then too long.
func withoutOffset(sumNS, ownNS, pathNS int64) int64 {
	if dataNS := max(ownNS, pathNS); pathNS > 0 && 10*sumNS > 11*dataNS {
		return dataNS
	}
	return sumNS
}

// isProxied says that even the shortest round of data took far longer than an RTT. A proxy has then answered the handshake.
func isProxied(rttNS, dataNS int64) bool {
	const slackNS = 1e6
	return dataNS > 4*rttNS+slackNS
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
