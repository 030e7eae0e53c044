package device

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bufferfit/bufferfit/internal/textenc"
)

var (
	escapeSequence = regexp.MustCompile(`\x1b(\[[0-9;?]*[A-Za-z]|\][^\a\n]*\a)`)
	// A pager's prompt is followed by what wipes it out, and then by the next line.
	pagingMark = regexp.MustCompile(`(?i) ?(<--- more --->|-+ ?\(?more(\(\d+%\))?\)? ?-+) ?((\x08|\^H)+ *(\x08|\^H)+|\r *\r)?`)
)

// cleanLines undoes what a terminal did to the text. A line that is joined to the one before leaves an empty one, so
// that the numbers hold.
func cleanLines(pasted []byte) []string {
	text := string(bytes.ToValidUTF8(textenc.Decode(pasted), []byte("?")))
	text = pagingMark.ReplaceAllString(escapeSequence.ReplaceAllString(text, ""), "")
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	lines := strings.Split(strings.Map(func(r rune) rune {
		switch {
		case r == '\n' || unicode.IsPrint(r):
			return r
		case r != '\r' && unicode.IsSpace(r):
			return ' '
		}
		return -1
	}, text), "\n")
	// A terminal breaks a line at its last column, also within a word. It leaves no line longer.
	const leastColumns, usualColumns = 60, 80
	width := len(slices.MaxFunc(lines, func(a, b string) int { return cmp.Compare(len(a), len(b)) }))
	var broken []int
	for i, line := range lines[:len(lines)-1] {
		if len(line) == width && !startsRecord.MatchString(lines[i+1]) {
			broken = append(broken, i)
		}
	}
	indented := strings.Contains(text, "\n ") || strings.Contains(text, `[{"`)
	if width >= leastColumns && indented && (len(broken) > 1 || width == usualColumns) {
		for _, i := range slices.Backward(broken) {
			lines[i], lines[i+1] = lines[i]+lines[i+1], ""
		}
	}
	return lines
}

// startsRecord matches a line that cannot be the wrapped end of another.
var startsRecord = regexp.MustCompile(`^\s*((qdisc|class|filter) \S+ \S|Class-map|Service-policy|Match:|$)`)
