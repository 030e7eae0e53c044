package trace

import (
	"encoding/binary"
	"math"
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
	// seeds keep a capture from being made to collide.
	seeds [8]uint64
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

const (
	guessesAtOnce = 64
	unknownFlow   = math.MaxUint32
)

// guess gives each packet the place of its flow, if that is in its first slot, and otherwise unknownFlow. There must be a flow.
// Each step is taken for all packets before the next, so that their waits for memory overlap.
func (d *dictionary) guess(packets []Packet, places []uint32) {
	places = places[:len(packets)]
	slots, flows, mask := d.slots, d.flows, uint64(len(d.slots)-1)
	for i := range packets {
		places[i] = uint32(packets[i].Flow.hash(&d.seeds) & mask)
	}
	for i, slot := range places {
		places[i] = slots[slot] - 1
	}
	for i, place := range places {
		if place != unknownFlow && flows[place].bytes() != packets[i].Flow.bytes() {
			places[i] = unknownFlow
		}
	}
}

// bytes is a view of the flow, which has no padding before its last field. Strings are compared with vector instructions.
func (f *Flow) bytes() string {
	return unsafe.String((*byte)(unsafe.Pointer(f)), unsafe.Offsetof(f.PriorityTagged)+1)
}

// slot returns the slot that holds f, or the empty one where it belongs.
func (d *dictionary) slot(f *Flow) *uint32 {
	mask := uint64(len(d.slots) - 1)
	for i := f.hash(&d.seeds); ; i++ {
		if slot := &d.slots[i&mask]; *slot == 0 || d.flows[*slot-1].bytes() == f.bytes() {
			return slot
		}
	}
}

func (d *dictionary) grow() {
	size := max(4*len(d.slots), 1<<10)
	if size > 4*freeFlows {
		size /= 2
	}
	d.slots = newColumn[uint32](size)
	for i := range d.seeds {
		d.seeds[i] = rand.Uint64()
	}
	for i := range d.flows {
		*d.slot(&d.flows[i]) = uint32(i + 1)
	}
}

// hash takes the first 64 bytes.
func (f *Flow) hash(seeds *[8]uint64) uint64 {
	bytes := (*[64]byte)(unsafe.Pointer(f))
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(bytes[8*i:]) ^ seeds[i] }
	return fold(word(0), word(1)) ^ fold(word(2), word(3)) ^ fold(word(4), word(5)) ^ fold(word(6), word(7))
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
