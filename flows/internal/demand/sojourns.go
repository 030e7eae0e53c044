package demand

import (
	"math"

	"github.com/bufferfit/bufferfit/port"
)

// sojourns has how long each packet was in today's port, its own service included, and is nil if there was none.
// Each is the upper half of a float32's bits after the sign, with the lowest bit set for a packet that was dropped.
type sojourns []uint16

const sojournShift, droppedBit = 15, 1

func (s sojourns) set(row uint64, ns int64, flag uint16) {
	s[row] = uint16(math.Float32bits(float32(ns))>>sojournShift)&^droppedBit | flag
}

func (s sojourns) ns(row uint32) int64 {
	if s == nil {
		return 0
	}
	return int64(math.Float32frombits(uint32(s[row]|droppedBit) << sojournShift))
}

func (s sojourns) dropped(row uint32) bool { return s != nil && s[row]&droppedBit != 0 }

// A span is the rows from one up to another.
type span struct{ from, to uint32 }

// replay sends parts of some rows through a port. Its log counts rows from the first of those.
// A port of unknown size is spared the packets that were lost, so that its waits are right whether it dropped them or not.
func (d *Demand) replay(p port.Port, rows span, parts ...span) *sojournLog {
	log := &sojournLog{sojourns: make(sojourns, rows.to-rows.from)}
	queue, unsized := p.Open(log), p.Size.N == 0 && p.Traits().IsFIFO()
	for _, part := range parts {
		for row := part.from; row < part.to; row++ {
			packet := port.Packet{ArrivalNS: d.TimesNS[row], Tag: uint64(row - rows.from)}
			if unsized && d.marks[row]&lostMark != 0 {
				log.sojourns.set(packet.Tag, log.latestNS, 0)
				continue
			}
			d.Fill(&packet, row)
			queue.Offer(packet)
		}
	}
	queue.Advance(port.Never)
	return log
}

func (d *Demand) replayAll(p port.Port) *sojournLog {
	all := span{0, uint32(len(d.TimesNS))}
	return d.replay(p, all, all)
}

// A sojournLog observes a port.
type sojournLog struct {
	sojourns            sojourns
	dropped             []uint32
	latestNS, longestNS int64
}

func (l *sojournLog) Sent(p port.Packet, _, endNS int64) {
	l.latestNS = endNS - p.ArrivalNS
	l.longestNS = max(l.longestNS, l.latestNS)
	l.sojourns.set(p.Tag, l.latestNS, 0)
}

// Dropped gives the packet the sojourn time of the one before it, which is about when its sender can miss it.
func (l *sojournLog) Dropped(p port.Packet) {
	l.dropped = append(l.dropped, uint32(p.Tag))
	l.sojourns.set(p.Tag, l.latestNS, droppedBit)
}
