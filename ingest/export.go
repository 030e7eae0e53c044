package ingest

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

const batchRows = 1 << 16

// endOfMessages is a mark that the specification has before the footer, and that Arrow's writer leaves out.
const endOfMessages = "\xff\xff\xff\xff\x00\x00\x00\x00"

// WriteArrow writes an Arrow IPC file from which Read gets the same packets and warnings.
func (c Capture) WriteArrow(ctx context.Context, w io.Writer) error {
	t, columns := c.Trace, arrowColumns
	if t.FlowIndexes() == nil {
		columns = columns[:bareColumns]
	}
	schema, err := c.arrowSchema(columns)
	if err != nil {
		return err
	}
	out := &positioned{w: w}
	file, err := ipc.NewFileWriter(out, ipc.WithSchema(schema))
	if err != nil {
		return err
	}
	values, widths := make([][]byte, len(columns)), make([]int, len(columns))
	for i, column := range columns {
		widths[i] = column.kind.Bytes()
		values[i] = make([]byte, min(t.Len(), batchRows)*widths[i])
	}
	err = inBatches(ctx, t, func(from, rows int) error {
		var p trace.Packet
		for row := range rows {
			p = t.Packet(from + row)
			for i, width := range widths {
				columns[i].put(values[i][row*width:][:width], &p)
			}
		}
		arrays := make([]arrow.Array, len(columns))
		for i, column := range columns {
			arrays[i] = array.MakeFromData(array.NewData(column.kind, rows,
				[]*memory.Buffer{nil, memory.NewBufferBytes(values[i][:rows*widths[i]])}, nil, 0, 0))
		}
		return file.Write(array.NewRecord(schema, arrays, int64(rows)))
	})
	if err != nil {
		return err
	}
	if _, err := io.WriteString(out, endOfMessages); err != nil {
		return err
	}
	return file.Close()
}

func (c Capture) arrowSchema(columns []arrowColumn) (*arrow.Schema, error) {
	notes := arrowNotes{Warnings: c.Warnings}
	for _, port := range c.Trace.Interfaces() {
		notes.Interfaces = append(notes.Interfaces, arrowInterface(port))
	}
	for _, t := range c.Trace.Tunnels() {
		notes.Tunnels = append(notes.Tunnels, arrowTunnel{t.Src.IP(), t.Dst.IP(), t.Protocol, t.SrcPort, t.DstPort})
	}
	text, err := json.Marshal(notes)
	var fields []arrow.Field
	for _, column := range columns {
		fields = append(fields, arrow.Field{Name: column.name, Type: column.kind})
	}
	return arrow.NewSchema(fields, new(arrow.NewMetadata([]string{formatKey, notesKey}, []string{arrowFormat, string(text)}))), err
}

// positioned lets Arrow's file writer, which seeks only to learn where it is, write to a pipe.
type positioned struct {
	w      io.Writer
	offset int64
}

func (p *positioned) Write(data []byte) (int, error) {
	n, err := p.w.Write(data)
	p.offset += int64(n)
	return n, err
}

func (p *positioned) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence != io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	return p.offset, nil
}

// WriteCSV writes each packet's time, length, outer flow and DSCP, for people and spreadsheets.
func (c Capture) WriteCSV(ctx context.Context, w io.Writer) error {
	t, out := c.Trace, csv.NewWriter(bufio.NewWriterSize(w, bufferBytes))
	header := []string{"time_s", "length", "src", "dst", "protocol", "src_port",
		"dst_port", "src_mac", "dst_mac", "vlan", "interface", "direction", "dscp"}
	if t.FlowIndexes() == nil {
		header = header[:bareColumns]
	}
	if err := out.Write(header); err != nil {
		return err
	}
	flows, indexes := t.OuterFlows(), t.FlowIndexes()
	number := func(n uint16) string {
		if n == 0 {
			return ""
		}
		return strconv.Itoa(int(n))
	}
	return inBatches(ctx, t, func(from, rows int) error {
		for row := range rows {
			p := t.Packet(from + row)
			f := &flows[0]
			if indexes != nil {
				f = &flows[indexes[from+row]]
			}
			cells := []string{
				exactSeconds(p.TimeNS), strconv.Itoa(int(p.Length)), f.Src.String(), f.Dst.String(),
				number(uint16(f.Protocol)), number(f.SrcPort), number(f.DstPort), f.SrcMAC.String(), f.DstMAC.String(),
				number(f.VLAN), usertext.Cell(t.Interfaces()[f.Interface].String()), f.Direction.String(), number(uint16(p.TOS.DSCP())),
			}
			if err := out.Write(cells[:len(header)]); err != nil {
				return err
			}
		}
		out.Flush()
		return out.Error()
	})
}

func exactSeconds(ns int64) string {
	if ns < 0 {
		return fmt.Sprintf("-%d.%09d", -(ns / 1e9), -(ns % 1e9))
	}
	return fmt.Sprintf("%d.%09d", ns/1e9, ns%1e9)
}

func inBatches(ctx context.Context, t *trace.Trace, write func(from, rows int) error) error {
	if len(t.Lengths()) == 0 {
		return errors.New("there are no packets with lengths to write")
	}
	task := progress.Start(ctx, "writing", int64(t.Len()))
	defer task.Done()
	for from := 0; from < t.Len() && ctx.Err() == nil; from += batchRows {
		rows := min(batchRows, t.Len()-from)
		if err := write(from, rows); err != nil {
			return err
		}
		task.Add(int64(rows))
	}
	return ctx.Err()
}
