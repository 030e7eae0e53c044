package trace

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"unsafe"
)

// A dictionary numbers flows in the order in which they appear.
//
// It is an open-addressed table of indexes: a Go map would hold each 64-byte
// key a second time, and this lookup is the dearest step in reading a packet.
type dictionary struct {
	flows        []Flow
	handshakes   []Handshake
	segmentBytes map[uint32]uint16
	// slots hold an index into flows plus one. At most half are in use.
	slots []uint32
	// seed keeps a capture from being made to collide.
	seed uint64
}

// A scan or a flood has a new flow in every packet. So that memory stays in
// proportion to the packets, flows beyond this allowance lose their addresses.
const (
	freeFlows      = 400_000
	packetsPerFlow = 48
)

// index returns the place of f, or of what there is room to keep of it after so many packets.
func (d *dictionary) index(f *Flow, packets int) (place uint32, whole bool) {
	room := freeFlows + packets/packetsPerFlow
	if place, ok := d.find(f, room); ok {
		return place, true
	}
	less := *f
	less.Src, less.Dst, less.SrcPort, less.DstPort, less.Tunnel = Addr{}, Addr{}, 0, 0, 0
	if place, ok := d.find(&less, room+freeFlows/8); ok {
		return place, false
	}
	less.SrcMAC, less.DstMAC = MAC{}, MAC{}
	place, _ = d.find(&less, len(d.flows)+1)
	return place, false
}

// find returns the place of f. It adds a new flow only while there are fewer than room.
func (d *dictionary) find(f *Flow, room int) (place uint32, ok bool) {
	if 2*len(d.flows) >= len(d.slots) {
		d.grow()
	}
	slot := d.slot(f)
	if *slot == 0 {
		if len(d.flows) >= room {
			return 0, false
		}
		if n := len(d.flows); n == cap(d.flows) {
			// Longer strides than append's, for as long as they are cheap.
			size := n + max(min(7*n+256, freeFlows/2), n/4)
			d.flows = append(newColumn[Flow](size)[:0], d.flows...)
			d.handshakes = append(newColumn[Handshake](size)[:0], d.handshakes...)
			release(8 * n) // the old copy, at 8 times the size of a time
		}
		d.flows, d.handshakes = append(d.flows, *f), append(d.handshakes, Handshake{})
		*slot = uint32(len(d.flows))
	}
	return *slot - 1, true
}

const guessesAtOnce = 64

// guess gives each packet the place of its flow plus one, if that is in its first slot, and otherwise 0.
// Each step is taken for all packets before the next, so that their waits for memory overlap.
func (d *dictionary) guess(packets []Packet, places *[guessesAtOnce]uint32) {
	if len(d.slots) == 0 {
		clear(places[:])
		return
	}
	mask := uint64(len(d.slots) - 1)
	for i := range packets {
		places[i] = uint32(packets[i].Flow.hash(d.seed) & mask)
	}
	for i := range packets {
		places[i] = d.slots[places[i]]
	}
	for i := range packets {
		if places[i] != 0 && !d.flows[places[i]-1].equals(&packets[i].Flow) {
			places[i] = 0
		}
	}
}

// word returns eight of the flow's bytes, of which the first 64 have no padding.
func (f *Flow) word(i uintptr) uint64 {
	bytes := (*[unsafe.Sizeof(Flow{})]byte)(unsafe.Pointer(f))
	return binary.LittleEndian.Uint64(bytes[8*i:])
}

// equals is ==, without a call.
func (f *Flow) equals(g *Flow) bool {
	return (f.word(0)^g.word(0))|(f.word(1)^g.word(1))|(f.word(2)^g.word(2))|(f.word(3)^g.word(3))|
		(f.word(4)^g.word(4))|(f.word(5)^g.word(5))|(f.word(6)^g.word(6))|(f.word(7)^g.word(7)) == 0 &&
		f.InnerVLAN == g.InnerVLAN && f.PriorityTagged == g.PriorityTagged
}

// slot returns the slot that holds f, or the empty one where it belongs.
func (d *dictionary) slot(f *Flow) *uint32 {
	mask := uint64(len(d.slots) - 1)
	for i := f.hash(d.seed); ; i++ {
		if slot := &d.slots[i&mask]; *slot == 0 || d.flows[*slot-1].equals(f) {
			return slot
		}
	}
}

func (d *dictionary) grow() {
	size := max(4*len(d.slots), 1<<10)
	if size > 4*freeFlows {
		size /= 2
	}
	d.seed, d.slots = rand.Uint64(), newColumn[uint32](size)
	for i := range d.flows {
		*d.slot(&d.flows[i]) = uint32(i + 1)
	}
}

func (f *Flow) hash(seed uint64) uint64 {
	addresses := fold(f.word(0)^seed, f.word(1)^spread^seed) ^ fold(f.word(2)^^seed, f.word(3)^otherSpread^seed)
	return mix(addresses, fold(f.word(4)^seed, f.word(5)^spread^seed)^fold(f.word(6)^^seed, f.word(7)^otherSpread^seed))
}

// The hashes here are quicker than maphash, and can be the same in every run.
// As in wyhash, they fold the halves of a product, of values made dense by these.
const spread, otherSpread = 0x9e3779b97f4a7c15, 0xa0761d6478bd642f

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func mix(hash, value uint64) uint64 { return fold(hash^value^otherSpread, spread) }

func (a *Addr) hash(seed uint64) uint64 {
	return fold(binary.LittleEndian.Uint64(a[:])^seed^spread, binary.LittleEndian.Uint64(a[8:])^seed^otherSpread)
}

// pairHash is the same for all packets from one host to another.
func pairHash(src, dst *Addr) uint64 { return dst.hash(src.hash(0)) }
