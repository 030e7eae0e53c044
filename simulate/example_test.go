package simulate_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

// The sample was captured with no queue. What would its senders lose at 50 Mb/s and 64 packets?
func Example() {
	ctx := context.Background()
	capture, err := ingest.Read(ctx, []string{"../samples/transfers.pcap.zst"}, ingest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	prepared, err := trace.Prepare(ctx, capture.Trace, trace.Options{})
	if err != nil {
		log.Fatal(err)
	}
	traffic, err := simulate.New(ctx, flows.Setting{}, prepared.Queues[0].Trace, prepared.Answers(0)...)
	if err != nil {
		log.Fatal(err)
	}
	summary, err := traffic.Runs(ctx, port.Port{RateBPS: 50e6, Size: port.Size{Unit: port.Packets, N: 64}}, 1, 5)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f%% of the bytes react, and about %.1f%% of the packets are lost\n",
		100*traffic.Senders.ReactingShare, math.Round(200*summary.LossRatio)/2)
	// Output: 99% of the bytes react, and about 1.5% of the packets are lost
}
