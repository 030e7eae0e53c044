package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
)

// MaxLineBytes leaves room for a row of Wireshark's with every column shown.
const MaxLineBytes = 64 << 10

// A lineReader cuts text into rows, whichever way its lines end.
type lineReader struct {
	r *bufio.Reader
	// text is the unread part of a stretch that was taken from r. One string
	// for many lines spares an allocation for each.
	text string
	err  error
	// number is that of the line on which the latest row starts; read counts all lines.
	number, read int
	// unfinished says that the latest row has no line end.
	unfinished bool
	// garbageBytes counts the text since the last collection.
	garbageBytes int
}

// next returns a row, which is more than a line if a quoted field holds a line end.
func (l *lineReader) next() (string, error) {
	l.number = l.read + 1
	for {
		end, lines := rowEnd(l.text)
		more := l.err == nil
		switch {
		case end > MaxLineBytes:
			return "", fmt.Errorf("the line is longer than the limit of %s bytes, or has a quote that is never closed; put one packet on each line",
				units.Count(MaxLineBytes))
		case end+1 < len(l.text) || end < len(l.text) && (!more || l.text[end] == '\n'): // a CR may be half a CRLF
			row, rest := l.text[:end], l.text[end:]
			l.text, l.read = strings.TrimPrefix(strings.TrimPrefix(rest, "\r"), "\n"), l.read+lines
			return row, nil
		case more:
			l.fill()
		case lines > 1 && errors.Is(l.err, io.EOF):
			return "", errors.New("a quote opens here and is never closed; close it or take it out")
		case l.text != "" && errors.Is(l.err, io.EOF):
			row := l.text
			l.text, l.unfinished = "", true
			return row, nil
		default:
			return "", l.err
		}
	}
}

func (l *lineReader) fill() {
	if _, l.err = l.r.Peek(1); l.err != nil {
		return
	}
	data, _ := l.r.Peek(l.r.Buffered())
	l.text += string(bytes.TrimRight(data, "\x1a")) // DOS ends a file with this
	_, l.err = l.r.Discard(len(data))
	// Left alone, the collector would wait until spent text took as much room as all the packets.
	if l.garbageBytes += len(data); l.garbageBytes > 16<<20 {
		l.garbageBytes = 0
		runtime.GC()
	}
}

// rowEnd returns where the first row ends, and how many lines it covers.
func rowEnd(text string) (end, lines int) {
	quoted := false
	lines = 1
	for i := range len(text) {
		switch c := text[i]; {
		case c > '"':
		case c == '"':
			// Only at the start of a field does a quote open one, and in a comment never.
			quoted = !quoted && text[0] != '#' && (i == 0 || strings.IndexByte(",;\t|\"", text[i-1]) >= 0)
		case (c == '\n' || c == '\r') && !quoted:
			return i, lines
		case c == '\n':
			lines++
		}
	}
	return len(text), lines
}

// A separator is a character between fields, or one of these ways to use spaces.
type separator byte

const (
	spaces separator = ' '
	// lastSpace makes two fields, so that the first can be a date with spaces in it.
	lastSpace separator = 1
	// wholeLine makes one field.
	wholeLine separator = 0
	// tightComma is a comma with no space after it, so that a date can hold one that has.
	tightComma separator = 2
	// summaryLine makes the time, the two addresses and the length of a line that tshark prints.
	summaryLine separator = 3
)

// split appends the fields of a row, trimmed and unquoted.
func (s separator) split(fields []string, row string) []string {
	if s == summaryLine {
		return append(fields, summaryFields(row)...)
	}
	if s == spaces || s == lastSpace {
		row = trimField(row)
	}
	if s == lastSpace {
		i := strings.LastIndexAny(row, " \t")
		return append(fields, unquote(row[:i+1]), unquote(row[i+1:]))
	}
	start, quoted := 0, false
	for i := range len(row) {
		switch c := row[i]; {
		case c == '"':
			quoted = !quoted && (trimField(row[start:i]) == "" || row[i-1] == '"')
		case !quoted && (c == byte(s) || s == spaces && c == '\t' || s == tightComma && c == ',' && !strings.HasPrefix(row[i+1:], " ")):
			if s != spaces || i > start {
				fields = append(fields, unquote(row[start:i]))
			}
			start = i + 1
		}
	}
	return append(fields, unquote(row[start:]))
}

// summary matches a number, a time, two ends around an arrow, a protocol of a word or two, and a length.
var summary = lazyRegexp(
	`^\s*\d+\s+((?:\S+ )?\d[\d:]*[.,]\d+)\s+(\S*)\s+(?:→|->|\S*[^\x00-\x7f]\S*)\s+(\S*)\s+[^\s:]+(?: \pL\S*){0,2} (\d+)(?: |$)`)

func summaryFields(row string) []string {
	if parts := summary().FindStringSubmatch(row); parts != nil {
		return parts[1:]
	}
	return []string{row}
}

func isSummary(rows []string) bool {
	return len(slices.DeleteFunc(slices.Clone(rows), summary().MatchString)) <= len(rows)/10
}

// trimField also takes off the no-break spaces and stray byte-order marks of pasted and joined text.
func trimField(field string) string {
	if n := len(field); n == 0 || field[0]-'!' < 0x5e && field[n-1]-'!' < 0x5e {
		return field
	}
	return strings.Trim(field, " \t\f\u00a0\u200b\ufeff")
}

func unquote(field string) string {
	field = trimField(field)
	// Spreadsheets write ="1" and '1 to keep a number as it was typed.
	if n := len(field); n >= 3 && field[0] == '=' && field[1] == '"' {
		field = field[1:]
	}
	if n := len(field); n >= 2 && (field[0] == '"' || field[0] == '\'') && field[n-1] == field[0] {
		field = trimField(strings.ReplaceAll(field[1:n-1], `""`, `"`))
	}
	return strings.TrimPrefix(field, "'")
}

// blankRow says whether a row is a comment, or has nothing but separators.
func blankRow(row string) bool {
	if row != "" && row[0] >= '0' && row[0] <= '9' {
		return false
	}
	row = strings.TrimLeft(row, ",;|\" \t\f\u00a0\ufeff")
	return row == "" || row[0] == '%' || row[0] == '#' && !failedCell.MatchString(row) || strings.HasPrefix(row, "```")
}

// failedCell is what a spreadsheet puts in place of a value, which is no comment.
var failedCell = regexp.MustCompile(`^#(?:[A-Z/0]+[!?]|N/A|NV|#{2,}"?[,;\t]"?\d)`)
