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

func (c *chunks) add(p *Packet, flow uint32) {
	if c.inOpen == len(c.open.timesNS) {
		c.openAnother()
	}
	part, row := &c.open, c.inOpen
	part.timesNS[row], part.lengths[row], part.flowIndexes[row] = p.TimeNS, p.Length, flow
	part.seqs[row], part.overheads[row] = p.Seq, overhead(p.Length, p.PayloadBytes)
	part.windows[row], part.ids[row], part.flags[row] = p.Window, p.ID, p.Flags
	if p.Flow.Protocol == UDP {
		part.windows[row] = uint16(p.Datagram.Kind)<<8 | uint16(p.Datagram.FirstByte)
	}
	if p.TOS != 0 {
		if part.tos == nil {
			part.tos = newColumn[TOS](len(part.timesNS))
		}
		part.tos[row] = p.TOS
	}
	if p.Ack != 0 {
		if part.acks == nil {
			part.acks = newColumn[uint32](len(part.timesNS))
		}
		part.acks[row] = p.Ack
	}
	if p.Timestamps != (Timestamps{}) {
		if part.timestamps == nil {
			part.timestamps = newColumn[uint32](len(part.timesNS))
		}
		part.timestamps[row] = uint32(p.Timestamps.Value)<<16 | uint32(p.Timestamps.Echo)
	}
	c.inOpen++
	c.rows++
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
	*c = chunks{}
	return taken
}

// newTimes leaves room to split some offloaded packets without a copy of the column.
func newTimes(rows int) []int64 { return newColumn[int64](rows + rows/16)[:rows] }
