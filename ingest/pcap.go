package ingest

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

// A byteOrder is a binary.ByteOrder that costs no call through an interface.
type byteOrder struct{ big bool }

func (o byteOrder) uint16(b []byte) uint16 {
	if o.big {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (o byteOrder) uint32(b []byte) uint32 {
	if o.big {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func (o byteOrder) uint64(b []byte) uint64 {
	if o.big {
		return binary.BigEndian.Uint64(b)
	}
	return binary.LittleEndian.Uint64(b)
}

// A pcapVariant is what a file's magic number says of its records.
type pcapVariant struct {
	tickNS int64
	// headerSizes has the usual size of a record's header, and then those of patched writers that kept the magic number.
	headerSizes []int
}

var pcapVariants = map[uint32]pcapVariant{
	0xa1b2c3d4: {1000, []int{16, 20, 24}}, // also Nokia and Red Hat 6.1
	0xa1b23c4d: {1, []int{16}},
	0xa1b2cd34: {1000, []int{24, 28}}, // Kuznetzov's libpcap, and SuSE 6.3
}

func pcapMagic(head []byte) (pcapVariant, byteOrder, bool) {
	if len(head) < 4 {
		return pcapVariant{}, byteOrder{}, false
	}
	order := byteOrder{big: head[0] == 0xa1}
	variant, ok := pcapVariants[order.uint32(head)]
	return variant, order, ok
}

func isPcap(head []byte) bool {
	_, _, ok := pcapMagic(head)
	return ok
}

type pcapParser struct {
	*source
	tickNS      int64
	headerBytes int
	order       byteOrder
	port        port
	// maySwap is for versions before 2.4, which may have the two lengths the other way round.
	maySwap bool
}

func openPcap(s *source) (parser, error) {
	r := &pcapParser{source: s}
	return r, r.readFileHeader()
}

func (r *pcapParser) readFileHeader() error {
	const fileHeaderBytes, hasFCSLength, aixEthernet = 24, 1 << 26, 6
	s := r.source
	header, err := s.in.peek(fileHeaderBytes)
	if err != nil {
		return err
	}
	variant, order, _ := pcapMagic(header)
	*r = pcapParser{source: s, tickNS: variant.tickNS, order: order}
	major, minor := r.order.uint16(header[4:]), r.order.uint16(header[6:])
	if major != 2 {
		return diag.Errorf("it is pcap version %d.%d, and only version 2 is read; convert it: editcap -F pcapng %s converted.pcapng",
			major, minor, s.shellPath())
	}
	r.maySwap = minor < 4
	// The snaplen is ignored: writers put 0 there, or less than they capture.
	link := r.order.uint32(header[20:])
	r.port.link = decode.LinkType(link)
	if link&hasFCSLength != 0 {
		r.port.fcsBytes = 2 * uint8(link>>28)
	}
	if minor == 2 && link == aixEthernet {
		r.tickNS, r.port.link = 1, decode.Ethernet
	}
	s.in.pass(fileHeaderBytes)
	records, _ := s.in.look(sniffBytes) // an error comes again at the next read
	r.headerBytes = variant.headerSizes[max(slices.IndexFunc(variant.headerSizes, func(size int) bool { return r.chains(records, size) }), 0)]
	return nil
}

// chains says whether the first records follow one another soundly if their headers have the given size.
func (r *pcapParser) chains(records []byte, headerBytes int) bool {
	const enough, nearS = 4, 86400
	first, n := records, 0
	for ; n < enough && len(records) >= headerBytes; n++ {
		captured, length := r.order.uint32(records[8:]), r.order.uint32(records[12:])
		apartS := int64(r.order.uint32(records)) - int64(r.order.uint32(first))
		if length == 0 && r.order.uint32(records) == 0 || length > wire.MaxPacketBytes || captured > length ||
			int64(r.order.uint32(records[4:]))*r.tickNS > 1e9 || max(apartS, -apartS) > nearS {
			return false
		}
		records = records[min(headerBytes+int(captured), len(records)):]
	}
	return n > 1 // one record shows nothing
}

func (r *pcapParser) next(p *trace.Packet) error {
	header, err := r.startRecord(r.headerBytes)
	if err != nil {
		return err
	}
	header = header[:16] // spares the checks of bounds
	fractionNS := int64(r.order.uint32(header[4:])) * r.tickNS
	p.TimeNS = int64(r.order.uint32(header))*1e9 + fractionNS
	captured, length := r.order.uint32(header[8:]), r.order.uint32(header[12:])
	if r.maySwap && captured > length {
		captured, length = length, captured
	}
	if captured == 0 && length == 0 && p.TimeNS != 0 && fractionNS <= 1e9 && !isPcap(header) { // neither zeros nor a second file is a record
		r.leaveOut(emptyRecord)
		return r.in.skip(r.headerBytes)
	}
	if p.Length, err = packetLength(captured, length); err != nil {
		return r.passBlemish(err)
	}
	if fractionNS > 1e9 { // some writers round up to a whole second
		return r.passBlemish(damagef("the fraction of its time is %s", units.Seconds(float64(fractionNS)/1e9)))
	}
	if err := r.decodeAt(r.headerBytes, int(captured), &r.port, p); err != nil {
		return err
	}
	size := r.headerBytes + int(captured)
	if size > len(r.in.unread) {
		return r.in.skip(size)
	}
	r.in.pass(size)
	return nil
}

// fillPlain is next for a run of sound records that are already in the buffer and that decode.Plain takes.
// It returns how many of the packets, which are zero, it has filled.
func (r *pcapParser) fillPlain(packets []trace.Packet) (count int) {
	if !r.lens.takesPlain || r.port.link != decode.Ethernet || !r.port.isOwnPlace {
		return 0
	}
	unread, order := r.in.unread, r.order
	for ; count < len(packets) && len(unread) >= r.headerBytes; count++ {
		p, header := &packets[count], unread[:16]
		fractionNS, captured, length := int64(order.uint32(header[4:]))*r.tickNS, order.uint32(header[8:]), order.uint32(header[12:])
		if captured > length || length > wire.MaxPacketBytes || fractionNS > 1e9 || r.headerBytes+int(captured) > len(unread) {
			break
		}
		p.TimeNS, p.Length = int64(order.uint32(header))*1e9+fractionNS, length
		p.Flow.Interface, p.Flow.FCSBytes = r.port.place, r.port.fcsBytes
		if !decode.Plain(unread[r.headerBytes:][:captured], p) {
			break
		}
		r.lens.seen.notePlain(p)
		unread = unread[r.headerBytes+int(captured):]
	}
	r.in.pass(len(r.in.unread) - len(unread))
	r.Packets += count
	return count
}

// packetLength checks the two lengths of a record, and returns the packet's.
func packetLength(captured, original uint32) (uint32, error) {
	length := max(captured, original)
	if length-1 >= wire.MaxPacketBytes {
		return 0, badLength(length)
	}
	return length, nil
}

func badLength(length uint32) error {
	if length == 0 {
		return damage("it has a length of 0")
	}
	return damagef("it claims %s bytes, and the limit for a packet is %s", units.Count(length), units.Count(wire.MaxPacketBytes))
}

// A port is an interface of a pcap or pcapng file.
type port struct {
	trace.Interface
	link     decode.LinkType
	fcsBytes uint8
	// place is the builder's index for placed, which is the interface last seen here.
	place    uint16
	placed   trace.Interface
	hasPlace bool
	// isOwnPlace says that it is the port itself.
	isOwnPlace bool
}

// decodeAt decodes the captured bytes that start at an offset into the unread input.
func (s *source) decodeAt(offset, captured int, from *port, p *trace.Packet) error {
	end := offset + min(captured, s.lens.wantedBytes)
	if end > len(s.in.unread) {
		if _, err := s.in.peek(end); err != nil {
			return err
		}
	}
	data := s.in.unread[offset:end]
	p.Flow.FCSBytes = from.fcsBytes
	if from.link == linkERF && len(data) >= erfHeaderBytes {
		return s.decodeERF(data, from, p)
	}
	if seenOn := s.see(from.link, data, p); seenOn != nil {
		return s.setInterface(from, *seenOn, p)
	}
	if s.leftOut || from.isOwnPlace {
		p.Flow.Interface = from.place
		return nil
	}
	return s.setInterface(from, from.Interface, p)
}

// setInterface asks the builder only when the interface changes.
func (s *source) setInterface(from *port, seenOn trace.Interface, p *trace.Packet) (err error) {
	if !from.hasPlace || from.placed != seenOn {
		from.place, err = s.builder.Interface(seenOn)
		from.placed, from.hasPlace, from.isOwnPlace = seenOn, true, seenOn == from.Interface
	}
	p.Flow.Interface = from.place
	return err
}

func (s *source) noteUnknownLink(what string, number int) {
	s.onUnknownLink++
	if s.unknownLink == "" {
		s.unknownLink = fmt.Sprintf("%s %d", what, number)
	}
}
