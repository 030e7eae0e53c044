package ingest

import (
	"math"
	"math/bits"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/ingest/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

const sectionMagic = "\x0a\x0d\x0d\x0a"

// The blocks that matter here. The others are skipped.
const (
	sectionBlock      = 0x0a0d0d0a
	interfaceBlock    = 1
	oldPacketBlock    = 2
	simplePacketBlock = 3
	statisticsBlock   = 5
	packetBlock       = 6
)

const (
	maxBlockBytes     = 256 << 20
	maxPorts          = 1 << 16
	blockFramingBytes = 12 // the type, and the length at both ends
)

type pcapngParser struct {
	*source
	order byteOrder
	ports []pcapngPort // of the current section
	// blockBytes is the length of the block being read.
	blockBytes int
}

type pcapngPort struct {
	port
	ticksPerSecond uint64
	offsetS        int64
	// Packets and statistics both report drops, and the larger count stands.
	dropsByPackets, dropsByStatistics uint64
}

func openPcapng(s *source) (parser, error) { return &pcapngParser{source: s}, nil }

func (r *pcapngParser) next(p *trace.Packet) error {
	for {
		kind, err := r.startBlock()
		if err != nil {
			return err
		}
		switch kind {
		case sectionBlock:
			err = r.section()
		case interfaceBlock:
			err = r.addPort()
		case packetBlock, oldPacketBlock:
			err = r.readPacket(kind, p)
		case simplePacketBlock:
			r.untimed++
		case statisticsBlock:
			err = r.statistics()
		}
		if err == nil {
			err = r.endBlock()
		}
		if err != nil || kind == packetBlock || kind == oldPacketBlock {
			return err
		}
	}
}

func (r *pcapngParser) startBlock() (kind uint32, err error) {
	header, err := r.startRecord(blockFramingBytes)
	if err != nil {
		return 0, err
	}
	if kind = r.order.uint32(header); kind == sectionBlock {
		r.order.big = header[8] == 0x1a
		if r.order.uint32(header[8:]) != 0x1a2b3c4d {
			return 0, damage("a section header has no byte-order mark")
		}
	}
	size := r.order.uint32(header[4:])
	if size < blockFramingBytes || size%4 != 0 || size > maxBlockBytes {
		return 0, damagef("a block claims %s bytes, which is not a multiple of 4 from 12 to %s", units.Count(size), units.Count(maxBlockBytes))
	}
	r.blockBytes = int(size)
	return kind, nil
}

// left is how much of the block is unread, before its closing length.
func (r *pcapngParser) left() int { return r.blockBytes - 4 - int(r.in.offset-r.recordAt) }

func (r *pcapngParser) endBlock() error {
	if err := r.in.skip(r.left()); err != nil {
		return err
	}
	closing, err := r.in.peek(4)
	if err != nil {
		return err
	}
	if r.order.uint32(closing) != uint32(r.blockBytes) {
		return damage("the lengths at the two ends of a block differ")
	}
	return r.in.skip(4)
}

// fixedPart returns the first n bytes of the block, and leaves them unread.
func (r *pcapngParser) fixedPart(n int) ([]byte, error) {
	if n > r.left() {
		return nil, damage("a block is too short for its kind")
	}
	return r.in.peek(n)
}

// options skips n bytes, and hands each option after them to use.
func (r *pcapngParser) options(n int, use func(code uint16, value []byte)) error {
	for {
		if err := r.in.skip(n); err != nil || r.left() < 4 {
			return err
		}
		option, err := r.in.peek(4)
		if err != nil {
			return err
		}
		code, size := r.order.uint16(option), int(r.order.uint16(option[2:]))
		if code == 0 {
			return nil
		}
		if n = 4 + padded(size); n > r.left() {
			return damage("an option runs past the end of its block")
		}
		if option, err = r.in.peek(4 + size); err != nil {
			return err
		}
		use(code, option[4:])
	}
}

func padded(n int) int { return (n + 3) &^ 3 }

func (r *pcapngParser) section() error {
	block, err := r.fixedPart(24)
	if err != nil {
		return err
	}
	if major := r.order.uint16(block[12:]); major != 1 {
		return diag.Errorf("a section is pcapng version %d, and only version 1 is read; convert it: editcap -F nsecpcap %s converted.pcap",
			major, r.shellPath())
	}
	r.ports = r.ports[:0]
	return nil
}

func (r *pcapngParser) addPort() error {
	const fixedBytes, name, resolution, fcsLength, timeOffset = 16, 2, 9, 13, 14
	block, err := r.fixedPart(fixedBytes)
	if err != nil {
		return err
	}
	if len(r.ports) == maxPorts {
		return damagef("a section has more than %s interfaces", units.Count(maxPorts))
	}
	p := pcapngPort{ticksPerSecond: 1e6}
	p.Number, p.link = uint32(len(r.ports)), decode.LinkType(r.order.uint16(block[8:]))
	err = r.options(fixedBytes, func(code uint16, value []byte) {
		switch {
		case code == name:
			p.Name = strings.ToValidUTF8(strings.TrimRight(string(value[:min(len(value), table.MaxNameBytes)]), "\x00"), "?")
		case code == resolution && len(value) == 1:
			p.ticksPerSecond = ticksPerSecond(value[0])
		case code == fcsLength && len(value) == 1:
			// The specification says bits, and its example has bytes.
			if p.fcsBytes = value[0]; p.fcsBytes >= 8 {
				p.fcsBytes /= 8
			}
		case code == timeOffset && len(value) == 8:
			p.offsetS = int64(r.order.uint64(value))
		}
	})
	r.ports = append(r.ports, p)
	return err
}

// ticksPerSecond reads if_tsresol. It returns 0 if a second does not fit in a timestamp.
func ticksPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	return uint64(math.Pow10(int(resolution)))
}

func (p *pcapngPort) timeNS(ticks uint64) (int64, error) {
	const lastSecond = math.MaxInt64/1_000_000_000 - 1
	if p.ticksPerSecond == 0 {
		return 0, damage("its interface has a clock so fine that a timestamp cannot reach one second")
	}
	// Writers let a time before 1970 wrap around, as when a capture has been shifted.
	sign := int64(1)
	if ticks/p.ticksPerSecond > lastSecond {
		sign, ticks = -1, -ticks
	}
	whole := ticks / p.ticksPerSecond
	seconds := sign*int64(whole) + p.offsetS
	if whole > lastSecond || seconds > lastSecond || seconds < -lastSecond {
		return 0, damage("its time is outside the years 1678 to 2262")
	}
	high, low := bits.Mul64(ticks%p.ticksPerSecond, 1e9)
	low, carry := bits.Add64(low, p.ticksPerSecond/2, 0) // to round
	fractionNS, _ := bits.Div64(high+carry, low, p.ticksPerSecond)
	return seconds*1e9 + sign*int64(fractionNS), nil
}

func (r *pcapngParser) portNumbered(number uint32) (*pcapngPort, error) {
	if number >= uint32(len(r.ports)) {
		return nil, damagef("a block names interface %d, which its section does not describe", number)
	}
	return &r.ports[number], nil
}

func (r *pcapngParser) readPacket(kind uint32, p *trace.Packet) error {
	const fixedBytes, flags, dropCount, unknownDrops = 28, 2, 4, 0xffff
	block, err := r.fixedPart(fixedBytes)
	if err != nil {
		return err
	}
	number, drops := r.order.uint32(block[8:]), uint64(0)
	if kind == oldPacketBlock {
		number, drops = uint32(r.order.uint16(block[8:])), uint64(r.order.uint16(block[10:]))%unknownDrops
	}
	from, err := r.portNumbered(number)
	if err != nil {
		return err
	}
	if p.TimeNS, err = from.timeNS(uint64(r.order.uint32(block[12:]))<<32 | uint64(r.order.uint32(block[16:]))); err != nil {
		return err
	}
	captured, length := r.order.uint32(block[20:]), r.order.uint32(block[24:])
	if captured == 0 && length == 0 {
		r.leaveOut(emptyRecord)
		return nil
	}
	if p.Length, err = packetLength(captured, length); err != nil {
		return err
	}
	optionsAt := fixedBytes + padded(int(captured))
	if optionsAt > r.left() {
		return damage("the packet is longer than its block")
	}
	if err := r.decodeAt(fixedBytes, int(captured), &from.port, p); err != nil {
		return err
	}
	err = r.options(optionsAt, func(code uint16, value []byte) {
		switch {
		case code == flags && len(value) == 4:
			applyFlags(r.order.uint32(value), &p.Flow)
		case code == dropCount && len(value) == 8:
			drops = r.order.uint64(value)
		}
	})
	r.countDrops(from, drops, 0)
	return err
}

func applyFlags(flags uint32, f *trace.Flow) {
	if direction := trace.Direction(flags & 3); direction == trace.Inbound || direction == trace.Outbound {
		f.Direction = direction
	}
	if fcsBytes := uint8(flags >> 5 & 15); fcsBytes > 0 {
		f.FCSBytes = fcsBytes
	}
}

func (r *pcapngParser) statistics() error {
	const fixedBytes, interfaceDrops, systemDrops = 20, 5, 7
	block, err := r.fixedPart(fixedBytes)
	if err != nil {
		return err
	}
	from, err := r.portNumbered(r.order.uint32(block[8:]))
	if err != nil {
		return err
	}
	var total uint64
	err = r.options(fixedBytes, func(code uint16, value []byte) {
		// All ones is what some writers put for "not known".
		if (code == interfaceDrops || code == systemDrops) && len(value) == 8 && r.order.uint64(value) != math.MaxUint64 {
			total += r.order.uint64(value)
		}
	})
	r.countDrops(from, 0, total)
	return err
}

// countDrops takes the drops since the last packet, or a total since the capture began.
func (r *pcapngParser) countDrops(p *pcapngPort, more, total uint64) {
	before := max(p.dropsByPackets, p.dropsByStatistics)
	p.dropsByPackets, p.dropsByStatistics = p.dropsByPackets+more, max(p.dropsByStatistics, total)
	r.drops += max(p.dropsByPackets, p.dropsByStatistics) - before
}
