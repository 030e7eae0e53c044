package ingest

// A sequence follows the numbers that a mirror gives its packets, whose holes are copies that were lost on the way.
type sequence struct {
	next                  uint32
	packets, missed, back int
}

func (s *sequence) add(number uint32) {
	// A longer jump is a counter that has started anew.
	const longestJump = 1 << 16
	switch jump := int(int32(number - s.next)); {
	case s.packets == 0 || max(jump, -jump) > longestJump:
		s.next = number + 1
	case jump < 0:
		s.back, s.missed = s.back+1, max(s.missed-1, 0)
	default:
		s.missed, s.next = s.missed+jump, number+1
	}
	s.packets++
}

// lost is 0 if the numbers often go back, as when each session or line card has its own.
func (s *sequence) lost() int {
	if s.back > s.packets/100 {
		return 0
	}
	return s.missed
}
