// Package replayed says which of a queue's bytes cannot be made to react to a port, and why.
package replayed

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// notableShare is the most of the bytes that may be replayed without a word.
const notableShare = 0.2

// A cause is a reason why some bytes do not react.
type cause struct{ what, remedy string }

const (
	captureHeaders = "capture both directions with their headers: tcpdump -s 128"
	captureInside  = "capture on the clear side of the tunnel; replayed senders never back off, so the size may be too large"
	nothingWrong   = "calls, games and live video do not back off, so nothing is wrong unless it is a VPN"
)

var (
	withoutHeaders = cause{"the capture has no TCP or UDP headers", captureHeaders}
	// The entry of TCP is for the part of TCP and QUIC that is not simulated.
	causes = [...]cause{
		trace.OverOther:     {"neither TCP nor UDP", "if these are tunnels, " + captureHeaders},
		trace.OverTCP:       {"ACKs, or data whose RTT cannot be measured", captureHeaders},
		trace.OverUDP:       {"UDP with no ACK clock", nothingWrong},
		trace.OverESP:       {"encrypted in ESP", captureInside},
		trace.OverWireGuard: {"encrypted in WireGuard", captureInside},
		trace.OverRoCE:      {"RoCE, which is not modelled", "select the other classes with --dscp"},
	}
)

// Warnings has one if much of the queue is replayed, given the share of its bytes that reacts.
func Warnings(queue *trace.Trace, reactingShare float64) []diag.Warning {
	const listedShare, mostListed = 0.1, 2 // of the replayed bytes
	share := 1 - reactingShare
	if share <= notableShare {
		return nil
	}
	shares := sharesByCause(queue, reactingShare)
	ranked := slices.SortedFunc(maps.Keys(shares), func(a, b cause) int {
		return cmp.Or(cmp.Compare(shares[b], shares[a]), cmp.Compare(a.what, b.what))
	})
	reasons := []string{ranked[0].what}
	if len(ranked) > 1 && shares[ranked[1]] >= listedShare*share {
		reasons = nil
		for _, c := range ranked[:mostListed] {
			reasons = append(reasons, units.Share(shares[c])+" "+c.what)
		}
	}
	return []diag.Warning{diag.SendersPartly.Warn(ranked[0].remedy,
		"%s of the bytes cannot react, and are replayed: %s", units.Share(share), strings.Join(reasons, "; "))}
}

func sharesByCause(queue *trace.Trace, reactingShare float64) map[cause]float64 {
	var bytes [len(causes)]float64
	transports, lengths := queue.Transports(), queue.Lengths()
	for row, flow := range queue.FlowIndexes() {
		bytes[transports[flow]] += float64(lengths[row])
	}
	if !slices.ContainsFunc(queue.Flows(), func(f trace.Flow) bool { return f.Link != trace.UnknownLink && f.Protocol != 0 }) {
		return map[cause]float64{withoutHeaders: 1}
	}
	all := float64(queue.Bytes())
	bytes[trace.OverTCP] += bytes[trace.OverQUIC] - reactingShare*all
	shares := map[cause]float64{}
	for transport, c := range causes {
		if c != (cause{}) {
			shares[c] = bytes[transport] / all
		}
	}
	return shares
}
