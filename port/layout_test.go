package port

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func onePort(classes ...Class) Port {
	return (&Layout{Ports: []LayoutPort{{RateBPS: 8e6, Queues: classes}}}).Port()
}

func marked(tos uint8, packets []Packet) []Packet {
	for i := range packets {
		packets[i].TOS = tos
	}
	return packets
}

func merged(lists ...[]Packet) []Packet {
	all := slices.Concat(lists...)
	slices.SortStableFunc(all, func(a, b Packet) int { return int(a.ArrivalNS - b.ArrivalNS) })
	return all
}

// sentBy counts each flow's packets that began to be sent by a time.
func sentBy(r *record, packets []Packet, endNS int64) map[uint32]float64 {
	sent := map[uint32]float64{}
	for i, p := range packets {
		if startNS := r.startsNS[uint64(i)]; startNS >= 0 && startNS < endNS {
			sent[p.Flow]++
		}
	}
	return sent
}

func TestALayoutOfOneQueueIsAFIFO(t *testing.T) {
	packets := randomPackets(3, 20_000)
	for _, size := range []Size{{Packets, 1}, {Packets, 7}, {Bytes, 5000}} {
		lone, laid := play(Port{RateBPS: 8e6, Size: size}, packets), play(onePort(Class{Size: size}), packets)
		for i, startNS := range lone.startsNS {
			if got := laid.startsNS[i]; got != startNS {
				t.Fatalf("%v: packet %d starts at %d, not %d", size, i, got, startNS)
			}
		}
	}
}

// With Poisson arrivals, class k waits R / ((1 - σ[k-1]) (1 - σ[k])), for the mean residual service R and the loads σ up to k (Cobham, 1954).
func TestStrictPriorityWaitsAsCobhamSays(t *testing.T) {
	const serviceNS, load = 1e6, 0.25
	rng, nowNS := rand.New(rand.NewPCG(4, 0)), 0.0
	packets := make([]Packet, 300_000)
	for i := range packets {
		nowNS += rng.ExpFloat64() * serviceNS / (3 * load)
		packets[i] = Packet{ArrivalNS: int64(nowNS), Bytes: 1000, TOS: uint8(rng.IntN(3)) << 2}
	}
	r := play(onePort(Class{DSCP: []int{0}, Priority: true}, Class{DSCP: []int{1}, Priority: true}, Class{}), packets)
	var waitNS, counts [3]float64
	for i, p := range packets {
		waitNS[p.DSCP()] += float64(r.startsNS[uint64(i)] - p.ArrivalNS)
		counts[p.DSCP()]++
	}
	for k := range 3 {
		want := 3 * load * serviceNS / 2 / ((1 - load*float64(k)) * (1 - load*float64(k+1)))
		if got := waitNS[k] / counts[k]; math.Abs(got/want-1) > 0.04 {
			t.Errorf("class %d waits %g ns, want %g", k, got, want)
		}
	}
}

func TestWeightsShareBytesAndNotPackets(t *testing.T) {
	small := marked(4, paced(1, 40_000, 50_000))
	for i := range small {
		small[i].Bytes = 100
	}
	packets := merged(small, paced(2, 4000, 500_000))
	sent := sentBy(play(onePort(Class{DSCP: []int{1}, Weight: 3}, Class{}), packets), packets, 2e9)
	if share := sent[1] * 100 / (sent[2] * 1000); math.Abs(share-3) > 0.03 {
		t.Errorf("they share %g to 1", share)
	}
}

func portsOnAPool(ports int, alpha float64) *Layout {
	l := &Layout{Pool: &Pool{Bytes: 1_040_000, CellBytes: 208}}
	for i := range ports {
		l.Ports = append(l.Ports, LayoutPort{Filter: fmt.Sprint(i), RateBPS: 8e6, Queues: []Class{{Alpha: alpha}}})
	}
	l, _ = l.For(Traffic{Flows: ports, OverheadBytes: 24, Matching: func(filter string) (passes []bool, _ error) {
		for flow := range ports {
			passes = append(passes, fmt.Sprint(flow) == filter)
		}
		return passes, nil
	}})
	return l
}

// Each of n full queues holds α/(1+nα) of the pool (Choudhury and Hahne, 1998). A packet of 1,000 bytes has a frame of 980, in five cells.
func TestFullQueuesShareAPoolByAlpha(t *testing.T) {
	for _, c := range []struct {
		ports int
		alpha float64
	}{{1, 1}, {1, 0.125}, {4, 2}, {4, 0.5}} {
		var lists [][]Packet
		for flow := range uint32(c.ports) {
			lists = append(lists, paced(flow, 5000, 500_000))
		}
		var w Waits
		queue := portsOnAPool(c.ports, c.alpha).Port().Open(&w)
		for _, p := range merged(lists...) {
			queue.Offer(p)
		}
		queue.Advance(Never)
		if got, want := w.LongestS()*1000, 1000*c.alpha/(1+float64(c.ports)*c.alpha); math.Abs(got-want) > 2 {
			t.Errorf("%+v: a queue holds %g packets, want %g", c, got, want)
		}
	}
}

func TestTheFirstQueueThatMatchesTakesAPacket(t *testing.T) {
	l := &Layout{Ports: []LayoutPort{{RateBPS: 1e9, Queues: []Class{{DSCP: []int{46}}, {Filter: "1"}, {DSCP: []int{46, 8}}, {DSCP: []int{9}}}}}}
	l, _ = l.For(Traffic{Flows: 2, Matching: func(string) ([]bool, error) { return []bool{false, true}, nil }})
	for want, p := range []Packet{{Flow: 1, TOS: 46 << 2}, {Flow: 1, TOS: 8 << 2}, {TOS: 8 << 2}, {}} {
		var got lastPacket
		if l.Port().Open(&got).Offer(p); int(got.Queue) != want {
			t.Errorf("%+v goes to queue %d", p, got.Queue)
		}
	}
}

type lastPacket struct {
	Packet
	marks, drops int
}

func (l *lastPacket) Dropped(Packet) { l.drops++ }
func (l *lastPacket) Sent(p Packet, _, _ int64) {
	l.Packet, l.marks = p, l.marks+count(p.Marked())
}

func TestAMarkTakesThePlaceOfADrop(t *testing.T) {
	const allowsECN = 2
	for _, kind := range []Kind{KindRED, KindFQCodel, KindCAKE} {
		for _, c := range []struct {
			tos   uint8
			ecn   Toggle
			marks bool
		}{{allowsECN, On, true}, {0, On, false}, {allowsECN, Off, false}, {allowsECN, "", kind != KindRED}} {
			var got lastPacket
			queue := Port{8e6, Size{Bytes, 4e6}, Choice{Kind: kind, ECN: c.ecn}.Discipline()}.Open(&got)
			for _, p := range marked(c.tos, paced(0, 3000, 600_000)) {
				queue.Offer(p)
			}
			if (got.marks > 0) != c.marks || (got.drops > 0) == c.marks {
				t.Errorf("%s, %+v: %d marks and %d drops", kind, c, got.marks, got.drops)
			}
		}
	}
}

func TestCAKEsTinsGetTheirThresholdsWhenAllAreFull(t *testing.T) {
	packets := merged(paced(0, 5000, 800_000), marked(8<<2, paced(1, 5000, 800_000)), marked(46<<2, paced(2, 5000, 800_000)))
	sent := sentBy(play(Port{RateBPS: 8e6, Discipline: CAKE{}}, packets), packets, 4e9)
	for flow, share := range []float64{11.0 / 16, 1.0 / 16, 1.0 / 4} {
		if got := sent[uint32(flow)] / 4000; math.Abs(got-share) > 0.01 {
			t.Errorf("tin %d gets %g of the link, want %g", flow, got, share)
		}
	}
}

// Packet k of a burst waits k ms, so the sixth is the first over the target.
func TestCAKESignalsAtOnceOnlyTheFirstTime(t *testing.T) {
	packets := paced(0, 400, 0)
	for i := range packets[200:] {
		packets[200+i].ArrivalNS = 5e9
	}
	r := play(Port{RateBPS: 8e6, Discipline: CAKE{}}, packets)
	for burst, want := range []int{8, 107} {
		first := 0
		for r.startsNS[uint64(200*burst+first)] >= 0 {
			first++
		}
		if first != want {
			t.Errorf("burst %d first loses its packet %d, want %d", burst, first, want)
		}
	}
}

func TestAMemoryLimitCountsTheKernelsBuffers(t *testing.T) {
	for _, p := range []Port{{8e6, Size{Packets, 10_000}, FQCodel{MemoryBytes: 230_400}}, {8e6, Size{Bytes, 230_400}, CAKE{}}} {
		for burst, drops := range map[int]bool{101: false, 102: true} {
			var got lastPacket
			queue := p.Open(&got)
			for range burst {
				queue.Offer(Packet{Bytes: 100})
			}
			if (got.drops > 0) != drops {
				t.Errorf("%T drops %d of %d", p.Discipline, got.drops, burst)
			}
		}
	}
}

// BenchmarkLayout sets layouts beside the lone FIFO, all at a load of 0.8 and with the observer of a trial.
func BenchmarkLayout(b *testing.B) {
	classes := onePort(Class{DSCP: []int{0}, Priority: true, Size: Size{N: 16}}, Class{DSCP: []int{1}, Weight: 3, Size: Size{N: 64}}, Class{Size: Size{N: 64}})
	for _, c := range []struct {
		name  string
		ports uint32
		port  Port
	}{{"FIFO", 1, Port{RateBPS: 8e6, Size: Size{N: 64}}}, {"classes", 1, classes}, {"pool", 4, portsOnAPool(4, 1).Port()}, {"48 ports", 48, portsOnAPool(48, 1).Port()}} {
		rng, nowNS, packets := rand.New(rand.NewPCG(1, 0)), 0.0, make([]Packet, 1<<17)
		for i := range packets {
			nowNS += rng.ExpFloat64() * 1e6 / float64(c.ports)
			packets[i] = Packet{ArrivalNS: int64(nowNS), Bytes: 64 + rng.Uint32N(1475), Flow: rng.Uint32N(c.ports), TOS: uint8(rng.IntN(3)) << 2}
		}
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				queue := c.port.Open(new(Waits))
				for _, p := range packets {
					queue.Offer(p)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(packets)), "ns/packet")
		})
	}
}
