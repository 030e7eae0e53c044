// Package conntrack sorts the TCP packets of a capture into connections, and the data of each direction into streams.
package conntrack

import "slices"

// A Flow is one direction of a connection.
type Flow struct {
	// Index is the place in Trace.Flows of its addresses and ports.
	Index uint32
	// Bytes is the stretch of sequence numbers that it sent, so each byte counts once.
	Bytes int64
	// Cut says that it began before the capture or went on after it, so that it has at least Bytes.
	Cut bool
	// MSS is the payload of a full segment, and HeaderBytes what else such a packet has.
	MSS, HeaderBytes int
	// WindowBytes is the largest window that its receiver offered, or 0 if that direction was not seen.
	WindowBytes int
	// WindowExact says that the handshake showed how the window is scaled. If not, it is taken as unscaled.
	WindowExact bool

	// Packets counts those with data, retransmissions included.
	Packets int
	// ACKs counts the receiver's packets without data.
	ACKs int
	// LossEvents counts the bursts of data out of sequence, and SingleLosses those of one packet.
	LossEvents, SingleLosses int
}

// Segments returns the size in full segments, of which the last may be short.
func (f Flow) Segments() int64 { return (f.Bytes + int64(f.MSS) - 1) / int64(f.MSS) }

// A Census is the TCP in one queue.
type Census struct {
	// Connections counts those of the whole capture, with data or without.
	Connections int
	// Flows are those that send data through the queue, in the order of their first.
	Flows []Flow
	// TCPBytes sums the lengths of the queue's TCP packets, and DataBytes of those with data in Flows.
	TCPBytes, DataBytes int64
}

// idleNS is the silence after which a connection counts as over, the usual
// timeout of flow measurement (Claffy, Braun and Polyzos, 1995).
const idleNS = 64e9

// Finish completes the Flow of each stream, and returns them all in order.
func (t *Tracker) Finish() []*Stream {
	usual := usualMSS(t.streams)
	for _, s := range t.streams {
		c := s.connection
		own, peer := &c.ends[s.end], &c.ends[1-s.end]
		s.Bytes, s.MSS, s.ACKs = s.high-s.low, s.mss(usual), int(peer.bareACKs)
		s.WindowBytes, s.WindowExact = peer.largestWindow(own)
		began := s.Opened() || c.firstNS-t.firstNS > idleNS
		ended := own.finished || c.aborted || t.lastNS-c.lastNS > idleNS
		s.Cut = !began || !ended || s.before != nil
	}
	return t.streams
}

// Census sums up what has been seen.
func (t *Tracker) Census() Census {
	t.counts.Flows = slices.Grow(t.counts.Flows, len(t.streams))
	for _, s := range t.Finish() {
		if s.Packets > 0 && !s.Stray {
			t.counts.Flows = append(t.counts.Flows, s.Flow)
		}
	}
	return t.counts
}
