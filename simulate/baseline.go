package simulate

import "math"

// A baseline is a run through a FIFO without limit, with how deep a queue each packet met. Where that is far below
// a buffer's size, the buffer changes nothing, so a run through it can take those parts from here.
type baseline struct {
	rateBPS float64
	result  Summary
	// output hardly depends on a buffer that is seldom full.
	output output
	// By row, these have the depth of the busy period in which the packet passed, and the time from its sending until it left the port.
	depths []depth
	delays []delay
	// messages are those of all senders in turn. A sender's begin at its place in firstMessages.
	messages      []pastMessage
	firstMessages []uint32
	// bands has one for each depth.
	bands []*band
}

// A depth is the peak of a busy period, in steps of half a doubling. 0 is for all under shallowBytes.
type depth uint8

const shallowBytes = 4096

func depthOf(bytes float64) depth {
	const halfDoublingShift = 51 // leaves a float's exponent and one more bit
	steps := int64(math.Float64bits(bytes)>>halfDoublingShift) - int64(math.Float64bits(shallowBytes)>>halfDoublingShift)
	return depth(max(steps+1, 0))
}

// A delay is 1 plus a time in microseconds, as a float cut down to 5 bits of exponent and 11 of mantissa. It holds over an hour.
type delay uint16

const delayShift, floatOne = 12, 0x3f800000

func delayOf(ns int64) delay {
	return delay(min((math.Float32bits(1+float32(max(ns, 0))/1e3)-floatOne+1<<delayShift/2)>>delayShift, math.MaxUint16))
}

func (d delay) ns() float64 {
	return 1e3 * float64(math.Float32frombits(uint32(d)<<delayShift+floatOne)-1)
}

type pastMessage struct {
	// lateS is how far its application ran behind the capture.
	lateS float32
	// depth is the greatest that its segments met, and matters the greatest of a busy period that depends on it.
	depth, matters depth
}

// A band is the busy periods of one depth.
type band struct {
	meter
	// mostPackets is the most that the port held in them, and needed counts the packets that they depend on.
	mostPackets int64
	needed      int
}

func (b *baseline) messagesOf(sender int) []pastMessage {
	return b.messages[b.firstMessages[sender]:b.firstMessages[sender+1]]
}
