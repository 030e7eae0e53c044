package ingest

import (
	"encoding/binary"
	"math"

	"github.com/bufferfit/bufferfit/ingest/internal/decode"
)

// A trailer is what a tap or a packet broker appends to each frame.
//
// Every maker has a layout of its own, and none has a mark to know it by. So
// the size is taken from the frames, and the time is whichever field keeps time.
type trailer struct {
	// bytes is 0 if there is no trailer, or if slicing hides its size.
	bytes int
	// The time starts fromEnd bytes before the end of the frame. read is nil if there is no time.
	fromEnd int
	read    func(field []byte) (ns int64, ok bool)
}

const trailerTimeBytes = 8

var trailerTimes = []func(field []byte) (int64, bool){
	// Seconds and nanoseconds, as from Metamako and Ixia. NetScout has the clock's source in the top two bits.
	func(field []byte) (int64, bool) {
		ns := int64(be.Uint32(field[4:]) & (1<<30 - 1))
		return int64(be.Uint32(field))*1e9 + ns, ns < 1e9
	},
	// Nanoseconds alone.
	func(field []byte) (int64, bool) { return int64(be.Uint64(field)), field[0] < 0x40 },
	// Either as a host writes it, with the low byte first.
	func(field []byte) (int64, bool) {
		ns := int64(binary.LittleEndian.Uint32(field[4:]))
		return int64(binary.LittleEndian.Uint32(field))*1e9 + ns, ns < 1e9
	},
	func(field []byte) (int64, bool) { return int64(binary.LittleEndian.Uint64(field)), field[7] < 0x40 },
	// Seconds and a binary fraction, as from Exablaze.
	func(field []byte) (int64, bool) { return fixedPointNS(be.Uint64(field)), true },
}

func (t *trailer) stamp(frame []byte) decode.Stamp {
	if t.read == nil || len(frame) < t.fromEnd {
		return decode.Stamp{}
	}
	ns, ok := t.read(frame[len(frame)-t.fromEnd:])
	if !ok {
		return decode.Stamp{}
	}
	return decode.Stamp{Source: "the trailer", NS: ns}
}

// findTrailer looks at the ends of some frames.
func findTrailer(frames []sampledFrame) trailer {
	const enoughFrames, mostBytes, shortestUnpadded = 8, 64, 64
	var sizes [mostBytes + 1]int
	measured, sliced := 0, 0
	for _, f := range frames {
		size := f.extras.TrailerBytes
		switch {
		case f.extras.Sliced:
			sliced++
		case f.packet.Flow.Src.IP().IsValid() && f.recordedBytes-size >= shortestUnpadded:
			measured++
			if size <= mostBytes {
				sizes[size]++
			}
		}
	}
	var found trailer
	for size := trailerTimeBytes; size <= mostBytes; size++ {
		if measured >= enoughFrames && sizes[size] >= measured*9/10 {
			found.bytes = size
		}
	}
	// A sliced frame ends in payload, where only a date is sure to be a time.
	room, leastStrayNS := found.bytes, int64(math.MaxInt64)
	if room == 0 && sliced >= enoughFrames {
		room, leastStrayNS = 24, 2*dayNS
	}
	for _, read := range trailerTimes {
		for fromEnd := trailerTimeBytes; fromEnd <= room; fromEnd++ {
			candidate := trailer{found.bytes, fromEnd, read}
			var stamps []stampedRecord
			for _, f := range frames {
				if stamp := candidate.stamp(f.data); stamp.Source != "" && len(f.data) == f.recordedBytes {
					stamps = append(stamps, stampedRecord{stamp, f.packet.TimeNS})
				}
			}
			if len(stamps) < max(enoughFrames, len(frames)*9/10) {
				continue
			}
			// Of two readings that fit about as well, the first is the more usual.
			if strayNS, ok := keepsTime(stamps); ok && strayNS < leastStrayNS/2 {
				found, leastStrayNS = candidate, strayNS
			}
		}
	}
	return found
}
