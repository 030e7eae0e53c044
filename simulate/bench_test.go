package simulate

import (
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/port"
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

func benchmarkRuns(b *testing.B, traffic *Traffic, p port.Port) {
	b.ReportAllocs()
	offered := 0.0
	for seed := uint64(0); b.Loop(); seed++ {
		offered += must(traffic.Run(b.Context(), p, seed)).Offered
	}
	b.ReportMetric(offered/b.Elapsed().Seconds(), "packets/s")
	b.ReportMetric(offered/float64(b.N), "packets/op")
}
