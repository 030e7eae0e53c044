package trace

import (
	"context"
	"math/bits"
	"runtime/debug"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/bufferfit/bufferfit/internal/parallel"
)

// columns take 27 to 36 bytes a packet. A long trace leaves no room for a second
// copy, so every operation works in place or on one column at a time.
type columns struct {
	timesNS []int64
	lengths []uint32

	// The rest are nil unless the trace is keyed.
	flowIndexes []uint32
	seqs        []uint32
	// overheads hold length minus payload, which takes half the room of the payload.
	overheads []uint16
	// windows hold the Datagram of UDP, with its kind in the high half.
	windows []uint16
	ids     []uint16
	flags   []uint8

	// Each of these is nil also if it would be all zeros. A timestamp has the value in its high half.
	acks, timestamps []uint32
	tos              []TOS
}

// keyed says whether the packets have more than a time and a length.
func (c *columns) keyed() bool { return c.flowIndexes != nil }

func (c *columns) flowIndex(row int) uint32 {
	if !c.keyed() {
		return 0
	}
	return c.flowIndexes[row]
}

func (c *columns) payloadBytes(row int) uint32 { return payload(c.lengths[row], c.overheads[row]) }

func (c *columns) datagram(row int) Datagram {
	return Datagram{DatagramKind(c.windows[row] >> 8), uint8(c.windows[row])}
}

func (c *columns) tosAt(row int) TOS {
	if c.tos == nil {
		return 0
	}
	return c.tos[row]
}

// noPayload stands for an overhead that is the whole packet, however long.
const noPayload = 1<<16 - 1

func overhead(length, payloadBytes uint32) uint16 {
	bytes := min(uint64(length)-uint64(payloadBytes), noPayload) // a payload beyond the length wraps around
	if payloadBytes == 0 {
		bytes = noPayload
	}
	return uint16(bytes)
}

// payload undoes overhead. Both compile to no branch, which ACKs would make hard to predict.
func payload(length uint32, overhead uint16) uint32 {
	bytes := length - uint32(overhead)
	if overhead == noPayload {
		bytes = 0
	}
	return bytes
}

// A column is one of the slices, whatever its type.
type column interface {
	cut(from, to int)
	// trim gives back the memory of the room after its rows.
	trim()
	swap(i, j int)
	// sink moves the marked rows to the end, and keeps the order on both sides.
	// The scratch has a place for each marked row, or is nil to lose them.
	sink(marked rowSet, scratch []int64)
	// repeat lengthens the column, into its spare room if it can. It takes the next value
	// at each of the first rows and repeats it in the rows between.
	repeat(firsts rowSet, size int)
	// gather makes the column a copy of so many marked rows.
	gather(marked rowSet, count int)
	// join empties the parts, of the given sizes, into a new column with room for so many rows.
	// An absent part stands for zeros.
	join(parts []column, sizes []int, room int)
	absent() bool
}

// each returns every column, present or not.
func (c *columns) each() []column {
	return []column{
		columnOf[int64]{&c.timesNS}, columnOf[uint32]{&c.flowIndexes}, columnOf[uint32]{&c.lengths}, columnOf[uint32]{&c.seqs},
		columnOf[uint32]{&c.acks}, columnOf[uint32]{&c.timestamps}, columnOf[TOS]{&c.tos},
		columnOf[uint16]{&c.overheads}, columnOf[uint16]{&c.windows}, columnOf[uint16]{&c.ids}, columnOf[uint8]{&c.flags},
	}
}

// all returns the columns that are present.
func (c *columns) all() []column { return slices.DeleteFunc(c.each(), column.absent) }

func (c *columns) cut(from, to int) {
	for _, column := range c.all() {
		column.cut(from, to)
	}
}

type value interface {
	int64 | uint32 | uint16 | ~uint8
}

func newColumn[T any](rows int) []T {
	values := make([]T, rows)
	adviseHugePages(values)
	return values
}

// newCounters is for values that are read before they are written. A fresh page that is first read would fault twice.
func newCounters[T any](count int) []T {
	values := make([]T, count)
	clear(values)
	return values
}

type columnOf[T value] struct{ values *[]T }

func (c columnOf[T]) cut(from, to int) { *c.values = (*c.values)[from:to] }

func (c columnOf[T]) trim() { releaseRoom(*c.values) }

func (c columnOf[T]) absent() bool { return *c.values == nil }

func (c columnOf[T]) gather(marked rowSet, count int) {
	gathered := newColumn[T](count)[:0]
	for row := range marked.rows {
		gathered = append(gathered, (*c.values)[row])
	}
	*c.values = gathered
}

func (c columnOf[T]) join(parts []column, sizes []int, room int) {
	row := 0
	for i, part := range parts {
		if !part.absent() {
			values := part.(columnOf[T]).values
			copy(present(c.values, room)[row:], *values)
			*values = nil
		}
		row += sizes[i]
	}
}

func (c columnOf[T]) swap(i, j int) {
	values := *c.values
	values[i], values[j] = values[j], values[i]
}

func (c columnOf[T]) sink(marked rowSet, scratch []int64) {
	values, sunk := *c.values, arrow.GetData[T](arrow.GetBytes(scratch))[:0]
	kept, from := 0, 0
	for row := range marked.rows {
		if row >= len(values) {
			break
		}
		if scratch != nil {
			sunk = append(sunk, values[row])
		}
		if row > from {
			kept += copy(values[kept:], values[from:row])
		}
		from = row + 1
	}
	kept += copy(values[kept:], values[from:])
	copy(values[kept:], sunk)
}

func (c columnOf[T]) repeat(firsts rowSet, size int) {
	values := *c.values
	repeated := values[:min(size, cap(values))]
	if len(repeated) < size {
		repeated = newColumn[T](size)
	}
	// From the end, so that it also works in place.
	for row, from := size-1, len(values)-1; row >= 0; row-- {
		if repeated[row] = values[from]; firsts.has(row) {
			from--
		}
	}
	*c.values = repeated
}

// A rowSet has a bit for each row.
type rowSet []uint64

// rowsWhere returns the set of the rows for which test holds, and its size.
func rowsWhere(rows int, test func(row int) bool) (set rowSet, size int) {
	set = make(rowSet, (rows+63)/64)
	for row := range rows {
		if test(row) {
			set.add(row)
			size++
		}
	}
	return set, size
}

// rows yields the members in order.
func (s rowSet) rows(yield func(row int) bool) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			if !yield(64*i + bits.TrailingZeros64(word)) {
				return
			}
		}
	}
}

func (s rowSet) add(row int)      { s[row>>6] |= 1 << (row & 63) }
func (s rowSet) remove(row int)   { s[row>>6] &^= 1 << (row & 63) }
func (s rowSet) has(row int) bool { return s[row>>6]>>(row&63)&1 != 0 }

// drop removes the rows for which test holds, and returns how many they were.
func (t *Trace) drop(test func(row int) bool) int {
	marked, count := rowsWhere(t.Len(), test)
	t.dropRows(marked, count)
	return count
}

func (t *Trace) dropRows(marked rowSet, count int) {
	if count == 0 {
		return
	}
	kept, all := t.Len()-count, t.all()
	parallel.Each(context.Background(), len(all), func(i int) {
		all[i].sink(marked, nil)
		all[i].cut(0, kept)
	})
}

// partition reorders t, and returns views of the rows for which test holds and of the rest.
func (t *Trace) partition(test func(row int) bool) (matching, rest *Trace) {
	marked, count := rowsWhere(t.Len(), test)
	// Sinking the smaller side keeps the scratch to 4 bytes a packet.
	sinksRest := count > t.Len()/2
	if sinksRest {
		count = t.Len() - count
		for i := range marked {
			marked[i] = ^marked[i]
		}
	}
	scratch := newColumn[int64](count)
	for _, c := range t.all() {
		c.sink(marked, scratch)
	}
	release(t.Len())
	front, back := t.rows(0, t.Len()-count), t.rows(t.Len()-count, t.Len())
	if sinksRest {
		return front, back
	}
	return back, front
}

// release hands garbage back to the system if it came from so many rows that
// it matters. Left alone, the collector would wait until the heap had doubled.
func release(rows int) {
	if rows >= releaseRows {
		debug.FreeOSMemory()
	}
}

const releaseRows = 1 << 21
