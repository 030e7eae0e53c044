package flows

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

const quicBytes, quicHeaderBytes = 1252, 66

// A quicScene is a scene whose ends speak QUIC, on a port that is not its usual one.
type quicScene struct {
	scene
	rng *rand.Rand
	// rateBPS and buffer, if set, are those of a port beyond the capture point. It is busy until the last of leftNS.
	rateBPS float64
	buffer  int
	leftNS  []int64
	dropped int
	spin    uint8
}

func newQUICScene() *quicScene {
	return &quicScene{scene: scene{nowNS: 1e9}, rng: rand.New(rand.NewPCG(1, 2))}
}

func (s *quicScene) send(from byte, timeNS int64, kind trace.DatagramKind, bytes uint32) {
	ports := map[byte]uint16{server: 8443, client: 50_000}
	s.packets = append(s.packets, trace.Packet{
		TimeNS: timeNS, PayloadBytes: bytes, Length: quicHeaderBytes + bytes, Seq: s.rng.Uint32(),
		Datagram: trace.Datagram{Kind: kind, FirstByte: 0x40 | s.spin | uint8(s.rng.IntN(32))},
		Flow: trace.Flow{
			Src: trace.Addr{0x20, 1, 15: from}, Dst: trace.Addr{0x20, 1, 15: 3 - from},
			SrcPort: ports[from], DstPort: ports[3-from], Protocol: trace.UDP,
		},
	})
}

func (s *quicScene) handshake() {
	s.send(client, s.nowNS, trace.QUICInitial, quicBytes)
	s.send(server, s.nowNS+before, trace.QUICInitial, quicBytes)
	s.send(client, s.nowNS+before+behind, trace.QUICHandshake, 80)
	s.nowNS += 2*before + behind
	s.send(server, s.nowNS, trace.ShortHeader, 300) // the session ticket
	s.nowNS += behind
	s.send(client, s.nowNS, trace.ShortHeader, 30)
}

// pass returns when a packet leaves the port, unless that drops it.
func (s *quicScene) pass(timeNS int64, bytes uint32) (leftNS int64, ok bool) {
	if s.rateBPS == 0 {
		return timeNS, true
	}
	s.leftNS = slices.DeleteFunc(s.leftNS, func(ns int64) bool { return ns <= timeNS })
	if len(s.leftNS) >= s.buffer {
		s.dropped++
		return 0, false
	}
	leftNS = slices.Max(append(slices.Clone(s.leftNS), timeNS)) + int64(float64(bytes+quicHeaderBytes)*8e9/s.rateBPS)
	s.leftNS = append(s.leftNS, leftNS)
	return leftNS, true
}

// answer has the client ask after a pause, and the server send these rounds. What is dropped joins the next.
func (s *quicScene) answer(pauseNS int64, rounds ...int) {
	s.nowNS += pauseNS
	s.send(client, s.nowNS, trace.ShortHeader, 200)
	for i, lost := 0, 0; i < len(rounds) || lost > 0; i++ {
		startNS, packets := s.nowNS+before, lost
		if lost = 0; i < len(rounds) {
			packets += rounds[i]
		}
		s.spin ^= 0x20
		for n := range packets {
			bytes := uint32(quicBytes)
			if i >= len(rounds)-1 && n == packets-1 {
				bytes = 500
			}
			s.send(server, startNS+int64(n)*gapNS, trace.ShortHeader, bytes)
			leftNS, ok := s.pass(startNS+int64(n)*gapNS, bytes)
			if !ok {
				lost++
			} else if s.nowNS = leftNS + behind; n%2 == 0 {
				s.send(client, s.nowNS, trace.ShortHeader, 30)
			}
		}
		s.send(client, s.nowNS, trace.ShortHeader, 30)
	}
}

func (s *quicScene) demand(t *testing.T, setting Setting, change func(*trace.Packet) bool) *Demand {
	t.Helper()
	slices.SortStableFunc(s.packets, func(a, b trace.Packet) int { return cmp.Compare(a.TimeNS, b.TimeNS) })
	return s.scene.demand(t, setting, change)
}

func browsing() *quicScene {
	s := newQUICScene()
	s.handshake()
	for range 6 {
		s.answer(200*ms, 32, 64, 20)
	}
	return s
}

func TestQUICsMessagesAndRTTShowInEveryView(t *testing.T) {
	fromServer := func(p *trace.Packet) bool { return p.Flow.Src[15] == server }
	isLate := func(p *trace.Packet) bool { return p.TimeNS > 1200*ms }
	for name, c := range map[string]struct {
		view    func(*trace.Packet) bool
		answers bool
	}{
		"whole":          {nil, true},
		"no handshake":   {isLate, true},
		"one direction":  {fromServer, false},
		"spin bit alone": {func(p *trace.Packet) bool { return fromServer(p) && isLate(p) }, false},
		"no payload, on 443": {func(p *trace.Packet) bool {
			p.Datagram, p.Flow.SrcPort, p.Flow.DstPort = trace.Datagram{}, p.Flow.SrcPort%8000, p.Flow.DstPort%8000
			return isLate(p)
		}, true},
	} {
		d := browsing().demand(t, Setting{}, c.view)
		if len(d.Senders) != 1 {
			t.Errorf("%s: got %d senders", name, len(d.Senders))
			continue
		}
		s := d.Senders[0]
		if off := s.RoundTripNS - before - behind; off < 0 || off > ms || !s.OverQUIC || s.InitialWindow < 10 {
			t.Errorf("%s: got %+v", name, s)
		}
		if len(s.Messages) != 6 || d.Segments != 6*116 || s.Messages[5].Answers != c.answers {
			t.Errorf("%s: got %d segments in %+v", name, d.Segments, s.Messages)
		}
		if pauseS := s.Messages[len(s.Messages)-1].OffsetS; c.answers && (pauseS < 0.199 || pauseS > 0.201) {
			t.Errorf("%s: got a pause of %g s", name, pauseS)
		}
	}
}

func TestWhatTheCapturedPortDroppedOfQUICIsTakenOff(t *testing.T) {
	s := newQUICScene()
	s.rateBPS, s.buffer = 20e6, 24
	s.handshake()
	for i := range 40 {
		s.answer(200*ms, 32, 12+i%10)
		s.answer(200*ms, 14+i%20)
	}
	const demanded = 40*(32+12+14) + 4*45 + 2*190
	for name, size := range map[string]int64{"given": 24, "not given": 0, "given wrongly": 500} {
		d := s.demand(t, Setting{Today: port.Port{RateBPS: 20e6, Size: port.Size{Unit: port.Packets, N: size}}}, nil)
		packets := d.Today.Size.N
		if d.Today.Size.Unit == port.Bytes {
			packets /= quicBytes + quicHeaderBytes
		}
		if packets < 22 || packets > 26 || d.Dropped < s.dropped*3/4 || d.Segments < demanded*97/100 || d.Segments > demanded*103/100 {
			t.Errorf("%s: %v dropped %d of %d, which leaves %d segments of %d", name, d.Today, d.Dropped, s.dropped, d.Segments, demanded)
		}
	}
}

func TestUDPWithoutAnACKClockDoesNotReact(t *testing.T) {
	type header func(*rand.Rand) trace.Datagram
	rtp := func(*rand.Rand) trace.Datagram { return trace.Datagram{Kind: trace.OtherDatagram, FirstByte: 0x80} }
	game := func(*rand.Rand) trace.Datagram { return trace.Datagram{Kind: trace.ShortHeader, FirstByte: 0x11} }
	dns := func(rng *rand.Rand) trace.Datagram {
		first := uint8(rng.Uint32())
		return trace.Datagram{Kind: [...]trace.DatagramKind{trace.ShortHeader, trace.OtherDatagram}[first>>7], FirstByte: first}
	}
	scrambled := func(rng *rand.Rand) trace.Datagram {
		return trace.Datagram{Kind: trace.ShortHeader, FirstByte: uint8(rng.IntN(128))}
	}
	for name, c := range map[string]struct {
		header                   header
		clientBytes, serverBytes uint32
	}{
		"a call": {rtp, 172, 172}, "video with RTCP": {rtp, 40, 1200}, "a game": {game, 40, 400}, "DNS": {dns, 40, 300},
		"a call that looks like QUIC": {scrambled, 172, 172},
	} {
		s := newQUICScene()
		for i := range int64(200) {
			s.send(client, s.nowNS+i*100*ms, 0, c.clientBytes)
			s.send(server, s.nowNS+i*100*ms+before, 0, c.serverBytes)
		}
		d := s.demand(t, Setting{}, func(p *trace.Packet) bool {
			p.Datagram = c.header(s.rng)
			return true
		})
		replayed := 0
		for row := d.FirstReplayed; row != Last; row = d.Next[row] {
			replayed++
		}
		if len(d.Senders) > 0 || replayed != 200 {
			t.Errorf("%s: got %d senders, and %d packets replayed", name, len(d.Senders), replayed)
		}
	}
}

// FuzzQUIC takes any run of datagrams: each packet must end up in one chain, or be a retransmission.
func FuzzQUIC(f *testing.F) {
	f.Add([]byte{0x45, 9, 0x44, 30, 0xf8, 200, 0xf8, 0, 0xf8, 0, 0x09, 1, 0x29, 250, 0xf8, 30, 0x38, 0}, uint8(1))
	f.Fuzz(func(t *testing.T, script []byte, buffer uint8) {
		s := newQUICScene()
		s.handshake()
		for pair := range slices.Chunk(script[:len(script)&^1], 2) {
			kind := [...]trace.DatagramKind{trace.ShortHeader, trace.ShortHeader, trace.QUICInitial, trace.QUICHandshake}[pair[0]>>1&3]
			s.nowNS += int64(pair[1]) * int64(pair[1]) * 4000
			s.send([...]byte{server, client}[pair[0]&1], s.nowNS, kind, 21+45*uint32(pair[0]>>3))
		}
		d := s.demand(t, Setting{Today: port.Port{RateBPS: 2e6, Size: port.Size{Unit: port.Packets, N: int64(buffer)}}}, nil)
		chained := d.Resent
		for row := d.FirstReplayed; row != Last; row = d.Next[row] {
			chained++
		}
		for _, sender := range d.Senders {
			for row := sender.Messages[0].Row; row != Last; row = d.Next[row] {
				chained++
			}
		}
		if chained != len(d.TimesNS) {
			t.Errorf("%d of %d packets are accounted for", chained, len(d.TimesNS))
		}
	})
}

func TestQUICBehindThePortIsTakenAsItLeft(t *testing.T) {
	s := browsing()
	s.rateBPS, s.buffer = 20e6, 1000
	setting := Setting{Today: port.Port{RateBPS: 20e6, Size: port.Size{Unit: port.Packets, N: 100}}}
	d := s.demand(t, setting, func(p *trace.Packet) bool {
		if p.Flow.Src[15] == server {
			p.TimeNS, _ = s.pass(p.TimeNS, p.PayloadBytes)
		}
		return true
	})
	if !d.Behind || !d.Departures || d.Today != setting.Today || d.Segments != 6*116 || d.Senders[0].Messages[1].Unhindered {
		t.Errorf("got %v, behind %v, with %d segments of %+v", d.Today, d.Behind, d.Segments, d.Senders)
	}
}

func TestAKnownPortStandsWhereQUICsACKsAreMissing(t *testing.T) {
	today := port.Port{RateBPS: 20e6, Size: port.Size{Unit: port.Packets, N: 40}}
	for _, known := range []bool{true, false} {
		d := browsing().demand(t, Setting{Today: today, TodayKnown: known}, func(p *trace.Packet) bool { return p.Flow.Src[15] == server })
		if (d.Today == today) != known || (d.Dropped > 0) != known {
			t.Errorf("known %v: %v drops %d", known, d.Today, d.Dropped)
		}
	}
}

func TestOnlyTheFirstOfALargerSizeIsAnMTUProbe(t *testing.T) {
	s := browsing()
	for i := range int64(50) {
		s.send(server, s.nowNS+1000*ms+i*gapNS, trace.ShortHeader, quicBytes+100)
	}
	if d := s.demand(t, Setting{}, nil); d.Segments != 6*116+49 {
		t.Errorf("got %d segments", d.Segments)
	}
}

// An ACK with many ranges is as long as a request. The server's next packet is no answer to it, in a flight or between two.
func TestALargeACKIsNotTimedOnALongPath(t *testing.T) {
	const rttNS = 100 * ms
	for name, largeAtNS := range map[string]int64{"in a flight": 20*ms - gapNS, "between flights": 70 * ms} {
		s := newQUICScene()
		s.send(client, s.nowNS, trace.QUICInitial, quicBytes)
		s.send(server, s.nowNS+rttNS, trace.QUICInitial, quicBytes)
		s.send(client, s.nowNS+rttNS+gapNS, trace.QUICHandshake, 200)
		for flight := range int64(20) {
			startNS := s.nowNS + (2+flight)*rttNS
			for n := range int64(30) {
				s.send(server, startNS+n*ms, trace.ShortHeader, quicBytes)
				s.send(client, startNS+n*ms+gapNS, trace.ShortHeader, 30)
			}
			s.send(client, startNS+largeAtNS, trace.ShortHeader, 150)
		}
		if got := s.demand(t, Setting{}, nil).Senders[0].RoundTripNS; got < rttNS-ms || got > rttNS+2*ms {
			t.Errorf("%s: the RTT is %d ns", name, got)
		}
	}
}
