package flows

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	ms           = int64(1e6)
	segmentBytes = 1448
	// repair is the link of a packet that is in no chain.
	repair           = math.MaxUint32
	grownWindowBytes = 32 << 20
	gapNS            = 12_000 // of full frames at a gigabit
	before, behind   = 30 * ms, 10 * ms
)

// A scene is a server and a client, as seen from between them, with no queue anywhere.
type scene struct {
	packets              []trace.Packet
	nowNS                int64
	serverSeq, clientSeq uint32
	// echo is the timestamp of the latest packet that the server has had.
	echo   uint16
	window uint16
}

func (s *scene) add(from byte, timeNS int64, flags uint8, bytes uint32) {
	p := trace.Packet{TimeNS: timeNS, Flags: flags, PayloadBytes: bytes, Length: 86 + bytes, Window: cmp.Or(s.window, 60_000)}
	ports := map[byte]uint16{server: 443, client: 50_000}
	p.Flow = trace.Flow{Src: trace.Addr{0x20, 1, 15: from}, Dst: trace.Addr{0x20, 1, 15: 3 - from}, SrcPort: ports[from], DstPort: ports[3-from], Protocol: trace.TCP}
	own, peer := &s.serverSeq, s.clientSeq
	p.Timestamps = trace.Timestamps{Value: uint16(timeNS/ms) + 7, Echo: s.echo}
	if from == client {
		own, peer = &s.clientSeq, s.serverSeq
		p.Timestamps = trace.Timestamps{Value: uint16(timeNS/ms) + 65_000, Echo: s.packets[max(len(s.packets)-1, 0):cap(s.packets)][0].Timestamps.Value}
	}
	p.Seq, p.Ack = *own, peer
	*own += bytes
	if flags&syn != 0 {
		p.Handshake = trace.Handshake{MSS: 1460, Scales: true, WindowShift: 7}
		*own++
	}
	s.packets = append(s.packets, p)
}

// prompt sends a packet of the client now, and waits until the server's answer can pass.
func (s *scene) prompt(flags uint8, bytes uint32) {
	s.add(client, s.nowNS, flags, bytes)
	s.echo = s.packets[len(s.packets)-1].Timestamps.Value
	s.nowNS += before
}

func newScene(serverSeq uint32) *scene {
	s := &scene{packets: make([]trace.Packet, 0, 1), nowNS: 1e9, serverSeq: serverSeq, clientSeq: 5}
	s.prompt(syn, 0)
	s.add(server, s.nowNS, syn|ack, 0)
	s.nowNS += behind
	return s
}

// round sends segments so far apart, and waits until the client has them. The last of a message is short.
func (s *scene) round(segments int, apartNS int64, last bool) {
	for i := range int64(segments) {
		if last && i == int64(segments)-1 {
			s.add(server, s.nowNS+i*apartNS, ack|trace.PSH, 100)
		} else {
			s.add(server, s.nowNS+i*apartNS, ack, segmentBytes)
		}
	}
	s.nowNS += int64(segments-1)*apartNS + behind
}

// answer has the client ask after a pause, and the server send these rounds.
func (s *scene) answer(pauseNS int64, rounds ...int) {
	s.nowNS += pauseNS
	s.prompt(ack|trace.PSH, 200)
	for i, segments := range rounds {
		s.round(segments, gapNS, i == len(rounds)-1)
		if s.prompt(ack, 0); i == len(rounds)-1 {
			s.nowNS -= before
		}
	}
}

// demand reads the server's packets as the queue, after change has seen each and said whether to keep it.
func (s *scene) demand(t *testing.T, setting Setting, change func(*trace.Packet) bool) *Demand {
	t.Helper()
	var builder trace.Builder
	for _, p := range s.packets {
		if change == nil || change(&p) {
			builder.Add(&p)
		}
	}
	all, err := builder.Finish()
	if err != nil {
		t.Fatal(err)
	}
	fromServer := trace.Selection{Src: []netip.Prefix{netip.PrefixFrom(trace.Addr{0x20, 1, 15: server}.IP(), 128)}}
	prepared, err := trace.Prepare(t.Context(), all, trace.Options{AsCaptured: true, Select: fromServer})
	if err != nil {
		t.Fatal(err)
	}
	d, err := FindDemand(t.Context(), setting, prepared.Queues[0].Trace, prepared.Answers(0)...)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// sizes returns the segments in each message.
func sizesOf(d *Demand, s Sender) (sizes []int) {
	for row := s.Messages[0].Row; row != Last; row = d.Next[row] {
		if len(sizes) < len(s.Messages) && row == s.Messages[len(sizes)].Row {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1]++
	}
	return sizes
}

func replayedRows(d *Demand) (rows []int) {
	for row := d.FirstReplayed; row != Last; row = d.Next[row] {
		rows = append(rows, int(row))
	}
	return rows
}

func withoutSYN(p *trace.Packet) bool { return p.Flags&syn == 0 }
func oneWay(p *trace.Packet) bool     { return p.Flow.Src[15] == server }
func withoutStamps(p *trace.Packet) bool {
	p.Timestamps = trace.Timestamps{}
	return true
}

func TestEveryViewShowsTheSameDemand(t *testing.T) {
	for name, change := range map[string]func(*trace.Packet) bool{
		"all":                 nil,
		"no handshake":        withoutSYN,
		"no timestamps":       withoutStamps,
		"one way":             oneWay,
		"one way, midstream":  func(p *trace.Packet) bool { return oneWay(p) && withoutSYN(p) },
		"one way, gaps alone": func(p *trace.Packet) bool { return oneWay(p) && withoutSYN(p) && withoutStamps(p) },
	} {
		for _, seq := range []uint32{1, math.MaxUint32 - 50_000} {
			s := newScene(seq)
			s.answer(70*ms, 10, 20, 5)
			s.answer(2000*ms, 10, 3)
			s.serverSeq--
			s.add(server, s.nowNS+500*ms, ack, 1) // a keep-alive
			s.answer(1500*ms, 1)
			d := s.demand(t, Setting{}, change)
			if len(d.Senders) != 1 {
				t.Fatalf("%s: %d senders", name, len(d.Senders))
			}
			got := d.Senders[0]
			if !slices.Equal(sizesOf(d, got), []int{35, 13, 1}) || math.Abs(float64(got.RoundTripNS-before-behind)) > 3e5 || got.Control != Cubic || got.KeepsWindow {
				t.Fatalf("%s: messages of %v from %+v", name, sizesOf(d, got), got)
			}
			for i, pauseS := range []float32{2, 1.5} {
				if m := got.Messages[i+1]; !m.Answers || !m.Unhindered || math.Abs(float64(m.OffsetS-pauseS)) > 1e-3 {
					t.Errorf("%s: got %+v after a pause of %g s", name, m, pauseS)
				}
			}
		}
	}
}

func TestStraysAndCopiesAreNoDemand(t *testing.T) {
	s := newScene(1)
	s.answer(0, 10, 20, 5)
	copied, stray := s.packets[10], s.packets[10]
	copied.TimeNS, stray.TimeNS, stray.Seq = s.nowNS, s.nowNS+1, stray.Seq+1<<30
	s.packets = append(s.packets, copied, stray)
	s.answer(100*ms, 8)
	// One that was lost before it came here passes only once, late.
	late := s.packets[20]
	late.TimeNS += 45 * ms
	s.packets = append(slices.Delete(s.packets, 20, 21), late)

	d := s.demand(t, Setting{}, nil)
	segments := 0
	for _, sender := range d.Senders {
		for _, size := range sizesOf(d, sender) {
			segments += size
		}
	}
	if row := slices.Index(d.TimesNS, copied.TimeNS); segments != 35+8 || d.Resent != 1 || !slices.Contains(replayedRows(d), row) {
		t.Errorf("%d segments, %d resent, and the copy is linked to %d", segments, d.Resent, d.Next[row])
	}
}

func TestTheWindowsOfASender(t *testing.T) {
	level := slices.Repeat([]int{30}, 20)
	for name, c := range map[string]struct {
		window           uint16
		change           func(*trace.Packet) bool
		rounds           []int
		initial, receive int
	}{
		"a fixed window":       {window: 500, rounds: []int{10, 20}, initial: 10, receive: 500 << 7 / segmentBytes},
		"one that grew":        {window: 5000, rounds: []int{32, 64}, initial: 32, receive: grownWindowBytes / segmentBytes},
		"one of unknown scale": {window: 500, change: withoutSYN, rounds: []int{4, 8}, initial: 10, receive: grownWindowBytes / segmentBytes},
		"level flights":        {change: oneWay, rounds: append([]int{10, 20}, level...), initial: 10, receive: 30},
	} {
		s := newScene(1)
		s.window = c.window
		s.answer(0, c.rounds...)
		if got := s.demand(t, Setting{}, c.change).Senders[0]; got.InitialWindow != c.initial || got.ReceiveWindow != c.receive {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	s := newScene(1)
	s.answer(0, 10, 20, 40)
	s.answer(5000*ms, 60)
	if !s.demand(t, Setting{}, nil).Senders[0].KeepsWindow {
		t.Error("60 segments at once after 5 s show a window that does not decay")
	}
}

func TestTheAccessRateAndAStatedControl(t *testing.T) {
	s := newScene(1)
	s.prompt(ack|trace.PSH, 200)
	s.round(10, ms, false)
	s.prompt(ack, 0)
	s.round(20, ms, true)
	const accessBPS = 8 * (segmentBytes + 86) * 1e3
	if got := s.demand(t, Setting{}, nil).Senders[0]; got.Control != Cubic || math.Abs(got.AccessBPS/accessBPS-1) > 0.04 {
		t.Errorf("got %+v", got)
	}
	d := s.demand(t, Setting{Control: Reno, AccessBPS: 5e6}, nil)
	if got := d.Senders[0]; got.Control != Reno || got.Assumed || d.LineBPS != 5e6 {
		t.Errorf("what was stated became %+v, at %g b/s", got, d.LineBPS)
	}
}

func TestWritesThatALossHidAreParted(t *testing.T) {
	const periodNS = 100 * ms
	s := newScene(1)
	s.prompt(ack|trace.PSH, 200)
	startNS := s.nowNS
	for write := int64(0); write < 20; write++ {
		s.nowNS = startNS + write*periodNS
		if write != 10 {
			s.round(5, ms, true)
			continue
		}
		// The port drops the third of a burst, and three writes go out as one.
		s.round(3, 1, false)
		again := s.packets[len(s.packets)-1]
		again.TimeNS = s.nowNS + 150*ms
		s.packets, s.nowNS = append(s.packets, again), s.nowNS+190*ms
		s.round(12, ms, true)
		write += 2
	}
	today := port.Port{RateBPS: 100e6, Size: port.Size{Unit: port.Packets, N: 2}}
	d := s.demand(t, Setting{Today: today}, oneWay)
	got := d.Senders[0]
	if d.Today != today || d.Dropped != 1 || !slices.Contains(d.Next, repair) || !slices.Equal(sizesOf(d, got), slices.Repeat([]int{5}, 20)) {
		t.Fatalf("messages of %v at %+v", sizesOf(d, got), d.Today)
	}
	for i, m := range got.Messages {
		writtenNS := d.TimesNS[m.Row] + int64(float64(m.OffsetS)*1e9) - startNS
		if m.Answers || m.Unhindered != (i < 10) || math.Abs(float64(writtenNS-int64(i)*periodNS)) > 1e3 {
			t.Errorf("write %d is %+v, at %d", i, m, writtenNS)
		}
	}
}

func TestTheSampleHasItsRoundTripsAndMetNoPort(t *testing.T) {
	queues := readQueues(t, sample)
	roundTripsMS := map[byte]float64{11: 8, 12: 15, 13: 25, 14: 40}
	for _, others := range [][]*trace.Trace{queues, nil} {
		for _, today := range []port.Port{{RateBPS: 50e6}, {RateBPS: 100e6}, {RateBPS: 50e6, Size: port.Size{Unit: port.Packets, N: 64}}} {
			d, err := FindDemand(t.Context(), Setting{Today: today}, queues[0], others...)
			if err != nil {
				t.Fatal(err)
			}
			wrong := 0
			for _, s := range d.Senders {
				want := roundTripsMS[queues[0].Flows()[d.Flows[s.Messages[0].Row]].Src[15]]
				if math.Abs(float64(s.RoundTripNS)/1e6-want) > 0.1*want || s.Control != Cubic {
					wrong++
				}
			}
			if d.Today.RateBPS != 0 || wrong > len(d.Senders)/50 || len(d.Senders) != 3042 || math.Abs(d.LineBPS/200e6-1) > 0.15 {
				t.Errorf("%d of %d senders are wrong; the line has %g b/s and today's port %g", wrong, len(d.Senders), d.LineBPS, d.Today.RateBPS)
			}
		}
	}
}

func TestAPortWhoseWaitsNothingShowsIsNotTaken(t *testing.T) {
	s := newScene(1)
	s.answer(0, 10, 20, 40, 80)
	for rateBPS, want := range map[float64]float64{100e6: 0, 10e9: 10e9} {
		if got := s.demand(t, Setting{Today: port.Port{RateBPS: rateBPS}}, oneWay).Today.RateBPS; got != want {
			t.Errorf("a port of %g b/s became one of %g", rateBPS, got)
		}
	}
}

func TestAnyPacketsGiveASoundDemand(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		s := newScene(rng.Uint32())
		for range 1 + rng.IntN(30) {
			s.answer(rng.Int64N(300*ms), 1+rng.IntN(12), 1+rng.IntN(30))
		}
		today := port.Port{RateBPS: float64(rng.IntN(3)) * 50e6, Size: port.Size{Unit: port.Packets, N: rng.Int64N(20)}}
		harm := 2 + rng.IntN(40)
		d := s.demand(t, Setting{Today: today}, func(p *trace.Packet) bool {
			switch rng.IntN(5 * harm) {
			case 0:
				p.Seq += uint32(rng.IntN(20)-15) * segmentBytes << rng.IntN(20)
			case 1:
				p.TimeNS += rng.Int64N(100 * ms)
			case 2:
				p.Flags = uint8(rng.IntN(32))
			case 3:
				p.Seq -= uint32(rng.IntN(20)) * segmentBytes
			case 4:
				return p.Flags&syn != 0
			}
			return true
		})
		segments, firstRow := 0, -1
		for _, sender := range d.Senders {
			sizes := sizesOf(d, sender)
			if len(sizes) != len(sender.Messages) || sender.RoundTripNS <= 0 || sender.ReceiveWindow < 2 || int(sender.Messages[0].Row) <= firstRow {
				t.Fatalf("seed %d: messages of %v from %+v", seed, sizes, sender)
			}
			firstRow = int(sender.Messages[0].Row)
			for _, size := range sizes {
				segments += size
			}
		}
		others := len(replayedRows(d))
		linked := len(slices.DeleteFunc(d.Next, func(next uint32) bool { return next == repair })) - others
		if segments != linked || segments != d.Segments {
			t.Fatalf("seed %d: %d segments in messages, %d linked and %d counted", seed, segments, linked, d.Segments)
		}
	}
}

// lose has the first segment of the latest round sent again, as the first of the next.
func (s *scene) lose(roundSegments int) {
	again := s.packets[len(s.packets)-1-roundSegments]
	again.TimeNS = s.nowNS - 1
	s.packets = append(s.packets, again)
}

func TestWhatALossLeavesTellsRenoFromCubic(t *testing.T) {
	for after, want := range map[int]Control{20: Reno, 28: Cubic} {
		s := newScene(1)
		s.prompt(ack|trace.PSH, 200)
		for range 6 {
			for i, segments := range []int{40, 40, after - 1, after, after} {
				s.round(segments, gapNS, false)
				if s.prompt(ack, 0); i == 1 {
					s.lose(segments)
				}
			}
		}
		d := s.demand(t, Setting{}, nil)
		if got := d.Senders[0]; got.Control != want || got.Assumed || d.Hosts[0].Votes[want] != 6 {
			t.Errorf("40 segments and then %d: %v, with votes of %v", after, got.Control, d.Hosts[0].Votes)
		}
	}
}

func TestCubicsPlateauIsNoReceiveWindow(t *testing.T) {
	s := newScene(1)
	s.prompt(ack|trace.PSH, 200)
	for i, segments := range append([]int{10, 20}, slices.Repeat([]int{30}, 20)...) {
		s.round(segments, gapNS, false)
		if s.prompt(ack, 0); i == 0 {
			s.lose(segments)
		}
	}
	if got := s.demand(t, Setting{}, oneWay).Senders[0].ReceiveWindow; got < 1000 {
		t.Errorf("level flights after a loss pass for a window of %d", got)
	}
}

func TestEachLossOfASegmentIsCounted(t *testing.T) {
	s := newScene(1)
	s.answer(0, 10, 20, 5)
	twice, late := s.packets[5], s.packets[8]
	lostNS, afterHoleNS := twice.TimeNS, s.packets[9].TimeNS
	s.packets = slices.Delete(s.packets, 8, 9)
	for _, p := range []trace.Packet{twice, twice, late} {
		s.nowNS += 50 * ms
		p.TimeNS = s.nowNS
		s.packets = append(s.packets, p)
	}
	d := s.demand(t, Setting{}, nil)
	for row := d.Senders[0].Messages[0].Row; row != Last; row = d.Next[row] {
		want := map[int64]int{lostNS: 2, afterHoleNS: 1}[d.TimesNS[row]]
		if _, losses := d.Fate(row); losses != want {
			t.Errorf("row %d was lost %d times, not %d", row, losses, want)
		}
	}
}
