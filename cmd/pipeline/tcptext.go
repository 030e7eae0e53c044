package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/tcpstudy"
)

type tcpResult struct {
	// Queue names the busiest queue of the capture, which is the one studied.
	Queue string `json:"queue,omitzero"`
	*tcpstudy.Result
	Warnings warningList `json:"warnings"`
	queues   int
}

func (r tcpResult) subject() string {
	if r.queues == 1 {
		return "the capture"
	}
	return fmt.Sprintf("the busiest of %d queues (%s)", r.queues, r.Queue)
}

func (r tcpResult) write(w io.Writer) {
	if !r.PremisesHold {
		fmt.Fprint(w, "The model's premises fail here, as the warnings say: do not size a buffer from it.\n\n")
	}
	if f := r.Flows; f != nil {
		fmt.Fprintf(w, "Measured in %s:\n", r.subject())
		fmt.Fprintf(w, "  connections\t%s in the capture; TCP has %s of the bytes\n", units.Count(r.Connections), units.Share(f.TCPShare))
		fmt.Fprintf(w, "  flows with data\t%s, of which the capture's edges cut %s\n", units.Count(f.Count), units.Count(f.Cut))
		if f.Count > 0 {
			fmt.Fprintf(w, "  mean size\t%s segments of %s bytes; the fitted tail is within %s times\n",
				units.Number(f.MeanPackets), units.Count(f.MSSBytes), units.Number(f.TailFactor))
			fmt.Fprintf(w, "  loss events\t%s by bursts out of sequence, %s by flows without loss\n",
				units.Share(f.LossEventByBursts), units.Share(f.LossEventByCleanFlows))
		}
		fmt.Fprintln(w)
	}
	if r.Mixture != nil {
		r.writeTraffic(w)
	}
	if r.MeanQueue != nil {
		r.writeQueue(w)
	}
}

func (r tcpResult) writeTraffic(w io.Writer) {
	var sizes, windows []string
	for _, law := range r.Mixture {
		sizes = append(sizes, fmt.Sprintf("%s (%s)", units.Number(law.MeanPackets), units.Share(law.Weight)))
	}
	for _, class := range r.Windows {
		if class.Weight >= 0.01 {
			windows = append(windows, fmt.Sprintf("%s (%s)", units.Count(class.Segments), units.Share(class.Weight)))
		}
	}
	acknowledged := "every packet"
	if r.DelayedACKs {
		acknowledged = "every second packet"
	}
	fmt.Fprintf(w, "Flows, in packets of %s bytes:\n", units.Count(r.PacketBytes))
	fmt.Fprintf(w, "  mean sizes\t%s; %s in all\n", strings.Join(sizes, ", "), units.Number(r.PacketsPerFlow))
	fmt.Fprintf(w, "  windows\t%s\n", strings.Join(windows, ", "))
	fmt.Fprintf(w, "  loss events\t%s, of which %s cost one packet\n", units.Share(r.LossEvent), units.Share(r.SingleLoss))
	fmt.Fprintf(w, "  acknowledged\t%s\n", acknowledged)
}

func (r tcpResult) writeQueue(w io.Writer) {
	fmt.Fprintf(w, "\nQueue at load %s", units.Number(r.Load))
	if r.RateBPS > 0 {
		fmt.Fprintf(w, " of %s", units.Rate(r.RateBPS))
	}
	fmt.Fprintf(w, ":\n  mean\t%s packets (%s with Erlang service, %s if batches come at once)\n",
		units.Number(r.MeanQueue.Spread), units.Number(r.MeanQueue.SpreadErlang), units.Number(r.MeanQueue.Batch))
	for _, q := range r.QueueTail {
		wait := units.Number(q.DelayServices) + " packet times"
		if q.DelayS != nil {
			wait = units.Seconds(*q.DelayS)
		}
		fmt.Fprintf(w, "  1 in %s\tover %s; a wait over %s\n", units.Number(1/q.Share), units.Plural(q.Packets, "packet"), wait)
	}
	if bound := r.DelayBound; bound != nil {
		fmt.Fprintf(w, "  wait over %s\t%s of the packets\n", units.Seconds(bound.DelayS), tcpShare(bound.Model))
	}
	if r.Needed != nil {
		fmt.Fprintf(w, "\nA loss of %s needs %s, with no margin.\n", units.Share(r.LossTarget), tcpSize(*r.Needed))
	}
	if b := r.Buffer; b != nil {
		fmt.Fprintf(w, "A buffer of %s loses %s", tcpSize(b.TCPSize), tcpShare(b.Loss))
		if b.ClosedLoop != nil {
			fmt.Fprintf(w, ", and %s once the flows have reacted", tcpShare(b.ClosedLoop.Loss))
		}
		fmt.Fprintln(w, ".")
	}
}

func tcpShare(share float64) string {
	if share == 0 {
		return "below " + units.Share(queue.BatchResolution)
	}
	return units.Share(share)
}

func tcpSize(size tcpstudy.TCPSize) string {
	other := units.Bytes(size.Bytes)
	if size.DelayS > 0 {
		other += ", " + units.Seconds(size.DelayS)
	}
	return fmt.Sprintf("%s (%s)", units.Plural(size.Packets, "packet"), other)
}
