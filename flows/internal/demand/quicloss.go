package demand

// markRetransmissions finds what encryption hides, once today's port and the RTTs are known.
func (r *quicReader) markRetransmissions() {
	for _, e := range r.senders {
		if e.rttNS > 0 && r.Dropped > 0 && !r.Behind {
			r.markRepairs(&e.flow)
		}
	}
}

// markRepairs pairs each packet that the port dropped with the one that made up for it:
// the first to be sent once the ACK of the next could have come back (RFC 9002, 6.1).
func (r *reading) markRepairs(f *flow) {
	// If nothing has come after a probe timeout or two, the drop was only the replay's.
	const patienceRTTs, patienceNS = 6, 50e6
	type loss struct {
		missedNS int64
		// first is the row of its data's first copy.
		first uint32
	}
	var losses []loss
	previous := f.first
	for row := range r.rows(f) {
		nowNS, first := r.TimesNS[row], row
		for len(losses) > 0 && nowNS-losses[0].missedNS > patienceRTTs*f.rttNS+patienceNS {
			losses = losses[1:]
		}
		if len(losses) > 0 && nowNS >= losses[0].missedNS {
			first, losses = losses[0].first, losses[1:]
			if r.marks[first]&lostMark != 0 && r.marks[first] < 3*lostAgainMark {
				r.marks[first] += lostAgainMark
			}
			r.marks[first] |= lostMark
			r.marks[row], f.lostAtPort = retransmittedMark, true
			f.retransmitted++
		} else if r.marks[previous] == retransmittedMark && r.Lengths[row] == r.Lengths[previous] && r.Lengths[row] < f.fullBytes {
			r.marks[row] = retransmittedMark // a probe timeout sends the tail twice
			f.retransmitted++
			continue
		}
		previous = row
		if r.sojourns.dropped(row) {
			losses = append(losses, loss{nowNS + r.sojourns.ns(row)/2 + f.rttNS, first})
		}
	}
}

// cannotRefute says that a port is neither shown nor belied. QUIC without its ACKs says nothing of one.
func (r *quicReader) cannotRefute(v verdict) bool {
	return r.prevails() && v.port.Size.N > 0 && v.confirmed+v.refuted <= fewPredictions && len(r.samples) <= fewPredictions
}
