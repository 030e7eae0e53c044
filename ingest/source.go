package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

// A parser reads the records of one format.
type parser interface {
	// next fills p, which is zero. It returns io.EOF between records, and
	// io.ErrUnexpectedEOF if the input ends within one.
	next(p *trace.Packet) error
}

// A source is one input, with the packet that it will deliver next.
type source struct {
	File
	path    string
	rank    int
	info    fs.FileInfo // nil for stdin
	options Options
	builder *trace.Builder
	cards   cards
	// lane tells apart the files that are read side by side.
	lane int

	in     *input // nil unless open
	stop   func()
	digest *digester // nil unless asked for
	parser parser
	packet trace.Packet

	reading
	reported bool
}

// reading is what one pass over a source finds out besides packets.
type reading struct {
	lens lens
	// While surveying, the frames are only gathered in the sample.
	surveying bool
	sample    []sampledFrame

	// The record being read starts at this byte or, in text, this line.
	recordAt int64
	line     int

	ended bool
	// cut tells where and how the input ended too soon, if it did.
	cut string
	// drops counts the packets that the capture says it missed.
	drops uint64
	// untimed counts the packets that have no time.
	untimed int
	// onUnknownLink counts the packets of an unknown link type.
	onUnknownLink int
	unknownLink   string
	// leftOut says that the latest record is to be left out, and omitted counts those by reason.
	leftOut bool
	omitted [omissionKinds]int

	warnings []diag.Warning
	changes  []trace.Change
}

func (s *source) name() diag.Name {
	if s.path == "-" {
		return s.spelt("stdin")
	}
	return s.spelt(usertext.Terminal(s.path))
}

func (s *source) spelt(text string) diag.Name {
	return diag.Name{Kind: diag.File, Text: text, Key: s.path}
}

// warn notes a warning about this input.
func (s *source) warn(code diag.Code, remedy, format string, args ...any) {
	s.warnings = append(s.warnings, code.Warn(remedy, "%s: %s", s.name(), diag.Textf(format, args...)))
}

// change notes a change to this input, unless it concerns no packet.
func (s *source) change(code string, packets int, format string, args ...any) {
	if packets > 0 {
		message := diag.Textf("%s: %s", s.name(), diag.Textf(format, args...))
		s.changes = append(s.changes, trace.Change{Code: code, Message: message.String(), Packets: packets, MessageText: message})
	}
}

// open starts the source anew and reads its first packet. It calls count with the bytes it takes from the file.
func (s *source) open(ctx context.Context, count func(bytes int)) (err error) {
	s.File, s.reading = File{Name: filepath.Base(s.path)}, reading{}
	if err = s.openInput(ctx, count); err == nil {
		s.parser, err = s.detect()
	}
	if err != nil {
		return s.end(err, "")
	}
	return s.advance()
}

func (s *source) close() {
	if s.stop != nil {
		s.stop()
	}
	s.in, s.stop, s.digest, s.parser = nil, nil, nil, nil
}

func (s *source) advance() error { return s.read(&s.packet) }

// readRecord reads the next packet of the file. It returns io.EOF at the end, also an early one.
func (s *source) readRecord(p *trace.Packet) error {
	for {
		*p, s.leftOut = trace.Packet{}, false
		if err := s.parser.next(p); err != nil {
			return s.end(err, s.place())
		}
		if !s.leftOut {
			s.Packets++
			return nil
		}
	}
}

// end sorts an error into those that end the source, and those that end the run.
func (s *source) end(err error, place string) error {
	switch damage, damaged := errors.AsType[damage](err); {
	case errors.Is(err, io.EOF):
	case errors.Is(err, io.ErrUnexpectedEOF) && s.Packets > 0:
		s.cut = place + "the file ends inside a packet"
	case errors.Is(err, io.ErrUnexpectedEOF):
		s.cut = place + "the file ends before its first whole packet"
	case damaged && s.in.onlyZerosLeft():
		s.cut = place + "the rest of the file is zeros, as after a crash"
	case damaged:
		return diag.Errorf("%s: %s%w, so the file is damaged; %s", s.name(), place, damage, s.cure())
	default:
		return diag.Errorf("%s: %s%w", s.name(), place, withoutPath(err))
	}
	if s.digest != nil {
		if s.Bytes, s.SHA256, err = s.digest.finish(); err != nil {
			return diag.Errorf("%s: %w", s.name(), withoutPath(err))
		}
	}
	s.ended = true
	return io.EOF
}

// damage is a record that cannot be what it says.
type damage string

func (d damage) Error() string { return string(d) }

func damagef(format string, args ...any) error { return damage(fmt.Sprintf(format, args...)) }

func (s *source) cure() *diag.Text {
	if s.Packets == 0 || s.Compression != "" || !s.regular() || s.Format == "arrow" {
		return diag.Textf("copy it again, in binary mode")
	}
	return diag.Textf("copy it again, or keep the sound part: head -c %d %s > sound.%s", s.recordAt, s.shellPath(), s.Format)
}

// shellPath is the path as a word for a command that the user can paste.
func (s *source) shellPath() diag.Name {
	switch {
	case s.path == "-":
		return s.spelt("FILE")
	case s.path[0] == '-':
		return s.spelt(usertext.Shell("./" + s.path))
	}
	return s.spelt(usertext.Shell(s.path))
}

func (s *source) place() string {
	if s.Format == "text" && s.line == 0 { // the fault is of the whole text
		return ""
	}
	if s.Format == "text" {
		return fmt.Sprintf("line %s: ", units.Count(s.line))
	}
	return fmt.Sprintf("packet %s (byte %s): ", units.Count(s.Packets+s.omittedRecords()+1), units.Count(s.recordAt))
}

// startRecord notes where a record begins, and returns its first bytes.
func (s *source) startRecord(headerBytes int) ([]byte, error) {
	s.recordAt = s.in.offset
	if headerBytes <= len(s.in.unread) {
		return s.in.unread[:headerBytes], nil
	}
	header, err := s.in.look(headerBytes)
	if len(header) > 0 {
		err = unexpected(err)
	}
	return header, err
}

func (s *source) whyNoPackets() error {
	switch {
	case s.untimed > 0:
		return diag.Errorf("%s: it has %s, all in simple packet blocks, which have no time; capture again with tcpdump or dumpcap",
			s.name(), units.Plural(s.untimed, "packet"))
	case s.omitted[outsideTunnel] > 0:
		return diag.Errorf("%s: none of its packets is in a tunnel that is read here; %s",
			s.name(), diag.ForSetting("tunnel", "take the outer packets"))
	case s.omitted[rowWithoutIP] > 0:
		return diag.Errorf("%s: none of its rows has an IP length; %s", s.name(), table.ExportPackets)
	case s.cut != "":
		return diag.Errorf("%s: %s, so there are 0 packets; copy it again, or let the capture run longer", s.name(), s.cut)
	case s.Format == "":
		return diag.Errorf("%s: it is empty; check that the capture ran and could write", s.name())
	}
	return diag.Errorf("%s: it holds 0 packets; check the interface and the filter that it was captured with", s.name())
}

// report adds to c what there is to say of a source that has ended.
func (s *source) report(c *Capture, allPackets int) {
	if s.cut != "" {
		message := fmt.Sprintf("%s; using the %s before it", s.cut, units.Count(s.Packets))
		s.warn(diag.Truncated, "copy the file again if it should be longer; a capture that was killed ends like this", "%s", message)
		s.change(string(diag.Truncated), 1, "%s", message)
	}
	if s.untimed > 0 {
		message := fmt.Sprintf("left out %s in simple packet blocks, which have no time", units.Plural(s.untimed, "packet"))
		s.warn(diag.UntimedPackets, "capture with tcpdump or dumpcap, which give every packet a time", "%s", message)
		s.change(string(diag.UntimedPackets), s.untimed, "%s", message)
	}
	if s.Packets == 0 && s.cut == "" && s.untimed == 0 {
		s.warn(diag.EmptyFile, "check that no part of the capture is missing", "it holds no packets")
	}
	s.reportDrops(allPackets)
	if s.onUnknownLink > 0 {
		s.warn(diag.UnknownLink, "give --framing if the link adds bytes to each packet",
			"%s is not decoded, so for %s only the time and the length are known", s.unknownLink, units.Plural(s.onUnknownLink, "packet"))
	}
	s.reportLens()
	s.reportFragments()
	s.reportOmissions()
	if s.Content == "" {
		s.Content = s.describeFrames()
	}
	c.Files, c.Changes, c.Warnings = append(c.Files, s.File), append(c.Changes, s.changes...), append(c.Warnings, s.warnings...)
}

// reportDrops tells of the packets that the file, or a mirror's numbering, says are missing.
// The last file of a rotation has the count for all of them.
func (s *source) reportDrops(allPackets int) {
	const (
		enoughDrops, blindingShare = 100, 0.1

		remedy = "capture again with headers only and a larger buffer: tcpdump -s 128 -B 262144"
		found  = "the capture missed %s beside the %s that it kept, most likely in bursts, so the need comes out too small"
	)
	var lost uint64
	for _, numbers := range s.lens.sequences {
		lost += uint64(numbers.lost())
	}
	drops := max(s.drops, lost)
	if drops > 0 {
		s.warn(diag.CaptureDrops, remedy, found, units.Plural(drops, "packet"), units.Count(s.Packets))
	}
	if share := float64(drops) / (float64(drops) + float64(allPackets)); drops >= enoughDrops && share >= blindingShare {
		s.warn(diag.MissingPackets, "capture from a mirror or a tap whose way to the file is faster than the traffic",
			"with %s of the packets missing, it cannot show the bursts", units.Share(share))
	}
}
