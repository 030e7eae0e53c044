package simulate

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// BenchmarkEightFlows is the case of scripts/ns3/speed.cc: eight Cubic
// transfers of 10,000 segments through 100 Mb/s and 100 packets, with round trips of 10 to 45 ms.
func BenchmarkEightFlows(b *testing.B) {
	var d draft
	for i := range int64(8) {
		d.add(flows.Cubic, (10+5*i)*ms, i*10*ms, 10_000)
	}
	benchmarkRuns(b, d.traffic(), fifo(100e6, 100))
}

func BenchmarkSample(b *testing.B) {
	queue, answers := read(b, sample, nil)
	b.Run("demand", func(b *testing.B) {
		for b.Loop() {
			must(New(b.Context(), flows.Setting{}, queue, answers...))
		}
		b.ReportMetric(float64(b.N*queue.Len())/b.Elapsed().Seconds(), "packets/s")
	})
	for _, control := range controls {
		traffic := must(New(b.Context(), flows.Setting{Control: control}, queue, answers...))
		b.Run(control.String(), func(b *testing.B) { benchmarkRuns(b, traffic, fifo(50e6, 64)) })
	}
}

// BenchmarkLayout sets a trial of a layout beside that of a lone FIFO. Each port has two transfers, and the same rate and room.
func BenchmarkLayout(b *testing.B) {
	queue := port.Class{Size: port.Size{N: 100}}
	classes := []port.Class{{DSCP: []int{46}, Priority: true, Size: queue.Size}, {DSCP: []int{26}, Weight: 3, Size: queue.Size}, queue}
	for _, ports := range []int{1, 48} {
		var d draft
		l := port.Layout{Pool: &port.Pool{Bytes: int64(ports) * 100 * fullBytes, CellBytes: 208}}
		for i := range 2 * ports {
			d.add(flows.Cubic, int64(10+i%8*5)*ms, int64(i)*ms, 48_000/ports)
			d.TOS = append(d.TOS, slices.Repeat([]trace.TOS{trace.TOS(i % 2 * 26 << 2)}, 48_000/ports)...)
		}
		for i := range ports {
			l.Ports = append(l.Ports, port.LayoutPort{RateBPS: 20e6, Filter: strconv.Itoa(i), Queues: classes})
		}
		bound := must(l.For(port.Traffic{Flows: 2 * ports, Matching: func(filter string) (passing []bool, _ error) {
			for flow := range 2 * ports {
				passing = append(passing, filter == "" || filter == strconv.Itoa(flow/2))
			}
			return passing, nil
		}}))
		traffic := d.traffic()
		b.Run(fmt.Sprint(ports, " ports/FIFO"), func(b *testing.B) { benchmarkRuns(b, traffic, fifo(l.RateBPS(), int64(100*ports))) })
		b.Run(fmt.Sprint(ports, " ports/layout"), func(b *testing.B) { benchmarkRuns(b, traffic, bound.Port()) })
	}
}

// unusedSeed goes on through -count, since a Traffic recalls a run that it has made.
var unusedSeed uint64

func benchmarkRuns(b *testing.B, traffic *Traffic, p port.Port) {
	b.ReportAllocs()
	offered := 0.0
	for ; b.Loop(); unusedSeed++ {
		offered += must(traffic.Run(b.Context(), p, unusedSeed)).Offered
	}
	b.ReportMetric(offered/b.Elapsed().Seconds(), "packets/s")
	b.ReportMetric(offered/float64(b.N), "packets/op")
}
