package ingest

import (
	"errors"

	"github.com/bufferfit/bufferfit/ingest/internal/table"
	"github.com/bufferfit/bufferfit/trace"
)

// A textParser reads a table with a packet on each row.
type textParser struct {
	*source
	rows table.Reader
	port port
}

func openText(s *source) (parser, error) {
	r := &textParser{source: s, rows: table.Reader{Gaps: s.options.Gaps, OwnTunnels: s.options.Tunnels == OuterPackets, Warn: s.warn}}
	head, ending := s.in.look(table.HeadBytes)
	err := r.rows.Open(head, ending, s.in)
	s.line, s.Content = r.rows.Line, r.rows.Content
	return r, err
}

func (r *textParser) next(p *trace.Packet) error {
	err := r.rows.Next(p)
	r.line = r.rows.Line
	switch {
	case err == nil && r.rows.HasKeys:
		return r.setInterface(&r.port, r.rows.Interface, p)
	case errors.Is(err, table.ErrNoIPLength):
		r.leaveOut(rowWithoutIP)
		return nil
	}
	return err
}
