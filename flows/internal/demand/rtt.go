package demand

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/trace"
)

// leastRTTNS is what two hosts on one switch take.
const leastRTTNS = 50e3

// pathRTTs has the samples of all the connections on a path, less today's queue.
type pathRTTs struct {
	// The echoes are from the capture point to the path's end and back. hostEchoes are those of all paths to that host.
	echoes     samples
	hostEchoes *samples
	// The others are whole RTTs, as a loopTimer has them.
	loops, pauses, clocked samples
	// stamped is clocked, from timestamps alone. A gap may pass for the end of a round, and so be too short.
	stamped samples
}

// A timedFlow is one that has timers, with the samples of its path and of the reverse one.
type timedFlow struct {
	*flow
	there, back *pathRTTs
}

func (r *reading) poolRTTs() (timed []timedFlow) {
	byPath, byHost := map[path]*pathRTTs{}, map[trace.Addr]*samples{}
	addEcho := func(p path, k *rttTimer) *pathRTTs {
		pooled := entry(byPath, p)
		if pooled.hostEchoes == nil {
			pooled.hostEchoes = entry(byHost, p.dst)
		}
		pooled.echoes.add(r.unqueuedNS(k.echo))
		pooled.hostEchoes.add(r.unqueuedNS(k.echo))
		return pooled
	}
	for _, f := range r.flows {
		if f.timer == nil {
			continue
		}
		p, loop := r.pathOf(f.first), &f.timer.loop
		there, back := addEcho(p, f.timer), addEcho(p.reversed(), f.peerTimer)
		there.loops.add(r.unqueuedNS(loop.least))
		there.pauses.add(r.unqueuedNS(loop.pause))
		there.clocked.add(r.unqueuedNS(loop.clocked))
		if loop.stamped {
			there.stamped.add(r.unqueuedNS(loop.clocked))
		}
		timed = append(timed, timedFlow{f, there, back})
	}
	return timed
}

// settleRTTs gives each flow its RTT, less today's queue. If both
// directions show, it is the sum of the parts before and behind the capture point.
func (r *reading) settleRTTs() {
	const fewestClocked = 3
	// One address may stand for many hosts, so a connection's own samples come first, if they can be trusted.
	echoNS := func(k *rttTimer, pooled *pathRTTs) int64 {
		if k.trusted() {
			return r.unqueuedNS(k.echo)
		}
		return cmp.Or(leastKnown(r.unqueuedNS(k.echo), pooled.echoes.quantile(0.25)), pooled.hostEchoes.quantile(0.25))
	}
	clockedNS := func(s *samples, share float64) int64 {
		if len(s.ns) < fewestClocked {
			return 0
		}
		return s.quantile(share)
	}
	for _, f := range r.poolRTTs() {
		behindNS, beforeNS := echoNS(f.timer, f.there), echoNS(f.peerTimer, f.back)
		ownNS := r.unqueuedNS(f.timer.loop.clocked)
		rttNS := leastKnown(f.there.loops.quantile(0.25), f.there.pauses.quantile(0.5))
		if beforeNS > 0 && behindNS > 0 {
			rttNS = withoutOffset(beforeNS+behindNS, ownNS, clockedNS(&f.there.stamped, 0.25))
		}
		if f.opened && isProxied(rttNS, clockedNS(&f.there.clocked, 0)) {
			rttNS = leastKnown(ownNS, clockedNS(&f.there.clocked, 0.25))
		}
		if rttNS > 0 {
			f.rttNS = max(rttNS, leastRTTNS)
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

// samples are times, such as the least RTT sample of each connection on a path. Most that are wrong are too long, but not all.
type samples struct {
	ns     []int64
	sorted bool
}

func (s *samples) add(ns int64) {
	if ns > 0 {
		s.ns, s.sorted = append(s.ns, ns), false
	}
}

// quantile is 0 if there are none.
func (s *samples) quantile(share float64) int64 {
	if len(s.ns) == 0 {
		return 0
	}
	if !s.sorted {
		slices.Sort(s.ns)
		s.sorted = true
	}
	return s.ns[int(share*float64(len(s.ns)-1))]
}

// median sorts the values, of which there must be one.
func median[T int | int64 | float64](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}
