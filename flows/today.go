package flows

import (
	"math"
	"sort"

	"github.com/bufferfit/bufferfit/port"
)

// stays has how long each packet was in today's port, its own service included, and is nil if there was none.
// Each is the upper half of a float32's bits after the sign, with the lowest bit set for a packet that was dropped.
type stays []uint16

const stayShift = 15

func (s stays) ns(row uint32) int64 {
	if s == nil {
		return 0
	}
	return int64(math.Float32frombits(uint32(s[row]|1) << stayShift))
}

func (s stays) dropped(row uint32) bool { return s != nil && s[row]&1 != 0 }

// findToday keeps as much of the given port as the capture bears out. It may well be one that the user only has in mind.
func (r *reading) findToday(given port.Port) {
	if given.RateBPS == 0 {
		return
	}
	r.stays = make(stays, len(r.TimesNS))
	if given.Size.N > 0 && r.tryToday(given) {
		return
	}
	size := r.sizeThatDropsWhatIsResent(given.RateBPS)
	if size.N > 0 && r.tryToday(port.Port{RateBPS: given.RateBPS, Size: size}) || r.tryToday(port.Port{RateBPS: given.RateBPS}) {
		return
	}
	r.stays, r.Dropped = nil, 0
}

// tryToday takes a port for today's, unless the senders did not resend what it drops or the receivers answered too soon.
func (r *reading) tryToday(p port.Port) bool {
	const longestStayNS = 5e9
	if r.replay(p) > longestStayNS || r.answeredTooSoon(p.RateBPS) {
		return false
	}
	dropped, resent, matched := 0, 0, 0
	for _, s := range r.streams {
		c := s.chain
		c.dropped = 0
		for row := range r.rows(c) {
			if r.stays.dropped(row) {
				c.dropped++
			}
		}
		dropped, resent, matched = dropped+c.dropped, resent+c.resent, matched+min(c.dropped, c.resent)
	}
	// A replay is a packet or two off here and there, so a few drops prove nothing.
	const fewDrops = 4
	if 3*matched < 2*(dropped-fewDrops) {
		return false
	}
	for _, s := range r.streams {
		c := s.chain
		c.suffered = c.resent > 0 && (2*matched >= resent || 4*c.dropped >= c.resent)
	}
	r.Today = p
	return true
}

// replay fills in the stays, and returns the longest.
func (r *reading) replay(p port.Port) (longestNS float64) {
	fifo, nsPerByte := port.NewFIFO(p.RateBPS, p.Size), 8e9/p.RateBPS
	r.Dropped = 0
	for row, timeNS := range r.TimesNS {
		bytes := float64(r.Lengths[row])
		ahead, admitted := fifo.Offer(float64(timeNS-r.TimesNS[0]), bytes)
		stayNS := (ahead + bytes) * nsPerByte
		r.stays[row] = uint16(math.Float32bits(float32(stayNS))>>stayShift) &^ 1
		if !admitted {
			r.stays[row] |= 1
			r.Dropped++
		}
		if stayNS > longestNS {
			longestNS = stayNS
		}
	}
	return longestNS
}

// answeredTooSoon says whether many packets were acknowledged while they should still have been waiting.
func (r *reading) answeredTooSoon(rateBPS float64) bool {
	// A shaper lets a few packets through at once.
	const leastWaitBytes, few = 12_000, 4
	waited, early := 0, 0
	for _, e := range r.echoes {
		stayNS := r.stays.ns(uint32(e.row))
		if float64(stayNS) < leastWaitBytes*8e9/rateBPS {
			continue
		}
		waited++
		if e.ns < stayNS/2 {
			early++
		}
	}
	return early > few+waited/5
}

// sizeThatDropsWhatIsResent returns the zero size if too little was resent to tell.
func (r *reading) sizeThatDropsWhatIsResent(rateBPS float64) port.Size {
	const leastResent, mostPackets = 10, 1 << 20
	resent := 0
	for _, s := range r.streams {
		resent += s.chain.resent
	}
	if resent < leastResent {
		return port.Size{}
	}
	fits := func(packets int) bool {
		fifo, dropped := port.NewFIFO(rateBPS, port.Size{Unit: port.Packets, N: int64(packets)}), 0
		for row := 0; row < len(r.TimesNS) && dropped <= resent; row++ {
			if _, admitted := fifo.Offer(float64(r.TimesNS[row]-r.TimesNS[0]), float64(r.Lengths[row])); !admitted && r.Next[row] != Replayed {
				dropped++
			}
		}
		return dropped <= resent
	}
	enough := 4
	for enough < mostPackets && !fits(enough) {
		enough *= 4
	}
	tooFew := enough / 4
	return port.Size{Unit: port.Packets, N: int64(tooFew + 1 + sort.Search(enough-tooFew-1, func(i int) bool { return fits(tooFew + 1 + i) }))}
}
