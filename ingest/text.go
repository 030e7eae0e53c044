package ingest

import (
	"bufio"
	"bytes"
	"io"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

// sampleRows is how many rows the layout is chosen on.
const sampleRows = 200

// A textParser reads a table with a packet on each row.
type textParser struct {
	*source
	layout
	lines lineReader
	clock clock
	row   []string
	// sumNS is the sum of the gaps so far.
	sumNS int64
	// owesZero says that the packet before the first gap is yet to come.
	owesZero bool
	hasKeys  bool
	port     port
}

func openText(s *source) (parser, error) {
	head, err := s.in.look(2 * maxLineBytes)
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
	if s.line = sample.number; len(rows) == 0 {
		return nil, err
	}
	r := &textParser{source: s, owesZero: s.options.Gaps}
	if r.layout, err = findLayout(rows, s.options.Gaps); err != nil {
		return nil, err
	}
	var learner clock
	var times []string
	for _, row := range rows[r.start:] {
		times = append(times, field(r.separator.split(nil, row), r.clockColumn()))
		learner.learn(times[len(times)-1])
	}
	r.clock = clock{scale: r.scale, order: learner.order}
	r.doubt(times)
	r.hasKeys = slices.Max(r.columns[srcRole:]) != absent
	r.lines.r = bufio.NewReaderSize(textenc.NewReader(s.in, bytes.Clone(head)), maxLineBytes)
	return r, r.skipTitles()
}

// doubt warns of a column of numbers that may not be what it is taken for.
func (r *textParser) doubt(sample []string) {
	const enoughRows = 20
	rows, falls, fractions, before := 0, 0, 0, int64(math.MinInt64)
	for _, text := range sample {
		if value, ok := parseFixed(text, max(decimalMark(text), ','), r.scale); ok {
			if value < before {
				falls++
			}
			if decimalMark(text) != 0 || value%1e9 != 0 {
				fractions++
			}
			rows, before = rows+1, value
		}
	}
	if rows >= enoughRows && fractions == 0 && !r.hasUnit {
		r.warn(diag.UnitAssumed, "name the unit in a header line: time_s, time_ms, time_us or time_ns", "the times are whole numbers with no unit, and are taken as seconds")
	}
	if rows >= enoughRows && r.columns[timeRole] != absent && falls > rows/4 && falls < rows*3/4 {
		r.warn(diag.TimesLikeGaps, "if they are gaps, put the header gap,length above them", "the times go up and down as gaps would, and are sorted as times")
	}
}

func (r *textParser) skipTitles() error {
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

func (r *textParser) next(p *trace.Packet) error {
	if r.owesZero {
		r.owesZero = false
		return nil
	}
	for {
		row, err := r.lines.next()
		if r.line = r.lines.number; err != nil {
			if date := r.clock.guessedDate; date != "" {
				r.warn(diag.AmbiguousDate, "write dates as 2024-03-01", "the date %s is read with the month first, which changes no gap but may misname the day", excerpt(date))
			}
			return err
		}
		// Joined exports repeat the header.
		if blankRow(row) || r.header != "" && trimField(row) == trimField(r.header) {
			continue
		}
		if err = r.parseRow(row, p); err != nil && r.lines.unfinished && r.Packets > 0 {
			return io.ErrUnexpectedEOF
		}
		return err
	}
}

var summaryWord = regexp.MustCompile(`(?i)^(?:(?:grand |sub)?total|sum|summe|gesamt|average|mean)\b`)

func (r *textParser) parseRow(row string, p *trace.Packet) (err error) {
	r.row = trimEmpty(r.separator.split(r.row[:0], row))
	if r.fields > 0 && len(r.row) > r.fields {
		return diag.Errorf("it has %d fields, not %d; if the numbers have decimal commas, separate them with semicolons or tabs", len(r.row), r.fields)
	}
	if first := field(r.row, 0); first != "" && first[0] >= 'A' && summaryWord.MatchString(first) {
		return diag.Errorf("%s starts a summary, not a packet; take the line out", excerpt(first))
	}
	text := field(r.row, r.clockColumn())
	if p.TimeNS, err = r.clock.parse(text); err != nil {
		return err
	}
	if r.options.Gaps || r.columns[timeRole] == absent {
		if p.TimeNS < 0 || p.TimeNS > math.MaxInt64-r.sumNS || r.clock.form == dateForm {
			return diag.Errorf("%s is not a gap; give the seconds since the packet before, 0 or more", excerpt(text))
		}
		r.sumNS += p.TimeNS
		p.TimeNS = r.sumNS
	}
	if r.options.Gaps {
		return nil
	}
	var ok bool
	if p.Length, ok = parseLength(r.value(lengthRole)); !ok {
		return diag.Errorf("%s is not a packet's length; give whole bytes, from 1 to %d", excerpt(r.value(lengthRole)), maxPacketBytes)
	}
	if !r.hasKeys {
		return nil
	}
	return r.parseKeys(p)
}

// excerpt quotes a field, which may be an address or anything else.
func excerpt(text string) diag.Name {
	return diag.Name{Kind: diag.Private, Text: usertext.Excerpt(text), Key: `"..."`}
}

func (r *textParser) value(of role) string { return field(r.row, r.columns[of]) }

// parseKeys reads the optional columns. Wireshark puts names and much else in
// them, so a value that is not an address or a number is merely not known.
func (r *textParser) parseKeys(p *trace.Packet) error {
	f := &p.Flow
	f.Src, f.Dst = parseAddr(r.value(srcRole)), parseAddr(r.value(dstRole))
	f.SrcMAC, f.DstMAC = parseMAC(r.value(srcMACRole)), parseMAC(r.value(dstMACRole))
	f.SrcPort, f.DstPort, f.VLAN = parseUint16(r.value(srcPortRole)), parseUint16(r.value(dstPortRole)), parseUint16(r.value(vlanRole))
	f.Protocol, _ = trace.ParseProtocol(r.value(protocolRole))
	f.Direction, _ = trace.ParseDirection(r.value(directionRole))
	name := r.value(interfaceRole)
	seenOn := trace.Interface{Name: strings.ToValidUTF8(name[:min(len(name), maxPortNameBytes)], "?")}
	if number, err := strconv.ParseUint(name, 10, 32); err == nil {
		seenOn = trace.Interface{Number: uint32(number)}
	}
	if seenOn != r.port.placed {
		seenOn.Name = strings.Clone(seenOn.Name) // or it would keep a whole stretch of text alive
	}
	return r.setInterface(&r.port, seenOn, p)
}

func parseAddr(text string) trace.Addr {
	if text == "" {
		return trace.Addr{}
	}
	outermost, _, _ := strings.Cut(text, ",") // tshark lists those of a tunnel too
	ip, _ := netip.ParseAddr(outermost)
	return ip.As16()
}

func parseMAC(text string) (mac trace.MAC) {
	if text != "" { // an error would cost an allocation
		mac, _ = trace.ParseMAC(text)
	}
	return mac
}

func parseUint16(text string) uint16 {
	n, ok := parseFixed(text, '.', 0)
	if !ok || n < 0 || n > math.MaxUint16 {
		return 0
	}
	return uint16(n)
}
