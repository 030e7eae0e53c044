package ingest

import "github.com/bufferfit/bufferfit/internal/units"

// An omission is a reason to leave a record out.
type omission int

const (
	emptyRecord omission = iota
	outsideTunnel
	mirrorFragment
	rowWithoutIP
	omissionKinds
)

var omissions = [omissionKinds]struct{ code, noun, reason string }{
	emptyRecord:    {"empty_records", "record", "of length 0"},
	outsideTunnel:  {"outside_tunnel", "packet", "outside the tunnel"},
	mirrorFragment: {"tunnel_fragments", "later fragment", "of the tunnel's own packets"},
	rowWithoutIP:   {"rows_without_ip", "row", "with no IP length"},
}

// leaveOut drops the record that is being read.
func (s *source) leaveOut(reason omission) {
	s.omitted[reason]++
	s.leftOut = true
}

func (s *source) omittedRecords() (sum int) {
	for _, count := range s.omitted {
		sum += count
	}
	return sum
}

func (s *source) reportOmissions() {
	for reason, count := range s.omitted {
		o := omissions[reason]
		s.change(o.code, count, "left out %s %s", units.Plural(count, o.noun), o.reason)
	}
}
