package port

import (
	"math"
	"slices"
)

// Work is counted in bits times 1e9, and time in nanoseconds times the link's
// bits a second. With round rates both are exact, so a departure at the instant
// of an arrival is seen as one.
const workPerByte = 8e9

// tieSlack lets a departure go first when rounding alone puts it later.
const tieSlack = 1 + 1.0/(1<<46)

// departure is Lindley's recursion: when a packet that comes now has left, if those before it have at last.
func departure(last, now, bytes float64) float64 { return max(last, now) + bytes*workPerByte }

func later(a, b float64) bool { return a > b*tieSlack }

// A FIFO is a queue with tail drop, whose clock starts at 0.
type FIFO struct {
	rateBPS, nsPerWork, last float64
	// room is infinite in a packet buffer, and places is 0 in any other.
	room   float64
	places int64
	// departures is a ring of at least the latest mostHeld, of so many that were admitted. Its length is a power of two.
	departures         []float64
	admitted, mostHeld int
	mostWork           float64
}

// NewFIFO returns an empty queue. With the zero Size, it has no limit.
func NewFIFO(rateBPS float64, size Size) FIFO {
	size = size.At(rateBPS)
	f := FIFO{rateBPS: rateBPS, nsPerWork: 1 / rateBPS, room: math.Inf(1), places: size.In(Packets), departures: make([]float64, 16)}
	f.Reset()
	if size.Unit == Bytes {
		f.room = float64(size.N) * workPerByte
	}
	return f
}

// Offer brings a packet, and returns the bytes that are ahead of it.
func (f *FIFO) Offer(nowNS, bytes float64) (aheadBytes float64, admitted bool) {
	now := nowNS * f.rateBPS
	done := departure(f.last, now, bytes)
	if f.last > now {
		aheadBytes = (f.last - now) / workPerByte
	}
	if later(done, now+f.room) || f.places > 0 && f.needsPlace(now) && !f.addPlace() {
		return aheadBytes, false
	}
	f.admit(done)
	return aheadBytes, true
}

// Pass is Offer in times: how long the packet waits, and how long it stays in all. It also keeps the Peak.
func (f *FIFO) Pass(nowNS int64, bytes uint32) (waitNS, stayNS int64, admitted bool) {
	now := float64(nowNS) * f.rateBPS
	start := f.last
	if now > start { // the built-in max is slow for floats
		start = now
	}
	done := start + float64(bytes)*workPerByte
	if later(done, now+f.room) || f.needsPlace(now) && !f.addPlace() {
		return 0, 0, false
	}
	f.admit(done)
	if done-now > f.mostWork {
		f.mostWork = done - now
	}
	return int64((start-now)*f.nsPerWork + 0.5), int64((done-now)*f.nsPerWork + 0.5), true
}

// Peak returns the least size that holds all that Pass has admitted, in packets or bytes.
func (f *FIFO) Peak(unit Unit) int64 {
	if unit == Packets {
		return int64(f.mostHeld)
	}
	return int64(math.Ceil(f.mostWork / workPerByte))
}

// needsPlace says that a packet takes one more than ever before, as the one that was admitted so many places earlier has not left.
func (f *FIFO) needsPlace(now float64) bool {
	return later(f.departures[(f.admitted-f.mostHeld)&(len(f.departures)-1)], now)
}

func (f *FIFO) admit(done float64) {
	f.last, f.departures[f.admitted&(len(f.departures)-1)] = done, done
	f.admitted++
}

func (f *FIFO) addPlace() bool {
	if f.places > 0 && int64(f.mostHeld) == f.places {
		return false
	}
	f.mostHeld++
	if f.mostHeld > len(f.departures) { // with a copy in each half, every packet is where the longer ring looks for it
		f.departures = slices.Repeat(f.departures, 2)
	}
	return true
}

// Reset empties the queue, and lets its clock start anew.
func (f *FIFO) Reset() {
	f.last, f.admitted, f.mostHeld, f.mostWork = 0, 0, 0, 0
	f.departures[0] = math.Inf(1) // so the first packet needs a place
}

// TailDrop sends packets in the order in which they came, and drops those that do not fit.
type TailDrop struct{}

// Open implements Discipline.
func (TailDrop) Open(rateBPS float64, size Size, observer Observer) Queue {
	return &tailDrop{newBucket(rateBPS, size), observer}
}

// A bucket is a FIFO on the clock of the packets.
type bucket struct {
	FIFO
	nsPerByte float64
	originNS  int64
}

func newBucket(rateBPS float64, size Size) bucket {
	return bucket{NewFIFO(rateBPS, size), 8e9 / rateBPS, Never}
}

func (b *bucket) offer(p Packet) (aheadBytes float64, admitted bool) {
	b.originNS = min(b.originNS, p.ArrivalNS)
	return b.Offer(float64(p.ArrivalNS-b.originNS), float64(p.Bytes))
}

func (b *bucket) ns(bytes float64) int64 { return int64(bytes*b.nsPerByte + 0.5) }

type tailDrop struct {
	bucket
	observer Observer
}

func (q *tailDrop) Offer(p Packet) {
	q.originNS = min(q.originNS, p.ArrivalNS)
	if waitNS, stayNS, admitted := q.Pass(p.ArrivalNS-q.originNS, p.Bytes); admitted {
		q.observer.Sent(p, p.ArrivalNS+waitNS, p.ArrivalNS+stayNS)
	} else {
		q.observer.Dropped(p)
	}
}

func (*tailDrop) Advance(int64) int64 { return Never }
