package trace

import (
	"encoding/binary"
	"slices"
)

// chunks collect rows in parts, since a growing slice would be copied again and again.
//
// Joining needs room for a column twice over, so the widest, the times, waits as varints.
type chunks struct {
	rows int
	// open is the part being filled, of which inOpen rows are in use.
	open   columns
	inOpen int

	closed   []columns
	gaps     [][]byte
	latestNS int64
	scratch  []byte
}

const (
	firstChunkRows = 1 << 10
	chunkRows      = 1 << 16
)

// add appends packets, with the places of their flows.
func (c *chunks) add(packets []Packet, flows []uint32) {
	for len(packets) > 0 {
		if c.inOpen == len(c.open.timesNS) {
			c.openAnother()
		}
		count := copy(c.open.flowIndexes[c.inOpen:], flows)
		c.open.set(c.inOpen, packets[:count])
		c.inOpen, c.rows = c.inOpen+count, c.rows+count
		packets, flows = packets[count:], flows[count:]
	}
}

// set writes packets to the rows from first on. Each loop has only as many columns as stay in registers.
func (c *columns) set(first int, packets []Packet) {
	n := len(packets)
	timesNS, lengths, overheads := c.timesNS[first:][:n], c.lengths[first:][:n], c.overheads[first:][:n]
	for i := range packets {
		p := &packets[i]
		timesNS[i], lengths[i], overheads[i] = p.TimeNS, p.Length, overhead(p.Length, p.PayloadBytes)
	}
	seqs, windows, ids, flags := c.seqs[first:][:n], c.windows[first:][:n], c.ids[first:][:n], c.flags[first:][:n]
	for i := range packets {
		p := &packets[i]
		window, datagram := p.Window, uint16(p.Datagram.Kind)<<8|uint16(p.Datagram.FirstByte)
		if p.Flow.Protocol == UDP {
			window = datagram
		}
		seqs[i], windows[i], ids[i], flags[i] = p.Seq, window, p.ID, p.Flags
	}
	c.setOptional(first, packets)
}

// setOptional is set for the columns that are absent until a packet needs them.
func (c *columns) setOptional(first int, packets []Packet) {
	var anyTOS TOS
	var anyAck, anyTimestamps uint32
	for i := range packets {
		p := &packets[i]
		anyTOS, anyAck, anyTimestamps = anyTOS|p.TOS, anyAck|p.Ack, anyTimestamps|p.Timestamps.packed()
	}
	if anyTOS != 0 {
		tos := present(&c.tos, len(c.timesNS))[first:][:len(packets)]
		for i := range packets {
			tos[i] = packets[i].TOS
		}
	}
	if anyAck != 0 {
		acks := present(&c.acks, len(c.timesNS))[first:][:len(packets)]
		for i := range packets {
			acks[i] = packets[i].Ack
		}
	}
	if anyTimestamps != 0 {
		timestamps := present(&c.timestamps, len(c.timesNS))[first:][:len(packets)]
		for i := range packets {
			timestamps[i] = packets[i].Timestamps.packed()
		}
	}
}

func (t Timestamps) packed() uint32 { return uint32(t.Value)<<16 | uint32(t.Echo) }

// present returns a column, which it fills with so many zeros if it is absent.
func present[T value](values *[]T, rows int) []T {
	if *values == nil {
		*values = newColumn[T](rows)
	}
	return *values
}

func (c *chunks) openAnother() {
	rows, timesNS := min(max(c.rows, firstChunkRows), chunkRows), c.open.timesNS
	c.close()
	if len(timesNS) != rows {
		timesNS = make([]int64, rows)
	}
	c.open = columns{
		timesNS: timesNS, lengths: make([]uint32, rows), flowIndexes: make([]uint32, rows),
		seqs: make([]uint32, rows), overheads: make([]uint16, rows),
		windows: make([]uint16, rows), ids: make([]uint16, rows), flags: make([]uint8, rows),
	}
}

// close puts the open part aside.
func (c *chunks) close() {
	part := c.open
	part.cut(0, c.inOpen)
	c.scratch = c.scratch[:0]
	for _, timeNS := range part.timesNS {
		c.scratch, c.latestNS = binary.AppendVarint(c.scratch, timeNS-c.latestNS), timeNS
	}
	part.timesNS = nil
	c.closed, c.gaps = append(c.closed, part), append(c.gaps, slices.Clone(c.scratch))
	c.open, c.inOpen = columns{}, 0
}

// join makes all rows one open part, with room for so many.
func (c *chunks) join(room int) {
	c.close()
	var joined columns
	sizes := make([]int, len(c.closed))
	for i, part := range c.closed {
		sizes[i] = len(part.lengths)
	}
	for i, whole := range joined.each() {
		parts := make([]column, len(c.closed))
		for j := range parts {
			parts[j] = c.closed[j].each()[i]
		}
		whole.join(parts, sizes, room)
		release(c.rows)
	}
	joined.timesNS = newTimes(room)
	row, timeNS := 0, int64(0)
	for _, gaps := range c.gaps {
		for ; len(gaps) > 0; row++ {
			gapNS, size := binary.Varint(gaps)
			timeNS, gaps = timeNS+gapNS, gaps[size:]
			joined.timesNS[row] = timeNS
		}
	}
	*c = chunks{rows: c.rows, open: joined, inOpen: c.rows}
	release(c.rows)
}

// take returns the rows, and leaves c empty.
func (c *chunks) take() columns {
	if c.inOpen < c.rows {
		c.join(c.rows)
	}
	taken := c.open
	taken.cut(0, c.rows)
	for _, column := range taken.all() {
		column.trim()
	}
	*c = chunks{}
	return taken
}

// newTimes leaves room to split some offloaded packets without a copy of the column.
func newTimes(rows int) []int64 { return newColumn[int64](rows + rows/16)[:rows] }
