package ingest

import (
	"bytes"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

// burstyFrames returns whole frames of one TCP flow, in bursts at 10 Gb/s, and an answer to every fourth if asked.
func burstyFrames(n int, answered bool) (frames []frame) {
	timeNS := int64(startNS)
	for i := range n {
		timeNS += 1200
		if i%20 == 0 {
			timeNS += 170e6 + int64(i)*100
		}
		ends, payloadBytes := []byte{192, 0, 2, 1, 198, 51, 100, 7}, 300+i%7
		macs := []byte{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1}
		if answered && i%4 == 3 {
			ends, macs = slices.Concat(ends[4:], ends[:4]), slices.Concat(macs[6:], macs[:6])
		}
		segment := pack(be, uint16(443), uint16(443), 0, 1, uint16(0x5010), uint16(9), 0, make([]byte, payloadBytes))
		frames = append(frames, wholeFrame(timeNS, pack(be, macs, uint16(0x0800), ipv4(i+1, trace.TCP, ends, segment))))
	}
	return frames
}

func wholeFrame(timeNS int64, data []byte) frame {
	return frame{trace.Packet{TimeNS: timeNS, Length: uint32(len(data))}, data}
}

func ipv4(id int, protocol uint8, ends, body []byte) []byte {
	return pack(be, uint16(0x4500), uint16(20+len(body)), uint16(id), uint16(0), uint8(64), protocol, uint16(0), ends, body)
}

func toCollector(protocol uint8, body ...any) []byte {
	return pack(be, make([]byte, 12), uint16(0x0800), ipv4(1, protocol, []byte{203, 0, 113, 1, 203, 0, 113, 2}, pack(be, body...)))
}

func overUDP(port uint16, body ...any) []byte {
	payload := pack(be, body...)
	return toCollector(trace.UDP, uint16(50000), port, uint16(8+len(payload)), uint16(0), payload)
}

const greProtocol = 47

func erspan3(granularity uint16, ticks int64, inner []byte) []byte {
	return toCollector(greProtocol, 0x100022eb, 0, 0x20000001, uint32(ticks), uint16(0), granularity<<1, inner)
}

func vxlan(f frame) []byte { return overUDP(4789, 8<<24, 7<<8, f.data) }

func seconds(f frame) uint32     { return uint32(f.TimeNS / 1e9) }
func nanoseconds(f frame) uint32 { return uint32(f.TimeNS % 1e9) }

// wrappings are the ways in which a frame reaches a capture, with its time or without.
var wrappings = map[string]struct {
	wrap  func(f frame) []byte
	timed bool
}{
	"ERSPAN I":        {wrap: func(f frame) []byte { return toCollector(greProtocol, 0x88be, f.data) }},
	"ERSPAN II":       {wrap: func(f frame) []byte { return toCollector(greProtocol, 0x100088be, 0, 0x10000001, 0, f.data) }},
	"ERSPAN sliced":   {wrap: func(f frame) []byte { return toCollector(greProtocol, 0x100088be, 0, 0x10000401, 0, f.data[:96]) }},
	"ERSPAN, stuck":   {wrap: func(f frame) []byte { return erspan3(1, 0, f.data) }},
	"bridged GRE":     {wrap: func(f frame) []byte { return toCollector(greProtocol, 0x20006558, 5, f.data) }},
	"VXLAN":           {wrap: vxlan},
	"Geneve":          {wrap: func(f frame) []byte { return overUDP(6081, 0x01006558, 7<<8, 0, f.data) }},
	"Geneve, VXLAN":   {wrap: func(f frame) []byte { return overUDP(6081, 0x0800, 0, vxlan(f)[14:]) }},
	"TZSP":            {wrap: func(f frame) []byte { return overUDP(37008, 0x01000001, []byte{0, 10, 1, 99, 1}, f.data) }},
	"VXLAN, any port": {wrap: func(f frame) []byte { return overUDP(250, 8<<24, 7<<8, f.data[:128]) }},
	"VXLAN, ERSPAN":   {wrap: func(f frame) []byte { return overUDP(4789, 8<<24, 7<<8, toCollector(greProtocol, 0x88be, f.data[:96])) }},
	"a maker's GRE":   {wrap: func(f frame) []byte { return toCollector(greProtocol, 0x8949, make([]byte, 22), f.data) }},
	"a maker's UDP":   {wrap: func(f frame) []byte { return overUDP(7932, make([]byte, 4+f.TimeNS%9), f.data) }},
	"sliced":          {wrap: func(f frame) []byte { return f.data[:80] }},
	"a trailer":       {wrap: func(f frame) []byte { return pack(be, f.data, make([]byte, 12)) }},

	"ERSPAN III":       {func(f frame) []byte { return erspan3(1, f.TimeNS/100-4_400_000, f.data) }, true},
	"ERSPAN III, 1588": {func(f frame) []byte { return erspan3(2, f.TimeNS%1e9, f.data) }, true},
	"ERSPAN III, ns":   {func(f frame) []byte { return erspan3(3, f.TimeNS, f.data) }, true},
	"Arista": {func(f frame) []byte {
		return pack(be, f.data[:12], uint16(0xd28b), 0x00010110, seconds(f), nanoseconds(f), f.data[12:])
	}, true},
	"Arista, 48 bits": {func(f frame) []byte {
		return pack(be, f.data[:12], uint16(0xd28b), 0x00010020, uint16(seconds(f)), nanoseconds(f), f.data[12:])
	}, true},
	"Arista, as the source": {func(f frame) []byte { return pack(be, f.data[:6], uint16(seconds(f)), nanoseconds(f), f.data[12:]) },
		true},
	"low byte first":              {func(f frame) []byte { return pack(le, f.data, seconds(f), nanoseconds(f)) }, true},
	"nanoseconds, low byte first": {func(f frame) []byte { return pack(le, f.data, f.TimeNS, 0) }, true},
	"Metamako": {func(f frame) []byte {
		return pack(be, f.data, crc32.ChecksumIEEE(f.data), seconds(f), nanoseconds(f), 0x01000103)
	}, true},
	"Metamako, never set": {func(f frame) []byte { return pack(be, f.data, 0, seconds(f)-startNS/1e9, nanoseconds(f), 0x01000103) }, true},
	"Exablaze": {func(f frame) []byte {
		return pack(be, f.data, 0, uint16(1), seconds(f), uint32((uint64(nanoseconds(f))<<32+5e8)/1e9), uint16(0))
	}, true},
	"nanoseconds after a slice": {func(f frame) []byte { return pack(be, f.data[:128], f.TimeNS, uint16(7)) }, true},
	"a trailer in a mirror": {func(f frame) []byte {
		return toCollector(greProtocol, 0x88be, f.data, seconds(f), nanoseconds(f))
	}, true},
}

// collected returns a capture of the wrapped frames. If they are late, they have come over a slower link.
func collected(frames []frame, wrap func(frame) []byte, late bool) []byte {
	var records []frame
	var freeNS int64
	for _, f := range frames {
		freeNS = max(freeNS+12_000, f.TimeNS)
		records = append(records, wholeFrame(f.TimeNS, wrap(f)))
		if late {
			records[len(records)-1].TimeNS = freeNS
		}
	}
	return nanoPcap(records)
}

func nanoPcap(frames []frame) []byte { return pcapFile(le, 0xa1b23c4d, 1, 0, frames) }

func queuesOf(t *testing.T, c Capture) (queues [][]trace.Packet) {
	t.Helper()
	for _, q := range must(trace.Prepare(t.Context(), c.Trace, trace.Options{})).Queues {
		var arrivals []trace.Packet
		for _, p := range packetsOf(q.Trace) {
			arrivals = append(arrivals, trace.Packet{TimeNS: p.TimeNS, Length: p.Length, Flow: trace.Flow{Src: p.Flow.Src}})
		}
		queues = append(queues, arrivals)
	}
	return queues
}

func TestAWrappedCaptureGivesTheQueuesOfAPlainOne(t *testing.T) {
	frames := burstyFrames(2000, true)
	want := queuesOf(t, mustRead(t, nanoPcap(frames)))
	for name, w := range wrappings {
		c := mustRead(t, collected(frames, w.wrap, w.timed))
		if len(c.Warnings) > 0 || strings.Contains(c.Files[0].Content, "timed") != w.timed {
			t.Errorf("%s: read as %q, with warnings %v", name, c.Files[0].Content, c.Warnings)
		}
		if got := queuesOf(t, c); len(got) != 2 || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%s: got %d queues that start with\n%v, want\n%v", name, len(got), got[0][:2], want[0][:2])
		}
	}
}

func TestATunnelThatIsTheLinksTrafficStaysWhole(t *testing.T) {
	oneWay := collected(burstyFrames(100, false), vxlan, false)
	bothWays := collected(burstyFrames(100, true), func(f frame) []byte {
		data := vxlan(f)
		if f.data[5] == 1 {
			data[29], data[33] = data[33], data[29]
		}
		return data
	}, false)
	mobile := collected(burstyFrames(100, false), func(f frame) []byte { return overUDP(2152, 0x30ff05dc, 9, f.data[14:]) }, false)
	twice := collected(slices.Repeat(burstyFrames(50, false), 2), vxlan, false)
	mirror := collected(burstyFrames(100, true), vxlan, false)
	for name, c := range map[string]struct {
		data    []byte
		tunnels Tunnels
		code    string
		port    uint16
	}{
		"one way":          {oneWay, AutoTunnels, "outer_packets", 4789},
		"both ways":        {bothWays, AutoTunnels, "outer_packets", 4789},
		"GTP":              {mobile, AutoTunnels, "outer_packets", 2152},
		"GTP, unwrapped":   {mobile, InnerPackets, "inner_packets", 443},
		"each twice":       {twice, AutoTunnels, "inner_packets", 443},
		"told to unwrap":   {bothWays, InnerPackets, "inner_packets", 443},
		"a mirror, as one": {mirror, OuterPackets, "outer_packets", 4789},
	} {
		got := must(read(c.data, Options{Tunnels: c.tunnels}))
		if got.Trace.OuterFlows()[0].DstPort != c.port || got.Changes[0].Code != c.code || !strings.Contains(got.Changes[0].Message, "--tunnel") {
			t.Errorf("%s: got %+v with %v", name, got.Trace.Packet(0), got.Changes)
		}
	}
	_, err := read(plainPcap(randomFrames(1, 9)), Options{Tunnels: InnerPackets})
	wantError(t, err, "none of its packets is in a tunnel")
}

func TestACollectorsOwnPacketsAndFragmentsAreLeftOut(t *testing.T) {
	frames := burstyFrames(200, true)
	var records []frame
	for i, f := range frames {
		data := wrappings["ERSPAN II"].wrap(f)
		first, later := data[:234], slices.Concat(data[:34], data[234:])
		be.PutUint32(first[16:], 220<<16)
		first[20] = 0x20
		be.PutUint16(later[16:], uint16(len(later)-14))
		be.PutUint16(later[20:], 200/8)
		records = append(records, wholeFrame(f.TimeNS, first), wholeFrame(f.TimeNS, later))
		if i%10 == 0 {
			records = append(records, wholeFrame(f.TimeNS, overUDP(53, 0)))
		}
	}
	if got := queuesOf(t, mustRead(t, nanoPcap(records))); !slices.EqualFunc(got, queuesOf(t, mustRead(t, nanoPcap(frames))), slices.Equal) {
		t.Errorf("got %d queues, the first of %d packets", len(got), len(got[0]))
	}
}

func TestAMirrorThatStartsLateIsNamed(t *testing.T) {
	frames := burstyFrames(4000, false)
	c := mustRead(t, collected(frames, func(f frame) []byte {
		if f.TimeNS < frames[1000].TimeNS {
			return f.data
		}
		return wrappings["ERSPAN II"].wrap(f)
	}, false))
	wantWarning(t, c, "partly_mirrored", "ERSPAN")
}

func TestAClockThatRunsAwayIsNamed(t *testing.T) {
	frames := burstyFrames(4000, false)
	data := collected(frames, func(f frame) []byte { return erspan3(1, min(f.TimeNS, frames[1000].TimeNS)/100, f.data) }, false)
	wantWarning(t, mustRead(t, data), "packet_clock", "ERSPAN")
	if c := must(read(data, Options{RecordTimes: true})); len(c.Warnings) > 0 || c.Trace.TimesNS()[3999] != frames[3999].TimeNS {
		t.Errorf("the records' times were asked for, and got warnings %v", c.Warnings)
	}
}

func TestNFLOGsOwnTimesHold(t *testing.T) {
	frames := randomFrames(1, 30)
	data := each(frames, pcapHeader(le, 0xa1b2c3d4, 0, 239), func(f frame) []byte {
		record := pack(le, 2, uint16(20), uint16(3), pack(be, f.TimeNS/1e9, f.TimeNS%1e9/1e3), uint16(44), uint16(9), f.data[14:])
		return pack(le, seconds(f)+1, 0, len(record), f.Length+14, record) // it hands over a batch each second
	})
	if got := mustRead(t, data).Trace.TimesNS(); !slices.Equal(got, mustRead(t, plainPcap(frames)).Trace.TimesNS()) {
		t.Errorf("got times %v", got)
	}
}

func TestReportsOnTrafficAreRefused(t *testing.T) {
	for protocol, datagram := range map[string][]byte{
		"sFlow":   overUDP(16343, 5, 1, make([]byte, 200)),
		"NetFlow": overUDP(2055, 0x00050002, make([]byte, 20+2*48)),
		"IPFIX":   overUDP(4739, 0x000a0040, make([]byte, 60)),
	} {
		data := collected(burstyFrames(30, false), func(frame) []byte { return datagram }, false)
		_, err := read(data, Options{})
		wantError(t, err, protocol, "cannot show its bursts")
		must(read(data, Options{Tunnels: OuterPackets}))
	}
}

func TestMuchThatIsNotDecodedIsNamed(t *testing.T) {
	const macsec = 0x88e5
	frames := burstyFrames(200, false)
	encrypted := collected(frames, func(f frame) []byte { return pack(be, f.data[:12], uint16(macsec), make([]byte, 200)) }, false)
	wantWarning(t, mustRead(t, encrypted), "undecoded", "100%")
	signed := mustRead(t,
		collected(frames, func(f frame) []byte { return pack(be, f.data[:12], uint16(macsec), make([]byte, 6), f.data[12:]) }, false))
	if p := signed.Trace.Packet(0); len(signed.Warnings) > 0 || p.Flow.DstPort != 443 || p.Flow.LinkBytes != 22 {
		t.Errorf("behind an unknown tag, got %+v and %v", p, signed.Warnings)
	}
}

func TestAMirrorsNumbersShowWhatWasLost(t *testing.T) {
	for name, c := range map[string]struct {
		number func(i int) int
		codes  string
	}{
		"none lost":     {func(i int) int { return i }, ""},
		"out of order":  {func(i int) int { return i ^ 1 }, ""},
		"two counters":  {func(i int) int { return i/2 + i%2*5000 }, ""},
		"a new counter": {func(i int) int { return i + i/500*1_000_000 }, ""},
		"a few lost":    {func(i int) int { return i + i/100 }, "capture_drops"},
		"many lost":     {func(i int) int { return i + i/4 }, "capture_drops missing_packets"},
	} {
		i := -1
		got := mustRead(t, collected(burstyFrames(1000, false), func(f frame) []byte {
			i++
			return toCollector(greProtocol, 0x100088be, c.number(i), 0x10000001, 0, f.data)
		}, false))
		var codes []string
		for _, w := range got.Warnings {
			codes = append(codes, w.Code)
		}
		if strings.Join(codes, " ") != c.codes {
			t.Errorf("%s: got %v", name, got.Warnings)
		}
	}
}

func TestTwoCardsHaveTheirOwnPorts(t *testing.T) {
	frames, n := randomFrames(1, 40), ng{le}
	inERF := func(f frame) frame { return frame{f.Packet, erfRecord(2, 0, 0, f)} }
	c := mustRead(t,
		slices.Concat(n.section(), n.port(197), n.port(197), n.packet(0, 1, frame{frames[0].Packet, erfRecord(27, 0, 0, frames[0])}),
			n.packet(0, 1, inERF(frames[0])), n.packet(1, 1, inERF(frames[1]))))
	if c.Trace.Len() != 2 || c.Trace.Packet(1).TimeNS != frames[1].TimeNS ||
		c.Trace.Packet(0).Flow.Interface == c.Trace.Packet(1).Flow.Interface {
		t.Errorf("got %+v", packetsOf(c.Trace))
	}
	file := func(frames []frame) string { return save(t, "card", fileFormats["erf"].write(frames)) }
	for want, paths := range map[int][]string{1: {file(frames[:20]), file(frames[20:])}, 2: {file(frames[:30]), file(frames[10:])}} {
		if got := must(Read(t.Context(), paths, Options{})).Trace.Interfaces(); len(got) != want {
			t.Errorf("got interfaces %v, want %d", got, want)
		}
	}
}

func TestBlemishesDoNotCostTheFile(t *testing.T) {
	frames := randomFrames(1, 50)
	withEmpty := slices.Insert(slices.Clone(frames), 1, frame{Packet: trace.Packet{TimeNS: frames[0].TimeNS}})
	files := map[string][]byte{"pcap": plainPcap(withEmpty), "pcapng": fileFormats["pcapng big-endian"].write(withEmpty)}
	start, rest := plainPcap(frames[:20]), plainPcap(frames[20:])
	files["joined"] = slices.Concat(start, pcapFile(be, 0xa1b23c4d, 1, 0, frames[20:]))
	files["a record of zeros"] = slices.Concat(start, make([]byte, 16), rest[24:])
	files["a greeting"] = slices.Concat([]byte("tcpdump: listening on eth0\n"), plainPcap(frames))
	wantWarning(t, mustRead(t, slices.Concat(start, make([]byte, 999), rest[24:])), "capture_drops", "zeros")
	wantWarning(t, mustRead(t, slices.Concat(start, []byte("20 packets captured\n"))), "truncated", "text")
	for name := range compressors {
		files[name] = append(compress(name, plainPcap(frames)), make([]byte, 512)...)
	}
	for name, data := range files {
		t.Run(name, func(t *testing.T) { wantPackets(t, mustRead(t, data), expected(frames, unaltered)) })
	}
	_, err := read(slices.Concat(compress("gzip", plainPcap(frames)), make([]byte, 512), []byte("more")), Options{})
	wantError(t, err, "gzip stream")
}

// FuzzWrappings changes one frame, to reach the decoders, or all alike, to reach the survey.
func FuzzWrappings(f *testing.F) {
	frames := burstyFrames(12, true)
	for _, w := range wrappings {
		f.Add(w.wrap(frames[0]), uint8(0), true)
	}
	f.Fuzz(func(t *testing.T, data []byte, clockAt uint8, inner bool) {
		file := collected(frames, func(f frame) []byte {
			stamped := bytes.Clone(data)
			copy(stamped[max(len(data)-int(clockAt), 0):], pack(be, seconds(f), nanoseconds(f)))
			return stamped
		}, true)
		options := Options{}
		if inner {
			options.Tunnels = InnerPackets
		}
		c, err := read(file, options)
		if err != nil {
			return
		}
		for _, p := range packetsOf(c.Trace) {
			if p.Length == 0 || p.PayloadBytes > p.Length || distance(p.TimeNS, startNS) > 2*dayNS {
				t.Fatalf("got %+v", p)
			}
		}
		must(trace.Prepare(t.Context(), c.Trace, trace.Options{}))
	})
}
