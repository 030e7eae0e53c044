// Package table reads packets from text, however a tool or a spreadsheet has saved it.
package table

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/trace"
)

const (
	// HeadBytes is how much of a text Open wants to see.
	HeadBytes = 2 * MaxLineBytes
	// sampleRows is how many rows the layout is chosen on.
	sampleRows = 200
	// MaxNameBytes is as much as is kept of an interface's name.
	MaxNameBytes = 256
)

// ErrNoIPLength is the error of a row that is to be left out. Reading may go on.
var ErrNoIPLength = errors.New("the row has no IP length")

// ReadingGaps names the setting behind Reader.Gaps.
var ReadingGaps = diag.ForSetting("gaps", "reading as gaps")

// A Reader reads a table with a packet on each row. The caller sets the first three fields.
type Reader struct {
	Gaps bool
	// OwnTunnels says that the rows are the link's own packets, however like a mirror's they look.
	OwnTunnels bool
	Warn       func(code diag.Code, remedy, format string, args ...any)

	// Content says what the text was taken to hold, and HasKeys that it is more than times and lengths.
	Content string
	HasKeys bool
	// Line and Interface are those of the latest row. Line is 0 after a fault of the whole text.
	Line      int
	Interface trace.Interface

	layout
	lines lineReader
	clock clock
	row   []string
	// sumNS is the sum of the gaps so far.
	sumNS int64
	// owesZero says that the packet before the first gap is yet to come.
	owesZero           bool
	packets, withoutIP int

	// listsLengths says that a comma in a length starts a second one, and groups no thousands.
	listsLengths bool
	// wholeTimes says that the first rows' times have no fractions, and inTunnel that their packets are in a tunnel.
	wholeTimes, inTunnel bool
	// leastGapNS is the shortest time between two rows, 0 aside.
	latestNS, leastGapNS int64
	frameNumber          int64
	times, lengths       course
}

// Open chooses the layout by the head of the text. The error says why the head is short, if it is.
func (r *Reader) Open(head []byte, err error, text io.Reader) error {
	// The sample ends as the file does only if it is the whole file.
	if err == nil {
		err = io.ErrUnexpectedEOF
	}
	sample := lineReader{text: strings.TrimRight(string(textenc.Decode(head)), "\x1a"), err: err}
	var rows []string
	for err = nil; len(rows) < sampleRows && err == nil; {
		var row string
		if row, err = sample.next(); err == nil && trimField(row) != "" {
			rows = append(rows, row)
		}
	}
	if r.Line = sample.number; len(rows) == 0 {
		return err
	}
	r.owesZero = r.Gaps
	if err := checkTitles(rows); err != nil {
		return err
	}
	if r.layout, err = findLayout(rows, r.Gaps); err != nil {
		return err
	}
	if err := r.checkSample(rows); err != nil {
		return err
	}
	r.Content, r.listsLengths = r.describe(), strings.Contains(r.header, "ip.len") || strings.Contains(r.header, "ipv6.plen")
	var learner clock
	var times []string
	for _, row := range rows[r.start:] {
		r.row = r.separator.split(nil, row)
		times = append(times, field(r.row, r.clockColumn()))
		if length, err := strconv.Atoi(r.value(lengthRole)); err == nil && length >= 1000 {
			r.listsLengths = true
		}
		learner.learn(times[len(times)-1])
	}
	if !r.OwnTunnels && !r.Gaps {
		if err := r.checkMirror(rows[r.start:]); err != nil {
			return err
		}
	}
	r.clock = clock{scale: r.scale, order: learner.order}
	r.doubtUnit(times)
	r.HasKeys = slices.Max(r.columns[srcRole:]) != absent
	r.lines.r = bufio.NewReaderSize(textenc.NewReader(text, bytes.Clone(head)), MaxLineBytes)
	return r.skipTitles()
}

const nameTheUnit = "name the unit in a header line: time_s, time_ms, time_us or time_ns"

// doubtUnit warns of whole numbers, which are seldom seconds.
func (r *Reader) doubtUnit(sample []string) {
	rows, fractions := 0, 0
	for _, text := range sample {
		if value, ok := parseFixed(text, max(decimalMark(text), ','), r.scale); ok {
			if decimalMark(text) != 0 || value%1e9 != 0 {
				fractions++
			}
			rows++
		}
	}
	if r.wholeTimes = rows >= enoughRows && fractions == 0; r.wholeTimes && !r.hasUnit {
		r.Warn(diag.UnitAssumed, nameTheUnit, "the times are whole numbers with no unit, and are taken as seconds")
	}
}

func (r *Reader) readsGaps() bool { return r.Gaps || r.columns[timeRole] == absent }

// finish judges the text as a whole, and returns why it has ended if there is no fault.
func (r *Reader) finish(ending error) error {
	if date := r.clock.guessedDate; date != "" {
		r.Warn(diag.AmbiguousDate, "write dates as 2024-03-01",
			"the date %s is read with the month first, which changes no gap but may misname the day", excerpt(date))
	}
	if !errors.Is(ending, io.EOF) && !errors.Is(ending, io.ErrUnexpectedEOF) {
		return ending
	}
	if err := r.checkCourses(); err != nil {
		r.Line = 0
		return err
	}
	return ending
}

func (r *Reader) skipTitles() error {
	for skipped := 0; skipped < r.start; {
		row, err := r.lines.next()
		if err != nil {
			return err
		}
		if trimField(row) != "" {
			skipped++
		}
	}
	return nil
}

// Next fills p, which is zero. It returns io.EOF at the end, and io.ErrUnexpectedEOF if the last row is cut.
func (r *Reader) Next(p *trace.Packet) error {
	if r.owesZero {
		r.owesZero, r.packets = false, 1
		return nil
	}
	for {
		row, err := r.lines.next()
		if r.Line = r.lines.number; err != nil {
			return r.finish(err)
		}
		// Joined exports repeat the header.
		if blankRow(row) || r.header != "" && trimField(row) == trimField(r.header) {
			continue
		}
		if err = r.parseRow(row, p); err != nil && r.lines.unfinished && r.packets > 0 && !errors.Is(err, ErrNoIPLength) {
			return r.finish(io.ErrUnexpectedEOF)
		}
		if err == nil {
			r.packets++
		}
		return err
	}
}

var summaryWord = regexp.MustCompile(`(?i)^(?:(?:grand |sub)?total|sum|summe|gesamt|average|mean)\b`)

func (r *Reader) parseRow(row string, p *trace.Packet) (err error) {
	r.row = trimEmpty(r.separator.split(r.row[:0], row))
	if r.fields > 0 && len(r.row) > r.fields {
		return diag.Errorf("it has %d fields, not %d; if the numbers have decimal commas, separate them with semicolons or tabs",
			len(r.row), r.fields)
	}
	if first := field(r.row, 0); first != "" && first[0] >= 'A' && summaryWord.MatchString(first) {
		return diag.Errorf("%s starts a summary, not a packet; take the line out", excerpt(first))
	}
	text := field(r.row, r.clockColumn())
	if p.TimeNS, err = r.clock.parse(text); err != nil {
		return err
	}
	if r.clock.form == numberForm {
		r.times.add(p.TimeNS)
	}
	if r.countsHidden {
		if err := r.checkFrameNumber(); err != nil {
			return err
		}
	}
	if r.readsGaps() {
		if p.TimeNS < 0 || p.TimeNS > math.MaxInt64-r.sumNS || r.clock.form == dateForm {
			return diag.Errorf("%s is not a gap; give the seconds since the packet before, 0 or more", excerpt(text))
		}
		r.sumNS += p.TimeNS
		p.TimeNS = r.sumNS
	}
	if gapNS := p.TimeNS - r.latestNS; gapNS > 0 && (gapNS < r.leastGapNS || r.leastGapNS == 0) {
		r.leastGapNS = gapNS
	}
	if r.latestNS = p.TimeNS; r.Gaps {
		return nil
	}
	if err := r.parseLength(p); err != nil || !r.HasKeys {
		return err
	}
	r.parseKeys(&p.Flow)
	p.TOS = parseTOS(r.value(dscpRole))
	return nil
}

func (r *Reader) parseLength(p *trace.Packet) error {
	text, addedBytes := r.value(lengthRole), uint32(0)
	if r.lengthKind == ipLength && (text == "" || r.columns[lengthRole] == r.columns[ipv6LengthRole]) {
		text, addedBytes = r.value(ipv6LengthRole), wire.IPv6HeaderBytes
	}
	if r.lengthKind == ipLength && text == "" {
		r.withoutIP++
		return ErrNoIPLength
	}
	if r.listsLengths && strings.Contains(text, ",") && isLengthList(text) {
		text, _, _ = strings.Cut(text, ",")
	}
	length, ok := parseLength(text)
	if !ok {
		return diag.Errorf("%s is not a packet's length; give whole bytes, from 1 to %d, as tshark's frame.len has them",
			excerpt(text), wire.MaxPacketBytes)
	}
	p.Length = length + addedBytes
	r.lengths.add(int64(p.Length))
	if r.lengthKind == ipLength {
		p.Flow.Link, p.PayloadBytes = trace.BareIP, max(p.Length, wire.PlainHeaderBytes)-wire.PlainHeaderBytes
	}
	return nil
}

// excerpt quotes a field, which may be an address or anything else.
func excerpt(text string) diag.Name {
	return diag.Name{Kind: diag.Private, Text: usertext.Excerpt(text), Key: `"..."`}
}

func (r *Reader) value(of role) string { return field(r.row, r.columns[of]) }
