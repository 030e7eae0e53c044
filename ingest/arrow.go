package ingest

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	arrowMagic      = "ARROW1\x00\x00"
	maxMessageBytes = 32 << 20
	// maxBatchBytes allows for a file that another program has rewritten as one batch.
	maxBatchBytes = 8 << 30
)

// The numbers of fields and kinds in Arrow's Message.fbs and Schema.fbs.
const (
	messageKind, messageHeader, messageBodyBytes            = 1, 2, 3
	schemaKind, batchKind                                   = 1, 3
	schemaEndianness, schemaFields, schemaMetadata          = 0, 1, 2
	fieldName, fieldKind, fieldType, fieldDictionary        = 0, 2, 3, 4
	integerKind, fixedBinaryKind                            = 2, 15
	batchLength, batchNodes, batchBuffers, batchCompression = 0, 1, 2, 3
)

var errForeignArrow = errors.New("it is an Arrow file, but not as bufferfit writes it; export its time and length columns as CSV")

// An arrowParser reads the messages of an IPC file in order, and so needs no
// seeking. Arrow's own reader allocates whatever a count in the file says.
type arrowParser struct {
	*source
	columns []arrowColumn
	widths  []int
	// places has the builder's index for each interface of the file.
	places []uint16
	// tunnels has its number for each tunnel of the file, after a 0 for none.
	tunnels []uint16

	metadata, body bytes.Buffer
	// values has the unread cells of each column of the batch, and rows says how many they are.
	values [][]byte
	rows   uint64
}

func openArrow(s *source) (parser, error) {
	r := &arrowParser{source: s, tunnels: []uint16{0}}
	s.Content = "packets as an earlier ingest wrote them"
	if err := s.in.skip(len(arrowMagic)); err != nil {
		return nil, err
	}
	schema, err := r.message(schemaKind)
	if err != nil {
		return nil, err
	}
	metadata := map[string]string{}
	for _, pair := range schema.tables(schemaMetadata, 8) {
		metadata[pair.text(0)] = pair.text(1)
	}
	format := metadata[formatKey]
	columns, known := columnsOfFormat[format]
	if !known && format != "" {
		return nil, fmt.Errorf("it is in format %s, and this release reads formats up to %s; use a newer release",
			usertext.Excerpt(format), arrowFormat)
	}
	fields := schema.tables(schemaFields, len(arrowColumns)+1)
	if !known || len(fields) != bareColumns && len(fields) != columns || schema.number(schemaEndianness, 2) != 0 {
		return nil, errForeignArrow
	}
	r.columns, r.values = arrowColumns[:len(fields)], make([][]byte, len(fields))
	for i, column := range r.columns {
		if !column.matches(fields[i]) {
			return nil, errForeignArrow
		}
		r.widths = append(r.widths, column.kind.Bytes())
	}
	return r, r.readNotes(metadata[notesKey])
}

func (c arrowColumn) matches(field flatTable) bool {
	kind, size := uint64(integerKind), c.kind.BitWidth()
	if c.kind.ID() == arrow.FIXED_SIZE_BINARY {
		kind, size = fixedBinaryKind, c.kind.Bytes()
	}
	return field.text(fieldName) == c.name && field.number(fieldKind, 1) == kind &&
		field.table(fieldType).number(0, 4) == uint64(size) && field.locate(fieldDictionary) < 0
}

func (r *arrowParser) readNotes(text string) error {
	var notes arrowNotes
	if json.Unmarshal([]byte(text), &notes) != nil {
		return damage("its list of interfaces cannot be read")
	}
	for _, port := range notes.Interfaces {
		place, err := r.builder.Interface(trace.Interface(port))
		if err != nil {
			return err
		}
		r.places = append(r.places, place)
	}
	for _, t := range notes.Tunnels {
		tunnel := trace.Tunnel{Src: t.Src.As16(), Dst: t.Dst.As16(), Protocol: t.Protocol, SrcPort: t.SrcPort, DstPort: t.DstPort}
		number := r.builder.Tunnel(tunnel)
		if number == 0 {
			return errors.New("the files have more than 65,535 tunnels together; read fewer at a time")
		}
		r.tunnels = append(r.tunnels, number)
	}
	for _, w := range notes.Warnings {
		// The names in a stored message are mere prose by now, so all of it is private.
		message := diag.Name{Kind: diag.Private, Text: usertext.Terminal(w.Message), Key: "the capture that it was made from had this warning"}
		r.warn(diag.Code(usertext.Terminal(w.Code)), usertext.Terminal(w.Remedy), "%s", message)
	}
	return nil
}

// message reads the next message, with its body, and returns its header.
func (r *arrowParser) message(kind uint64) (flatTable, error) {
	const continuation = 0xffffffff
	prefix, err := r.startRecord(8)
	if err != nil {
		return flatTable{}, unexpected(err) // a whole file has a mark at the end of its messages
	}
	if binary.LittleEndian.Uint32(prefix) != continuation {
		return flatTable{}, damage("no Arrow message starts here")
	}
	size := binary.LittleEndian.Uint32(prefix[4:])
	if r.in.pass(len(prefix)); size == 0 {
		return flatTable{}, r.footer()
	}
	if err := r.fill(&r.metadata, uint64(size), maxMessageBytes); err != nil {
		return flatTable{}, err
	}
	message := flatRoot(r.metadata.Bytes())
	if message.number(messageKind, 1) != kind {
		return flatTable{}, errForeignArrow
	}
	return message.table(messageHeader), r.fill(&r.body, message.number(messageBodyBytes, 8), maxBatchBytes)
}

// fill lets the buffer grow only as the bytes do come.
func (r *arrowParser) fill(buffer *bytes.Buffer, size, limit uint64) error {
	if size > limit {
		return damagef("a message claims %s bytes, and the limit is %s", units.Count(size), units.Count(limit))
	}
	buffer.Reset()
	_, err := io.CopyN(buffer, r.in, int64(size))
	return unexpected(err)
}

// footer passes the index of the batches, to be sure that no second file is joined on.
func (r *arrowParser) footer() error {
	r.metadata.Reset()
	_, err := io.CopyN(&r.metadata, r.in, maxMessageBytes)
	if err == nil || bytes.Contains(r.metadata.Bytes(), []byte(arrowMagic+"\xff\xff\xff\xff")) {
		return errors.New("more follows the end of the Arrow file; name each file, instead of joining them")
	}
	return err
}

func (r *arrowParser) readBatch() error {
	const structBytes = 16
	batch, err := r.message(batchKind)
	if err != nil {
		return err
	}
	nodes, buffers := batch.vector(batchNodes, structBytes), batch.vector(batchBuffers, structBytes)
	if len(nodes) != structBytes*len(r.columns) || len(buffers) != 2*len(nodes) {
		return damage("a batch has other columns than the file")
	}
	rows, body := batch.number(batchLength, 8), flatTable{buffer: r.body.Bytes()}
	word := func(structs []byte, i int) int64 { return int64(binary.LittleEndian.Uint64(structs[8*i:])) }
	for i, width := range r.widths {
		// A node is a length and a count of nulls. A column has two buffers, each an offset and a size, and the second holds its values.
		r.values[i] = body.slice(word(buffers, 4*i+2), word(buffers, 4*i+3))
		if batch.locate(batchCompression) >= 0 {
			r.values[i] = unpackBuffer(r.values[i], batch.table(batchCompression).number(0, 1), int64(min(rows, maxBatchBytes/16))*int64(width))
		}
		if word(nodes, 2*i+1) != 0 || uint64(len(r.values[i])/width) < rows {
			return damagef("the column %s lacks values", r.columns[i].name)
		}
	}
	r.rows = rows
	return nil
}

// unpackBuffer returns the first bytes of a compressed buffer, or fewer if it is damaged.
func unpackBuffer(buffer []byte, codec uint64, size int64) []byte {
	const sizeBytes, notCompressed, lz4Codec = 8, math.MaxUint64, 0
	if len(buffer) < sizeBytes {
		return nil
	}
	if binary.LittleEndian.Uint64(buffer) == notCompressed {
		return buffer[sizeBytes:]
	}
	open := openZstd
	if codec == lz4Codec {
		open = openLZ4
	}
	r, err := open(bytes.NewReader(buffer[sizeBytes:]))
	if err != nil {
		return nil
	}
	values, _ := io.ReadAll(io.LimitReader(r, size)) // the caller finds them too few
	return values
}

func (r *arrowParser) next(p *trace.Packet) (err error) {
	for r.rows == 0 {
		if err := r.readBatch(); err != nil {
			return err
		}
	}
	r.rows--
	for i, width := range r.widths {
		r.columns[i].get(r.values[i][:width], p)
		r.values[i] = r.values[i][width:]
	}
	f := &p.Flow
	if int(f.Interface) >= len(r.places) || int(f.Tunnel) >= len(r.tunnels) || f.Link > trace.OtherLink || f.Direction > trace.Outbound {
		return damage("its interface, tunnel, link or direction is not a known one")
	}
	f.Interface, f.Tunnel = r.places[f.Interface], r.tunnels[f.Tunnel]
	p.Length, err = packetLength(0, p.Length)
	return err
}
