package ingest

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/trace"
)

// A merger delivers the packets of several files by time.
//
// A rotation has thousands of files, so each is open only while the merge is within it.
type merger struct {
	ctx     context.Context
	builder trace.Builder
	sources []*source
	// waiting and active are ordered by the time of the next packet.
	waiting, active []*source
	// delivered says that the first active source's packet has been handed out.
	delivered bool

	task       progress.Task
	totalBytes int64 // negative if unknown
	readBytes  atomic.Int64
	// parsed counts the packets in the batches so far.
	parsed atomic.Int64
	// hasRoom says that the builder has made room for the packets that are expected.
	hasRoom bool
}

func openAll(ctx context.Context, paths []string, options Options) (*merger, error) {
	if len(paths) == 0 {
		return nil, errors.New("no capture was named")
	}
	if options.Gaps && len(paths) > 1 {
		return nil, errors.New("gaps have no times to merge by; join the files into one")
	}
	m := &merger{ctx: ctx, builder: trace.Builder{GapsOnly: options.Gaps}}
	if !options.Select.IsZero() {
		m.builder.Select = &options.Select
	}
	cards := cards{}
	for i, path := range paths {
		s := &source{path: path, rank: i, options: options, builder: &m.builder, cards: cards}
		if err := s.stat(); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(m.sources, s.sameFile) {
			return nil, diag.Errorf("%s: it is named twice, which would double its load; name it once", s.name())
		}
		if m.totalBytes >= 0 && s.regular() {
			m.totalBytes += s.info.Size()
		} else {
			m.totalBytes = -1
		}
		m.sources = append(m.sources, s)
	}
	m.task = progress.Start(ctx, "reading", m.totalBytes)
	if err := m.findStarts(); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

// findStarts reads the first packet of each file.
func (m *merger) findStarts() error {
	for _, s := range m.sources {
		reopens, count := len(m.sources) > 1 && s.regular(), m.count
		if reopens {
			count = func(int) {}
		}
		switch err := s.open(m.ctx, count); {
		case errors.Is(err, io.EOF):
			s.close()
			continue
		case err != nil:
			return err
		case reopens:
			s.close()
		}
		m.waiting = append(m.waiting, s)
	}
	if len(m.waiting) == 0 {
		return m.sources[0].whyNoPackets()
	}
	slices.SortFunc(m.waiting, byNextPacket)
	return nil
}

func byNextPacket(a, b *source) int {
	return cmp.Or(cmp.Compare(a.packet.TimeNS, b.packet.TimeNS), cmp.Compare(a.rank, b.rank))
}

func (m *merger) count(bytes int) {
	m.readBytes.Add(int64(bytes))
	m.task.Add(int64(bytes))
}

// estimate returns the packets of the whole input, or those read so far if its size is unknown.
func (m *merger) estimate() float64 {
	return float64(m.parsed.Load()) * max(float64(m.totalBytes)/float64(max(m.readBytes.Load(), 1)), 1)
}

// next returns a packet that is valid until the next call, or nil at the end.
func (m *merger) next() (*trace.Packet, error) {
	if m.delivered {
		switch err := m.active[0].advance(); {
		case err == nil && len(m.sources) == 1:
			return &m.active[0].packet, nil
		case err == nil:
			m.settleFirst()
		case errors.Is(err, io.EOF):
			m.active[0].close()
			m.active = m.active[1:]
		default:
			return nil, err
		}
	}
	if len(m.waiting) > 0 && (len(m.active) == 0 || byNextPacket(m.waiting[0], m.active[0]) < 0) {
		s := m.waiting[0]
		if s.in == nil {
			s.lane = m.freeLane()
			if err := s.open(m.ctx, m.count); errors.Is(err, io.EOF) {
				return nil, diag.Errorf("%s: it was emptied while it was being read; wait for the capture to end", s.name())
			} else if err != nil {
				return nil, err
			}
		}
		m.waiting, m.active = m.waiting[1:], slices.Insert(m.active, 0, s)
	}
	if m.delivered = len(m.active) > 0; !m.delivered {
		return nil, nil
	}
	return &m.active[0].packet, nil
}

// freeLane returns the first lane that no open file has. The files of a rotation follow one another in one lane.
func (m *merger) freeLane() (lane int) {
	for slices.ContainsFunc(m.sources, func(s *source) bool { return s.in != nil && s.lane == lane }) {
		lane++
	}
	return lane
}

// settleFirst moves the first active source back to its place.
func (m *merger) settleFirst() {
	for a := m.active; len(a) > 1 && byNextPacket(a[0], a[1]) > 0; a = a[1:] {
		a[0], a[1] = a[1], a[0]
	}
}

// capture hands over the packets in the builder, and what there is to say of the files that have ended.
func (m *merger) capture() (Capture, error) {
	t, err := m.builder.Finish()
	if err != nil {
		return Capture{}, diag.Errorf("%s: %w", m.name(), err)
	}
	c, allPackets := Capture{Trace: t}, 0
	for _, s := range m.sources {
		allPackets += s.Packets
	}
	for _, s := range m.sources {
		if s.ended && !s.reported {
			s.report(&c, allPackets)
			s.reported = true
		}
	}
	return c, m.ctx.Err()
}

func (m *merger) name() *diag.Text {
	if len(m.sources) > 1 {
		return diag.Textf("%s and the files with it", m.sources[0].name())
	}
	return diag.Textf("%s", m.sources[0].name())
}

func (m *merger) close() {
	for _, s := range m.sources {
		s.close()
	}
	m.task.Done()
}

func (s *source) stat() (err error) {
	if s.path == "-" {
		if s.options.Stdin == nil {
			return errors.New(`"-" names the standard input, and there is none`)
		}
		return nil
	}
	switch s.info, err = os.Stat(s.path); {
	case errors.Is(err, fs.ErrNotExist):
		return diag.Errorf("%s: %w; check the path", s.name(), fs.ErrNotExist)
	case err != nil:
		return diag.Errorf("%s: %w", s.name(), withoutPath(err))
	case s.info.IsDir():
		return diag.Errorf("%s: it is a folder; name the captures in it", s.name())
	}
	return nil
}

// regular says whether the source is a file that can be read twice and never blocks.
func (s *source) regular() bool { return s.info != nil && s.info.Mode().IsRegular() }

func (s *source) sameFile(other *source) bool {
	return s.path == other.path || s.info != nil && other.info != nil && os.SameFile(s.info, other.info)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
