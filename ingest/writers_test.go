package ingest

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/ulikunitz/xz"

	"github.com/bufferfit/bufferfit/trace"
)

var le = binary.LittleEndian

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(err error) { must(0, err) }

const (
	startNS   = 1_700_000_000e9
	snapBytes = 54
)

// A frame is a packet, with the first bytes of it on Ethernet.
type frame struct {
	trace.Packet
	data []byte
}

// randomFrames returns TCP packets at whole microseconds, some of them tied.
func randomFrames(seed uint64, n int) []frame {
	rng := rand.New(rand.NewPCG(seed, 0))
	frames, timeNS := make([]frame, n), int64(startNS)
	for i := range frames {
		timeNS += 1000 * rng.Int64N(1+1<<rng.IntN(22))
		ip := layers.IPv4{Version: 4, TTL: 64, Id: uint16(1 + i), Protocol: layers.IPProtocolTCP,
			SrcIP: net.IP{192, 0, 2, byte(rng.IntN(3))}, DstIP: net.IP{198, 51, 100, 7}}
		tcp := layers.TCP{SrcPort: layers.TCPPort(1024 + rng.IntN(3)), DstPort: 443,
			Seq: rng.Uint32(), Ack: uint32(7 + i), ACK: true, Window: uint16(rng.Uint32())}
		link := layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1},
			DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4}
		payload, wire := make(gopacket.Payload, 6+rng.IntN(1455)), gopacket.NewSerializeBuffer()
		check(gopacket.SerializeLayers(wire, gopacket.SerializeOptions{FixLengths: true}, &link, &ip, &tcp, payload))
		frames[i] = frame{trace.Packet{
			TimeNS: timeNS, Length: uint32(len(wire.Bytes())), PayloadBytes: uint32(len(payload)),
			Seq: tcp.Seq, Ack: tcp.Ack, ID: ip.Id, Window: tcp.Window, Flags: trace.ACK,
			Flow: trace.Flow{
				Src: trace.Addr(ip.SrcIP.To16()), Dst: trace.Addr(ip.DstIP.To16()), SrcMAC: trace.MAC(link.SrcMAC), DstMAC: trace.MAC(link.DstMAC),
				SrcPort: uint16(tcp.SrcPort), DstPort: 443, Protocol: trace.TCP, Link: trace.Ethernet, LinkBytes: 14,
			},
		}, wire.Bytes()[:snapBytes:snapBytes]}
	}
	return frames
}

func (f frame) info() gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(0, f.TimeNS), CaptureLength: len(f.data), Length: int(f.Length)}
}

// pack lays out numbers and byte slices one after another.
func pack(order binary.ByteOrder, values ...any) (data []byte) {
	for _, value := range values {
		if n, ok := value.(int); ok {
			value = uint32(n)
		}
		data = must(binary.Append(data, order, value))
	}
	return data
}

func each(frames []frame, head []byte, record func(frame) []byte) []byte {
	for _, f := range frames {
		head = append(head, record(f)...)
	}
	return head
}

func pcapHeader(order binary.ByteOrder, magic, snaplen, link uint32) []byte {
	return pack(order, magic, uint16(2), uint16(4), 0, 0, snaplen, link)
}

func pcapFile(order binary.ByteOrder, magic uint32, tickNS int64, extraBytes int, frames []frame) []byte {
	return each(frames, pcapHeader(order, magic, snapBytes, 1), func(f frame) []byte {
		return pack(order, uint32(f.TimeNS/1e9), uint32(f.TimeNS%1e9/tickNS), len(f.data), f.Length, make([]byte, extraBytes), f.data)
	})
}

func plainPcap(frames []frame) []byte { return pcapFile(le, 0xa1b2c3d4, 1000, 0, frames) }

// ng builds the parts of a pcapng file.
type ng struct{ binary.ByteOrder }

func pad(data []byte) []byte { return append(slices.Clip(data), make([]byte, -len(data)&3)...) }

func (n ng) block(kind int, values ...any) []byte {
	body := pack(n, values...)
	return pack(n, kind, len(body)+12, body, len(body)+12)
}

func (n ng) option(code uint16, value any) []byte {
	data := pack(n, value)
	return pack(n, code, uint16(len(data)), pad(data))
}

func (n ng) section() []byte { return n.block(0x0a0d0d0a, 0x1a2b3c4d, uint16(1), uint16(2), int64(-1)) }

func (n ng) port(link uint16, options ...[]byte) []byte {
	return n.block(1, link, uint16(0), 0, slices.Concat(options...))
}

func (n ng) packet(port int, ticks uint64, f frame, options ...[]byte) []byte {
	return n.block(6, port, uint32(ticks>>32), uint32(ticks), len(f.data), f.Length, pad(f.data), slices.Concat(options...))
}

func erfRecord(kind, port uint8, losses uint16, f frame) []byte {
	stamp := uint64(f.TimeNS/1e9)<<32 | (uint64(f.TimeNS%1e9)<<32+5e8)/1e9
	return pack(be, pack(le, stamp), kind, port, uint16(18+len(f.data)), losses, uint16(f.Length+4), uint16(0), f.data)
}

func tshRecord(port uint8, f frame) []byte {
	return pack(be, uint32(f.TimeNS/1e9), uint32(port)<<24|uint32(f.TimeNS%1e9/1e3), f.data[14:50])
}

func textFile(header string, row func(f frame) string) func([]frame) []byte {
	return func(frames []frame) []byte {
		return each(frames, []byte(header), func(f frame) []byte { return []byte(row(f)) })
	}
}

func export(write func(Capture, *bytes.Buffer) error) func([]frame) []byte {
	return func(frames []frame) []byte {
		var out bytes.Buffer
		check(write(must(read(plainPcap(frames), Options{})), &out))
		return out.Bytes()
	}
}

// A fileFormat writes packets, and says how they come back.
type fileFormat struct {
	write func([]frame) []byte
	alter func(*trace.Packet)
}

func unaltered(*trace.Packet) {}

func bare(p *trace.Packet) { *p = trace.Packet{TimeNS: p.TimeNS, Length: p.Length} }

var fileFormats = map[string]fileFormat{
	"pcap":            {plainPcap, unaltered},
	"pcap big-endian": {func(frames []frame) []byte { return pcapFile(be, 0xa1b23c4d, 1, 0, frames) }, unaltered},
	"pcap patched":    {func(frames []frame) []byte { return pcapFile(le, 0xa1b2cd34, 1000, 8, frames) }, unaltered},
	"pcap by gopacket": {func(frames []frame) []byte {
		var out bytes.Buffer
		w := pcapgo.NewWriterNanos(&out)
		check(w.WriteFileHeader(snapBytes, layers.LinkTypeEthernet))
		for _, f := range frames {
			check(w.WritePacket(f.info(), f.data))
		}
		return out.Bytes()
	}, unaltered},
	"pcapng by gopacket": {func(frames []frame) []byte {
		var out bytes.Buffer
		w := must(pcapgo.NewNgWriter(&out, layers.LinkTypeEthernet))
		for _, f := range frames {
			check(w.WritePacket(f.info(), f.data))
		}
		check(w.Flush())
		return out.Bytes()
	}, unaltered},
	"pcapng big-endian": {func(frames []frame) []byte {
		n := ng{be}
		return each(frames, slices.Concat(n.section(), n.port(1)), func(f frame) []byte {
			return n.packet(0, uint64(f.TimeNS/1e3), f, n.option(1, []byte("a note")))
		})
	}, unaltered},
	"erf": {
		func(frames []frame) []byte {
			return each(frames, nil, func(f frame) []byte { return erfRecord(2, 0, 0, f) })
		},
		func(p *trace.Packet) { p.Length, p.Flow.FCSBytes = p.Length+4, 4 },
	},
	"tsh": {
		func(frames []frame) []byte { return each(frames, nil, func(f frame) []byte { return tshRecord(1, f) }) },
		func(p *trace.Packet) {
			p.Length -= 14
			p.Flow.Link, p.Flow.LinkBytes, p.Flow.SrcMAC, p.Flow.DstMAC = trace.BareIP, 0, trace.MAC{}, trace.MAC{}
		},
	},
	"arrow": {export(func(c Capture, w *bytes.Buffer) error { return c.WriteArrow(context.Background(), w) }), unaltered},
	"text exported": {
		export(func(c Capture, w *bytes.Buffer) error { return c.WriteCSV(context.Background(), w) }),
		func(p *trace.Packet) {
			*p = trace.Packet{TimeNS: p.TimeNS, Length: p.Length, Flow: p.Flow}
			p.Flow.Link, p.Flow.LinkBytes = trace.UnknownLink, 0
		},
	},
	"text in two columns": {textFile("", func(f frame) string { return fmt.Sprintln(exactSeconds(f.TimeNS), f.Length) }), bare},
	"text from tshark": {textFile("frame.len\tframe.time_epoch\n",
		func(f frame) string { return fmt.Sprintf("%d\t%s\n", f.Length, exactSeconds(f.TimeNS)) }), bare},
	"text from Wireshark": {textFile(`"No.","Time","Length","Info"`+"\r\n", func(f frame) string {
		return fmt.Sprintf(`"%d","%s","%d","a, ""b"""`+"\r\n", f.ID, time.Unix(0, f.TimeNS).UTC().Format("2006-01-02 15:04:05.000000"), f.Length)
	}), bare},
}

var compressors = map[string]func(io.Writer) io.WriteCloser{
	"gzip": func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
	"zstd": func(w io.Writer) io.WriteCloser { return must(zstd.NewWriter(w, zstd.WithWindowSize(1<<10))) },
	"xz":   func(w io.Writer) io.WriteCloser { return must(xz.WriterConfig{DictCap: 1 << 12}.NewWriter(w)) },
	"lz4": func(w io.Writer) io.WriteCloser {
		out := lz4.NewWriter(w)
		check(out.Apply(lz4.BlockSizeOption(lz4.Block64Kb)))
		return out
	},
}

func compress(name string, data []byte) []byte {
	var out bytes.Buffer
	w := compressors[name](&out)
	must(w.Write(data))
	check(w.Close())
	return out.Bytes()
}

func read(data []byte, options Options) (Capture, error) {
	options.Stdin = bytes.NewReader(data)
	return Read(context.Background(), []string{"-"}, options)
}

func mustRead(t *testing.T, data []byte) Capture {
	t.Helper()
	c, err := read(data, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func save(t *testing.T, name string, data []byte) string {
	path := filepath.Join(t.TempDir(), name)
	check(os.WriteFile(path, data, 0o600))
	return path
}

func packetsOf(t *trace.Trace) []trace.Packet {
	packets := make([]trace.Packet, t.Len())
	for i := range packets {
		packets[i] = t.Packet(i)
	}
	return packets
}

func expected(frames []frame, alter func(*trace.Packet)) []trace.Packet {
	packets := make([]trace.Packet, len(frames))
	for i, f := range frames {
		packets[i] = f.Packet
		alter(&packets[i])
	}
	return packets
}

func wantPackets(t *testing.T, c Capture, want []trace.Packet) {
	t.Helper()
	got := packetsOf(c.Trace)
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("packet %d is\n%+v, want\n%+v", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d packets, want %d", len(got), len(want))
	}
}

// wantWarning checks for just one warning, with the code and the words.
func wantWarning(t *testing.T, c Capture, code, words string) {
	t.Helper()
	if len(c.Warnings) != 1 || c.Warnings[0].Code != code || !strings.Contains(c.Warnings[0].Message, words) || c.Warnings[0].Remedy == "" {
		t.Errorf("got warnings %+v, want %s with %q", c.Warnings, code, words)
	}
}

func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want one with %q", err, word)
		}
	}
}
