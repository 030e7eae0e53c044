package ingest

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/bufferfit/bufferfit/trace"
)

func TestEveryFormatGivesBackThePacketsWrittenToIt(t *testing.T) {
	for name, format := range fileFormats {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(25) {
				frames := randomFrames(seed, 1+int(seed*seed*seed)/5) // the last are longer than the input buffer
				c := mustRead(t, format.write(frames))
				wantPackets(t, c, expected(frames, format.alter))
				if file := c.Files[0]; !strings.HasPrefix(name, file.Format) || file.Packets != len(frames) || len(c.Warnings) > 0 {
					t.Fatalf("seed %d: read as %+v, with warnings %v", seed, file, c.Warnings)
				}
			}
		})
	}
}

func TestEveryCompressionOfEveryFormat(t *testing.T) {
	frames := randomFrames(1, 300)
	for compression := range compressors {
		for name, format := range fileFormats {
			t.Run(compression+" "+name, func(t *testing.T) {
				data := format.write(frames)
				// Parallel compressors, and cat, put streams one after another.
				joined := slices.Concat(compress(compression, data[:1001]), compress(compression, data[1001:]))
				for _, packed := range [][]byte{compress(compression, data), joined} {
					c := mustRead(t, packed)
					wantPackets(t, c, expected(frames, format.alter))
					if c.Files[0].Compression != compression || len(c.Warnings) > 0 {
						t.Errorf("read as %+v, with warnings %v", c.Files[0], c.Warnings)
					}
				}
			})
		}
	}
}

// The files in testdata hold randomFrames(1, 5). Go has no bzip2 writer, and
// an Arrow file of an earlier release must stay readable.
func TestStoredFiles(t *testing.T) {
	withoutAcks := func(p *trace.Packet) { p.Ack = 0 }
	for name, alter := range map[string]func(*trace.Packet){"five.pcap.bz2": withoutAcks,
		"format1.arrow": withoutAcks, "format2.arrow": unaltered} {
		wantPackets(t, mustRead(t, must(os.ReadFile("testdata/"+name))), expected(randomFrames(1, 5), alter))
	}
}

func TestAFileCutAtAnyByteGivesItsWholePackets(t *testing.T) {
	frames := randomFrames(1, 5)
	for name, format := range fileFormats {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data, want := format.write(frames), expected(frames, format.alter)
			var ends []int // of the files that have fewer packets
			for n := range frames {
				ends = append(ends, len(format.write(frames[:n+1])))
			}
			for size := range data {
				c, err := read(data[:size], Options{})
				whole, between := slices.BinarySearch(ends, size)
				switch {
				case name == "arrow": // its packets come all at once
					if err == nil {
						wantPackets(t, c, want)
					}
				case between:
					wantPackets(t, must(c, err), want[:whole+1])
				case whole == 0 && (err != nil || strings.HasPrefix(name, "text")):
				case strings.HasPrefix(name, "text"): // a last line may well have no end, so a cut one can pass for whole
					if got := packetsOf(must(c, err).Trace); len(got) > whole+1 || !slices.Equal(got[:whole], want[:whole]) {
						t.Fatalf("cut at %d: got %+v", size, got)
					}
				default:
					wantPackets(t, must(c, err), want[:whole])
					wantWarning(t, c, "truncated", "ends inside a packet")
				}
			}
		})
	}
}

func TestACompressedFileCutAtAnyByteNeverPassesForWhole(t *testing.T) {
	frames := randomFrames(1, 20)
	files := map[string][]byte{"bzip2": must(os.ReadFile("testdata/five.pcap.bz2"))}
	for name := range compressors {
		files[name] = compress(name, plainPcap(frames))
	}
	for name, data := range files {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for size := 10; size < len(data); size++ {
				c, err := read(data[:size], Options{})
				if err != nil {
					wantError(t, err, "ends before its first whole packet")
					continue
				}
				wantPackets(t, c, packetsOf(mustRead(t, data).Trace)[:c.Trace.Len()])
				if c.Trace.Len() < mustRead(t, data).Trace.Len() {
					wantWarning(t, c, "truncated", "")
				}
			}
		})
	}
}

func TestALongCompressedFileKeepsWhatPrecedesTheCut(t *testing.T) {
	frames := randomFrames(1, 6000)
	for name := range compressors {
		data := compress(name, plainPcap(frames))
		c := mustRead(t, data[:len(data)*9/10])
		wantPackets(t, c, expected(frames[:max(c.Trace.Len(), len(frames)/2)], unaltered))
		wantWarning(t, c, "truncated", "")
	}
}

func TestArrowsOwnReaderTakesTheFile(t *testing.T) {
	frames := randomFrames(1, 5)
	file := must(ipc.NewFileReader(bytes.NewReader(fileFormats["arrow"].write(frames))))
	record := must(file.Record(0))
	column := func(name string) arrow.Array { return record.Column(record.Schema().FieldIndices(name)[0]) }
	for i, f := range frames {
		if column("time_ns").(*array.Int64).Value(i) != f.TimeNS || column("src_port").(*array.Uint16).Value(i) != f.Flow.SrcPort ||
			trace.Addr(column("src").(*array.FixedSizeBinary).Value(i)) != f.Flow.Src {
			t.Errorf("row %d of %v is not %+v", i, record, f.Packet)
		}
	}
}

func TestArrowKeepsInterfacesHandshakesAndWarnings(t *testing.T) {
	var b trace.Builder
	port := trace.Interface{Number: 7, Name: "tap \"B\"", OneWay: true}
	must(b.Interface(trace.Interface{}))
	for i := range batchRows + 1 {
		b.Add(&trace.Packet{
			TimeNS: int64(i - 5), Length: 60, Flags: trace.SYN, Timestamps: trace.Timestamps{Value: uint16(i), Echo: 7},
			Handshake: trace.Handshake{MSS: 1460, WindowShift: 7, Scales: true},
			Flow:      trace.Flow{Interface: must(b.Interface(port)), VLAN: 9, Direction: trace.Outbound, CaptureBytes: 16, FCSBytes: 4},
		})
	}
	written := Capture{Trace: must(b.Finish()), Warnings: mustRead(t, erfRecord(2, 0, 3, randomFrames(1, 1)[0])).Warnings}
	var file bytes.Buffer
	check(written.WriteArrow(t.Context(), &file))
	c := mustRead(t, file.Bytes())
	wantPackets(t, c, packetsOf(written.Trace))
	wantWarning(t, c, "capture_drops", "missed 3 packets")
	if got := c.Trace.Interfaces()[1]; got != port {
		t.Errorf("got interface %+v, want %+v", got, port)
	}
	wantWarning(t, Capture{Warnings: mustRead(t, file.Bytes()[:file.Len()-3400]).Warnings[1:]}, "truncated", "using the 65,536 before it")
}

func TestAnArrowFileThatAnotherProgramRewrote(t *testing.T) {
	frames := randomFrames(1, 4000)
	record := must(must(ipc.NewFileReader(bytes.NewReader(fileFormats["arrow"].write(frames)))).Record(0))
	for name, c := range map[string]struct {
		copies int
		option ipc.Option
	}{"one batch of 36 MB": {100, ipc.WithSchema(record.Schema())}, "lz4": {1, ipc.WithLZ4()}, "zstd": {1, ipc.WithZstd()}} {
		var columns []arrow.Array
		for _, column := range record.Columns() {
			columns = append(columns, must(array.Concatenate(slices.Repeat([]arrow.Array{column}, c.copies), memory.DefaultAllocator)))
		}
		var file bytes.Buffer
		w := must(ipc.NewFileWriter(&positioned{w: &file}, ipc.WithSchema(record.Schema()), c.option))
		check(w.Write(array.NewRecord(record.Schema(), columns, int64(columns[0].Len()))))
		file.WriteString(endOfMessages)
		check(w.Close())
		if got := mustRead(t, file.Bytes()).Trace; got.Len() != c.copies*len(frames) || got.Packet(got.Len()-1) != frames[len(frames)-1].Packet {
			t.Errorf("%s: got %d packets", name, got.Len())
		}
	}
}

func TestArrowFilesThatAreNotRead(t *testing.T) {
	ours := fileFormats["arrow"].write(randomFrames(1, 5))
	_, err := read(bytes.Replace(ours, []byte("\x01\x00\x00\x003\x00"), []byte("\x01\x00\x00\x009\x00"), 1), Options{})
	wantError(t, err, `format "9"`, "newer release")
	_, err = read(bytes.Replace(ours, []byte("time_ns"), []byte("time_us"), 1), Options{})
	wantError(t, err, "not as bufferfit writes it")
	_, err = read(slices.Concat(ours, ours), Options{})
	wantError(t, err, "name each file")
}

func TestCSVKeepsAnInterfaceNameAsText(t *testing.T) {
	n, name := ng{le}, "=cmd|'/c calc'!A1,\"x\"\ny"
	var out bytes.Buffer
	check(mustRead(t,
		slices.Concat(n.section(), n.port(1, n.option(2, []byte(name))), n.packet(0, 1, randomFrames(1, 1)[0]))).WriteCSV(t.Context(), &out))
	if !strings.Contains(out.String(), `,"'=cmd`) {
		t.Errorf("a spreadsheet would run a cell of %s", &out)
	}
	if got := mustRead(t, out.Bytes()).Trace.Interfaces()[0].Name; got != name {
		t.Errorf("the name came back as %q", got)
	}
}

func BenchmarkRead(b *testing.B) {
	frames := randomFrames(1, 100_000)
	for _, name := range []string{"pcap", "pcapng by gopacket", "erf", "tsh", "arrow", "text in two columns", "text from Wireshark"} {
		b.Run(name, func(b *testing.B) {
			data := fileFormats[name].write(frames)
			b.ReportAllocs()
			for b.Loop() {
				must(read(data, Options{}))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(frames)), "ns/packet")
		})
	}
}
