package conntrack

const (
	ethernetMSS = 1460
	// LeastMSS is IPv4's default less the options, and mostMSS that of a jumbo frame.
	LeastMSS = 536 - optionBytes
	mostMSS  = 9176
	// optionBytes is the most that options take from the announced size.
	optionBytes = 40
)

// announcedMSS returns the smaller of the sizes in the handshake, or 0.
func (c *connection) announcedMSS() int {
	a, b := int(c.ends[0].offer.MSS), int(c.ends[1].offer.MSS)
	if a == 0 || b == 0 {
		return a + b
	}
	return min(a, b)
}

// shownMSS returns the size of a full segment if the stream seems to have sent one, or else 0.
func (s *Stream) shownMSS() int {
	largest, announced := int(s.largest), s.connection.announcedMSS()
	switch {
	case announced > 0 && largest > announced: // joined by offload
		return 0
	case announced > 0 && largest >= announced-optionBytes:
		return largest
	case largest >= LeastMSS && largest <= mostMSS && s.atLargest >= 2 && 2*int64(s.atLargest)*int64(largest) > s.high-s.low:
		return largest
	}
	return 0
}

// mss falls back on the handshake, and then on what is usual in the capture.
func (s *Stream) mss(usual int) int {
	if shown := s.shownMSS(); shown > 0 {
		return shown
	}
	if announced := s.connection.announcedMSS(); announced > 0 {
		return announced
	}
	if s.largest <= mostMSS {
		return max(usual, int(s.largest))
	}
	return usual
}

// usualMSS returns the size that carries the most data.
func usualMSS(streams []*Stream) int {
	usual, bytes := ethernetMSS, map[int]int64{}
	for _, s := range streams {
		if mss := s.shownMSS(); mss > 0 {
			if bytes[mss] += s.high - s.low; bytes[mss] > bytes[usual] {
				usual = mss
			}
		}
	}
	return usual
}
