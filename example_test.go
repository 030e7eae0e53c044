package bufferfit_test

import (
	"context"
	"fmt"
	"log"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
)

func Example() {
	link := advise.Options{RateBPS: 50e6, LossTarget: 1e-3}
	result, err := bufferfit.Run(context.Background(), link, "samples/transfers.pcap.zst")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Action)
	fmt.Println("a replay needs", result.Replay.Packets, "packets")
	fmt.Println("senders that react need fewer:", result.Reactive.Packets < result.Replay.Packets)
	// Output:
	// set_buffer
	// a replay needs 789 packets
	// senders that react need fewer: true
}
