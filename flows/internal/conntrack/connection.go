package conntrack

import "github.com/bufferfit/bufferfit/trace"

// A connection is one use of a pair of sockets.
type connection struct {
	ends            [2]end
	firstNS, lastNS int64
	// aborted says that it was reset, or that its ports were used again.
	aborted bool
	number  int32
}

// An end is what one side of a connection has sent.
type end struct {
	// initialSeq, initialAck and offer are those of its SYN, if it opened.
	initialSeq, initialAck uint32
	offer                  trace.Handshake
	// nextSeq follows the latest that it sent. probed says that the peer's keep-alive awaits its reply.
	bareACKs, nextSeq uint32
	probed            bool
	// window is the largest after the SYN, whose own is never scaled.
	window, synWindow uint16
	// spoke says that it sent something other than a SYN.
	opened, spoke, finished bool
}

// ignores says whether a packet is a stray SYN-ACK in the midst of the connection: a
// late answer to its first SYN, or one with no new SYN before it although the peer is captured.
func (c *connection) ignores(p *trace.Packet, from uint8) bool {
	own, peer := &c.ends[from], &c.ends[1-from]
	if p.Flags&(trace.SYN|trace.ACK) != trace.SYN|trace.ACK || !own.spoke || own.finished || peer.finished || c.aborted {
		return false
	}
	return peer.spoke || own.opened && p.Ack != 0 && p.Ack == own.initialAck
}

// isReopenedBy says whether a packet starts a new connection between the same sockets.
func (c *connection) isReopenedBy(p *trace.Packet, from uint8) bool {
	own, peer := &c.ends[from], &c.ends[1-from]
	switch {
	case p.Flags&trace.SYN == 0:
		return false
	case own.opened && own.initialSeq == p.Seq:
		return own.finished // if not, the SYN is only sent again
	case p.Flags&trace.ACK != 0:
		// The first sign, where the other direction is not captured. A stray
		// packet of the last connection may precede the answer to a new SYN.
		return own.spoke && (own.opened || !peer.opened)
	}
	return own.opened || own.spoke || peer.spoke && !peer.opened
}

func (c *connection) see(p *trace.Packet, from uint8) {
	c.lastNS = p.TimeNS
	e := &c.ends[from]
	switch {
	case p.Flags&trace.RST != 0:
		c.aborted, e.spoke = true, true
	case p.Flags&trace.SYN != 0:
		// A first try may have been refused.
		c.aborted = c.aborted && e.spoke
		e.opened, e.initialSeq, e.initialAck, e.offer, e.synWindow = true, p.Seq, p.Ack, p.Handshake, p.Window
	default:
		// A keep-alive repeats the last sequence number. Neither it nor its reply acknowledges data.
		if e.spoke && p.PayloadBytes <= 1 && p.Seq+1 == e.nextSeq {
			c.ends[1-from].probed = true
			return
		}
		if p.PayloadBytes == 0 && !e.probed {
			e.bareACKs++
		}
		e.spoke, e.probed, e.window, e.nextSeq = true, false, max(e.window, p.Window), p.Seq+p.PayloadBytes
		e.finished = e.finished || p.Flags&trace.FIN != 0
	}
}

// refusesScaling says that the options of its SYN were captured, and had no window scale.
func (e *end) refusesScaling() bool { return e.offer.MSS != 0 && !e.offer.Scales }

// largestWindow returns the most that e offered to its peer. Windows are scaled only if both agree.
func (e *end) largestWindow(peer *end) (bytes int, exact bool) {
	bytes, exact = int(e.window), e.refusesScaling() || peer.refusesScaling()
	if !exact && e.offer.Scales {
		bytes, exact = bytes<<e.offer.WindowShift, true
	}
	bytes = max(bytes, int(e.synWindow))
	return bytes, exact && bytes > 0
}
