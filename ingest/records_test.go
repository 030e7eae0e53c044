package ingest

import (
	"bytes"
	"runtime"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

func TestTheContentDecidesTheFormat(t *testing.T) {
	frames := randomFrames(1, 3)
	for _, name := range []string{"capture.pcap", "capture", "capture.gz", "capture.csv"} {
		c := must(Read(t.Context(), []string{save(t, name, fileFormats["pcapng big-endian"].write(frames))}, Options{}))
		if want := (File{Name: name, Format: "pcapng", Packets: 3, Content: "packets as captured"}); c.Files[0] != want {
			t.Errorf("got %+v, want %+v", c.Files[0], want)
		}
	}
}

func TestTheSnaplenIsIgnored(t *testing.T) {
	frames := randomFrames(1, 3)
	for _, snaplen := range []uint32{0, 20, 0xffffffff} {
		data := plainPcap(frames)
		le.PutUint32(data[16:], snaplen)
		wantPackets(t, mustRead(t, data), expected(frames, unaltered))
	}
}

func TestOldPcapVariants(t *testing.T) {
	frames := randomFrames(1, 9)
	aix, swapped := pcapFile(be, 0xa1b2c3d4, 1, 0, frames), plainPcap(frames)
	aix[7], aix[23], swapped[6] = 2, 6, 2
	for record := range slices.Chunk(swapped[24:], 16+snapBytes) {
		copy(record[8:], slices.Concat(record[12:16], record[8:12]))
	}
	for name, data := range map[string][]byte{
		"Nokia":       pcapFile(le, 0xa1b2c3d4, 1000, 4, frames),
		"Red Hat 6.1": pcapFile(le, 0xa1b2c3d4, 1000, 8, frames),
		"SuSE 6.3":    pcapFile(be, 0xa1b2cd34, 1000, 12, frames),
		"AIX":         aix,
		"version 2.2": swapped,
	} {
		t.Run(name, func(t *testing.T) { wantPackets(t, mustRead(t, data), expected(frames, unaltered)) })
	}
}

func TestSecondsAreUnsigned(t *testing.T) {
	frames := randomFrames(1, 1)
	frames[0].TimeNS = (1<<32 - 1) * 1e9
	for _, name := range []string{"pcap", "tsh", "erf"} {
		wantPackets(t, mustRead(t, fileFormats[name].write(frames)), expected(frames, fileFormats[name].alter))
	}
}

func TestARecordLongerThanTheBuffer(t *testing.T) {
	frames := randomFrames(1, 3)
	big := &frames[1]
	big.data = append(big.data, make([]byte, 2*bufferBytes)...)
	big.data[16], big.data[17] = 0, 0 // BIG TCP leaves the IP length 0
	big.Length, big.PayloadBytes = uint32(len(big.data)), 2*bufferBytes
	for _, name := range []string{"pcap", "pcapng big-endian"} {
		wantPackets(t, mustRead(t, fileFormats[name].write(frames)), expected(frames, unaltered))
	}
}

func TestPcapngTimesAcrossSectionsAndInterfaces(t *testing.T) {
	f, a, b := randomFrames(1, 1)[0], ng{le}, ng{be}
	raw := frame{f.Packet, f.data[14:]}
	const resolution, offset = 9, 14
	c := mustRead(t, slices.Concat(a.section(), a.port(1), a.port(101, a.option(resolution, uint8(9))),
		a.port(1, a.option(resolution, uint8(0))), a.packet(0, 1_500_000, f), a.packet(1, 2_000_000_001, raw), a.block(0xbad, 1, 2, 3),
		a.packet(2, 3, f), a.block(2, uint16(0), uint16(0xffff), 0, 4_000_000, len(f.data), f.Length, pad(f.data)), b.section(),
		b.port(1, b.option(resolution, uint8(0x80|10)), b.option(offset, int64(100))), b.port(1, b.option(resolution, uint8(12))),
		b.port(1), b.packet(0, 10<<10+512, f), b.packet(1, 7e12+1600, f), b.packet(2, 1<<64-1_500_000, f)))
	if got, want := c.Trace.TimesNS(),
		[]int64{1.5e9, 2e9 + 1, 3e9, 4e9, 110.5e9, 7e9 + 2, -1.5e9}; !slices.Equal(got, want) || len(c.Warnings) > 0 {
		t.Errorf("got times %v and warnings %v, want %v", got, c.Warnings, want)
	}
	for _, p := range packetsOf(c.Trace) {
		if p.Flow.DstPort != 443 {
			t.Errorf("a packet was not decoded by its interface's link type: %+v", p)
		}
	}
}

func TestPcapngNamesFlagsAndDrops(t *testing.T) {
	f, n := randomFrames(1, 1)[0], ng{le}
	head := slices.Concat(n.section(), n.port(1, n.option(2, []byte("eth0")), n.option(13, uint8(32))),
		n.packet(0, 1, f, n.option(2, 1), n.option(4, uint64(3))), n.packet(0, 2, f, n.option(2, 2|2<<5)))
	c := mustRead(t, head)
	in, out := c.Trace.Packet(0).Flow, c.Trace.Packet(1).Flow
	if in.Direction != trace.Inbound || in.FCSBytes != 4 || out.Direction != trace.Outbound || out.FCSBytes != 2 ||
		c.Trace.Interfaces()[0].Name != "eth0" {
		t.Errorf("got %+v and %+v on %v", in, out, c.Trace.Interfaces())
	}
	wantWarning(t, c, "capture_drops", "missed 3 packets")
	statistics := n.block(5, 0, 0, 0, n.option(5, uint64(4)), n.option(7, uint64(6)))
	wantWarning(t, mustRead(t, slices.Concat(head, statistics, statistics)), "capture_drops", "missed 10 packets")
}

func TestSimplePacketBlocksAreLeftOutAndCounted(t *testing.T) {
	f, n := randomFrames(1, 1)[0], ng{le}
	simple := slices.Concat(n.section(), n.port(1), n.block(3, f.Length, pad(f.data)), n.block(3, f.Length, pad(f.data)))
	_, err := read(simple, Options{})
	wantError(t, err, "2 packets", "no time")
	c := mustRead(t, slices.Concat(simple, n.packet(0, uint64(f.TimeNS/1e3), f)))
	wantPackets(t, c, []trace.Packet{f.Packet})
	wantWarning(t, c, "untimed_packets", "2 packets")
	if len(c.Changes) != 1 || c.Changes[0].Packets != 2 {
		t.Errorf("got changes %+v", c.Changes)
	}
}

func TestPcapHeaderCanGiveTheCheckSequence(t *testing.T) {
	data := plainPcap(randomFrames(1, 1))
	le.PutUint32(data[20:], 2<<28|1<<26|1)
	if f := mustRead(t, data).Trace.Packet(0).Flow; f.FCSBytes != 4 || f.DstPort != 443 {
		t.Errorf("got %+v", f)
	}
}

func TestCookedV2NamesItsInterfaces(t *testing.T) {
	f := randomFrames(1, 1)[0]
	cooked := pack(be, uint16(0x0800), uint16(0), 26, uint16(1), uint8(4), uint8(6), make([]byte, 8), f.data[14:])
	c := mustRead(t, slices.Concat(pcapHeader(le, 0xa1b2c3d4, 0, 276), pack(le, 1, 0, len(cooked), f.Length+6, cooked)))
	if got := c.Trace.Packet(0); c.Trace.Interfaces()[got.Flow.Interface].Number != 26 || got.Flow.CaptureBytes != 20 ||
		got.PayloadBytes != f.PayloadBytes {
		t.Errorf("got %+v on %v", got, c.Trace.Interfaces())
	}
}

func TestUndecodedPacketsKeepTheirTimesAndLengths(t *testing.T) {
	frames := randomFrames(1, 3)
	data := plainPcap(frames)
	le.PutUint32(data[20:], 147)
	c := mustRead(t, data)
	wantPackets(t, c, expected(frames, bare))
	wantWarning(t, c, "unknown_link", "link type 147")

	frames[0].data[13] = 0x06 // ARP
	if got := mustRead(t, plainPcap(frames)).Trace.Packet(0); got.Length != frames[0].Length || got.Flow.Src.IP().IsValid() {
		t.Errorf("got %+v", got)
	}
}

func TestTSH(t *testing.T) {
	frames := randomFrames(1, 2)
	frames[0].TimeNS, frames[1].TimeNS = 15_000, 15_000
	frames[1].data[14] = 0x46 // the option is not in the record
	c := mustRead(t, slices.Concat(tshRecord(1, frames[0]), tshRecord(2, frames[1])))
	second := c.Trace.Packet(1)
	if second.TimeNS != 15_000 || second.Flow.DstPort != 443 || second.PayloadBytes != frames[1].PayloadBytes-4 {
		t.Errorf("got %+v", second)
	}
	if got, want := c.Trace.Interfaces(), []trace.Interface{{Number: 1, OneWay: true}, {Number: 2, OneWay: true}}; !slices.Equal(got, want) {
		t.Errorf("got interfaces %v, want %v", got, want)
	}
}

func TestERF(t *testing.T) {
	f := randomFrames(1, 1)[0]
	extended := erfRecord(2|0x80, 1, 0, frame{f.Packet, slices.Concat(make([]byte, 8), f.data)})
	n := ng{le}
	wrapped := slices.Concat(n.section(), n.port(197), n.packet(0, 1, frame{f.Packet, extended}))
	for _, data := range [][]byte{slices.Concat(erfRecord(27, 0, 0, f), extended, erfRecord(48, 0, 0, f)), wrapped} {
		c := mustRead(t, data)
		if p := c.Trace.Packet(0); c.Trace.Len() != 1 || p.Flow.DstPort != 443 || p.Length != f.Length+4 || c.Trace.Interfaces()[0].Number != 1 {
			t.Errorf("got %+v on %v", packetsOf(c.Trace), c.Trace.Interfaces())
		}
	}
	wantWarning(t, mustRead(t, slices.Concat(erfRecord(2, 0, 5, f), erfRecord(16, 0, 9, f))), "capture_drops", "missed 5 packets")
	if ports := mustRead(t, slices.Concat(erfRecord(2, 0x41, 0, f), erfRecord(2, 1, 0, f))).Trace.Interfaces(); len(ports) != 2 ||
		ports[0].Number+ports[1].Number != 5+1 {
		t.Errorf("ports 5 and 1 are %v", ports)
	}
	wantWarning(t, mustRead(t, erfRecord(4, 0, 0, f)), "unknown_link", "ERF type 4")
}

func TestZerosAfterACrashAreACut(t *testing.T) {
	frames := randomFrames(1, 9)
	for _, name := range []string{"pcap", "pcapng big-endian", "erf", "tsh"} {
		c := mustRead(t, append(fileFormats[name].write(frames), make([]byte, 2*bufferBytes)...))
		wantPackets(t, c, expected(frames, fileFormats[name].alter))
		wantWarning(t, c, "truncated", "zeros")
	}
}

func TestBadFilesGetAnErrorWithTheCure(t *testing.T) {
	frames, n := randomFrames(1, 9), ng{le}
	f, pcap, pcapng := frames[0], plainPcap(frames[:1]), slices.Concat(n.section(), n.port(1))
	damagedGzip := compress("gzip", plainPcap(frames))
	damagedGzip[len(damagedGzip)-6]++
	for name, c := range map[string]struct {
		data  []byte
		words []string
	}{
		"empty":             {nil, []string{"it is empty"}},
		"no packets":        {pcap[:24], []string{"0 packets"}},
		"snoop":             {[]byte("snoop\x00\x00\x00\x00\x00\x00\x02"), []string{"Solaris snoop", "editcap -F pcapng '"}},
		"zip":               {[]byte("PK\x03\x04\x14\x00"), []string{"zip", "unpack"}},
		"noise":             {bytes.Repeat([]byte{0xfe, 0x01, 0x80}, 99), []string{"not pcap", "editcap"}},
		"prose":             {[]byte("Dear reader,\nthis is no capture.\n"), []string{"no time and length"}},
		"huge packet":       {slices.Concat(pcap, pack(le, 1, 0, 1<<31, 1<<31, 1)), []string{"packet 2 (byte 94)", "limit", "head -c 94"}},
		"bad fraction":      {slices.Concat(pcap, pack(le, 1, 5_000_000, 0, 60, 1)), []string{"fraction"}},
		"huge block":        {slices.Concat(pcapng, pack(le, 6, 1<<31, 1)), []string{"a block claims"}},
		"unequal lengths":   {slices.Concat(pcapng, pack(le, 99, 12, 16)), []string{"two ends"}},
		"unknown interface": {slices.Concat(pcapng, n.packet(1, 1, f)), []string{"interface 1"}},
		"resolution 2^-64":  {slices.Concat(n.section(), n.port(1, n.option(9, uint8(0xc0))), n.packet(0, 1, f)), []string{"clock"}},
		"resolution 10^-64": {slices.Concat(n.section(), n.port(1, n.option(9, uint8(64))), n.packet(0, 1, f)), []string{"clock"}},
		"long option":       {slices.Concat(pcapng, n.packet(0, 1, f, pack(le, uint16(1), uint16(400)))), []string{"option"}},
		"bad TSH record": {slices.Concat(fileFormats["tsh"].write(frames), bytes.Repeat([]byte{1}, 44)),
			[]string{"packet 10 (byte 396)", "TSH"}},
		"bad checksum": {damagedGzip, []string{"gzip stream", "copy the file again"}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Read(t.Context(), []string{save(t, "my capture", c.data)}, Options{})
			wantError(t, err, append(c.words, "my capture: ")...)
		})
	}
}

func TestALengthFieldSizesNoAllocation(t *testing.T) {
	n := ng{le}
	for name, data := range map[string][]byte{
		"pcap":   slices.Concat(pcapHeader(le, 0xa1b2c3d4, 1<<32-1, 1), pack(le, 1, 0, wire.MaxPacketBytes, wire.MaxPacketBytes)),
		"pcapng": slices.Concat(n.section(), pack(le, 99, maxBlockBytes, 0)),
		"arrow":  slices.Concat([]byte(arrowMagic), pack(le, 1<<32-1, maxMessageBytes)),
		// A block header that asks for a dictionary of 4 GB.
		"xz":   []byte("\xfd7zXZ\x00\x00\x04\xe6\xd6\xb4\x46" + "\x02\x00\x21\x01\x28\x00\x00\x00\xe6\xa0\x11\xb3" + "\x01\x00\x00x"),
		"zstd": []byte("\x28\xb5\x2f\xfd\x00\xb0\x09\x00\x00x"),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := read(data, Options{})
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 2<<20 {
			t.Errorf("%s: %d bytes were allocated, and the error is %v", name, allocated, err)
		}
	}
}

func TestShortFramesUnderAnotherLinksTypeAreNamed(t *testing.T) {
	// The second's destination starts as an IPv4 header does.
	for _, firstByte := range []byte{0x02, 0x48} {
		frames := burstyFrames(30, false)
		for _, f := range frames {
			f.data[0], f.data[2], f.data[6] = firstByte, 0x7f, 0
		}
		file := nanoPcap(frames)
		copy(file[20:], pack(le, 101))
		wantWarning(t, mustRead(t, file), "undecoded", "100% of the packets")
	}
}

func TestNothingButChatterIsNamed(t *testing.T) {
	const arp = 0x0806
	frames := burstyFrames(30, false)
	for i := range frames {
		frames[i].data, frames[i].Length = slices.Concat(make([]byte, 12), be.AppendUint16(nil, arp), make([]byte, 46)), 60
	}
	wantWarning(t, mustRead(t, nanoPcap(frames)), "undecoded", "100% of the packets")
}
