// Package qdisc has the facts of Linux's queues that both their simulation and their settings rest on.
package qdisc

import "math"

const (
	// FullFrameBytes is what 1500 bytes of IP take on Ethernet. A size in packets becomes one in bytes by it.
	FullFrameBytes = 1538
	// DropError is the logarithm by which a real queue's need may differ from a replay's, however much was captured.
	DropError = 0.1
	// REDPacketBytes is tc's avpkt.
	REDPacketBytes = 1000
	// FQCodelMemoryBytes is fq_codel's default memory_limit.
	FQCodelMemoryBytes = 32 << 20
)

// KernelBytes is about what a forwarded packet takes of a memory limit: a driver's buffer of at least 2 KiB, and the kernel's own record.
func KernelBytes(lengthBytes int64) int64 {
	const leastBuffer, headroom, record = 2048, 384, 256
	return max(lengthBytes+headroom, leastBuffer) + record
}

// REDHalvings gives RED's weight as tc does, as a power of a half: the largest that lets a burst of
// so many packets through an empty queue with no drop (Floyd and Jacobson, 1993, equation 3).
func REDHalvings(minBytes, burstPackets int64) int {
	const most = 32
	burst := float64(burstPackets)
	excess := burst + 1 - float64(minBytes)/REDPacketBytes
	halvings := 1
	for weight := 0.5; halvings < most && excess > (1-math.Pow(1-weight, burst))/weight; weight /= 2 {
		halvings++
	}
	return halvings
}
