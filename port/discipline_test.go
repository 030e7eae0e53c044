package port

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// A record notes when each packet, by its Tag, began to be sent, or -1.
type record struct {
	startsNS map[uint64]int64
	heard    int
}

func (r *record) Dropped(p Packet)                { r.Sent(p, -1, -1) }
func (r *record) Sent(p Packet, startNS, _ int64) { r.startsNS[p.Tag], r.heard = startNS, r.heard+1 }

func play(p Port, packets []Packet) *record {
	r := &record{startsNS: map[uint64]int64{}}
	queue := p.Open(r)
	for i, packet := range packets {
		packet.Tag = uint64(i)
		queue.Offer(packet)
	}
	queue.Advance(Never - 1)
	return r
}

func randomPackets(seed uint64, count int) (packets []Packet) {
	rng, nowNS := rand.New(rand.NewPCG(seed, 0)), int64(1_700_000_000e9)
	for range count {
		nowNS += int64(rng.ExpFloat64() * 7e5)
		packets = append(packets, Packet{ArrivalNS: nowNS, Bytes: 64 + rng.Uint32N(1475), Flow: rng.Uint32N(5)})
	}
	return packets
}

func paced(flow uint32, count int, gapNS int64) (packets []Packet) {
	for i := range int64(count) {
		packets = append(packets, Packet{ArrivalNS: i * gapNS, Bytes: 1000, Flow: flow})
	}
	return packets
}

func TestEveryPacketIsHeardOfOnceAndNoneIsSentTooFast(t *testing.T) {
	const rateBPS, size = 8e6, 30_000
	packets := randomPackets(1, 20_000)
	for _, kind := range []Kind{KindTailDrop, KindShaper, KindPolicer, KindRED, KindFQCodel, KindCAKE} {
		r := play(Port{rateBPS, Size{Bytes, size}, Choice{Kind: kind}.Discipline()}, packets)
		sentBytes, lastNS := 0.0, int64(0)
		for i, p := range packets {
			if startNS := r.startsNS[uint64(i)]; startNS >= p.ArrivalNS {
				sentBytes, lastNS = sentBytes+float64(p.Bytes), max(lastNS, startNS)
			} else if startNS != -1 {
				t.Fatalf("%s sent packet %d before it came", kind, i)
			}
		}
		most := float64(lastNS-packets[0].ArrivalNS)*rateBPS/8e9 + size
		if r.heard != len(packets) || len(r.startsNS) != len(packets) || sentBytes > most || sentBytes < 0.9*most {
			t.Errorf("%s: heard of %d packets, and sent %g bytes where the link takes %g", kind, r.heard, sentBytes, most)
		}
	}
}

func TestPolicerAndShaperCountTokens(t *testing.T) {
	const bytesPerNS, burst = 1e-3, 6000
	packets := randomPackets(2, 5000)
	policed, shaped := play(Port{8e6, Size{Bytes, burst}, Policer{}}, packets), play(Port{8e6, Size{}, Shaper{burst}}, packets)
	tokens, saved, thenNS, leftNS := float64(burst), float64(burst), int64(0), 0.0
	for i, p := range packets {
		nowNS, bytes := p.ArrivalNS-packets[0].ArrivalNS, float64(p.Bytes)
		tokens, thenNS = min(tokens+float64(nowNS-thenNS)*bytesPerNS, burst), nowNS
		if passes := tokens >= bytes; passes != (policed.startsNS[uint64(i)] == p.ArrivalNS) {
			t.Fatalf("the policer has %g tokens for packet %d, of %g bytes", tokens, i, bytes)
		} else if passes {
			tokens -= bytes
		}
		leavesNS := max(float64(nowNS), leftNS+max(bytes-saved, 0)/bytesPerNS)
		saved, leftNS = min(saved+(leavesNS-leftNS)*bytesPerNS, burst)-bytes, leavesNS
		if got := shaped.startsNS[uint64(i)] - packets[0].ArrivalNS; math.Abs(float64(got)-leavesNS) > 2 {
			t.Fatalf("the shaper lets packet %d go at %d ns, not %g", i, got, leavesNS)
		}
	}
}

// Under a steady overload of 5%, the average settles where drops 1 to 1/p apart, and so a share of about 2p, remove the excess.
func TestREDSettlesWhereItsDropsRemoveTheExcess(t *testing.T) {
	red, run := RED{MinBytes: 30_000, MaxBytes: 90_000, Probability: 0.1, Weight: 1.0 / 32}, Run{}
	for _, p := range paced(0, 200_000, 950_000) {
		run.TimesNS, run.Lengths = append(run.TimesNS, p.ArrivalNS), append(run.Lengths, p.Bytes)
	}
	chance := 1 / (2/0.05 - 1)
	want := (30_000 + 60_000*chance/red.Probability) / 1e6
	if got := (Port{8e6, Size{Bytes, 400_000}, red}).Replay(run).MeanS(); math.Abs(got/want-1) > 0.03 {
		t.Errorf("the mean wait is %g s, want %g", got, want)
	}
	if got := (RED{MinBytes: 30_000, MaxBytes: 90_000}).For(Size{}); got.Weight != 1.0/32 {
		t.Errorf("got %+v", got)
	}
}

type dropTimes struct {
	sentNS  int64
	timesNS []int64
}

func (d *dropTimes) Dropped(Packet)                { d.timesNS = append(d.timesNS, d.sentNS) }
func (d *dropTimes) Sent(_ Packet, _, endNS int64) { d.sentNS = endNS }

func TestCodelDropsByTheRootOfItsCount(t *testing.T) {
	var drops dropTimes
	queue := Port{8e6, Size{Packets, FQCodelPackets}, FQCodel{}}.Open(&drops)
	for _, p := range paced(0, 3000, 500_000) {
		queue.Offer(p)
	}
	// The 11th packet is the first to wait 5 ms, and is sent at 10 ms.
	wantNS := 10e6 + 100e6
	for count := 1; count <= 20; count++ {
		if got := float64(drops.timesNS[count-1]); got < wantNS || got > wantNS+2e6 {
			t.Fatalf("drop %d came at %g ns, want %g", count, got, wantNS)
		}
		wantNS += 100e6 / math.Sqrt(float64(count))
	}
}

func TestFQCodelSparesASparseFlow(t *testing.T) {
	packets := slices.Concat(paced(1, 4000, 500_000), paced(2, 100, 20_000_000))
	slices.SortStableFunc(packets, func(a, b Packet) int { return int(a.ArrivalNS - b.ArrivalNS) })
	r := play(Port{8e6, Size{Packets, 100}, FQCodel{}}, packets)
	for i, p := range packets {
		if wait := r.startsNS[uint64(i)] - p.ArrivalNS; p.Flow == 2 && (wait < 0 || wait > 2e6) {
			t.Fatalf("packet %d waited %d ns", i, wait)
		}
	}
}

func TestTheUsualShaperPassesJumboFramesInOrder(t *testing.T) {
	var w Waits
	var ends endLog
	for _, observer := range []Observer{&w, &ends} {
		q := Port{RateBPS: 1e6, Size: Size{Packets, 100}, Discipline: Shaper{}}.Open(observer)
		for _, bytes := range []uint32{1500, 1500, 1500, 1500, 9000, 64, 9000, 9000} {
			q.Offer(Packet{Bytes: bytes})
		}
	}
	if w.Drops > 0 || !slices.IsSorted(ends) {
		t.Errorf("it drops %d, and sends at %v", w.Drops, ends)
	}
}

type endLog []int64

func (*endLog) Dropped(Packet)                  {}
func (l *endLog) Sent(_ Packet, _, endNS int64) { *l = append(*l, endNS) }

func TestNoWaitIsZero(t *testing.T) {
	var w Waits
	for i := range 1000 {
		w.Add(float64(i / 999 * 5000))
	}
	if got := w.ExceededByS(0.01); got != 0 {
		t.Errorf("p99 is %g s", got)
	}
}
